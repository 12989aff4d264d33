"""Sums of exponentials for the kernels t^-gamma, on which the fast sum (3.12) rests.

The trapezoid rule in log(rate), applied to t^-γ = ∫ exp(-rate t) rate^(γ-1) d(rate) / Γ(γ), has a
relative error that does not depend on t. Its rates form a geometric ladder, which several kernels
can share. Rates too fast to matter are dropped, and each kernel's infinitely many slow rates are
merged into a few by a Gauss rule.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import loggamma, rgamma

from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.mesh import SHORTEST_STEP

SMALLEST_TOL = 1e-14
# What evaluating the sum in double precision takes from the tolerance.
_ROUNDING = 4e-15
# Shares of the tolerance. The fast rates are missed near delta and the Gauss rule errs near T.
_TRAPEZOID_SHARE = 0.7
_END_SHARE = 0.14
# Rates up to this many times 1/T go into the Gauss rule.
_SLOW = 4.0
# Below this exponent a kernel is 1 to rounding, at any time that a float can hold.
_CONSTANT = 1e-19


class Exponentials(NamedTuple):
    """The kernel of each component and integral, as Σ weights × exp(-rates × lag)."""

    rates: Array
    """(components, terms): each kernel's slow rates, then the shared ladder, rising."""
    weights: Array
    """(components, integrals, terms)."""
    lifetimes: Array
    """(terms,), falling: the lag beyond which a term can be left out."""


def sum_of_exponentials(gamma: float, delta: float, T: float, tol: float) -> tuple[Array, Array]:
    """Approximate ``t**-gamma`` by ``sum(weights * exp(-rates * t))`` on [delta, T].

    Parameters
    ----------
    gamma : float
        The exponent, in [0, 1). The kernel has no 1/Γ factor.
    delta, T : float
        The interval, with 0 < delta <= T.
    tol : float
        The largest relative error, from 1e-14 up to but not including 1.

    Returns
    -------
    rates, weights : ndarray
        All positive, the rates rising. Their number grows like log(1/tol) log(T/delta).
    """
    gamma = checks.number("gamma", gamma)
    if not 0 <= gamma < 1:
        raise ValueError(f"gamma must lie in [0, 1), but got {gamma:g}.")
    delta = checks.positive("delta", delta)
    T = checks.positive("T", T)
    shortest = SHORTEST_STEP * max(T, 1)
    if not shortest <= delta <= T:
        raise ValueError(f"delta must lie between {shortest:g} and T={T:g}, but got {delta:g}.")
    tol = checks.number("tol", tol)
    if not SMALLEST_TOL <= tol < 1:
        raise ValueError(f"tol must lie in [{SMALLEST_TOL:g}, 1), but got {tol:g}.")
    rates, weights, _ = shared_exponentials(np.array([[gamma]]), delta, T, tol)
    # A constant kernel has the rate 0; this one is positive and the same to rounding.
    return np.maximum(rates[0], 1e-17 / T), weights[0, 0].copy()


def shared_exponentials(exponents: Array, delta: float, T: float, tol: float) -> Exponentials:
    """Approximate the powers with ``exponents`` (components, integrals) on [delta, T]."""
    components, integrals = exponents.shape
    singular = [gamma for gamma in np.unique(exponents).tolist() if gamma > _CONSTANT]
    if not singular:  # a constant kernel is one term that never decays
        own = np.broadcast_to(np.eye(integrals), (components, integrals, integrals))
        return Exponentials(np.zeros((components, integrals)), own, np.full(integrals, np.inf))

    # The ladder runs from _SLOW / T to the rate that has decayed at the lag delta.
    budget = min(tol, 0.1) - _ROUNDING
    spacing = _spacing(max(singular), _TRAPEZOID_SHARE * budget)  # its bound rises with gamma
    reach = max(_reach(gamma, spacing, _END_SHARE * budget) for gamma in singular)
    rungs = (math.log(reach * T / _SLOW) - math.log(delta)) / spacing
    ladder = _SLOW / T * np.exp(spacing * np.arange(1, rungs))

    # Before it come the slow terms. Each integral has room for the most that any component needs.
    merged = {gamma: _slow_terms(gamma, spacing, T, _END_SHARE * budget) for gamma in singular}
    constant = np.zeros(1), np.ones(1)
    slow = [[merged.get(gamma, constant) for gamma in row] for row in exponents.tolist()]
    room = np.max([[len(rates) for rates, _ in row] for row in slow], axis=0)
    first_slow = np.cumsum(room) - room
    first_rung = room.sum()

    terms = first_rung + len(ladder)
    rates = np.zeros((components, terms))
    rates[:, first_rung:] = ladder
    weights = np.zeros((components, integrals, terms))
    for (component, k), gamma in np.ndenumerate(exponents):
        slow_rates, slow_weights = slow[component][k]
        place = slice(first_slow[k], first_slow[k] + len(slow_rates))
        rates[component, place] = slow_rates
        weights[component, k, place] = slow_weights
        if gamma > _CONSTANT:
            weights[component, k, first_rung:] = spacing * ladder**gamma * rgamma(gamma)
    lifetimes = np.append(np.full(first_rung, np.inf), reach / ladder)
    return Exponentials(rates, weights, lifetimes)


