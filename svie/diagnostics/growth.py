"""What a scheme does to one mode: the test equation x = 1 - λ K * x, on a uniform mesh.

Let z = λ ∫₀ʰ K, which is λ hᵃ / a for a power kernel with a = 1 - alpha. The scheme's states are
the coefficients of a power series in ζ, and a root ζ = exp(-μ) of its denominator makes them grow
like exp(μ n). For a power, `PowerMode` counts such roots. For any other kernel, `KernelMode` sums
the series.

Both ask whether the scheme's solution *outgrows* the equation's own: whether it ends up twice as
large, or rings so much longer that its variance under noise is doubled.
"""

import cmath
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial, zeta

from svie.implicit import advice, gain
from svie.problem.arrays import Array

# An eigenvalue counts as real within this angle.
_REAL = 1e-6
# An oscillation rings if it turns by at least this angle, in radians, while it decays by e.
_RINGS = 0.5
# A contour has so many points on each side of the real axis, and a series so many terms.
_CONTOUR_POINTS = 400
_TERMS = 60
# A solution that has grown so much is not followed further, as the FFT would lose its early terms.
_GROWN = 1e4
# An undamped oscillation that doubles during the run has 3 / log 4 times its sum of squares.
_MOST_SQUARES = 3 / math.log(4)


class DriftRule(NamedTuple):
    """How a scheme takes the drift."""

    implicit: bool
    trapezoid: bool

    def denominator(self, own: complex, past: Any, zetas: Any, one: Any) -> Any:
        """Return that of the series, given λ times the weights on the new node and on the past.

        ``past``, ``zetas`` and ``one`` are all values on a contour, or all coefficients of series.
        """
        if self.implicit:
            return (1 + own) * one + past
        # The new node's f is taken at a prediction, which holds f at the node before.
        return one + (1 - own) * past - own**2 * zetas


def stability_limit(a: float, trapezoid: bool = False) -> float:
    """Return the largest stable real z of an explicit drift, for a ≤ 1.

    A root enters at ζ = -1 when z = 1 / (2 η(-a)), with Dirichlet's eta function. With the
    trapezoid rule it enters at ζ = 1, when λ times the new node's weight, z / (1 + a), is 1.
    """
    if trapezoid:
        return 1 + a
    eta = (1 - 2 ** (1 + a)) * float(zeta(-a))
    return 1 / (2 * eta)


