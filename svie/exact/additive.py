"""The exact L2 errors of the schemes for f = -rate * x and g = sigma, with no sampling.

Solution and scheme are both a mean plus a Wiener integral. By the Ito isometry the squared error
is the squared gap of the means plus the integral of the squared gap of the two kernels. The
weights are written out here, apart from the solver's, so that each can test the other.

Vectors and rows belong to the nodes t_1, ..., t_N. At the lag u the solution's kernel is
u^-beta (1 + damping(u)): the noise's own ``power``, and the drift's ``response`` to it.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import gamma, roots_sh_legendre

from svie.exact.cells import (
    METHODS,
    Factor,
    lagrange_basis,
    quadrature_mesh,
    singular_rule,
    square_integral,
)
from svie.exact.relaxation import Relaxation, mittag_leffler
from svie.problem.arrays import Array
from svie.problem.checks import choice

# The Gauss rule of each cell. A node is the distance to the cell's end, as a share of its length.
_NODES, _WEIGHTS = roots_sh_legendre(6)
# The damping is interpolated with this degree, and has converged if the last few coefficients are
# negligible beside the largest.
_DEGREE = 48
_LAST_FEW = 4
_NEGLIGIBLE = 1e-12


def additive_error(model: Relaxation, mesh: ArrayLike, method: str = "em") -> Array:
    """Return the L2 norm of x(t_n) minus the scheme's value, for n = 1, ..., N.

    ``method`` is ``"em"`` (3.6) or ``"milstein"`` (3.13) with exact stochastic integrals. The
    result has about six correct digits and costs O(N^3).
    """
    choice("method", method, METHODS)
    t = quadrature_mesh(mesh)
    drift = drift_matrix(model, t)
    # A scheme that is fed the source z solves X = z + drift @ X, and so X = z + feedback @ z.
    feedback = solve_triangular(np.eye(len(drift)) - drift, drift, lower=True)
    first, rest = _mean_terms(model, t[1:])
    bias = rest - feedback @ first
    if model.sigma == 0:
        return np.abs(bias)
    variance_of = _em_variance if method == "em" else _milstein_variance
    variance = variance_of(model.beta, t, _fitted_damping(model, t[-1]), feedback)
    return np.sqrt(bias**2 + model.sigma**2 * variance)


def _em_variance(beta: float, t: Array, damping: Factor, feedback: Array) -> Array:
    """Return the variance of EM's error, for sigma = 1. It takes the power at each cell's start."""
    h = np.diff(t)
    lags = t[1:, None] - t[:-1]
    frozen = np.tril(np.where(lags > 0, lags, 1) ** -beta)
    scheme = frozen + feedback @ frozen

    def in_older_cell(power: Array, response: Array) -> Array:
        return power + response - scheme

    def in_last_cell(u: Array) -> Array:
        frozen_over_power = (u / h[:, None]) ** beta
        return 1 - frozen_over_power + damping(u)

    older = _older_cells(beta, t, damping, in_older_cell)
    return older + square_integral(beta, h, in_last_cell)


def _milstein_variance(beta: float, t: Array, damping: Factor, feedback: Array) -> Array:
    """Return the variance of Milstein's error, for sigma = 1. It has the power itself exactly."""
    h = np.diff(t)
    projected, missed = _project(beta, h, np.ones_like)

    def in_older_cell(power: Array, response: Array) -> Array:
        return response - feedback @ power

    older = _older_cells(beta, t, damping, in_older_cell, projected)
    return older + (feedback**2 @ missed + square_integral(beta, h, damping))


def drift_remainder(model: Relaxation, mesh: ArrayLike) -> Array:
    """Return the L2 norm of the remainder A_1(t_n) of Lemma 3.9, for n = 1, ..., N.

    It is what the drift integral of the exact solution loses when x is frozen on each cell.
    """
    t = quadrature_mesh(mesh)
    h = np.diff(t)
    beta = model.beta
    drift = drift_matrix(model, t)
    first, rest = _mean_terms(model, t[1:])
    bias = rest - drift @ (first + rest)

    damping = _fitted_damping(model, t[-1])
    projected, missed = _project(beta, h, lambda u: 1 + damping(u))

    def in_older_cell(power: Array, response: Array) -> Array:
        return response - drift @ (power + response)

    variance = _older_cells(beta, t, damping, in_older_cell, projected)
    variance += drift**2 @ missed + square_integral(beta, h, damping)
    return np.sqrt(bias**2 + model.sigma**2 * variance)


