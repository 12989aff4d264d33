"""A user's kernel of the lag t - s, as a table of polynomials that can be integrated exactly.

`tabulation` makes the table. Only the table is used during a run, so every thread and worker has
the same kernel. In this file a cell covers the lags from ``gap`` to ``gap + step``.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.polynomial import polynomial

from svie.problem.arrays import Array, Indices
from svie.problem.kernels import Cell, Kernel, Power
from svie.problem.tabulation import make_table

# The index of the lags below the table's first interval, where the kernel is a power.
_BELOW = -1


class Tabulated(Kernel):
    """``function`` on the lags (0, T].

    The table has an edge at each of the ``landmarks``, and shows whatever ``mesh`` resolves.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Array], Any],
        T: float,
        mesh: Array | None = None,
        landmarks: Array = Kernel.landmarks,
    ) -> None:
        self.name = name
        self.T = T
        table = make_table(name, function, T, mesh, landmarks)
        self.exponent = table.exponent
        self.landmarks = table.edges
        self._widths = np.diff(table.edges)
        self._first_value = table.first_value
        self._digest = hashlib.sha256(table.edges.tobytes() + table.powers.tobytes()).digest()
        # K and its first two primitives on each interval, the highest power first.
        self._primitives = [polynomial.polyint(table.powers, n)[::-1].copy() for n in range(3)]

        # The integrals of K and of lag × K, from the first edge to each edge.
        intervals = np.arange(len(self._widths))
        lefts = table.edges[:-1]
        masses = self._within(intervals, lefts, self._widths, power=0)
        moments = self._within(intervals, lefts, self._widths, power=1) + lefts * masses
        self._mass_below = np.append(0.0, masses.cumsum())
        self._moment_below = np.append(0.0, moments.cumsum())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __call__(self, t: Array, s: Array) -> Array:
        lag = t - s
        interval = self._interval(lag, "right")
        values = self._divided_difference(interval, lag)
        below = interval == _BELOW
        if below.any():
            values[below] = self._first_value * (lag[below] / self.landmarks[0]) ** -self.exponent
        return values

    def integral(self, cell: Cell) -> Array:
        return self._integrate(cell, power=0)

    def moment(self, cell: Cell) -> Array:
        return np.asarray(self._integrate(cell, power=1) / cell.step)

    def covariance(self, other: Kernel, cell: Cell) -> Array:
        if other.two_times:
            return other.covariance(self, cell)
        means = self.integral(cell) / cell.step * other.integral(cell)
        return np.asarray(product(self, other).integral(cell) - means)

    def require_square_integrable(self) -> None:
        product(self, self)

    def _integrate(self, cell: Cell, power: int) -> Array:
        """Integrate K (lag - gap)**power over a cell, for a power of 0 or 1."""
        gap, step = np.broadcast_arrays(cell.gap, cell.step)
        first = self._interval(gap, "right")
        room = self.landmarks[first + 1] - gap
        crosses = (step > room) & (first < len(self._widths) - 1)
        total = self._within(first, gap, np.where(crosses, room, step), power)
        if crosses.any():
            total[crosses] += self._beyond(first[crosses], gap[crosses], step[crosses], power)
        return total

    def _beyond(self, first: Indices, gap: Array, step: Array, power: int) -> Array:
        """Integrate the same past a cell's ``first`` interval: whole ones, and a part of one."""
        last = np.maximum(self._interval(gap + step, "left"), first + 1)
        edge = self.landmarks[last]
        offset = edge - gap
        whole_mass = self._mass_below[last] - self._mass_below[first + 1]
        part_mass = self._within(last, edge, step - offset, power=0)
        if power == 0:
            return whole_mass + part_mass
        whole_moment = self._moment_below[last] - self._moment_below[first + 1]
        part_moment = self._within(last, edge, step - offset, power=1)
        return whole_moment - gap * whole_mass + part_moment + offset * part_mass

    def _within(self, interval: Indices, low: Array, length: Array, power: int) -> Array:
        """Integrate K (lag - low)**power from ``low`` to ``low + length``, inside one interval."""
        high = [low + length] * (power + 1)
        total = length ** (power + 1) * self._divided_difference(interval, low, *high)
        below = interval == _BELOW
        if below.any():
            unit = self.landmarks[0]
            law = Power(self.exponent)
            cell = Cell.of_lags(low[below] / unit, length[below] / unit)
            share = law.moment(cell) * length[below] if power else law.integral(cell)
            total[below] = self._first_value * unit * share
        return total

    def _divided_difference(self, interval: Indices, *lags: Array) -> Array:
        """Return the divided difference at n + 1 lags of K's n-th primitive, by Horner's rule.

        One lag gives K itself, and two its mean between them. Unlike a plain difference, this
        does not cancel when they are close.
        """
        interval = np.maximum(interval, 0)  # the caller replaces what is found below the table
        left = self.landmarks[interval]
        width = self._widths[interval]
        points = [2 * np.minimum(np.maximum(lag - left, 0), width) / width - 1 for lag in lags]
        # Entry k is the difference at the first k + 1 points, of the powers taken in so far.
        differences = [np.zeros(interval.shape) for _ in lags]
        for coefficient in self._primitives[len(lags) - 1].take(interval, axis=1):
            for k in reversed(range(len(lags))):
                differences[k] *= points[k]
                differences[k] += differences[k - 1] if k else coefficient
        return differences[-1]

    def _interval(self, lag: Array, side: Literal["left", "right"]) -> Indices:
        """Return each lag's interval. One on an edge gets the interval to that ``side`` of it."""
        return np.asarray(self.landmarks[:-1].searchsorted(lag, side) - 1)


@functools.lru_cache(maxsize=16)
def product(first: Tabulated, second: Kernel) -> Tabulated:
    """Return the product of two noise kernels, refusing one that has no integral."""

    def both(lag: Array) -> Array:
        origin = np.zeros(1)
        return first(lag, origin) * second(lag, origin)

    name = f"The square of {first.name}" if first == second else "A product of two noise kernels"
    return Tabulated(name, both, first.T, landmarks=np.union1d(first.landmarks, second.landmarks))