class PowerMode(NamedTuple):
    """A mode with the kernel lag**(a - 1), over a run of ``steps`` steps."""

    z: complex
    a: float
    steps: float

    def too_fast(self) -> bool:
        """Whether the equation's own solution grows faster than a step can follow."""
        return abs(self.z) >= 1 and bool(gain.too_fast(-self.z, self.a, self.steps))

    def decades_to_follow(self) -> float:
        """Return log10 of the factor on N that brings |z| down to 1."""
        return math.log10(abs(self.z)) / self.a

    def outgrows(self, rule: DriftRule) -> bool:
        """Whether the scheme's solution outgrows the equation's own."""
        if self._has_limit():
            if rule.implicit or self.z.real < 1:
                return False
            return self.z.real >= stability_limit(self.a, rule.trapezoid)
        pace, true_rate = self._true_pace_and_rate(rule)
        doubling = math.log(2) / self.steps
        allowance = max(doubling, -true_rate / 2)
        # Where the step resolves the mode, no scheme's rate errs by more than about pace² / a.
        if pace < self.a / 4 and 2 * pace**2 / self.a < allowance:
            return False
        return self._has_root_above(true_rate + allowance, doubling, rule)

    def decades_to_cure(self, rule: DriftRule) -> float:
        """Return log10 of the least factor on N at which it no longer outgrows."""
        if self._has_limit():
            return math.log10(self.z.real / stability_limit(self.a, rule.trapezoid)) / self.a

        def fails(factor: float) -> bool:
            return PowerMode(self.z * factor**-self.a, self.a, self.steps * factor).outgrows(rule)

        return advice.decades_until_cured(fails)

    def size_in_words(self) -> str:
        return f"|slope| h^a / a, with a = 1 - alpha, is {abs(self.z):.3g}"

    def growth_in_words(self, rule: DriftRule) -> str:
        if not self._has_limit():
            return f"{self.size_in_words()}, and an oscillation grows, or decays far too slowly"
        limit = stability_limit(self.a, rule.trapezoid)
        whose = " of the trapezoid rule" if rule.trapezoid else ""
        return f"{self.size_in_words()}, past the stability limit {limit:.4g}{whose}"

    def _has_limit(self) -> bool:
        """Whether it does not oscillate, so that `stability_limit` says all."""
        is_real = abs(self.z.imag) <= _REAL * abs(self.z)
        return is_real and (self.a <= 1 or self.z.real <= 0)

    def _true_pace_and_rate(self, rule: DriftRule) -> tuple[float, float]:
        """Return |s| and Re s, where the equation's own solution holds exp(s n) at step n.

        The rate is 0 where it is not compared with: for a mode that does not ring, for growth that
        is not resolved, and for the decay under an implicit rule, which has no limit to mark.
        """
        log_pace = math.log(abs(self.z) * math.gamma(1 + self.a)) / self.a
        pace = math.exp(min(log_pace, math.log(2 * math.pi)))
        angle = abs(cmath.phase(-self.z)) / self.a
        if angle < math.pi / 2:
            compared = abs(self.z) < 1
        else:
            compared = angle < math.pi - math.atan(_RINGS) and not rule.implicit
        return pace, pace * math.cos(angle) if compared else 0.0

    def _has_root_above(self, rate: float, doubling: float, rule: DriftRule) -> bool:
        """Whether the denominator has a root with Re μ > ``rate``, by the argument principle."""
        # Rounded, so that similar modes share a contour.
        power = round(self.a + rule.trapezoid, 6)
        zetas, series = _polylogarithm(power, float(f"{rate:.3g}"), float(f"{doubling:.3g}"))
        if rule.trapezoid:
            own = self.z / (1 + self.a)
            past = own * ((1 - zetas) * series / zetas - 1)
        else:
            own = 0
            past = self.z * series
        values = rule.denominator(own, past, zetas, 1)
        turn = np.angle(values[1:] / values[:-1]).sum()
        return bool(abs(turn) > np.pi)


@functools.lru_cache(maxsize=16)
def _polylogarithm(a: float, rate: float, doubling: float) -> tuple[Array, Array]:
    """Return ζ and (1 - ζ) Li₋ₐ(ζ) around the closed contour ζ = exp(-μ), Re μ = ``rate``.

    Li has a cut along μ ≤ 0. So the contour leaves a lower rate in a wedge, to cross the real axis
    at the positive rate ``doubling``. The half-damped oscillations that ring lie outside the wedge.
    """
    angles = np.geomspace(doubling / 10, np.pi, _CONTOUR_POINTS)
    rates = np.maximum(rate, doubling - angles / (2 * _RINGS))
    mu = rates + 1j * angles
    # Li₋ₐ(exp(-μ)) = Γ(1 + a) μ^(-1 - a) + Σ ζ(-a - k) (-μ)ᵏ / k!, for |μ| < 2π.
    singular = math.gamma(1 + a) * mu ** (-1 - a)
    regular = np.polynomial.polynomial.polyval(-mu, _coefficients(a))
    upper = np.array([np.exp(-mu), -np.expm1(-mu) * (singular + regular)])
    zetas, series = np.hstack([upper[:, ::-1].conj(), upper])
    return zetas, series


@functools.lru_cache(maxsize=16)
def _coefficients(a: float) -> Array:
    k = np.arange(_TERMS)
    return np.asarray(zeta(-a - k) / factorial(k))


