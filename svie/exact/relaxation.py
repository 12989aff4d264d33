"""The exact solution of the linear equation with additive noise, f = -rate * x and g = sigma."""

from dataclasses import dataclass

import numpy as np
import pymittagleffler
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import gamma, rgamma

from svie.exact.cells import Factor, check_exponents, square_integral
from svie.exact.cells import singular_rule as singular_rule  # the notebooks import it from here
from svie.problem.arrays import Array

# Within this radius the series is faster than the library, which also cancels there when a = 1.
_SERIES_RADIUS = 0.5
# The series' terms fall at least like the radius's powers, so these reach rounding.
_SERIES_TERMS = 57


def mittag_leffler(z: ArrayLike, a: float, b: float) -> Array:
    """Return E_{a,b}(z), the sum of z^k / Gamma(a k + b) over k >= 0, for real z of any shape."""
    z = np.asarray(z, dtype=float)
    far = np.abs(z) > _SERIES_RADIUS
    falling_powers = np.arange(_SERIES_TERMS)[::-1]
    coefficients = rgamma(a * falling_powers + b)
    values = np.array(np.polyval(coefficients, np.where(far, 0, z)))
    # Before NumPy 2.4 the library takes an array of one element for a scalar, so pad it.
    padded = np.append(z[far], [0.0, 0.0])
    values[far] = np.real(pymittagleffler.mittag_leffler(padded, a, b))[:-2]
    return values


@dataclass(frozen=True)
class Relaxation:
    """The equation with f = -rate * x and g = sigma, whose solution is Gaussian.

    With a = 1 - alpha, c = rate * Gamma(a) and E the Mittag-Leffler function,

        x(t) = mean(t) + integral of kernel(t - s) dW(s) over [0, t],
        mean(t) = x0 E_a(-c t^a),
        kernel(u) = sigma Gamma(1 - beta) u^-beta E_{a, 1 - beta}(-c u^a).
    """

    alpha: float
    beta: float
    rate: float
    x0: float = 1.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        check_exponents(self.alpha, self.beta)

    def damping(self, t: ArrayLike, beta: float) -> Array:
        """Return the relative change that the drift makes to a source ``t**-beta``.

        This is Gamma(b) E_{a,b}(z) - 1 with b = 1 - beta, in a form that does not cancel at z = 0.
        """
        a = 1 - self.alpha
        z = -self.rate * gamma(a) * np.asarray(t, dtype=float) ** a
        return gamma(1 - beta) * z * mittag_leffler(z, a, a + 1 - beta)

    def mean(self, t: ArrayLike) -> Array:
        """Return E x(t)."""
        return self.x0 * (1 + self.damping(t, 0.0))

    def kernel(self, u: ArrayLike) -> Array:
        """Return the weight in x(t) of the noise at time t - u, for u > 0."""
        lag = np.asarray(u, dtype=float)
        return self.sigma * lag**-self.beta * (1 + self.damping(lag, self.beta))

    def variance(self, t: ArrayLike) -> Array:
        """Return Var x(t), by the Ito isometry."""

        def factor(u: Array) -> Array:
            return self.sigma * (1 + self.damping(u, self.beta))

        return square_integral(self.beta, t, factor)

    def increment(self, s: ArrayLike, t: ArrayLike, *, drift_only: bool = False) -> Array:
        """Return the L2 norm of x(t) - x(s), for 0 <= s < t.

        With ``drift_only``, x is replaced by its drift integral, as in (2.12).
        """
        starts, ends = np.broadcast_arrays(np.asarray(s, dtype=float), np.asarray(t, dtype=float))
        if not np.all((starts >= 0) & (starts < ends)):
            raise ValueError("increment needs times with 0 <= s < t.")

        def factor(u: Array) -> Array:
            damping = self.damping(u, self.beta)
            return damping if drift_only else 1 + damping

        def old_noise(start: float, length: float) -> float:
            return _old_noise(self.beta, factor, start, length)

        # The mean moves, new noise comes in, and the noise from before s is weighed anew.
        lengths = ends - starts
        shift = self.x0 * (self.damping(ends, 0.0) - self.damping(starts, 0.0))
        new = square_integral(self.beta, lengths, factor)
        old = np.vectorize(old_noise)(starts, lengths)
        return np.sqrt(shift**2 + self.sigma**2 * (new + old))


def _old_noise(beta: float, factor: Factor, start: float, length: float) -> float:
    """Return the variance that unit noise before ``start`` gives to an increment from there on.

    It is the integral of (k(u + length) - k(u))² over the lags u up to ``start``, for the kernel
    k(u) = u^-beta factor(u).
    """
    if start == 0:
        return 0.0

    def change(u: Array) -> Array:
        """Return k(u + length) - k(u), over u^-beta."""
        later = u + length
        return (u / later) ** beta * factor(later) - factor(u)

    cut = min(start, length)
    near = square_integral(beta, cut, change)
    # Beyond the cut the integrand is smooth in log u, and takes a Gauss rule in that.
    log_range = np.log(start / cut)
    points, weights = leggauss(16 + int(4 * log_range))
    lags = cut * np.exp(log_range * (points + 1) / 2)
    integrand = lags ** (1 - 2 * beta) * change(lags) ** 2
    far = log_range / 2 * weights @ integrand
    return float(near + far)
