"""The modes of the drift: the eigenvalues z of its stiffness, which is -weight × its Jacobian.

Each path has a stiffness of its own. Two stand for them all: the mean, and that of the path at the
upper quartile, since slopes of both signs cancel in the mean.
"""

import cmath
import copy
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from svie.diagnostics.snapshots import Snapshot
from svie.problem.arrays import Array
from svie.problem.problem import Problem

# Larger systems are projected on a Krylov space of this size, so that the cost stays linear in d.
_KRYLOV = 12
# And judged on so many paths.
_KRYLOV_PATHS = 16
# Up to this size, a fault that shows in the projection is confirmed on the whole Jacobian.
_WHOLE = 100
# The step of a central difference, as a share of the state: the cube root of the rounding.
_DIFFERENCE = 6e-6
# A state near 0 counts as this share of its size elsewhere.
_LEAST = 1e-3
# The size of a component that has none, and the width of a difference that has none.
_NO_SIZE = 1e-100
_NO_WIDTH = 1e-300
# The quartile's path is judged if the sum of its squared z is this many times the mean's.
_STIFFER = 1.1
_LEAST_SHARE = 1e-12


class Eigenvalue(NamedTuple):
    """One mode. Of a conjugate pair, only the one above the real axis is kept."""

    z: complex
    shares: Array | None
    """Each component's part (d,) in the mode, d log z / d log weight. None if all are alike."""


Spectrum = list[Eigenvalue]


class ModeFinder:
    """Finds the drift's modes at states of the run of which these ``snapshots`` were kept."""

    def __init__(self, problem: Problem, snapshots: list[Snapshot]) -> None:
        self._problem = problem
        self._difference = _DIFFERENCE
        self._needs_shares = len(set(problem.drift_kernels)) > 1
        # Each component's first size in the run that was not 0.
        sizes = np.abs([x for _, x in snapshots]).max(axis=2)
        self._units = sizes[(sizes > 0).argmax(axis=0), np.arange(problem.d)]

    def widened(self, factor: float) -> "ModeFinder":
        """Return a finder whose differences are so many times wider."""
        finder = copy.copy(self)
        finder._difference *= factor
        return finder

    def estimates(self, snapshots: list[Snapshot], weights: Array) -> list[Iterable[Spectrum]]:
        """Return estimates of each snapshot's spectrum, the cheap first. A fault shows in them all.

        ``weights`` (snapshots, d) are those of the last cell's drift.
        """
        times = [t for t, _ in snapshots]
        states = np.array([x for _, x in snapshots])
        sizes = self._sizes(times, states, weights)
        if self._problem.d > _KRYLOV:
            few = states[..., :_KRYLOV_PATHS]
            return list(map(self._large_estimates, times, few, sizes, weights))
        stiffness = self._stiffness(times, states, sizes, weights)
        return [[self._spectrum(matrices)] for matrices in _representatives(stiffness)]

    def _sizes(self, times: list[float], states: Array, weights: Array) -> Array:
        """Return a positive size (snapshots, d) for each component of ``states``."""
        sizes: Array = np.abs(states).max(axis=2)
        sizes += _LEAST * self._units * (sizes > 0)
        # A component that is 0 takes its size from how far the drift moves it, or from the run.
        for k in np.flatnonzero(~sizes.all(axis=1)):
            f = self._problem.drift(times[k], states[k])
            moves = np.abs(weights[k] * np.abs(f).max(axis=1))
            for stand_in in moves, self._units, _NO_SIZE:
                sizes[k] = np.where(sizes[k] > 0, sizes[k], stand_in)
        return sizes

    def _stiffness(self, times: list[float], states: Array, sizes: Array, weights: Array) -> Array:
        """Return (snapshots, d, d, P), by central differences at all ``states`` at once."""
        drift = self._problem.drift
        count, d, paths = states.shape
        shifts = self._difference * np.maximum(np.abs(states), _LEAST * sizes[..., None])
        falls = np.empty((count, d, d, paths))
        for k in range(d):
            above = states.copy()
            above[:, k] += shifts[:, k]
            below = states.copy()
            below[:, k] -= shifts[:, k]
            column = falls[:, :, k]
            for n, t in enumerate(times):
                column[n] = drift(t, below[n])
                column[n] -= drift(t, above[n])
            column /= np.maximum(above[:, k] - below[:, k], _NO_WIDTH)[:, None]
        return weights[:, :, None, None] * falls

    def _large_estimates(
        self, t: float, x: Array, sizes: Array, weights: Array
    ) -> Iterator[Spectrum]:
        """Yield the spectra of two projections, and of the whole stiffness if that is affordable.

        A projection exaggerates if the components' scales are wrong. Their sizes may be their
        scales, as with different units, or may not, as along a rod heated at one end.
        """
        for scales in sizes, np.full_like(sizes, sizes.max()):
            basis, projected = self._project(t, x, scales, weights)
            if np.isfinite(projected).all():
                (matrices,) = _representatives(projected[None])
                yield self._spectrum(matrices, basis)
        if self._problem.d <= _WHOLE:
            (matrices,) = _representatives(
                self._stiffness([t], x[None], sizes[None], weights[None])
            )
            yield self._spectrum(matrices)

    def _project(self, t: float, x: Array, scales: Array, weights: Array) -> tuple[Array, Array]:
        """Return a basis (d, K), and each path's stiffness (K, K, P) in it, in units of ``scales``.

        The basis is Arnoldi's for the mean stiffness, from directional differences of the drift.
        """
        drift = self._problem.drift
        d, paths = x.shape
        basis = np.zeros((d, _KRYLOV))
        images = np.zeros((d, _KRYLOV, paths))
        lengths = self._difference * scales
        vector = np.cos(np.arange(d) ** 2)  # a start without a pattern
        for k in range(_KRYLOV):
            for _ in range(2):  # the second pass removes what rounding left of the basis
                vector = vector - basis @ (basis.T @ vector)
                vector /= np.linalg.norm(vector) or 1
            basis[:, k] = vector
            shift = (lengths * vector)[:, None]
            fall = drift(t, x - shift).copy() - drift(t, x + shift)
            images[:, k] = (weights / (2 * lengths))[:, None] * fall
            vector = images[:, k].mean(axis=1)
        return basis, np.tensordot(basis, images, axes=(0, 0))

    def _spectrum(self, matrices: list[Array], basis: Array | None = None) -> Spectrum:
        """Return the modes of all finite ``matrices``, which may be written in a ``basis``."""
        found = []
        for matrix in matrices:
            if matrix.size == 1:
                found.append(Eigenvalue(complex(matrix.item()), None))
            elif not np.isfinite(matrix).all():
                continue
            elif self._needs_shares:
                found += _with_shares(matrix, basis)
            else:
                found += [Eigenvalue(complex(z), None) for z in np.linalg.eigvals(matrix).tolist()]
        return [mode for mode in found if mode.z.imag >= 0 and cmath.isfinite(mode.z)]


