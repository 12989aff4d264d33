"""The modes of the drift: the eigenvalues z of -weight × its Jacobian, averaged over some paths."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import eig

from svie.problem.checks import Array
from svie.problem.problem import Problem
from svie.schemes.scheme import Samples

# Larger systems are probed in a Krylov space of this size, so that the cost stays linear in d.
_KRYLOV = 12
# And on so many paths.
_KRYLOV_PATHS = 16
# Up to this size, a fault that shows there is confirmed on the whole Jacobian.
_WHOLE = 100
# The step of a central difference, as a share of the state: the cube root of the rounding.
_DIFFERENCE = 6e-6
# A state near 0 counts as this share of its size elsewhere.
_LEAST = 1e-3
_ALL = np.ones(1)

Modes = list[tuple[complex, Array]]
"""Each z, one of each conjugate pair, with every component's share d log z / d log weight in it."""


def estimates(
    problem: Problem, samples: Samples, weight: Array, units: Array
) -> list[Iterable[Modes]]:
    """Return estimates of each sample's dominant modes, the cheap first. A fault shows in them all.

    ``units`` holds each component's first size in the run that was not 0.
    """
    times, states = [t for t, _ in samples], np.array([x for _, x in samples])
    sizes = np.abs(states).max(axis=2)
    sizes += _LEAST * units * (sizes > 0)
    # A component that is 0 takes its size from how far the drift moves it, or from the run.
    for k in np.flatnonzero(~sizes.all(axis=1)):
        moves = np.abs(weight[:, None] * problem.drift(*samples[k])).max(axis=1)
        for stand_in in moves, units, 1e-100:
            sizes[k] = np.where(sizes[k] > 0, sizes[k], stand_in)
    if problem.d > _KRYLOV:
        return [
            _large(problem, t, x[:, :_KRYLOV_PATHS], weight, s)
            for (t, x), s in zip(samples, sizes, strict=True)
        ]
    matrices = -weight[:, None] * _jacobians(problem, times, states, sizes)
    if problem.d == 1:
        return [
            [[(complex(z), _ALL)]] if math.isfinite(z) else [] for z in matrices.ravel().tolist()
        ]
    identity = np.eye(problem.d)
    return [_decompose(identity, matrix) for matrix in matrices]


def _large(problem: Problem, t: float, x: Array, weight: Array, sizes: Array) -> Iterator[Modes]:
    """Yield a large system's estimates.

    A projection exaggerates if the components' scales are wrong. Their sizes may be their scales,
    as with different units, or may not, as along a rod heated at one end: both are tried.
    """
    for scale in sizes, np.full_like(sizes, sizes.max()):
        yield from _decompose(*_project(problem, t, x, weight, scale))
    if problem.d <= _WHOLE:
        (jacobian,) = _jacobians(problem, [t], x[None], sizes[None])
        yield from _decompose(np.eye(problem.d), -weight[:, None] * jacobian)


def _jacobians(problem: Problem, times: list[float], states: Array, sizes: Array) -> Array:
    """Return the drift's mean Jacobian (times, d, d) by central differences, all times at once."""
    steps = _DIFFERENCE * np.maximum(np.abs(states), _LEAST * sizes[..., None])
    jacobians = np.empty((len(times), problem.d, problem.d))
    for k in range(problem.d):
        above, below = states.copy(), states.copy()
        above[:, k] += steps[:, k]
        below[:, k] -= steps[:, k]
        rises = [
            problem.drift(t, a).copy() - problem.drift(t, b)
            for t, a, b in zip(times, above, below, strict=True)
        ]
        widths = np.maximum(above[:, k] - below[:, k], 1e-300)[:, None]
        jacobians[..., k] = (rises / widths).mean(axis=-1)
    return jacobians


def _decompose(basis: Array, matrix: Array) -> Iterator[Modes]:
    """Yield the modes of a ``matrix`` that is written in ``basis``, unless it is not finite."""
    if not np.isfinite(matrix).all():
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
    vector, step = (
        np.cos(np.arange(problem.d) ** 2),
        _DIFFERENCE * scale,
    )  # a start without a pattern
    for k in range(_KRYLOV):
        for _ in range(2):  # the second pass removes what rounding left of the basis
            vector = vector - basis @ (basis.T @ vector)
            vector /= np.linalg.norm(vector) or 1
        shift = (step * vector)[:, None]
        below = problem.drift(t, x - shift).mean(axis=1)
        image = weight * (below - problem.drift(t, x + shift).mean(axis=1)) / (2 * step)
        basis[:, k], images[:, k], vector = vector, image, image
    return basis, basis.T @ images
