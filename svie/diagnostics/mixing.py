"""Whether a function mixes the paths, as x.sum() does where x.sum(axis=0) was meant.

Half of the paths are replaced, to see whether the results of the other half change. The arrays keep
their shape and each path its place, so that even the rounding stays the same.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svie.diagnostics.trials import differ, spread, trial_nodes
from svie.problem import checks
from svie.problem.arrays import Array, Indices
from svie.schemes.scheme import Scheme, Stretch, called_coefficients

# A trial has the first so many paths, and those that are extreme in the last few rows of the state.
_PATHS = 12
_ROWS = 4


class MixingCheck:
    """Tries the coefficients at a few nodes of one block's run, on the last scheme's states."""

    def __init__(self, schemes: Sequence[Scheme], paths: int) -> None:
        self._mesh = schemes[-1].setting.mesh
        self._coefficients = called_coefficients(schemes)
        self._due = trial_nodes(self._mesh) if paths > 1 else []

    def see(self, stretch: Stretch) -> None:
        """Look at the last scheme's next states."""
        first, states = stretch
        while self._due and len(states) and self._due[0] < first + len(states):
            node = max(self._due.pop(0), first)
            t = self._mesh.item(node)
            functions = {call.name: partial(call, t) for call in self._coefficients}
            require_separate(functions, states[node - first])


def require_separate(functions: Mapping[str, Callable[[Array], Any]], x: Array) -> None:
    """Refuse ``functions`` of the states ``x``, paths last, that mix one path with another."""
    x = _few_distinct(x)
    # Sorted by the last row, one half lacks the largest state, and the other the smallest.
    order = x.reshape(-1, x.shape[-1])[-1].argsort()
    lower = order[: len(order) // 2]
    upper = order[len(order) // 2 :]
    halves = [_Half.of(x, kept=lower, replaced=upper), _Half.of(x, kept=upper, replaced=lower)]
    for name, function in functions.items():
        if _mixes(function, x, halves):
            raise ValueError(
                f"{name} mixes the paths: its result for one path changes with the others. The "
                "last axis of x holds independent paths, so give sum, mean, max or norm a leading "
                "axis, as in x.sum(axis=0), and write np.maximum(x, 0) for np.max(x, 0). "
                + checks.recipe("particles that interact")
            )


class _Half(NamedTuple):
    """The ``states`` in which all but the ``kept`` paths have been replaced by one of those."""

    kept: Indices
    states: Array

    @classmethod
    def of(cls, x: Array, kept: Indices, replaced: Indices) -> "_Half":
        states = x.copy()
        states[..., replaced] = x[..., kept[:1]]
        return cls(kept, states)


@np.errstate(all="ignore")
def _mixes(function: Callable[[Array], Any], x: Array, halves: list[_Half]) -> bool:
    try:
        together = np.array(function(x.copy()), float)
        apart = np.empty_like(together)
        for kept, states in halves:
            apart[..., kept] = np.asarray(function(states.copy()))[..., kept]
        # A function that does not repeat its own result is random, and is warned of as that.
        return differ(together, apart) and np.array_equal(
            together, function(x.copy()), equal_nan=True
        )
    except Exception:
        return False


def _few_distinct(x: Array) -> Array:
    """Return some paths, with the extreme ones. What is equal on all of them is spread out."""
    paths = x.shape[-1]
    rows = x.reshape(-1, paths)[-_ROWS:]
    chosen = np.concatenate([np.arange(_PATHS) % paths, rows.argmin(axis=1), rows.argmax(axis=1)])
    x = x[..., chosen]
    equal = (x == x[..., :1]).all(axis=-1, keepdims=True)
    return np.where(equal, spread(x), x) if equal.any() else x