@functools.lru_cache(maxsize=64)
def _spacing(gamma: float, error: float) -> float:
    """Return the ladder's widest spacing in log(rate) with at most this relative error."""
    # Multiples of 2^-7, so that a rung's logarithm is exact.
    spacings = np.arange(16, 385) / 128
    # By Poisson summation the error is at most 2 Σ |Γ(γ + 2πik / spacing)| / Γ(γ) over k ≥ 1.
    frequencies = 2j * np.pi * np.arange(1, 4)[:, None] / spacings
    bounds = 2 * np.exp(loggamma(gamma + frequencies).real).sum(axis=0) * rgamma(gamma)
    return float(spacings[bounds <= error][-1])


def _reach(gamma: float, spacing: float, error: float) -> float:
    """Return the rate × lag from which all faster terms together stay below ``error``."""
    candidates = np.arange(1, 45, 0.25)  # exp(-45) is below any tolerance
    # Rate × lag on the next 16 rungs, after which they count for nothing.
    products = candidates * np.exp(spacing * np.arange(16))[:, None]
    tails = spacing * rgamma(gamma) * (products**gamma * np.exp(-products)).sum(axis=0)
    return float(candidates[tails <= error][0])


def _slow_terms(gamma: float, spacing: float, T: float, error: float) -> tuple[Array, Array]:
    """Merge the rates q^k _SLOW / T, k ≥ 0, q = exp(-spacing), by the shortest Gauss rule.

    Their weights are proportional to q^(kγ). That is the measure of the little q-Jacobi
    polynomials, whose Jacobi matrix is B B' for a bidiagonal B known in closed form.
    """

    def complement(power: Array | float) -> Array:
        return np.asarray(-np.expm1(-spacing * power))  # 1 - q^power

    # The squares of B's entries, for rules of up to 16 points.
    n = np.arange(16.0)
    k = n + 1
    diagonal = np.exp(-spacing * n) * complement(n + gamma) ** 2
    diagonal /= complement(2 * n + gamma) * complement(2 * n + 1 + gamma)
    below = np.exp(-spacing * (n + gamma)) * complement(k) ** 2
    below /= complement(2 * n + 1 + gamma) * complement(2 * k + gamma)
    mass = spacing * _SLOW**gamma * rgamma(gamma) / complement(gamma)
    # The remainder of the k-point rule for exp(-rate T), relative to T^-γ.
    remainders = mass * np.cumprod(diagonal * below * _SLOW**2 / (2 * k * (2 * k - 1)))
    size = int(np.argmax(remainders <= error)) + 1
    # The rule's nodes are the eigenvalues of B B', and so the squares of B's singular values.
    factor = np.diag(np.sqrt(diagonal[:size])) + np.diag(np.sqrt(below[: size - 1]), -1)
    vectors, roots, _ = np.linalg.svd(factor)
    rates = _SLOW / T * roots[::-1] ** 2
    weights = mass * T**-gamma * vectors[0, ::-1] ** 2
    return rates, weights
