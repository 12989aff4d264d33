"""Where a user's functions are tried, for faults that would give wrong numbers in silence.

A trial may ask for states that the run never visits, so a function that raises in one passes it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem.arrays import Array
from svie.problem.problem import Problem

_PATHS = 5
# An iteration that runs until all paths have converged, or that starts from its last result, may
# change the last digits. A change counts above these shares of the range over the paths, and of
# the value itself.
_SHARE_OF_RANGE = 1e-6
_SHARE_OF_VALUE = 1e-9


def trial_nodes(mesh: Array) -> list[int]:
    """Return up to four nodes, from the first to the last at which EM calls a coefficient."""
    last = len(mesh) - 2
    return sorted({0, last // 3, 2 * last // 3, last})


def near_start(problem: Problem) -> Array:
    """Return a few distinct states (d, P) near x0."""
    start = attempt(problem.start, 0, range(1))
    if start is None:
        start = np.zeros((problem.d, 1))
    return spread(start.repeat(_PATHS, axis=1))


def spread(x: Array) -> Array:
    """Move each entry by up to half its size, without a pattern. One that is 0 becomes positive."""
    counts = np.arange(1.0, x.size + 1).reshape(x.shape)
    shifts = np.sin(counts**2) / 2
    return np.where(x, x + shifts * x, np.abs(shifts))


def attempt(function: Callable[..., Any], *arguments: Any) -> Array | None:
    """Return a copy of the function's result, or None if it raises."""
    try:
        return np.array(function(*arguments), float)
    except Exception:
        return None


def differ(first: Array, second: Array) -> bool:
    """Whether two results, paths last, differ by more than their last digits."""
    if first.tobytes() == second.tobytes():
        return False
    finite = np.where(np.isfinite(first), first, 0)
    allowed = _SHARE_OF_RANGE * np.ptp(finite, axis=-1, keepdims=True)
    allowed = allowed + _SHARE_OF_VALUE * np.abs(finite)
    return bool((np.abs(second - first) > allowed).any())
