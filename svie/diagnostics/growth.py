"""What a scheme does to the test equation x = 1 - λ K * x on a uniform mesh.

With z = λ ∫₀ʰ K, which is λ h^a / a for a power kernel with a = 1 - alpha, the states are the
coefficients of a power series in ζ. They grow if its denominator has a root inside the unit circle.
"""

import cmath
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial, zeta

from svie.problem.checks import Array
from svie.problem.kernels import Kernel

# A solution that has grown so much is not followed further, as the FFT would lose its early terms.
_GROWN = 1e4


class Drift(NamedTuple):
    """How a scheme takes the drift."""

    implicit: bool
    trapezoid: bool

    def denominator(self, own: complex, past: Any, lagged: Any, one: Any) -> Any:
        """Return it, given λ times the weights on the new node and on the ``past`` ones.

        These, ζ (``lagged``) and ``one`` are all values on a circle, or all coefficients.
        """
        if self.implicit:
            return (1 + own) * one + past
        return one + (1 - own) * past - own**2 * lagged


def stability_limit(a: float, trapezoid: bool = False) -> float:
    """Return the largest stable real z of an explicit drift, for a ≤ 1.

    A root enters at ζ = -1 when z = 1 / (2 η(-a)), with Dirichlet's eta function. With the
    trapezoid rule it enters at ζ = 1, when λ times the new node's weight, z / (1 + a), is 1.
    """
    return 1 + a if trapezoid else float(1 / (2 * (1 - 2 ** (1 + a)) * zeta(-a)))


def truly_grows(z: complex, a: float) -> bool:
    """Whether the equation's own solution grows, for a power kernel."""
    return abs(cmath.phase(-z)) < a * math.pi / 2 - 1e-6


def power_outgrows(drift: Drift, z: complex, a: float, steps: float) -> bool:
    """Whether, over the run, the scheme's solution grows to over twice the equation's own."""
    rate = math.log(2) / steps
    if truly_grows(z, a) and abs(z) < 1:
        rate += ((-z * math.gamma(1 + a)) ** (1 / a)).real
    circle, series = _polylogarithm(round(a + drift.trapezoid, 6), float(f"{rate:.3g}"))
    if drift.trapezoid:
        own = z / (1 + a)
        values = drift.denominator(own, own * ((1 - circle) * series / circle - 1), circle, 1)
    else:
        values = drift.denominator(0, z * series, circle, 1)
    # Count the roots inside the circle, by the argument principle.
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) > np.pi)


@functools.lru_cache(maxsize=16)
def _polylogarithm(a: float, rate: float) -> tuple[Array, Array]:
    """Return ζ and (1 - ζ) Li_{-a}(ζ) around the circle ζ = exp(-μ), Re μ = rate."""
    angles = np.geomspace(rate / 10, np.pi, 400)
    mu = rate + 1j * np.concatenate([-angles[::-1], angles])
    k = np.arange(40)  # the series in μ has the radius 2π, so its terms about halve
    regular = np.polynomial.polynomial.polyval(-mu, zeta(-a - k) / factorial(k))
    return np.exp(-mu), -np.expm1(-mu) * (math.gamma(1 + a) * mu ** (-1 - a) + regular)


def cell_weights(kernel: Kernel, step: float, steps: int) -> Array:
    """Return the kernel's integral over each cell, and the share of it at the cell's right end."""
    cells: Any = step * np.arange(steps), np.full(steps, step)
    whole = kernel.integral(*cells)
    return np.array([whole, whole - kernel.moment(*cells)])


def outgrows(drift: Drift, weights: Array, steps: float) -> bool:
    """The same for any kernel, given λ times its `cell_weights`, by solving the test equation.

    An implicit scheme stands for the truth: the trapezoid rule, if the step resolves the solution.
    """
    if _harmless(weights[0], steps):
        return False
    # The weight of each node: by the rectangle to its right or its left, and by its hat function.
    cells, ends = np.pad(weights, [(0, 0), (1, 1)])
    rectangles, hats = (cells[:-1], cells[1:]), ends[1:] + (cells - ends)[:-1]
    one, lagged = np.eye(2, len(hats))
    own = hats[0] if drift.trapezoid else 0
    past = (hats if drift.trapezoid else rectangles[0]) - own * one
    truth = one + (hats if abs(cells[1]) < 1 else rectangles[1])
    denominators = np.array([drift.denominator(own, past, lagged, one), truth])
    for series in _reciprocals(denominators, weights.shape[1]):
        x = series.cumsum(axis=1)
        if not drift.implicit:
            x[0] = (1 - own) * x[0] + own * series[0]
        size, true_size = np.abs(x).max(axis=1, initial=1)
        if size > 2 * true_size or true_size > _GROWN:
            return bool(size > 2 * true_size)
    return False


def _reciprocals(series: Array, terms: int) -> Iterator[Array]:
    """Yield ever more of the first ``terms`` of 1 / ``series``: Newton's method doubles them."""
    found: Any = 1 / series[:, :1]
    while (n := 2 * found.shape[1]) < 2 * terms:
        known, exact = np.fft.fft(found, 2 * n), np.fft.fft(series[:, :n], 2 * n)
        found = np.fft.ifft(known * (2 - known * exact))[:, :n]
        yield found[:, :terms]


def _harmless(cells: Array, steps: float) -> bool:
    """Whether the test equation need not be solved."""
    # A solution that takes over 3 √N steps to change gains under a tenth from a lag of half a step.
    slow = np.abs(cells[: int(3 * math.sqrt(steps))]).sum() < 1
    # Falling coefficients leave no root in the unit circle, by the Eneström-Kakeya theorem.
    falling = (np.diff(np.abs(cells.real), prepend=1) <= 1e-14).all() and not cells.imag.any()
    return bool(slow or (falling and cells.real.min() * cells.real.max() >= 0))
