"""Kernels: functions of the lag t - s, with their integrals over a cell.

A cell is given by its length ``step`` and the ``gap`` ≥ 0 since it ended, so that it covers the
lags from ``gap`` to ``gap + step``. The two are arrays of one shape, or broadcast to it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from svie.problem.checks import Array


class Kernel(ABC):
    """One component's kernel K."""

    exponent: float
    """K grows like lag**-exponent near 0."""
    landmarks: Array = np.empty(0)
    """Lags that lie close enough together to show all its features."""

    @property
    def falling_power(self) -> bool:
        """Whether it is lag**-exponent with an exponent from 0 up, as the paper's kernels are."""
        return False

    @abstractmethod
    def __call__(self, lag: Array) -> Array:
        """Return K at positive lags."""

    @abstractmethod
    def integral(self, gap: Array, step: Array) -> Array:
        """Return the integral of K over a cell."""

    @abstractmethod
    def moment(self, gap: Array, step: Array) -> Array:
        """Integrate K times the line that falls from 1 at a cell's start to 0 at its end."""

    @abstractmethod
    def covariance(self, other: "Kernel", step: Array) -> Array:
        """Integrate the product of two kernels over a last cell, each less its average there."""

    def square_integral(self, T: float) -> float:
        """Return the integral of K² over (0, T]: the variance that it gives to the noise."""
        end = np.array([T])
        return float((self.covariance(self, end) + self.integral(0 * end, end) ** 2 / end)[0])


@dataclass(frozen=True)
class Power(Kernel):
    """lag**-exponent."""

    exponent: float

    @property
    def falling_power(self) -> bool:
        return self.exponent >= 0

    def __call__(self, lag: Array) -> Array:
        return lag**-self.exponent

    def integral(self, gap: Array, step: Array) -> Array:
        # A difference of powers would cancel when the cell is short and far away.
        a = 1 - self.exponent
        with np.errstate(divide="ignore", over="ignore"):
            result: Array = np.expm1(-a * np.log1p(step / gap))
        result *= (gap + step) ** a
        result /= -a
        return result

    def moment(self, gap: Array, step: Array) -> Array:
        whole = self.integral(gap, step)
        exact = (Power(self.exponent - 1).integral(gap, step) - gap * whole) / step
        # That cancels for a far cell, where two terms of the series in step / gap are enough.
        series = whole * (0.5 - self.exponent * step / (gap + step) / 12)
        return np.where(step < 1e-5 * gap, series, exact)

    def covariance(self, other: Kernel, step: Array) -> Array:
        if not isinstance(other, Power):
            return other.covariance(self, step)
        mine, theirs = self.exponent, other.exponent
        power = 1 - mine - theirs
        return mine * theirs / (power * (1 - mine) * (1 - theirs)) * step**power


CONSTANT = Power(0.0)


class Decay(NamedTuple):
    """The kernels exp(-rates lag), which a rule weighs as it does the kernel they add up to."""

    rates: Array

    def __call__(self, lag: Array) -> Array:
        # Cut off long before the result is subnormal, which would be slow.
        return np.exp(np.maximum(-self.rates * lag, -200.0))

    def integral(self, gap: Array, step: Array) -> Array:
        rates = np.maximum(self.rates, 1e-17 / step.max())  # 0 is this, to rounding
        return self(gap) * (np.expm1(-rates * step) / -rates)

    def moment(self, gap: Array, step: Array) -> Array:
        z = np.maximum(self.rates * step, 1e-17)
        return self(gap) * step * (gammainc(2, z) / z / z)


def tabulate(kernels: Sequence[Kernel], values: Callable[[Kernel], Array]) -> Array:
    """Return ``values`` (steps,) of each component's kernel as (steps, d or 1 if all alike, 1)."""
    distinct = {kernel: values(kernel) for kernel in set(kernels)}
    columns = [distinct[kernel] for kernel in (kernels if len(distinct) > 1 else kernels[:1])]
    return np.stack(columns, axis=1)[..., None]
