"""Interpolation on the cells of a mesh, and the cases in which the noise-free errors hold."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.mesh import as_mesh

METHODS = ("em", "milstein")


def lagrange_basis(nodes: Array, at: Array) -> Array:
    """Return the matrix that interpolates values on ``nodes`` in [0, 1] to the points ``at``."""
    known, wanted = (legendre.legvander(2 * x - 1, len(nodes) - 1) for x in (nodes, at))
    return wanted @ np.linalg.inv(known)


def quadrature_mesh(mesh: ArrayLike) -> Array:
    """Return the mesh as an array, if a Gauss rule on each cell is accurate on it."""
    t = as_mesh("mesh", mesh)
    h = np.diff(t)
    checks.count("The number of steps", len(h), 4096)  # the work arrays hold N^2 numbers
    if np.any(h[1:] < h[:-1] / 2):
        raise ValueError("mesh must have no step under half the one before, as a graded mesh has.")
    return t


def check_exponents(alpha: float, beta: float) -> None:
    """Refuse exponents outside the preprint's range, though the solver may take them."""
    for name, value, limit in ("alpha", alpha, 1), ("beta", beta, 0.5):
        if not 0 <= checks.number(name, value) < limit:
            raise ValueError(f"{name} must lie in [0, {limit}), but got {value}.")
