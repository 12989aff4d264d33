"""Plain words for the errors that Python and NumPy raise at common slips in a user's function.

Each ``explain`` function raises a better error if it knows the slip, and otherwise returns.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from svie.problem.exceptions import Singular

ERRORS = TypeError, ValueError, ZeroDivisionError
"""Those that may have an explanation."""

# What NumPy and Python say of x^2.
_CARET = re.compile(r"bitwise_xor|unsupported operand type\(s\) for \^")
# What NumPy says when math.sin or an if statement meets an array.
_WANTS_A_NUMBER = re.compile("converted to Python scalars|truth value of an array")
# What it says when arrays do not fit together.
_MISFIT = re.compile("shape|dimension|broadcast|element with a sequence")
# What math.log(0) says, before and since Python 3.14.
_NO_LOGARITHM = "math domain error", "expected a positive input"


def explain_caret(name: str, error: Exception) -> None:
    """Explain ``^`` written for a power, in the function ``name``."""
    if _CARET.search(str(error)):
        raise TypeError(
            f"{name} uses ^, which is no power in Python: write ** for it, as in x**2."
        ) from error


@contextmanager
def explaining_caret(name: str) -> Iterator[None]:
    """Apply `explain_caret` to an error in this block."""
    try:
        yield
    except TypeError as error:
        explain_caret(name, error)
        raise


def explain_states(name: str, error: Exception, shape: tuple[int, ...]) -> None:
    """Explain a function that was written for one path, but got states of this ``shape``."""
    if _WANTS_A_NUMBER.search(str(error)):
        raise TypeError(
            f"{name} gets an array of paths as x, not one number: "
            "write np.sin for math.sin, np.maximum for max, and np.where for if."
        ) from error
    if isinstance(error, ValueError) and _MISFIT.search(str(error)):
        raise ValueError(
            f"{name} failed on x of shape {shape}, whose last axis is the path axis. Return a "
            "list such as [-x[0], 0.0], not np.array of it; fill np.zeros_like(x), not "
            "np.zeros(d); and give a vector of constants that axis, as in rates[:, None] * x. "
            f"The error was: {error}"
        ) from error


def explain_time(name: str, error: Exception, t: float, function: Callable[[float], Any]) -> None:
    """Explain why a ``function`` of time had no real value at ``t``."""
    explain_caret(name, error)
    said = str(error)
    if isinstance(error, ZeroDivisionError) or (t == 0 and said.startswith(_NO_LOGARITHM)):
        raise Singular(f"{singular(name, t)} Python said: {error}.") from error
    if "complex" in said and _is_real_in_numpy(function, t):
        raise TypeError(
            f"{name} raises a negative base to a fractional power at t = {t:.6g}, which Python "
            "makes complex, even in the branch of np.where that is not taken. Keep the base from "
            "going negative, as in np.maximum(t - 1, 0)**1.5."
        ) from error


def singular(name: str, t: float) -> str:
    """Say that a function has no value at the node ``t``, and what helps."""
    return (
        f"{name} is infinite at t = {t:.6g}, or undefined, and the scheme needs its value there. "
        "Give it a finite one at that time, such as its mean over the cell. A drift's term in t "
        "alone can also be integrated against the kernel, and become the forcing."
    )


def _is_real_in_numpy(function: Callable[[float], Any], t: float) -> bool:
    """NumPy's floats, unlike Python's, give NaN for a fractional power of a negative number."""
    try:
        with np.errstate(all="ignore"):
            return not _holds_complex(function(np.float64(t)))
    except Exception:  # there is an error to report already
        return False


def _holds_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_complex, value))
    return bool(np.iscomplexobj(value))
