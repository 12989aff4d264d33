"""The fast sum for any smooth kernel: the past is interpolated in the time from which it is seen.

Let a panel start at τ. The sum over all cells before τ, seen from a time t in (τ, T], is a smooth
function of

    u = log(t - τ) + stretch (t - τ) / T.

The logarithm pushes the kernel's singularity far away, and the other part keeps enough nodes at
long lags. So the terms of this fast sum are the sum's own values, at Chebyshev nodes in u between
the next node of the mesh and T. A step interpolates them. At a panel's end they are interpolated
to the next panel's nodes, and its own cells are added with their exact weights.

The interpolation is barycentric. `probes` finds out how many nodes it needs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from svie.problem.arrays import Array

# A kernel that so few terms can follow is much like a power, and needs few of them at long lags.
# One that needs more tends to oscillate or grow there.
_FEW_TERMS = 40
_SMALL_STRETCH = 0.5
_LARGE_STRETCH = 4.0


class Grid(NamedTuple):
    """The range of u, cut into equal ``pieces`` with so many Chebyshev ``points`` on each."""

    pieces: int
    points: int

    @property
    def terms(self) -> int:
        return self.pieces * self.points

    @property
    def stretch(self) -> float:
        """The factor of (t - τ) / T in u."""
        return _SMALL_STRETCH if self.terms <= _FEW_TERMS else _LARGE_STRETCH

    def nodes(self) -> Array:
        """Return the nodes (terms,), rising, as positions in [0, pieces]."""
        return _chebyshev(self)[0]

    def matrix(self, positions: Array) -> Array:
        """Return the weights (..., terms) that interpolate from the nodes to ``positions``."""
        nodes, weights = _chebyshev(self)
        distances = positions[..., None] - nodes
        distances[distances == 0] = 1e-100  # on a node, that node's weight then drowns the others
        matrix = weights / distances
        if self.pieces > 1:
            piece = np.minimum(positions.astype(int), self.pieces - 1)
            matrix *= piece[..., None] == np.arange(self.terms) // self.points
        matrix /= matrix.sum(axis=-1, keepdims=True)
        return np.asarray(matrix)


@functools.cache
def _chebyshev(grid: Grid) -> tuple[Array, Array]:
    """Return a grid's nodes, and their barycentric weights."""
    k = np.arange(grid.points)
    on_one_piece = np.sin(np.pi / 2 * k / (grid.points - 1)) ** 2
    weights = (-1.0) ** k
    weights[[0, -1]] /= 2
    nodes = np.arange(grid.pieces)[:, None] + on_one_piece
    return nodes.ravel(), np.tile(weights, grid.pieces)


class Future(NamedTuple):
    """The times from ``start + nearest`` to ``T``, from which the cells before ``start`` are seen.

    For several panels at once, ``start`` and ``nearest`` are columns (panels, 1).
    """

    start: Array
    nearest: Array
    T: float

    def times(self, grid: Grid) -> Array:
        """Return the times (..., terms) of a grid's nodes."""
        low, high = self._range(grid)
        u = low + (high - low) * grid.nodes() / grid.pieces
        # Wright's ω solves log ω + ω = z, and so inverts u.
        scale = self.T / grid.stretch
        lags = scale * wrightomega(u - math.log(scale))
        return np.asarray(np.minimum(self.start + lags, self.T))

    def matrix(self, grid: Grid, times: Array) -> Array:
        """Return the weights (..., times, terms) that interpolate from a grid to ``times``."""
        low, high = self._range(grid)
        # A future of one time has no width, and all its nodes hold the same value.
        share = (self._u(grid, times - self.start) - low) / np.maximum(high - low, 1e-12)
        return grid.matrix(grid.pieces * share.clip(0, 1))

    def _u(self, grid: Grid, lag: Array) -> Array:
        return np.log(lag) + grid.stretch / self.T * lag

    def _range(self, grid: Grid) -> tuple[Array, Array]:
        return self._u(grid, self.nearest), self._u(grid, self.T - self.start)
