"""Kernels K(t, s), with their integrals in s over the cells of a mesh.

This file has what every kernel offers, and the two that have closed forms: the paper's powers, and
the exponentials that stand in for them. A user's function of the lag t - s is in `tabulated`,
and one of two times in `two_times`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from svie.problem.arrays import Array

# A cell is far if its length is below this share of its gap.
_FAR = 1e-5
# exp(-x) is cut off at this x, long before it is subnormal, which would be slow.
_DECAYED = 200.0
# Below this x, exp(-x) is 1 to rounding.
_UNDECAYED = 1e-17


class Cell(NamedTuple):
    """Cells ``start`` ≤ s ≤ ``end``, each seen from a time ``t`` ≥ ``end``. All broadcast."""

    t: Array
    start: Array
    end: Array
    previous: Array | None = None
    """The node before ``start``, or 0 for the first cell. Only the trapezoid rule needs it."""

    @property
    def gap(self) -> Array:
        """The time since the cell ended, which is its shortest lag."""
        return self.t - self.end

    @property
    def step(self) -> Array:
        """The cell's length."""
        return self.end - self.start

    @classmethod
    def last(cls, mesh: Array) -> "Cell":
        """Return each cell of a mesh, seen from its own end."""
        return cls(t=mesh[1:], start=mesh[:-1], end=mesh[1:])

    @classmethod
    def before(cls, mesh: Array) -> "Cell":
        """Return all cells of a mesh, seen from its last node."""
        return cls(t=mesh[-1:], start=mesh[:-1], end=mesh[1:])

    @classmethod
    def of_lags(cls, gap: Array, step: Array) -> "Cell":
        """Return cells with the lags from ``gap`` to ``gap + step``, for a kernel of the lag."""
        return cls(t=gap, start=-step, end=np.zeros_like(step))


class Kernel(ABC):
    """One component's kernel K."""

    exponent: float
    """K grows like lag**-exponent as the lag t - s goes to 0."""
    two_times = False
    """Whether it depends on more than the lag."""
    landmarks: Array = np.empty(0)
    """Lags that lie close enough together to show all its features."""

    @property
    def falling_power(self) -> bool:
        """Whether it is lag**-exponent with an exponent from 0 up, as the paper's kernels are."""
        return False

    def exponent_at(self, t: float) -> float:
        """Return the exponent as seen from t. If that changes with t, `exponent` is the largest."""
        return self.exponent

    @abstractmethod
    def __call__(self, t: Array, s: Array) -> Array:
        """Return K(t, s), for s < t."""

    def at_start(self, cell: Cell) -> Array:
        """Return K at each cell's start."""
        return self(cell.t, cell.start)

    @abstractmethod
    def integral(self, cell: Cell) -> Array:
        """Return ∫ K(t, s) ds over each cell."""

    @abstractmethod
    def moment(self, cell: Cell) -> Array:
        """Return ∫ K(t, s) (end - s) / step ds: the start's share in linear interpolation."""

    @abstractmethod
    def covariance(self, other: "Kernel", cell: Cell) -> Array:
        """Integrate the product of two kernels, each less its mean, over cells that end at t."""

    def square_integral(self, T: float) -> float:
        """Return ∫₀ᵀ K(T, s)² ds: the variance that it gives to the noise."""
        whole = Cell.last(np.array([0.0, T]))
        return (self.covariance(self, whole) + self.integral(whole) ** 2 / T).item()

    def require_square_integrable(self) -> None:  # noqa: B027
        """Refuse a user's function that Itô's integral cannot take. `Equation` checks a power."""


@dataclass(frozen=True)
class Power(Kernel):
    """(t - s)**-exponent."""

    exponent: float

    @property
    def falling_power(self) -> bool:
        return self.exponent >= 0

    def __call__(self, t: Array, s: Array) -> Array:
        return (t - s) ** -self.exponent

    def integral(self, cell: Cell) -> Array:
        # This is ((gap + step)^a - gap^a) / a, which would cancel when the cell is short and far.
        gap = cell.gap
        step = cell.step
        a = 1 - self.exponent
        with np.errstate(divide="ignore", over="ignore"):
            result: Array = np.expm1(-a * np.log1p(step / gap))
        result *= (gap + step) ** a
        result /= -a
        return result

    def moment(self, cell: Cell) -> Array:
        gap = cell.gap
        step = cell.step
        whole = self.integral(cell)
        times_lag = Power(self.exponent - 1).integral(cell)
        exact = (times_lag - gap * whole) / step
        # That cancels for a far cell, where two terms of the series in step / gap are enough.
        series = whole * (0.5 - self.exponent * step / (gap + step) / 12)
        return np.where(step < _FAR * gap, series, exact)

    def covariance(self, other: Kernel, cell: Cell) -> Array:
        if not isinstance(other, Power):
            return other.covariance(self, cell)
        mine = self.exponent
        theirs = other.exponent
        power = 1 - mine - theirs
        factor = mine * theirs / (power * (1 - mine) * (1 - theirs))
        return np.asarray(factor * cell.step**power)


CONSTANT = Power(0.0)


class Decay(NamedTuple):
    """The kernels exp(-rates (t - s)), which a rule weighs as it does the kernel they add up to."""

    rates: Array

    def __call__(self, t: Array, s: Array) -> Array:
        return np.exp(np.maximum(-self.rates * (t - s), -_DECAYED))

    def at_start(self, cell: Cell) -> Array:
        return self(cell.t, cell.start)

    def integral(self, cell: Cell) -> Array:
        step = cell.step
        rates = np.maximum(self.rates, _UNDECAYED / step.max())  # so that none is 0
        return self(cell.t, cell.end) * (np.expm1(-rates * step) / -rates)

    def moment(self, cell: Cell) -> Array:
        z = np.maximum(self.rates * cell.step, _UNDECAYED)
        return self(cell.t, cell.end) * cell.step * (gammainc(2, z) / z / z)


def by_component(kernels: Sequence[Kernel], values: Callable[[Kernel], Array]) -> Array:
    """Return ``values`` (steps,) of each component's kernel as (steps, d or 1 if all alike, 1)."""
    distinct = {kernel: values(kernel) for kernel in set(kernels)}
    if len(distinct) == 1:
        kernels = kernels[:1]
    columns = [distinct[kernel] for kernel in kernels]
    return np.stack(columns, axis=1)[..., None]
