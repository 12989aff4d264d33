"""The equation x = known + weight f(x) of an implicit step: its residual, slope and poles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svie.problem.checks import Array

TINY = 1e-290
"""Keeps a size of 0 from being divided by."""

# Where a segment is searched for a pole. The pairs at its ends show one that lies near an end.
_SHARES = np.array([0, 1e-3, 1 / 3, 2 / 3, 1 - 1e-3, 1])
# These take the six values there to four bends, which are second divided differences.
_SLOPES = np.diff(np.eye(6), axis=0) / np.diff(_SHARES)[:, None]
_BENDS = np.diff(_SLOPES, axis=0) / (_SHARES[2:] - _SHARES[:-2])[:, None]
# And this to how far the middle two bends lie off the line through the others. A cubic's lie on it.
_MISFITS = np.array([[-5, 7, 0, -2], [-2, 0, 7, -5]]) / 7 @ _BENDS
_BENDS_AND_MISFITS = np.vstack([_BENDS, _MISFITS])
# A closer look takes so many points, and narrows them to five so often: by 8¹⁰ in all.
_POINTS, _ZOOMS = 33, 10

Mask = np.ndarray


class Step(NamedTuple):
    """One step's equation. Its gain is the weight times the drift's Jacobian."""

    drift: Callable[[Array], Array]
    weight: Array
    known: Array
    guess: Array
    peak: Array
    """The largest |x| so far, which sets the rounding of ``known``."""

    def only(self, paths: Any) -> "Step":
        return Step(self.drift, self.weight, *(array[:, paths] for array in self[2:]))

    def residual(self, x: Array) -> Array:
        residual = x - self.known
        residual -= self.weight * self.drift(x)
        return residual

    def jacobian(self, x: Array, steps: Array) -> Array:
        """Return forward differences (d, d, P), or backward ones at the edge of the domain."""
        f, jacobian = self.drift(x).copy(), np.empty((len(x), *x.shape))
        for k, column in enumerate(jacobian.swapaxes(0, 1)):
            moved, step = x.copy(), steps[k] + TINY
            for _ in range(2):
                moved[k] = x[k] + step
                column[...] = (self.drift(moved) - f) / (moved[k] - x[k])
                if (inside := np.isfinite(column)).all():
                    break
                step = np.where(inside.all(axis=0), step, -step)
        return jacobian

    def crosses_pole(self, start: Array, end: Array, ends: tuple[Array, Any], terms: Array) -> Mask:
        """Whether the residual bends both ways between two states, and unlike a cubic.

        It has the values ``ends`` at those, and is a sum of ``terms`` whose rounding is no bend.
        """
        before, after = ends
        values = np.empty((len(_SHARES), *before.shape))
        values[0], values[-1], segment = before, after, end - start
        for k in range(1, len(_SHARES) - 1):
            values[k] = self.residual(start + _SHARES[k] * segment)
        found = (_BENDS_AND_MISFITS @ values.reshape(len(values), -1)).reshape(values.shape)
        bends, misfits = found[: len(_BENDS)], found[len(_BENDS) :]
        low, high = bends.min(axis=0), bends.max(axis=0)
        bent = np.minimum(high, -low) > 1e-6 * (np.abs(before) + self.peak) + 1e-9 * terms
        return (bent & (np.abs(misfits).max(axis=0) > (high - low) / 16)).any(axis=0)

    def is_unbounded(self, end: Array) -> Mask:
        """Whether the residual's roughest spot, from the guess to ``end``, grows as it is neared.

        A pole's fourth difference grows on a finer grid. A jump's stays, and a cusp's falls.
        """
        (d, paths), start = end.shape, self.guess
        each, shares = np.arange(paths), np.linspace(0, 1, _POINTS)[:, None]
        wide, sizes = self.only(np.tile(each, _POINTS)), self.peak + np.abs(end) + TINY
        least, grows = np.full(paths, np.inf), np.zeros(paths, bool)
        for _ in range(_ZOOMS):
            grid = start[:, None] + shares * (end - start)[:, None]
            values = wide.residual(grid.reshape(d, -1)).reshape(grid.shape)
            rough = (np.abs(np.diff(values, 4, axis=1)) / sizes[:, None]).max(axis=0)
            spot, worst = rough.argmax(axis=0), rough.max(axis=0)
            grows |= ~(worst <= 4 * least + 1e-6)
            least = np.minimum(least, worst)
            start, end = grid[:, spot, each], grid[:, spot + 4, each]
        return grows
