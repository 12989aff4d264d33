"""The exact L2 errors of the schemes for f = -rate * x and g = sigma, with no sampling.

Solution and scheme are both a mean plus a Wiener integral. By the Ito isometry the squared error
is the squared gap of the means plus the integral of the squared gap of the two kernels. The
weights are written out here, apart from the solver's, so that each can test the other.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import gamma, roots_sh_legendre

from svie.exact.cells import METHODS, lagrange_basis, quadrature_mesh
from svie.exact.relaxation import Relaxation, mittag_leffler, singular_rule, square_integral
from svie.problem.checks import Array, choice

_NODES, _WEIGHTS = roots_sh_legendre(6)


def additive_error(model: Relaxation, mesh: ArrayLike, method: str = "em") -> Array:
    """Return the L2 norm of x(t_n) minus the scheme's value, for n = 1, ..., N.

    ``method`` is ``"em"`` (3.6) or ``"milstein"`` (3.13) with exact stochastic integrals. The
    result has about six correct digits and costs O(N^3).
    """
    choice("method", method, METHODS)
    t = quadrature_mesh(mesh)
    drift = drift_matrix(model, t)
    # A scheme that is fed the source z returns z + feedback @ z.
    feedback = solve_triangular(np.eye(len(drift)) - drift, drift, lower=True)
    first, rest = _mean_terms(model, t[1:])
    bias = rest - feedback @ first
    if model.sigma == 0:
        return np.abs(bias)

    beta, h, damping = model.beta, np.diff(t), _fitted_damping(model, t[-1])
    if method == "em":
        left_point = np.tril(np.where(t[1:, None] > t[:-1], t[1:, None] - t[:-1], 1) ** -beta)
        scheme = left_point + feedback @ left_point
        variance = _older_cells(model, t, damping, lambda z, extra: z + extra - scheme)
        variance += square_integral(beta, h, lambda u: 1 - (u / h[:, None]) ** beta + damping(u))
    else:
        near, unseen = _project(beta, h, np.ones_like)
        variance = _older_cells(model, t, damping, lambda z, extra: extra - feedback @ z, near)
        variance += feedback**2 @ unseen + square_integral(beta, h, damping)
    return np.sqrt(bias**2 + model.sigma**2 * variance)


def drift_remainder(model: Relaxation, mesh: ArrayLike) -> Array:
    """Return the L2 norm of the remainder A_1(t_n) of Lemma 3.9, for n = 1, ..., N.

    It is what the drift integral of the exact solution loses when x is frozen on each cell.
    """
    t = quadrature_mesh(mesh)
    drift = drift_matrix(model, t)
    first, rest = _mean_terms(model, t[1:])
    bias = rest - drift @ (first + rest)
    beta, h, damping = model.beta, np.diff(t), _fitted_damping(model, t[-1])
    near, unseen = _project(beta, h, lambda u: 1 + damping(u))
    variance = _older_cells(model, t, damping, lambda z, extra: extra - drift @ (z + extra), near)
    variance += drift**2 @ unseen + square_integral(beta, h, damping)
    return np.sqrt(bias**2 + model.sigma**2 * variance)


def drift_matrix(model: Relaxation, t: Array) -> Array:
    """Return the weight of the state at t_i in the drift sum at t_n, for n, i = 1, ..., N."""
    a = 1 - model.alpha
    lag = np.maximum(t[1:, None] - t[1:], 0)
    weights = np.diag(np.diff(t)[1:] ** a, k=-1)
    n, i = np.tril_indices(len(lag), k=-2)
    gap = lag[n, i + 1]
    weights[n, i] = gap**a * np.expm1(a * np.log1p(np.diff(t)[i + 1] / gap))
    return -model.rate / a * weights


def _mean_terms(model: Relaxation, t: Array) -> tuple[Array, Array]:
    """Split E x(t) - x0 into the term in t^a, which every scheme gets exactly, and the rest."""
    a = 1 - model.alpha
    z = -model.rate * gamma(a) * t**a
    return model.x0 * z / gamma(1 + a), model.x0 * z**2 * mittag_leffler(z, a, 1 + 2 * a)


def _fitted_damping(model: Relaxation, end: float) -> Callable[[Array], Array]:
    """Return the kernel's damping on [0, end] as a polynomial in u^a, far cheaper to evaluate."""
    a = 1 - model.alpha
    b, c = 1 - model.beta, -model.rate * gamma(a)
    fit = Chebyshev.interpolate(
        lambda w: gamma(b) * c * mittag_leffler(c * w, a, a + b), 48, domain=[0, end**a]
    )
    fit = fit.trim(1e-12 * np.abs(fit.coef).max())
    if fit.degree() > 44:
        raise ValueError(f"rate={model.rate} is too large for an exact error up to t={end}.")
    return lambda u: (w := u**a) * fit(w)


def _older_cells(
    model: Relaxation,
    t: Array,
    damping: Callable[[Array], Array],
    gap: Callable[[Array, Array], Array],
    near: Array | None = None,
) -> Array:
    """Integrate the squared error kernel at each t_n over all cells but the last.

    ``gap(z, extra)`` gives that kernel, nodes by cells, from the two parts of the solution's:
    z = (t_n - s)^-beta and what the drift adds. ``near`` stands in for the singular diagonal.
    """
    h, total = np.diff(t), np.zeros(len(t) - 1)
    n, j = np.tril_indices(len(h), k=-1)
    z, extra = np.zeros((2, len(h), len(h)))
    for q, (node, weight) in enumerate(zip(_NODES, _WEIGHTS, strict=True)):
        lag = t[n + 1] - t[j + 1] + h[j] * node
        power = lag**-model.beta
        z[n, j], extra[n, j] = power, power * damping(lag)
        if near is not None:
            np.fill_diagonal(z, near[:, q])
        total += weight * np.tril(gap(z, extra), k=-1) ** 2 @ h
    return total


def _project(beta: float, h: Array, shape: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Project ``u**-beta * shape(u)`` on polynomials over [0, h], for every step h.

    Return the projection at the Gauss nodes and the squared norm of what it misses. That part is
    orthogonal to the smooth kernels of later nodes, so it adds to the variance on its own.
    """
    nodes, weights = singular_rule(beta)
    moments = (shape(np.outer(h, nodes)) * weights) @ lagrange_basis(_NODES, nodes)
    values = h[:, None] ** -beta * moments / _WEIGHTS
    return values, np.maximum(square_integral(beta, h, shape) - h * (values**2 @ _WEIGHTS), 0)
