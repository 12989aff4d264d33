"""The orders and gradings that the paper predicts."""

import numpy as np
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.equation import exponents

ANALYSED = ("em", "fast_em", "milstein")


def predicted_orders(
    alpha: float, beta: float, r: float = 1.0, method: str = "em"
) -> tuple[float, float]:
    """Return the strong orders at T and uniformly in time on the mesh with grading ``r``.

    The first is that of Theorem 3.2, 3.6 or 3.7. The second is the same bound at its worst
    node, t_1, and gives Corollary 3.3 or 3.8 at r = 1 and at the optimal grading.
    """
    a, H = 1 - alpha, 0.5 - beta
    at_end = min(a + H, 2 * H) if method == "milstein" else H
    return at_end, min(at_end, 2 * a * r)


def optimal_grading(alpha: ArrayLike, beta: ArrayLike, method: str = "em") -> float:
    """Return the least r of `graded_mesh` whose order at every node is the order at T.

    Parameters
    ----------
    alpha, beta : float or sequence of float
        The kernels' exponents, as in `Equation`. With one for each component, the result is the
        largest r that any component needs. The paper does not cover negative exponents: its
        formula is continued to them as a guide, with the order at T capped at 1.
    method : {"em", "fast_em", "milstein"}
        Corollary 3.3 gives the answer for the first two, and Corollary 3.8 for the last.
    """
    checks.choice("method", method, ANALYSED)
    alphas, betas = exponents("alpha", alpha, 1.0), exponents("beta", beta, 0.5)
    if np.ndim(alphas) and np.ndim(betas) and len(alphas) != len(betas):
        raise ValueError(
            f"The number of components must agree, but alpha has {len(alphas)} and beta has "
            f"{len(betas)}."
        )
    # The worst node's order 2 (1 - alpha) r must reach the order at T.
    r = max(
        min(predicted_orders(one, other, method=method)[0], 1) / (2 * (1 - one))
        for one, other in np.broadcast(alphas, betas)
    )
    # 1 - 0.9 is not 0.1 in binary; rounding returns the 2 that was meant.
    return max(float(f"{r:.13g}"), 1.0)