class KernelMode(NamedTuple):
    """A mode with any kernel, over a run of ``steps`` steps."""

    z: complex
    a: float
    """The kernel is like lag**(a - 1) near 0."""
    steps: float
    weights: Callable[[float, int], Array]
    """Given a factor on N and a count n, returns (2, at most n) for the newest cells: λ times the
    kernel's integral over each, and the share of that at the cell's right end."""

    def too_fast(self) -> bool:
        """Whether the equation's own solution grows faster than a step can follow."""
        last = complex(self.weights(1, 1)[0, 0])
        return abs(last) >= 1 and bool(gain.too_fast(-last, self.a, steps=1))

    def decades_to_follow(self) -> float:
        """Return log10 of the factor on N that brings the last cell's gain down to 1."""
        return advice.decades_until_cured(lambda factor: abs(self.weights(factor, 1)[0, 0]) >= 1)

    def outgrows(self, rule: DriftRule, factor: float = 1) -> bool:
        """Whether the scheme's solution outgrows the equation's own, with ``factor`` times N."""
        steps = self.steps * factor
        # A solution that takes over 3 √N steps to change gains under a tenth from a lag of h / 2.
        recent, _ = self.weights(factor, int(3 * math.sqrt(steps)))
        if np.abs(recent).sum() < 1:
            return False
        cells, right_ends = self.weights(factor, math.ceil(steps))
        return not _falling(cells) and _solution_outgrows(rule, cells, right_ends)

    def decades_to_cure(self, rule: DriftRule) -> float:
        """Return log10 of the least factor on N at which it no longer outgrows."""
        return advice.decades_until_cured(functools.partial(self.outgrows, rule))

    def size_in_words(self) -> str:
        return f"|slope| times the kernel's integral over it is {abs(self.weights(1, 1)[0, 0]):.3g}"

    def growth_in_words(self, rule: DriftRule) -> str:
        return "a mode grows to over twice its true size, or decays far too slowly"


def _falling(cells: Array) -> bool:
    """Whether the weights are real, of one sign, and fall in size from below 1.

    By the Eneström-Kakeya theorem, the denominator then has no root in the unit circle.
    """
    real = cells.real
    one_sign = real.min() * real.max() >= 0
    falls = (np.diff(np.abs(real), prepend=1) <= 1e-14).all()
    return bool(one_sign and falls and not cells.imag.any())


def _solution_outgrows(rule: DriftRule, cells: Array, right_ends: Array) -> bool:
    """Solve the test equation by the ``rule``, and by an implicit one that stands for the truth.

    That is the trapezoid rule if the step resolves the solution, and else the rectangle rule.
    """
    # The weight of each node, newest first: by the rectangle on either side, and by its hat.
    explicit_rectangles = np.append(0, cells)
    implicit_rectangles = np.append(cells, 0)
    hats = np.append(right_ends, 0) + np.append(0, cells - right_ends)
    one, zetas = np.eye(2, len(hats))
    own = hats[0] if rule.trapezoid else 0
    past = hats - own * one if rule.trapezoid else explicit_rectangles
    resolved = abs(cells[0]) < 1
    truth = one + (hats if resolved else implicit_rectangles)

    denominators = np.array([rule.denominator(own, past, zetas, one), truth])
    for series in _reciprocals(denominators, len(cells)):
        x, true_x = series.cumsum(axis=1)
        if not rule.implicit:  # the prediction's share in the numerator
            x = (1 - own) * x + own * series[0]
        size = np.abs(x).max(initial=1)
        true_size = np.abs(true_x).max(initial=1)
        if size > 2 * true_size:
            return True
        if true_size > _GROWN:
            return False
        # As for a power, the decay is compared under an explicit rule.
        compared = resolved and not rule.implicit and true_size < 2
        squares = np.square(np.abs(x)).sum()
        true_squares = np.square(np.abs(true_x)).sum().clip(min=1)
        if compared and squares > _MOST_SQUARES * true_squares:
            return True
    return False


def _reciprocals(series: Array, terms: int) -> Iterator[Array]:
    """Yield ever more of the first ``terms`` coefficients of 1 / ``series``, for each of its rows.

    Newton's iteration r ← r (2 - r series) doubles them each time, with products by FFT.
    """
    found: Any = 1 / series[:, :1]
    while found.shape[1] < terms:
        doubled = 2 * found.shape[1]
        reciprocal = np.fft.fft(found, 2 * doubled)
        original = np.fft.fft(series[:, :doubled], 2 * doubled)
        found = np.fft.ifft(reciprocal * (2 - reciprocal * original))[:, :doubled]
        yield found[:, :terms]
