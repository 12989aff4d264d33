"""The exact solution of the linear equation with additive noise, f = -rate * x and g = sigma."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymittagleffler
from numpy.typing import ArrayLike
from scipy.special import expit, gamma, rgamma

from svie.exact.cells import check_exponents
from svie.problem.checks import Array


def mittag_leffler(z: ArrayLike, a: float, b: float) -> Array:
    """Return E_{a,b}(z) for real z of any shape."""
    z = np.asarray(z, dtype=float)
    far = np.abs(z) > 0.5  # near 0 the series is faster, and the library cancels when a = 1
    values = np.array(np.polyval(rgamma(a * np.arange(56, -1, -1) + b), np.where(far, 0, z)))
    # Before NumPy 2.4 the library takes an array of one element for a scalar, so pad it.
    values[far] = np.real(pymittagleffler.mittag_leffler(np.append(z[far], [0.0, 0.0]), a, b))[:-2]
    return values


def singular_rule(exponent: float, step: float = 1 / 8) -> tuple[Array, Array]:
    """Return nodes and weights for the integral of ``u**-exponent * F(u)`` over [0, 1].

    It is a tanh-sinh rule in ``u**(1 - exponent)``, so a bounded F may hold any fractional powers.
    """
    grid = step * np.arange(-round(3 / step), round(3 / step) + 1)
    logit = np.pi * np.sinh(grid)
    weights = step * np.pi * np.cosh(grid) * expit(logit) * expit(-logit)
    return expit(logit) ** (1 / (1 - exponent)), weights / (1 - exponent)


def square_integral(beta: float, length: ArrayLike, shape: Callable[[Array], Array]) -> Array:
    """Integrate ``(u**-beta * shape(u))**2`` over [0, length], with a row of u for each length."""
    nodes, weights = singular_rule(2 * beta)
    size = np.asarray(length, dtype=float)
    return size ** (1 - 2 * beta) * (shape(size[..., None] * nodes) ** 2 @ weights)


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
        return square_integral(
            self.beta, t, lambda u: self.sigma * (1 + self.damping(u, self.beta))
        )

    def increment(self, s: ArrayLike, t: ArrayLike, *, drift_only: bool = False) -> Array:
        """Return the L2 norm of x(t) - x(s), for 0 <= s < t.

        With ``drift_only``, x is replaced by its drift integral, as in (2.12).
        """
        starts, ends = np.broadcast_arrays(np.asarray(s, dtype=float), np.asarray(t, dtype=float))
        if not np.all((starts >= 0) & (starts < ends)):
            raise ValueError("increment needs times with 0 <= s < t.")

        def shape(u: Array) -> Array:
            return self.damping(u, self.beta) + (0 if drift_only else 1)

        shift = self.x0 * (self.damping(ends, 0.0) - self.damping(starts, 0.0))
        past = np.vectorize(lambda start, gap: self._past(start, gap, shape))(starts, ends - starts)
        noise = square_integral(self.beta, ends - starts, shape) + past
        return np.sqrt(shift**2 + self.sigma**2 * noise)

    def _past(self, start: float, gap: float, shape: Callable[[Array], Array]) -> float:
        """Return the variance that unit noise before ``start`` gives to an increment."""
        if start == 0:
            return 0.0

        def change(u: Array) -> Array:
            return (u / (u + gap)) ** self.beta * shape(u + gap) - shape(u)

        near = min(start, gap)
        # Beyond a lag of one gap the integrand is smooth in log u.
        span = np.log(start / near)
        points, weights = np.polynomial.legendre.leggauss(16 + int(4 * span))
        lags = near * np.exp(span * (points + 1) / 2)
        far = span / 2 * weights @ (lags ** (1 - 2 * self.beta) * change(lags) ** 2)
        return float(square_integral(self.beta, near, change) + far)
