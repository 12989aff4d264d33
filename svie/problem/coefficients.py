"""Calling a user's coefficient safely, and differentiating it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem.checks import Array
from svie.problem.exceptions import Singular
from svie.problem.shapes import conform

_FLOAT = np.dtype(float)
# What NumPy says when math.sin or an if statement meets an array.
_WANTS_A_NUMBER = re.compile("converted to Python scalars|truth value of an array")
# And what it says when arrays do not fit together.
_MISFIT = re.compile("shape|dimension|broadcast|element with a sequence")
# What math.log(0) says, before and since Python 3.14.
_NO_LOGARITHM = "math domain error", "expected a positive input"


class Coefficient:
    """One coefficient. Its result may be the user's own buffer: use it before the next call."""

    def __init__(
        self,
        name: str,
        function: Callable[[float, Any], Any],
        state: tuple[int, ...],
        shape: tuple[int, ...],
        axes: str,
    ) -> None:
        self.name, self._function, self._system = name, function, bool(state)
        self._shape, self._axes = shape, axes
        # Of a result, less the paths.
        self.shape = shape if state else (1, *shape)

    def __call__(self, t: float, x: Array) -> Array:
        t = float(t) if isinstance(t, np.floating) else t
        try:
            # A copy, so that a function that writes to its argument cannot reach the history.
            value: Any = self._function(t, x.copy() if self._system else x[0].copy())
        except (TypeError, ValueError, ZeroDivisionError) as error:
            self._explain(error, t, x)
            raise
        shape = self._shape + x.shape[1:]
        if type(value) is not np.ndarray or value.dtype is not _FLOAT or value.shape != shape:
            value = conform(self.name, value, self._shape, shape[-1], self._axes, like=x)
        result: Array = value if self._system else value[None]
        return result

    def _explain(self, error: Exception, t: float, x: Array) -> None:
        """Raise a better error, if this is one that users meet often."""
        explain_singular(self.name, error, t)
        if _WANTS_A_NUMBER.search(str(error)):
            raise TypeError(
                f"{self.name} gets an array of paths as x, not one number: "
                "write np.sin for math.sin, np.maximum for max, and np.where for if."
            ) from error
        if isinstance(error, ValueError) and _MISFIT.search(str(error)):
            raise ValueError(
                f"{self.name} failed on x of shape {x.shape[not self._system :]}, whose last axis "
                "is the path axis. Return a list such as [-x[0], 0.0], not np.array of it; fill "
                "np.zeros_like(x), not np.zeros(d); and give a vector of constants that axis, as "
                f"in rates[:, None] * x. The error was: {error}"
            ) from error


def explain_singular(name: str, error: Exception, t: float) -> None:
    """Raise a better error, if this is Python's way to say that a function of t is infinite."""
    if isinstance(error, ZeroDivisionError) or (str(error).startswith(_NO_LOGARITHM) and t == 0):
        raise Singular(f"{singular(name, t)} Python said: {error}.") from error


def singular(name: str, t: float) -> str:
    """Say that a function has no value at the node ``t``, and what helps."""
    return (
        f"{name} is infinite at t = {t:.6g}, or undefined, and the scheme needs its value there. "
        "Give it a finite one at that time, such as its mean over the cell. A drift's term in t "
        "alone can also be integrated against the kernel, and become the forcing."
    )


def differentiate(function: Coefficient, t: float, x: Array, steps: Array) -> Array:
    """Return central differences of ``function`` in each component, on the last axis but one."""
    slopes = np.empty_like(x, shape=(*function.shape, *x.shape))  # too large a one fails at once
    for k in range(len(x)):
        above, below = x.copy(), x.copy()
        above[k] += steps[k]
        below[k] -= steps[k]
        rise = function(t, above).copy() - function(t, below)
        slopes[..., k, :] = rise / np.maximum(above[k] - below[k], 1e-300)
    return slopes
