"""Reading what a user's function returns: components first, paths last."""

from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.arrays import Array


def conform(
    name: str, value: Any, shape: tuple[int, ...], paths: int, axes: str, like: Array | None = None
) -> Array:
    """Return ``value``, the result of the function ``name``, as a new array ``(*shape, paths)``.

    ``value`` may lack the path axis, be one number, or be nested lists of numbers and rows.
    ``axes`` names the axes in the error for any other shape. If the state ``like`` holds symbols,
    as it does for the compiled path, so does the result.
    """
    needed = (*shape, paths)
    result = np.empty(needed) if like is None else np.empty_like(like, shape=needed)
    holds_symbols = result.dtype == object

    def refusal(found: str) -> ValueError:
        return ValueError(f"{name} returned {found}, but needs {needed}: {axes}.")

    # Parts of the result, each with what is to fill it. The entries of a nested list join in.
    pending = [(result, value)]
    for part, item in pending:
        if isinstance(item, float | int):
            part[...] = item
            continue
        if part.ndim > 1 and _is_nested(item, holds_symbols):
            if len(item) != len(part):
                raise refusal(f"a list of {len(item)}")
            pending.extend(zip(part, item, strict=True))
            continue

        array = np.asarray(item) if holds_symbols else real_result(name, item)
        one_path = part.shape[:-1]
        if array.shape == one_path:
            part[...] = array[..., None]
        elif array.shape in ((), part.shape, (*one_path, 1)):
            part[...] = array
        else:
            what = "shape" if part is result else "an entry of shape"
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


def _is_nested(item: Any, holds_symbols: bool) -> bool:
    """Whether ``item`` is a list, or a ragged array, which NumPy stores as one of objects."""
    if isinstance(item, np.ndarray):
        return item.dtype == object and item.ndim > 0 and not holds_symbols
    return isinstance(item, list | tuple)