def _representatives(stiffness: Array) -> list[list[Array]]:
    """From (snapshots, k, k, P), return each one's mean, and its quartile if that is stiffer."""
    paths = stiffness.shape[-1]
    means = stiffness.sum(axis=-1) / paths
    if paths == 1:
        return [[mean] for mean in means]
    # Σ |Mᵢⱼ Mⱼᵢ| is about the sum of the squared eigenvalues, and free of the components' units.
    squares = np.abs(stiffness * stiffness.swapaxes(1, 2)).sum(axis=(1, 2))
    of_means = np.abs(means * means.swapaxes(1, 2)).sum(axis=(1, 2))
    rank = 3 * paths // 4
    quartiles = squares.argpartition(rank, axis=1)[:, rank]
    found = []
    for n, path in enumerate(quartiles.tolist()):
        alike = squares[n, path] <= _STIFFER * of_means[n]
        found.append([means[n]] if alike else [means[n], stiffness[n, :, :, path]])
    return found


def _with_shares(matrix: Array, basis: Array | None) -> Spectrum:
    """A component's share in a mode is the product of its entries in the two eigenvectors."""
    values, left, right = eig(matrix, left=True, check_finite=False)
    if basis is not None:
        left = basis @ left
        right = basis @ right
    products = left.conj() * right
    shares = (products / products.sum(axis=0)).real
    shares = np.fmin(np.fmax(shares, _LEAST_SHARE), 1)  # also for the 0 / 0 of a defective matrix
    shares /= shares.sum(axis=0)
    return list(map(Eigenvalue, values.tolist(), shares.T))
