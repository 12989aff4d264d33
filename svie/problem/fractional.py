"""Exact increments of fractional Brownian motion, whose variance at time t is t^2H.

On a uniform mesh the increments are stationary. Their covariance matrix is then a corner of a
circulant one, which the Fourier transform diagonalises: the method of Davies and Harte. On any
other mesh they are the Cholesky factor of their covariance matrix times independent normals.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from svie.blas import one_blas_thread
from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.mesh import as_mesh

# The factor for so many steps takes 512 MiB.
MOST_UNEVEN_STEPS = 8192
# Steps that agree to this share count as equal. Those of a mesh of 10^8 steps are known no better.
_EQUAL_STEPS = 1e-7


def fractional_noise(H: float) -> "FractionalNoise":
    """Return a ``noise`` for `Equation`: the increments of fractional Brownian motion.

    They are exact in law, and the motion has the variance t^2H. A uniform mesh costs N log N for
    each path. Any other mesh costs N², and may have up to 8,192 steps.

    The equation needs beta < H. For H < 1/2 its diffusion must also be free of x, and for H > 1/2
    one that depends on x needs beta < 2H - 1. Otherwise the sums that define the integral diverge
    as the mesh is refined.

    Parameters
    ----------
    H : float
        The Hurst index, in (0, 1). 1/2 gives Brownian motion.

    Returns
    -------
    callable
        A function ``(rng, mesh, paths)`` that returns increments (steps, paths).
    """
    H = checks.number("H", H)
    if not 0 < H < 1:
        raise ValueError(f"H must lie in (0, 1), but got {H:g}.")
    return FractionalNoise(H)


class FractionalNoise:
    """Draws the increments for the Hurst index ``H``. It keeps the factor for the latest mesh."""

    def __init__(self, H: float) -> None:
        self.H = H
        self._latest = np.empty(0), np.empty(0)

    def __call__(self, rng: np.random.Generator, mesh: ArrayLike, paths: int) -> Array:
        times = as_mesh("mesh", mesh)
        paths = checks.count("paths", paths)
        steps = len(times) - 1
        factor = self._factor(times)
        if factor.ndim == 2:
            normals = rng.standard_normal((steps, paths))
            # The triangular product, on the transposes, which have the layout that BLAS wants.
            drawn: Array = linalg.blas.dtrmm(1.0, factor.T, normals.T, side=1, overwrite_b=True)
            return drawn.T

        # The real and the imaginary part of one transform are two independent paths.
        pairs = (paths + 1) // 2
        spectrum = rng.standard_normal((pairs, 2 * len(factor))).view(complex)
        spectrum *= factor
        transform = fft.fft(spectrum, overwrite_x=True)[:, :steps]
        return np.ascontiguousarray(transform.T).view(float)[:, :paths]

    def __repr__(self) -> str:
        return f"svie.fractional_noise({self.H:g})"

    def __reduce__(self) -> tuple[Any, ...]:
        return FractionalNoise, (self.H,)

    def _factor(self, mesh: Array) -> Array:
        """Return a root of the covariance: a vector for a uniform mesh, and else a matrix."""
        latest_mesh, factor = self._latest
        if not np.array_equal(mesh, latest_mesh):
            lengths = np.diff(mesh)
            if np.ptp(lengths) <= _EQUAL_STEPS * lengths[0]:
                factor = _circulant_root(self.H, len(lengths), mesh[-1] / len(lengths))
            else:
                factor = _cholesky_factor(self.H, mesh)
            self._latest = mesh, factor
        return factor


def _circulant_root(H: float, steps: int, step: float) -> Array:
    """Return the roots of the circulant matrix's eigenvalues, scaled for an unnormalised FFT."""
    # A power of two, so that the transform is quick, and a seed's paths depend on no library.
    longest_lag = 1 << (steps - 1).bit_length()
    gaps = np.arange(longest_lag, dtype=float)
    by_lag = np.append(1.0, _covariance(H, gaps, 1.0, 1.0))
    first_row = np.concatenate([by_lag, by_lag[-2:0:-1]])
    # None is negative, but for rounding.
    eigenvalues = np.maximum(fft.fft(first_row).real, 0)
    root: Array = step**H * np.sqrt(eigenvalues / len(first_row))
    return root


def _cholesky_factor(H: float, mesh: Array) -> Array:
    """Return the lower triangular L (steps, steps) for which L Lᵀ is the covariance matrix."""
    lengths = np.diff(mesh)
    steps = len(lengths)
    if steps > MOST_UNEVEN_STEPS:
        raise ValueError(
            f"fractional_noise takes up to {MOST_UNEVEN_STEPS:,} steps on a mesh that is not "
            f"uniform, but the noise mesh has {steps:,}. Use a uniform mesh or fewer steps. In a "
            "study, the noise mesh is the reference's, and in an expectation it has the times of "
            "save_at."
        )

    # The correlations, since a graded mesh's variances differ by many orders of magnitude.
    deviations = lengths**H
    matrix = checks.allocate((steps, steps), "The noise's covariance", "use a uniform mesh")
    for n in range(steps):
        gaps = mesh[n] - mesh[1 : n + 1]
        covariances = _covariance(H, gaps, lengths[:n], lengths[n])
        matrix[n, :n] = covariances / deviations[:n] / deviations[n]
        matrix[n, n] = 1
    with one_blas_thread():  # the same bits in every process
        upper = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
    factor: Array = upper.T
    factor *= deviations[:, None]
    return factor


def _covariance(H: float, gap: Array, earlier: Array | float, later: float) -> Array:
    """Return the covariance of increments over two cells of these lengths, a ``gap`` ≥ 0 apart.

    It is half a second difference of u^2H. The difference over the shorter cell is the one that
    would cancel, so it is taken in closed form.
    """
    shorter = np.minimum(earlier, later)
    longer = np.maximum(earlier, later)

    def rise(u: Array) -> Array:
        """(u + shorter)^2H - u^2H."""
        with np.errstate(divide="ignore", over="ignore"):
            share = -np.expm1(-2 * H * np.log1p(shorter / u))
        return np.asarray((u + shorter) ** (2 * H) * share)

    return (rise(gap + longer) - rise(gap)) / 2
