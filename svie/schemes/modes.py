"""The modes of the drift: the eigenvalues z of -weight × its Jacobian, averaged over some paths."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eig

from svie.problem.checks import Array
from svie.problem.coefficients import differentiate
from svie.problem.problem import Problem

# Larger systems are probed in a Krylov space of this size, so that the cost stays linear in d.
_KRYLOV = 12
# Up to this size, a fault that shows there is confirmed on the whole Jacobian.
_WHOLE = 100

Modes = list[tuple[complex, Array]]
"""Each z, one of each conjugate pair, with every component's share d log z / d log weight in it."""


def estimates(problem: Problem, t: float, x: Array, weight: Array, units: Array) -> Iterator[Modes]:
    """Yield estimates of the dominant modes, the cheap ones first. A fault shows in them all.

    A projection exaggerates if the components' scales are wrong. Their sizes may be their scales,
    as with different units, or may not, as along a rod heated at one end: both are tried.
    ``units`` holds each component's first size in the run that was not 0.
    """
    sizes = np.abs(x).max(axis=1)
    sizes += 1e-3 * units * (sizes > 0)
    if not sizes.all():
        moves = np.abs(weight[:, None] * problem.drift(t, x)).max(axis=1)
        for stand_in in moves, units, 1e-100:
            sizes = np.where(sizes > 0, sizes, stand_in)
    if problem.d > _KRYLOV:
        x = x[:, :16]
        for scale in sizes, np.full_like(sizes, sizes.max()):
            yield from _decompose(*_project(problem, t, x, weight, scale))
    if problem.d <= _WHOLE:
        steps = 6e-6 * np.maximum(np.abs(x), 1e-3 * sizes[:, None])
        jacobian = differentiate(problem.drift, t, x, steps).mean(axis=-1)
        yield from _decompose(np.eye(problem.d), -weight[:, None] * jacobian)


def _decompose(basis: Array, matrix: Array) -> Iterator[Modes]:
    if not np.isfinite(matrix).all():
        return
    if len(matrix) == 1:
        yield [(complex(matrix.item()), basis[0])]
        return
    values, left, right = eig(matrix, left=True, check_finite=False)
    shares = (basis @ left).conj() * (basis @ right)
    shares = np.fmin(np.fmax((shares / shares.sum(axis=0)).real, 1e-12), 1)
    shares /= shares.sum(axis=0)
    yield [(z, share) for z, share in zip(values.tolist(), shares.T, strict=True) if z.imag >= 0]


def _project(
    problem: Problem, t: float, x: Array, weight: Array, scale: Array
) -> tuple[Array, Array]:
    """Arnoldi's method, from directional differences of the drift, in units of ``scale``."""
    basis, images = np.zeros((2, problem.d, _KRYLOV))
    vector, step = np.cos(np.arange(problem.d) ** 2), 6e-6 * scale  # a start without a pattern
    for k in range(_KRYLOV):
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
            vector /= np.linalg.norm(vector) or 1
        shift = (step * vector)[:, None]
        below = problem.drift(t, x - shift).mean(axis=1)
        image = weight * (below - problem.drift(t, x + shift).mean(axis=1)) / (2 * step)
        basis[:, k], images[:, k], vector = vector, image, image
    return basis, basis.T @ images
