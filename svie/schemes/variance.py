"""How much of the noise's variance a scheme loses."""

import numpy as np

from svie.problem.checks import Array
from svie.problem.exceptions import AccuracyWarning
from svie.problem.problem import Problem
from svie.schemes.scheme import Samples


def lost_variance(problem: Problem, mesh: Array, samples: Samples) -> list[Warning]:
    """Return the warning that the left-point noise kernel deserves, if any."""
    lag, step = 1 - mesh[:-1] / mesh[-1], np.diff(mesh) / mesh[-1]
    betas = np.array([kernel.exponent for kernel in problem.noise_kernels])
    for beta in np.unique(betas)[::-1]:
        lost = 1 - (1 - 2 * beta) * (np.maximum(lag, step) ** (-2 * beta) * step).sum()
        if lost <= 0.1:
            break
        if any(problem.diffusion(t, x)[betas == beta].any() for t, x in samples):
            return [
                AccuracyWarning(
                    f"With beta = {beta:g} on this mesh, the left-point noise kernel loses "
                    f"{lost:.0%} of the variance at T. Use method='hybrid', which keeps it."
                )
            ]
    return []
