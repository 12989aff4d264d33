"""The exact L2 errors of the schemes for f = 0 and g = sigma * x, with no sampling.

With k = (s - u)^-beta and k^ the scheme's kernel at the last node before s, the solution and the
scheme's errors form a vector v that solves

    v(s) = v(0) + sigma * integral of ((k - k^) P + k^ Q) v(u) dW(u).

For EM, v is x(s) and x(s) - X(s^). Milstein adds x(s) - G(s), G being its whole noise integrand.
The Ito isometry makes this a linear Volterra equation for E v v', whose Neumann series is the
Wiener chaos. It is solved by collocation, and no two large moments are ever subtracted.

Below, the matrix E v v' is flattened to M moments. The first is E x², which is known. At a node the
last is the squared error. Each cell has C collocation nodes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, roots_sh_legendre

from svie.exact.cells import (
    METHODS,
    check_exponents,
    lagrange_basis,
    quadrature_mesh,
    singular_rule,
)
from svie.exact.relaxation import mittag_leffler
from svie.problem.arrays import Array
from svie.problem.checks import choice

_COUPLING = {  # P and Q
    "em": ([[1, 0], [1, 0]], [[1, 0], [0, 1]]),
    "milstein": ([[1, 0, 0], [1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, 0, 1], [0, 0, 1]]),
}
# The moments start each cell like a fractional power, so they are polynomials in its cube root.
_ROOTS, _ROOT_WEIGHTS = roots_sh_legendre(8)
_NODES = _ROOTS**3
_WEIGHTS = 3 * _ROOTS**2 * _ROOT_WEIGHTS
# A lag of at least this share of a cell keeps the kernel's square finite.
_SHORTEST_LAG = 1e-100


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
    t = quadrature_mesh(mesh)
    h = np.diff(t)
    equation = _MomentEquation(model, t, method)
    squared_errors = np.empty(len(h))
    from_past = np.zeros_like(equation.moments[0])
    for cell in range(len(h)):
        equation.solve_cell(cell, from_past)
        # Look ahead to the cell's end, and to the next cell's nodes. The last has no next.
        next_step = h[min(cell + 1, len(h) - 1)]
        ahead = equation.from_cells_up_to(cell, offsets=np.append(0, next_step * _NODES))
        squared_errors[cell] = ahead[0, -1]
        from_past = ahead[1:]
    return np.sqrt(squared_errors)


class _MomentEquation:
    """The equation for E v v' on the mesh ``t``, and its solution so far, ``moments`` (N, C, M)."""

    def __init__(self, model: Geometric, t: Array, method: str) -> None:
        self._t = t
        self._h = np.diff(t)
        self._beta = beta = model.beta
        self._method = method

        # The isometry squares (k - k^) P + k^ Q. These act on rows of moments, from the right.
        P, Q = model.sigma * np.array(_COUPLING[method], dtype=float)
        self._PP = np.kron(P, P).T
        self._PQ = (np.kron(P, Q) + np.kron(Q, P)).T
        self._QQ = np.kron(Q, Q).T
        # Given E x², P is nilpotent, and each sweep settles one more component of v.
        self._sweeps = len(P) - 1

        # A rule for lags that reach 0, as shares of a cell. Its weights hold k².
        lags, self._lag_weights = singular_rule(2 * beta)
        self._lags = np.maximum(lags, _SHORTEST_LAG)
        # (lags, C): from a cell's nodes to those lags before its end.
        self._to_lags = lagrange_basis(_ROOTS, np.cbrt(1 - self._lags))
        # (C, C): k² times the moments, integrated from a unit cell's start to each of its nodes.
        before_nodes = np.outer(_NODES, 1 - self._lags)
        self._own_cell = self._lag_weights @ lagrange_basis(_ROOTS, np.cbrt(before_nodes))
        self._own_cell *= _NODES[:, None] ** (1 - 2 * beta)

        self.moments = np.zeros((len(self._h), len(_NODES), len(self._PP)))
        self.moments[:, :, 0] = model.second_moment(t[:-1, None] + self._h[:, None] * _NODES)

    def solve_cell(self, cell: int, from_past: Array) -> None:
        """Find a ``cell``'s moments, given what earlier cells add to them, ``from_past`` (C, M).

        Within the cell k^ is 0, so only P acts.
        """
        moments = self.moments[cell]
        own_cell = self._h[cell] ** (1 - 2 * self._beta) * self._own_cell
        for _ in range(self._sweeps):
            right_side = from_past + own_cell @ moments @ self._PP
            moments[:, 1:] = right_side[:, 1:]

    def from_cells_up_to(self, last: int, offsets: Array) -> Array:
        """Return what cells 0 to ``last`` add to the moments (offsets, M) after that one's end."""
        t = self._t
        h = self._h
        beta = self._beta
        end = t[last + 1]

        # Older cells take their own nodes. The last takes the singular rule, with k² divided out.
        older_lags = end - t[:last, None] - h[:last, None] * _NODES
        older_weights = np.outer(h[:last], _WEIGHTS)
        older_moments = self.moments[:last].reshape(-1, len(self._PP))
        last_lags = h[last] * self._lags
        last_weights = h[last] * self._lag_weights * self._lags ** (2 * beta)
        last_moments = self._to_lags @ self.moments[last]
        lags = np.append(older_lags, last_lags)
        weights = np.append(older_weights, last_weights)
        weighted = weights[:, None] * np.vstack([older_moments, last_moments])

        if self._method == "em":  # EM takes the kernel at each cell's start
            points_in_cell = [len(_NODES)] * last + [len(last_lags)]
            frozen = np.repeat((end - t[: last + 1]) ** -beta, points_in_cell)
        else:
            frozen = lags**-beta
        change = (offsets[:, None] + lags) ** -beta - frozen  # k - k^
        return (
            change**2 @ weighted @ self._PP
            + (change * frozen) @ weighted @ self._PQ
            + frozen**2 @ weighted @ self._QQ
        )
