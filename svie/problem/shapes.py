"""Reading what a user's function returns: components first, paths last."""

import functools
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array


def conform(
    name: str, value: Any, shape: tuple[int, ...], paths: int, axes: str, like: Array | None = None
) -> Array:
    """Return ``value`` as a new array of shape ``(*shape, paths)``.

    ``value`` may lack the path axis, be one number, or be nested lists of numbers and rows.
    ``axes`` names the axes in the error for any other shape. If the state ``like`` holds symbols,
    as it does for the compiled path, so does the result.
    """
    result = (
        np.empty((*shape, paths)) if like is None else np.empty_like(like, shape=(*shape, paths))
    )
    read = np.asarray if result.dtype == object else functools.partial(real_result, name)

    def refusal(what: str) -> ValueError:
        return ValueError(f"{name} returned {what}, but needs {result.shape}: {axes}.")

    pending = [(result, value, "shape")]
    for out, item, what in pending:  # it grows by the entries of nested lists
        if isinstance(item, float | int):
            out[...] = item
        elif out.ndim > 1 and _is_nested(item, out):
            if len(item) != len(out):
                raise refusal(f"a list of {len(item)}")
            pending += [(*pair, "an entry of shape") for pair in zip(out, item, strict=True)]
        elif (array := read(item)).shape == out.shape[:-1]:
            out[...] = array[..., None]
        elif array.shape in ((), out.shape, (*out.shape[:-1], 1)):
            out[...] = array
        else:
            raise refusal(f"{what} {array.shape}")
    return result


def real_result(name: str, value: Any) -> Array:
    """Return the result of the user's function ``name`` as an array of floats."""
    if value is None:
        raise TypeError(f"{name} returned None, but must return numbers: is a return missing?")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} returned rows of unequal length, but needs an array.") from None
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} returned complex numbers, but must return real ones: "
            "write the real and imaginary parts as a system."
        )
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} returned {checks.brief(value)}, but must return real numbers.")
    return array.astype(float, copy=False)


def _is_nested(item: Any, out: Array) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype == object != out.dtype and item.ndim > 0
    return isinstance(item, list | tuple)
