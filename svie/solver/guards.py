"""Trials of a user's functions on a few paths, for faults that would give wrong numbers in silence.

A trial may ask for states that the run never visits, so a function that raises in one passes it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from svie.problem.checks import Array
from svie.schemes.scheme import Scheme, Stretch

_PATHS = 12


def require_separate(name: str, function: Callable[[Array], Any], x: Array) -> None:
    """Refuse a ``function`` of the states ``x``, paths last, that mixes one path with another."""
    _require_separate({name: function}, x)


class Guard:
    """Tries the coefficients for mixing at four nodes of one block's run, on its states there."""

    def __init__(self, schemes: Sequence[Scheme], paths: int) -> None:
        problem, self._mesh = schemes[-1].problem, schemes[-1].setting.mesh
        self._coefficients = [problem.drift, problem.diffusion]
        if problem.derivative and any(scheme.differentiates for scheme in schemes):
            self._coefficients.append(problem.derivative)
        last = len(self._mesh) - 2  # EM never calls a coefficient at T
        self._due = sorted({0, last // 3, 2 * last // 3, last}) if paths > 1 else []

    def see(self, stretch: Stretch) -> None:
        """Look at the last scheme's next states."""
        first, states = stretch
        while self._due and len(states) and self._due[0] < first + len(states):
            k = max(self._due.pop(0) - first, 0)
            t = self._mesh.item(first + k)
            _require_separate({c.name: partial(c, t) for c in self._coefficients}, states[k])


def _require_separate(functions: dict[str, Callable[[Array], Any]], x: Array) -> None:
    """Replace half of the paths, and see whether the results of the other half change.

    The arrays keep their shape and each path its place, so that even the rounding stays the same.
    """
    x = _few_distinct(x)
    order = x.reshape(-1, x.shape[-1])[-1].argsort()
    # One half lacks the largest state, and the other the smallest.
    halves = order[: len(order) // 2], order[len(order) // 2 :]
    trials = [x.copy(), x.copy()]
    trials[0][..., halves[1]], trials[1][..., halves[0]] = (x[..., h[:1]] for h in halves)

    def mixes(function: Callable[[Array], Any]) -> bool:
        with suppress(Exception), np.errstate(all="ignore"):
            before = np.array(function(x.copy()), float)
            after = np.empty_like(before)
            for half, trial in zip(halves, trials, strict=True):
                after[..., half] = np.asarray(function(trial.copy()))[..., half]
            if before.tobytes() == after.tobytes():
                return False
            # An iteration that runs until all paths have converged may change the last digits.
            finite = np.where(np.isfinite(before), before, 0)
            allowed = 1e-6 * np.ptp(finite, axis=-1, keepdims=True) + 1e-9 * np.abs(finite)
            repeats = np.array_equal(before, function(x.copy()), equal_nan=True)
            return repeats and bool((np.abs(after - before) > allowed).any())
        return False

    for name, function in functions.items():
        if mixes(function):
            raise ValueError(
                f"{name} mixes the paths: its result for one path changes with the others. The "
                "last axis of x holds independent paths, so give sum, mean, max or norm a leading "
                "axis, as in x.sum(axis=0), and write np.maximum(x, 0) for np.max(x, 0)."
            )


def _few_distinct(x: Array) -> Array:
    """Return some paths, with the extreme ones. What is equal on all of them is spread out."""
    rows = x.reshape(-1, x.shape[-1])[-4:]
    x = x[..., np.concatenate([np.arange(_PATHS) % x.shape[-1], rows.argmin(1), rows.argmax(1)])]
    if not (equal := (x == x[..., :1]).all(axis=-1, keepdims=True)).any():
        return x
    shifts = np.sin(np.arange(x.size) ** 2.0).reshape(x.shape) / 2
    return np.where(equal, np.where(x, x + shifts * x, np.abs(shifts)), x)
