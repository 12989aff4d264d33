"""The orders and gradings that the paper predicts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.equation import exponents
from svie.problem.kernels import Power
from svie.problem.problem import Problem

# The methods that have a predicted order. "averaged" is not in the paper. It differs from EM by
# the noise kernel's change within each cell, which is a term of EM's own error: of order H.
ANALYSED = ("em", "fast_em", "averaged", "milstein")
NO_THEORY = (math.nan, math.nan)


def predicted_orders(
    alpha: float, beta: float, r: float = 1.0, method: str = "em"
) -> tuple[float, float]:
    """Return the strong orders at T and uniformly in time on the mesh with grading ``r``.

    The first is that of Theorem 3.2, 3.6 or 3.7. The second is the same bound at its worst
    node, t_1, and gives Corollary 3.3 or 3.8 at r = 1 and at the optimal grading.
    """
    a = 1 - alpha
    H = 0.5 - beta
    at_end = min(a + H, 2 * H) if method == "milstein" else H
    at_first_node = 2 * a * r
    return at_end, min(at_end, at_first_node)


def theory_for(problem: Problem, method: object, r: float) -> tuple[float, float]:
    """Return the `predicted_orders` of an explicit method, or NaNs outside the paper's setting.

    That is one falling power for all drifts, one for all noises, Brownian motion, and a grading
    from 1 up. The coefficients are not examined.
    """
    if method not in ANALYSED or r < 1 or not all(problem.brownian):
        return NO_THEORY
    kernels = [*set(problem.drift_kernels), *set(problem.noise_kernels)]
    match kernels:
        case [Power(alpha), Power(beta)] if alpha >= 0 and beta >= 0:
            return predicted_orders(alpha, beta, r, str(method))
    return NO_THEORY


def optimal_grading(alpha: ArrayLike, beta: ArrayLike, method: str = "em") -> float:
    """Return the least r of `graded_mesh` whose order at every node is the order at T.

    Parameters
    ----------
    alpha, beta : float or sequence of float
        The kernels' exponents, as in `Equation`. With one for each component, the result is the
        largest r that any component needs. The paper does not cover negative exponents: its
        formula is continued to them as a guide, with the order at T capped at 1.
    method : {"em", "fast_em", "averaged", "milstein"}
        Corollary 3.8 gives the answer for Milstein, and Corollary 3.3 for the others.
    """
    checks.choice("method", method, ANALYSED)
    alphas = exponents("alpha", alpha, 1.0)
    betas = exponents("beta", beta, 0.5)
    if np.ndim(alphas) and np.ndim(betas) and len(alphas) != len(betas):
        raise ValueError(
            f"The number of components must agree, but alpha has {len(alphas)} and beta has "
            f"{len(betas)}."
        )
    components = np.broadcast(alphas, betas)
    r = max(_least_grading(drift, noise, method) for drift, noise in components)
    # 1 - 0.9 is not 0.1 in binary; rounding returns the 2 that was meant.
    rounded = float(f"{r:.13g}")
    return max(rounded, 1.0)


def _least_grading(alpha: float, beta: float, method: str) -> float:
    """Return the r at which the first node's order, 2 (1 - alpha) r, reaches the order at T."""
    at_end, _ = predicted_orders(alpha, beta, method=method)
    return min(at_end, 1) / (2 * (1 - alpha))
