"""Quadrature on the cells of a mesh, and the checks that the noise-free errors share."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from svie.problem.checks import Array

MOST_STEPS = 4096  # the work arrays hold N^2 numbers


def gauss_rule(points: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def lagrange_basis(nodes: Array, at: Array) -> Array:
    """Return the matrix that interpolates values on ``nodes`` in [0, 1] to the points ``at``."""
    degree = len(nodes) - 1
    inverse = np.linalg.inv(legendre.legvander(2 * nodes - 1, degree))
    return legendre.legvander(2 * at - 1, degree) @ inverse


def checked_mesh(mesh: ArrayLike) -> Array:
    """Return the mesh as an array, if a Gauss rule on each cell is accurate on it."""
    t = np.asarray(mesh, dtype=float)
    if t.ndim != 1 or not 2 <= t.size <= MOST_STEPS + 1:
        raise ValueError(f"mesh must be a row of 2 to {MOST_STEPS + 1} nodes, got shape {t.shape}.")
    h = np.diff(t)
    if t[0] != 0 or not np.all(np.isfinite(h) & (h > 0)):
        raise ValueError("mesh must start at 0 and increase strictly.")
    if np.any(h[1:] < h[:-1] / 2):
        raise ValueError("mesh must have no step under half the one before, as a graded mesh has.")
    return t


def check_method(method: str) -> None:
    """Refuse a scheme whose error is not known exactly."""
    if method not in ("em", "milstein"):
        raise ValueError(f"method must be 'em' or 'milstein' for an exact error, got {method!r}.")
