"""The equation x = known + weight f(x) of an implicit step: its residual, Jacobian and poles.

A drift such as 1/x gives the equation a second root beyond its pole, to which Newton's method may
jump. There are two tests of the segment between two states: `may_cross_pole` is quick, and
`is_unbounded` settles the doubts that it leaves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svie.problem.arrays import Array

TINY = 1e-290
"""Keeps a size of 0 from being divided by."""

Mask = np.ndarray
"""A boolean for each path, (P,)."""

# The quick test looks at these shares of a segment. The pairs at the ends show a pole near an end.
_SHARES = np.array([0, 1e-3, 1 / 3, 2 / 3, 1 - 1e-3, 1])
# A bend counts if it is above these shares of the state and of the residual's summands.
_BEND_IN_STATE = 1e-6
_BEND_IN_SUMMANDS = 1e-9
# Bends are unlike a cubic's if they miss its line by this share of their range.
_MISFIT = 1 / 16

# The close look takes the fourth differences on a grid, and then a new grid on the five points of
# the largest one. Each zoom is 8 times finer.
_ORDER = 4
_POINTS = 33
_ZOOMS = 10
# A pole's difference grows past this multiple of its least value, and past this share of the state.
_POLE_GROWTH = 4
_POLE_FLOOR = 1e-6


def _bends(values: Array) -> Array:
    """Return the second divided differences (4, ...) of ``values`` (6, ...) at the shares."""
    slopes = np.diff(values, axis=0) / np.diff(_SHARES)[:, None]
    spans = _SHARES[2:] - _SHARES[:-2]
    return np.diff(slopes, axis=0) / spans[:, None]


def _misfits(bends: Array) -> Array:
    """Return how far (2, ...) the inner ``bends`` lie off the line through the outer two.

    A cubic's bend is linear in the sum of its three points, so a cubic has no misfit.
    """
    places = _SHARES[:-2] + _SHARES[1:-1] + _SHARES[2:]
    along = (places[1:-1] - places[0]) / (places[-1] - places[0])
    line = bends[0] + along[:, None] * (bends[-1] - bends[0])
    misfits: Array = bends[1:-1] - line
    return misfits


# Both are linear in the six values, so each is one matrix.
_TO_BENDS = _bends(np.eye(len(_SHARES)))
_TO_MISFITS = _misfits(_TO_BENDS)


class StepEquation(NamedTuple):
    """One step's equation, on P paths. Its arrays are (d, P), unless they say otherwise."""

    drift: Callable[[float, Array], Array]
    t: float
    """The new node's time."""
    weight: Array
    """The kernel's weight on the new node's f: (d, 1), or (1, 1) if all kernels are alike."""
    known: Array
    """All of the new state that does not depend on itself."""
    guess: Array
    """The state at the node before."""
    peak: Array
    """The largest |x| so far, which sets the rounding of ``known``."""

    def only(self, paths: Any) -> "StepEquation":
        """Return the equation of the paths that this index picks."""
        return self._replace(
            known=self.known[:, paths], guess=self.guess[:, paths], peak=self.peak[:, paths]
        )

    def f(self, x: Array) -> Array:
        """Return the drift at the new node."""
        return self.drift(self.t, x)

    def residual(self, x: Array) -> Array:
        """Return x - known - weight f(x)."""
        residual = x - self.known
        residual -= self.weight * self.f(x)
        return residual

    def jacobian(self, x: Array, shifts: Array) -> Array:
        """Return the drift's Jacobian (d, d, P), from forward differences over ``shifts`` (d, P).

        A path whose difference leaves the drift's domain gets a backward one.
        """
        f = self.f(x).copy()
        jacobian = np.empty((len(x), *x.shape))
        for k in range(len(x)):
            moved = x.copy()
            shift = shifts[k] + TINY
            for _ in ("forward", "backward"):
                moved[k] = x[k] + shift
                jacobian[:, k] = (self.f(moved) - f) / (moved[k] - x[k])
                inside = np.isfinite(jacobian[:, k])
                if inside.all():
                    break
                shift = np.where(inside.all(axis=0), shift, -shift)
        return jacobian

    def may_cross_pole(
        self, start: Array, end: Array, at_start: Array, at_end: Array | float, summands: Array
    ) -> Mask:
        """Whether the residual bends both ways from ``start`` to ``end``, and unlike a cubic.

        ``at_start`` and ``at_end`` are its values there. It is a sum of terms of the size
        ``summands``, whose rounding is no bend.
        """
        values = np.empty_like(start, shape=(len(_SHARES), *start.shape), order="C")
        values[0] = at_start
        values[-1] = at_end
        segment = end - start
        for k in range(1, len(_SHARES) - 1):
            values[k] = self.residual(start + _SHARES[k] * segment)
        flat = values.reshape(len(_SHARES), -1)
        bends = (_TO_BENDS @ flat).reshape(-1, *start.shape)
        misfits = (_TO_MISFITS @ flat).reshape(-1, *start.shape)

        lowest = bends.min(axis=0)
        highest = bends.max(axis=0)
        negligible = _BEND_IN_STATE * (np.abs(at_start) + self.peak) + _BEND_IN_SUMMANDS * summands
        both_ways = np.minimum(highest, -lowest) > negligible
        no_cubic = np.abs(misfits).max(axis=0) > _MISFIT * (highest - lowest)
        suspect: Mask = (both_ways & no_cubic).any(axis=0)
        return suspect

    def is_unbounded(self, end: Array) -> Mask:
        """Whether the residual's roughest spot, from the guess to ``end``, grows as it is neared.

        A pole's fourth difference grows on a finer grid. A jump's stays, and a cusp's falls.
        """
        d, paths = end.shape
        each = np.arange(paths)
        on_grid = self.only(np.tile(each, _POINTS))
        shares = np.linspace(0, 1, _POINTS)[:, None]
        sizes = self.peak + np.abs(end) + TINY
        start = self.guess
        least = np.full(paths, np.inf)
        grows = np.zeros(paths, bool)
        for _ in range(_ZOOMS):
            grid = start[:, None] + shares * (end - start)[:, None]  # (d, points, P)
            values = on_grid.residual(grid.reshape(d, -1)).reshape(grid.shape)
            differences = np.abs(np.diff(values, _ORDER, axis=1)) / sizes[:, None]
            roughness = differences.max(axis=0)
            worst = roughness.max(axis=0)
            bounded = worst <= _POLE_GROWTH * least + _POLE_FLOOR  # False for a NaN
            grows |= ~bounded
            least = np.minimum(least, worst)

            spot = roughness.argmax(axis=0)
            start = grid[:, spot, each]
            end = grid[:, spot + _ORDER, each]
        return grows
