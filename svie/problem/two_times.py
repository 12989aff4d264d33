"""A user's kernel of two times, K(t, s). No table can hold it, so each weight calls it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem.arrays import Array
from svie.problem.kernel_function import KernelFunction
from svie.problem.kernels import Cell, Kernel
from svie.problem.quadrature import integrate

# Before a run, the kernel is integrated on a uniform mesh of so many cells, at each of its nodes.
_TRIAL_CELLS = 4
# No run of EM integrates a noise kernel's square, so that is tried as seen from so many times.
_TRIAL_TIMES = 64
# An integral over all of (0, T) is cut into so many cells, so that narrow features show.
_CELLS_OF_WHOLE = 512
# Its exponent is measured at this share of t, and rounded, so that a smooth kernel's is 0.
_SHORT_LAG = 1e-6
_EXPONENT_DIGITS = 3
_STEEPEST = 0.999


class TwoTimes(Kernel):
    """``function`` for 0 < s < t ≤ T. It may be singular at s = t and at s = 0."""

    two_times = True

    def __init__(self, name: str, function: Callable[[Array, Array], Any], T: float) -> None:
        self.name = name
        self.T = T
        self._function = KernelFunction(name, function)
        # Most bad kernels are refused here, at once. The others are when a run comes to the fault.
        nodes = np.linspace(0, T, _TRIAL_CELLS + 1)
        row, cell = np.tril_indices(_TRIAL_CELLS)
        self(nodes[1:], nodes[1:] / 2)
        self.integral(Cell(nodes[row + 1], nodes[cell], nodes[cell + 1]))
        self.exponent = max(map(self.exponent_at, nodes[1:]))

    def exponent_at(self, t: float) -> float:
        """Measure it from two short lags. It is 0 where K vanishes or changes sign."""
        lags = _SHORT_LAG * t * np.array([1.0, 2.0])
        near, far = self._function.or_nan(np.full(2, t), t - lags).tolist()
        exponent = math.log2(near / far) if 0 < near * far < math.inf else 0.0
        return round(exponent, _EXPONENT_DIGITS) if exponent < _STEEPEST else _STEEPEST

    def __call__(self, t: Array, s: Array) -> Array:
        return self._function.finite(t, s)

    def at_start(self, cell: Cell) -> Array:
        """Return K at each cell's start, or its mean over a first cell if that is not finite."""
        t, start, end = np.broadcast_arrays(cell.t, cell.start, cell.end)
        first = start == 0
        if not first.any():
            return self(t, start)
        values = np.empty(t.shape)
        values[~first] = self(t[~first], start[~first])
        values[first] = self._function.or_nan(t[first], start[first])
        singular = ~np.isfinite(values)
        cells = Cell(t[singular], start[singular], end[singular])
        values[singular] = self.integral(cells) / cells.step
        return values

    def integral(self, cell: Cell) -> Array:
        return integrate(self._function, cell)

    def moment(self, cell: Cell) -> Array:
        return integrate(self._function, cell, moment=True)

    def covariance(self, other: Kernel, cell: Cell) -> Array:
        means = self.integral(cell) / cell.step * other.integral(cell)
        return np.asarray(integrate(self._times(other), cell) - means)

    def square_integral(self, T: float) -> float:
        cells = Cell.before(np.linspace(0, T, _CELLS_OF_WHOLE + 1))
        return float(integrate(self._times(self), cells).sum())

    def require_square_integrable(self) -> None:
        t = np.linspace(self.T, 0, _TRIAL_TIMES, endpoint=False)[:, None]
        nodes = t * np.linspace(0, 1, _TRIAL_CELLS + 1)
        integrate(self._times(self), Cell(t, nodes[:, :-1], nodes[:, 1:]))

    def _times(self, other: Kernel) -> KernelFunction:
        """Return the product of two noise kernels."""
        mine = self._function
        if other is self:
            return KernelFunction(f"The square of {self.name}", lambda t, s: mine(t, s) ** 2)
        theirs = other._function if isinstance(other, TwoTimes) else other
        name = "A product of two noise kernels"
        return KernelFunction(name, lambda t, s: mine(t, s) * theirs(t, s))
