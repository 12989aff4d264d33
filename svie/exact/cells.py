"""Quadrature on the cells of a mesh, and the cases in which the noise-free errors hold."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.special import expit

from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.mesh import as_mesh

METHODS = ("em", "milstein")

Factor = Callable[[Array], Array]
"""A bounded function of the lag u, which multiplies a singular power of it."""

# The work arrays hold N² numbers.
_MOST_STEPS = 4096
# At this distance from 0 the nodes of the tanh-sinh rule are within 1e-13 of its ends.
_TANH_SINH_REACH = 3


def singular_rule(exponent: float, step: float = 1 / 8) -> tuple[Array, Array]:
    """Return nodes and weights for the integral of ``u**-exponent * F(u)`` over [0, 1].

    The variable w = u**(1 - exponent) removes the singularity. The integral over w is the tanh-sinh
    rule's: the trapezoid rule in s, where w = expit(pi sinh s). So a bounded F may hold any
    fractional powers.
    """
    reach = round(_TANH_SINH_REACH / step)
    s = step * np.arange(-reach, reach + 1)
    logit = np.pi * np.sinh(s)
    w = expit(logit)
    dw = step * np.pi * np.cosh(s) * w * expit(-logit)
    power = 1 - exponent
    return w ** (1 / power), dw / power


def square_integral(beta: float, length: ArrayLike, factor: Factor) -> Array:
    """Integrate ``(u**-beta * factor(u))**2`` over [0, length], with a row of u for each length."""
    nodes, weights = singular_rule(2 * beta)
    lengths = np.asarray(length, dtype=float)
    values = factor(lengths[..., None] * nodes)
    return lengths ** (1 - 2 * beta) * (values**2 @ weights)


def lagrange_basis(nodes: Array, at: Array) -> Array:
    """Return the matrix (*at.shape, nodes) that interpolates from ``nodes`` in [0, 1] to ``at``."""
    degree = len(nodes) - 1
    known = legvander(2 * nodes - 1, degree)
    wanted = legvander(2 * at - 1, degree)
    return wanted @ np.linalg.inv(known)


def quadrature_mesh(mesh: ArrayLike) -> Array:
    """Return the mesh as an array, if a Gauss rule on each cell is accurate on it."""
    t = as_mesh("mesh", mesh)
    h = np.diff(t)
    checks.count("The number of steps", len(h), _MOST_STEPS)
    # A short step would bring the next node's singularity close to the cell before it.
    if np.any(h[1:] < h[:-1] / 2):
        raise ValueError("mesh must have no step under half the one before, as a graded mesh has.")
    return t


def check_exponents(alpha: float, beta: float) -> None:
    """Refuse exponents outside the preprint's range, though the solver may take them."""
    for name, value, limit in [("alpha", alpha, 1), ("beta", beta, 0.5)]:
        if not 0 <= checks.number(name, value) < limit:
            raise ValueError(f"{name} must lie in [0, {limit}), but got {value}.")
