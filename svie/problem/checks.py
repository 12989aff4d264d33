"""Checks of plain arguments, and the limits on the size of a run."""

import difflib
import inspect
import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from svie.problem.arrays import Array

MOST_STEPS = 10**8
MOST_PATHS = 10**12
MOST_BYTES = 16 * 2**30
# Any process may have so many bytes more.
_SURELY_FITS = 2**26

_NAMES_OF_TIME = "t", "ts", "tt", "time", "times"
_NAMES_OF_A_STATE = "x", "y", "state"
# Only after the name of a state: T may be a temperature, and "" is what is left of "_".
_MAY_NAME_TIME = "", "s", "T", "tau"


def brief(value: object) -> str:
    """Quote a user's value in a message, on one short line."""
    if isinstance(value, np.ndarray) and value.size > 6:
        return f"an array of shape {value.shape}"
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def recipe(what: str) -> str:
    """Point to the notebook of things that svie has no option for, since a few lines do them."""
    return f"For {what}, see the notebook beyond/recipes, which `svie copy recipes` gives you."


def count(name: str, value: Any, most: int = MOST_PATHS) -> int:
    """Return ``value`` as an int in [1, most]. A whole float such as 1e4 is accepted."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number of at least 1, but got {brief(value)}.")
    real: Any = value
    if not real >= 1 or real % 1 != 0:  # written so, NaN fails too
        raise ValueError(f"{name} must be a whole number of at least 1, but got {brief(value)}.")
    if real > most:
        raise ValueError(f"{name} is {brief(value)}, past the limit of {most:,}.")
    return int(real)


def number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, but got {brief(value)}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but got {brief(value)}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a finite float above 0."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, but got {brief(value)}.")
    return result


def reals(name: str, value: Any) -> Array:
    """Return ``value`` as an array of finite floats, which may share its memory."""
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
            array = array.astype(float)
    except ValueError:
        raise ValueError(f"{name} must be a regular array, but got {brief(value)}.") from None
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, but got {brief(value)}.")
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(f"{name} must be finite, but holds {array[~finite].flat[0]}.")
    return array.astype(float, copy=False)


def flag(name: str, value: Any, advice: str = "") -> bool:
    """Return ``value``, which must be True or False. The error ends with the ``advice``."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {brief(value)}. {advice}".rstrip())
    return bool(value)


def function(name: str, value: Any, arguments: str) -> None:
    """Refuse a ``value`` that cannot be called with the comma-separated ``arguments``."""
    wanted = f"{name} must be a function of ({arguments})"
    names = arguments.split(",")
    # A ufunc such as np.sin would take its second argument as the place for its output.
    if not callable(value) or (isinstance(value, np.ufunc) and value.nin != len(names)):
        raise TypeError(f"{wanted}, but got {brief(value)}.")
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(*names)
    except TypeError:
        message = f"{wanted}, but takes {signature}."
        if arguments == "t, x" and len(signature.parameters) > len(names):
            message += f" Bind a constant with functools.partial. {recipe('a delay or particles')}"
        raise TypeError(message) from None
    if arguments == "t, x" and _swapped(list(signature.parameters)):
        warn(f"{name} takes {signature}, but is called as {name}(t, x): put the time first.")


def _swapped(parameters: list[str]) -> bool:
    """Whether the names of a function's parameters say (state, time)."""
    if len(parameters) < 2:
        return False
    first, second = (name.strip("_0123456789") for name in parameters[:2])
    if second in _NAMES_OF_TIME:
        return first.lower() not in _NAMES_OF_TIME
    return first.lower() in _NAMES_OF_A_STATE and second in _MAY_NAME_TIME


def warn(*found: Warning | str) -> None:
    """Issue warnings at the line that called into the package. A text makes a UserWarning."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("svie."):
        frame = frame.f_back
        level += 1
    for warning in found:
        warnings.warn(warning, stacklevel=level)


def choice(name: str, value: Any, options: Sequence[str], advice: str = "") -> str:
    """Return ``value``, which must be one of ``options``. The error ends with the ``advice``."""
    if isinstance(value, str) and value in options:
        return value
    message = f"{name} must be one of {', '.join(map(repr, options))}, but got {brief(value)}."
    if not isinstance(value, str):
        raise TypeError(message)
    if nearest := difflib.get_close_matches(value.lower(), options, n=1):
        message += f" Did you mean {nearest[0]!r}?"
    raise ValueError(f"{message} {advice}".rstrip())


def allocate(shape: tuple[int, ...], what: str, remedy: str, dtype: DTypeLike = float) -> Array:
    """Return an empty array for a result, unless it is past the limit or the memory at hand."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    needs = f"{what} of shape {shape} would take {size / 2**30:,.1f} GiB"
    if size > MOST_BYTES:
        raise ValueError(f"{needs}, past the limit of {MOST_BYTES // 2**30} GiB: {remedy}.")
    try:
        return np.empty(shape, dtype)
    except MemoryError:
        raise ValueError(f"{needs}, more than this process may have: {remedy}.") from None


def fits(size: int) -> bool:
    """Whether this process may have ``size`` more bytes. None of them is touched."""
    if size < _SURELY_FITS:
        return True
    try:
        np.empty(size, np.uint8)
    except MemoryError:
        return False
    return True
