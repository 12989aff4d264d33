"""Sums of exponentials for any smooth kernel, by least squares on a ladder of rates.

The weights have both signs, so a fit must also leave room for the rounding of terms that cancel.
It is judged on other lags than it was made on, among them all at which a kernel needed attention.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular

from svie.blas import one_blas_thread
from svie.problem.checks import Array
from svie.problem.kernels import Decay, Kernel

# Ladders are tried in this order. Their spacings are shares of what a power kernel needs.
_SPACINGS = 1.0, 0.87, 0.75, 0.62, 0.5, 0.38, 0.28
_MOST_TERMS = 600
# No error need be below this share of a kernel's mean size, which spares one that vanishes at 0.
_FLOOR = 1e-12
# Shares of the tolerance: for the fit, and for the terms that are dropped when they have decayed.
_FIT_SHARE, _DROPPED_SHARE = 0.9, 0.1


@functools.lru_cache(maxsize=64)
@one_blas_thread()  # more are slower at this size, and could change the last bits
def fit(
    kernels: tuple[Kernel, ...], delta: float, T: float, tol: float, folds: int
) -> tuple[Array, Array, Array] | None:
    """Return rates, weights (kernels, terms) and lifetimes on [delta, T], or None if none will do.

    A term is multiplied by its decay, and rounded, up to ``folds`` times.
    """
    tol, e_folds = min(tol, 0.01), math.log(T / delta)
    lags = np.geomspace(delta, T, int(40 * e_folds) + 100)
    lags = np.unique(np.concatenate([lags, *(k.landmarks for k in kernels)]).clip(delta, T))
    values = np.array([kernel(lags, 0 * lags) for kernel in kernels])
    allowed = np.array(
        [allowed_errors(k, lags, row, tol) for k, row in zip(kernels, values, strict=True)]
    )
    # A term's relative rounding at each lag: a few roundings, and one for each fold on the way.
    rounding = 2.0**-54 * (4 + np.minimum(lags / delta, folds * lags / T))
    for rates in _ladders(delta, T, tol):
        # Three points for each term, spaced as Chebyshev's are in the logarithm of the lag.
        points = T * np.exp(-e_folds * np.sin(np.linspace(0, np.pi / 2, 3 * len(rates))) ** 2)
        basis, weights = (
            Decay(rates[:, None])(points, 0 * points),
            np.zeros((len(kernels), len(rates))),
        )
        losses = np.interp(points, lags, rounding)
        scales = (np.interp(points, lags, errors) for errors in allowed)
        if not all(
            _solve(basis / scale, kernel(points, 0 * points) / scale, losses, out)
            for kernel, scale, out in zip(kernels, scales, weights, strict=True)
        ):
            continue
        used = np.max(np.flatnonzero(weights.any(axis=0)), initial=0) + 1
        weights, basis = weights[:, :used], Decay(rates[:used, None])(lags, 0 * lags)
        cancelled = np.abs(weights) @ basis - np.abs(values)
        if (np.abs(weights @ basis - values) + rounding * cancelled <= _FIT_SHARE * allowed).all():
            return rates[:used], weights, _lifetimes(weights, basis, lags, _DROPPED_SHARE * allowed)
    return None


def allowed_errors(kernel: Kernel, lags: Array, values: Array, tol: float) -> Array:
    """Return ``tol`` times the larger of |K| and its running mean, given K at rising lags."""
    sizes, start = np.abs(values), np.abs(kernel.integral(np.zeros(1), lags[:1]))
    areas = np.minimum(sizes[1:], sizes[:-1]) * np.diff(lags)
    mean = np.append(start, areas).cumsum() / lags
    return np.maximum(tol * np.maximum(sizes, mean), min(tol, _FLOOR) * mean[-1] or 1.0)


def _ladders(delta: float, T: float, tol: float) -> Iterator[Array]:
    """Yield ever denser rates, evenly spaced from 0 and geometric beyond 1/T."""
    # The trapezoid rule for a power kernel errs by about exp(-π² / spacing).
    widest = min(-9 / math.log(tol), 1.2)
    # A faster term has all but decayed at the lag delta.
    fastest = -0.75 * math.log(tol) / delta
    for share in _SPACINGS:
        spacing = share * widest
        if (terms := int(math.asinh(fastest * T) / spacing) + 2) <= _MOST_TERMS:
            yield np.sinh(spacing * np.arange(terms)) / T


def _solve(basis: Array, target: Array, rounding: Array, out: Array) -> bool:
    """Fit ``target`` by as few of the first rows as will do, and say if the errors are below 1."""
    terms, sizes = len(basis), (basis * rounding).max(axis=1)
    # A term's own rounding counts as an error, which keeps the weights small.
    matrix = np.block([[basis.T / sizes, target[:, None]], [3 * np.eye(terms, terms + 1)]])
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    residuals = np.hypot.accumulate(triangle[::-1, -1])[::-1]  # with 0, 1, ... terms
    n = np.count_nonzero(np.abs(residuals[1:-1]) > 0.5) + 1
    out[:n] = solve_triangular(triangle[:n, :n], triangle[:n, -1]) / sizes[:n]
    return bool(np.abs(out @ basis - target).max() < 1)


def _lifetimes(weights: Array, basis: Array, lags: Array, negligible: Array) -> Array:
    """Return the lag beyond which each term, with all faster ones, is negligible."""
    matters = np.zeros(basis.shape, dtype=bool)
    for row, limit in zip(weights, negligible, strict=True):
        matters |= (np.abs(row)[:, None] * basis)[::-1].cumsum(axis=0)[::-1] > limit
    matters[0] = True
    return np.asarray(np.where(matters, np.append(lags[1:], np.inf), 0).max(axis=1))