def drift_matrix(model: Relaxation, t: Array) -> Array:
    """Return the weight of the state at t_i in the drift sum at t_n, for n, i = 1, ..., N.

    It is -rate times the integral of (t_n - s)^-alpha over the cell from t_i to t_(i+1).
    """
    a = 1 - model.alpha
    nodes = t[1:]
    h = np.diff(nodes)
    integrals = np.diag(h**a, k=-1)  # of the cells that end at t_n
    n, i = np.tril_indices(len(nodes), k=-2)
    gap = nodes[n] - nodes[i + 1]
    # A difference of powers would cancel when the cell is short and far away.
    integrals[n, i] = gap**a * np.expm1(a * np.log1p(h[i] / gap))
    return -model.rate / a * integrals


def _mean_terms(model: Relaxation, t: Array) -> tuple[Array, Array]:
    """Split E x(t) - x0 into the term in t^a, which every scheme gets exactly, and the rest."""
    a = 1 - model.alpha
    z = -model.rate * gamma(a) * t**a
    first = model.x0 * z / gamma(1 + a)
    rest = model.x0 * z**2 * mittag_leffler(z, a, 1 + 2 * a)
    return first, rest


def _fitted_damping(model: Relaxation, end: float) -> Factor:
    """Return the kernel's damping on [0, end] as a polynomial in w = u^a, which is far cheaper."""
    a = 1 - model.alpha
    b = 1 - model.beta
    c = model.rate * gamma(a)

    def damping_over_w(w: Array) -> Array:
        return -gamma(b) * c * mittag_leffler(-c * w, a, a + b)

    fit = Chebyshev.interpolate(damping_over_w, _DEGREE, domain=[0, end**a])
    fit = fit.trim(_NEGLIGIBLE * np.abs(fit.coef).max())
    if fit.degree() > _DEGREE - _LAST_FEW:
        raise ValueError(f"rate={model.rate} is too large for an exact error up to t={end}.")

    def damping(u: Array) -> Array:
        w = u**a
        return w * fit(w)

    return damping


def _older_cells(
    beta: float,
    t: Array,
    damping: Factor,
    error_kernel: Callable[[Array, Array], Array],
    projected: Array | None = None,
) -> Array:
    """Integrate the squared error kernel at each t_n over all cells but its last.

    ``error_kernel(power, response)`` gets and returns matrices (nodes, cells), at one Gauss node of
    every cell. On their diagonal the kernel is singular. The drift carries it to later nodes, so it
    is needed there, and ``projected`` from `_project` stands in for it.
    """
    h = np.diff(t)
    ends = t[1:]
    steps = len(h)
    n, cell = np.tril_indices(steps, k=-1)
    gaps = ends[n] - ends[cell]
    power = np.zeros((steps, steps))
    response = np.zeros((steps, steps))
    total = np.zeros(steps)
    for k, (node, weight) in enumerate(zip(_NODES, _WEIGHTS, strict=True)):
        lags = gaps + h[cell] * node
        powers = lags**-beta
        power[n, cell] = powers
        response[n, cell] = powers * damping(lags)
        if projected is not None:
            np.fill_diagonal(power, projected[:, k])
        kernel = np.tril(error_kernel(power, response), k=-1)
        total += weight * kernel**2 @ h
    return total


def _project(beta: float, h: Array, factor: Factor) -> tuple[Array, Array]:
    """Project ``u**-beta * factor(u)`` on polynomials over [0, h], for every step h.

    Return the projection at the Gauss nodes (steps, nodes), and the squared norm (steps,) of what
    it misses. That part is orthogonal to the smooth kernels of later nodes, so it adds to the
    variance on its own.
    """
    lags, weights = singular_rule(beta)
    weighted = factor(np.outer(h, lags)) * weights
    # Lagrange's polynomials on Gauss nodes are orthogonal, with the weights as their squared norms.
    inner_products = weighted @ lagrange_basis(_NODES, lags)
    projected = h[:, None] ** -beta * inner_products / _WEIGHTS
    missed = square_integral(beta, h, factor) - h * (projected**2 @ _WEIGHTS)
    return projected, np.maximum(missed, 0)
