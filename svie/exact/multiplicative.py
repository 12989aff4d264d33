"""The exact L2 errors of the schemes for f = 0 and g = sigma * x, with no sampling.

With k = (s - u)^-beta and k^ the scheme's kernel at the last node before s, the solution and the
scheme's errors form a vector v that solves

    v(s) = v(0) + sigma * integral of ((k - k^) P + k^ Q) v(u) dW(u).

For EM, v is x(s) and x(s) - X(s^). Milstein adds x(s) - G(s), G being its whole noise integrand.
The Ito isometry makes this a linear Volterra equation for E v v', whose Neumann series is the
Wiener chaos. It is solved by collocation, and no two large moments are ever subtracted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, roots_sh_legendre

from svie.exact.cells import METHODS, check_exponents, lagrange_basis, quadrature_mesh
from svie.exact.relaxation import mittag_leffler, singular_rule
from svie.problem.checks import Array, choice

_COUPLING = {  # P and Q
    "em": ([[1, 0], [1, 0]], [[1, 0], [0, 1]]),
    "milstein": ([[1, 0, 0], [1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, 0, 1], [0, 0, 1]]),
}
# The moments start each cell like a fractional power, so they are polynomials in its cube root.
_ROOTS, _ROOT_WEIGHTS = roots_sh_legendre(8)
_NODES, _WEIGHTS = _ROOTS**3, 3 * _ROOTS**2 * _ROOT_WEIGHTS


@dataclass(frozen=True)
class Geometric:
    """The equation with f = 0 and g = sigma * x: geometric Brownian motion when beta = 0."""

    beta: float
    sigma: float = 1.0
    x0: float = 1.0

    def __post_init__(self) -> None:
        check_exponents(0.0, self.beta)

    def second_moment(self, t: ArrayLike) -> Array:
        """Return E x(t)^2 = x0^2 E_2H(sigma^2 Gamma(2H) t^2H), where H = 1/2 - beta."""
        power = 1 - 2 * self.beta
        z = self.sigma**2 * gamma(power) * np.asarray(t, dtype=float) ** power
        return self.x0**2 * mittag_leffler(z, power, 1.0)


def multiplicative_error(model: Geometric, mesh: ArrayLike, method: str = "em") -> Array:
    """Return the L2 norm of x(t_n) minus the scheme's value, for n = 1, ..., N.

    ``method`` is ``"em"`` (3.6) or ``"milstein"`` (3.13) with exact stochastic integrals. The
    result has about four correct digits, three as beta nears 1/2, and costs O(N^2).
    """
    choice("method", method, METHODS)
    t, beta = quadrature_mesh(mesh), model.beta
    h = np.diff(t)
    P, Q = (model.sigma * np.array(matrix, dtype=float) for matrix in _COUPLING[method])
    PP, PQ, QQ = np.kron(P, P).T, (np.kron(P, Q) + np.kron(Q, P)).T, np.kron(Q, Q).T

    lags, lag_weights = singular_rule(2 * beta)
    lags = np.maximum(lags, 1e-100)  # the kernel's power must cancel the rule's, and not overflow
    to_lags = lagrange_basis(_ROOTS, np.cbrt(1 - lags))
    own_cell = lag_weights @ lagrange_basis(_ROOTS, np.cbrt(np.outer(_NODES, 1 - lags)))
    own_cell *= _NODES[:, None] ** (1 - 2 * beta)

    def past(j: int, offsets: Array) -> Array:
        """Return what the noise before t_j gives to the moments at t_j + offsets."""
        old = j - 1
        far = (t[j] - t[:old, None] - h[:old, None] * _NODES).ravel()
        lag = np.concatenate([far, h[old] * lags])
        weight = np.append(np.outer(h[:old], _WEIGHTS), h[old] * lag_weights * lags ** (2 * beta))
        values = np.vstack([moments[:old].reshape(-1, len(PP)), to_lags @ moments[old]])
        if method == "em":
            frozen = np.repeat((t[j] - t[:j]) ** -beta, [len(_NODES)] * old + [len(lags)])
        else:
            frozen = lag**-beta
        change = (offsets[:, None] + lag) ** -beta - frozen
        weighted = weight[:, None] * values
        return (
            change**2 @ weighted @ PP
            + (change * frozen) @ weighted @ PQ
            + frozen**2 @ weighted @ QQ
        )

    square = model.second_moment(t[:-1, None] + h[:, None] * _NODES)
    moments = np.zeros((len(h), len(_NODES), len(PP)))
    known, errors = np.zeros(moments.shape[1:]), np.empty(len(h))
    for j, cell in enumerate(moments):
        cell[:, 0] = square[j]
        # Given E x^2, P is nilpotent, and each sweep settles one more component of v.
        for _ in range(len(P) - 1):
            cell[:, 1:] = (known + h[j] ** (1 - 2 * beta) * own_cell @ cell @ PP)[:, 1:]
        ahead = past(j + 1, np.append(0, h[min(j + 1, len(h) - 1)] * _NODES))
        errors[j], known = ahead[0, -1], ahead[1:]
    return np.sqrt(errors)
