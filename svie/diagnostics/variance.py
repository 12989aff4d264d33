"""Whether a scheme gives the noise its variance.

With Brownian increments, that of ∫ K dW at T is ∫ K², and a scheme's is the sum of its squared
weights, each times its step. Of any other noise nothing is known, and nothing is said.
"""

import numpy as np

from svie.diagnostics.snapshots import Snapshot
from svie.history import rules
from svie.problem.exceptions import AccuracyWarning
from svie.problem.kernels import Cell, Kernel, Power
from svie.problem.problem import Problem
from svie.schemes.scheme import NoiseWeights

_ALLOWED = 0.1
# Cells are weighed so many at a time, which bounds the memory.
_BATCH = 2**14


def wrong_variance(
    problem: Problem, weights: NoiseWeights, snapshots: list[Snapshot]
) -> AccuracyWarning | None:
    """Return the warning for the most singular kernel whose noise has the wrong variance."""
    distinct = dict.fromkeys(problem.noise_kernels)
    for kernel in sorted(distinct, key=lambda kernel: -kernel.exponent):
        lost = _lost(kernel, weights)
        if abs(lost) <= _ALLOWED:
            continue
        components = [other == kernel for other in problem.noise_kernels]
        if any(problem.diffusion(t, x)[components].any() for t, x in snapshots):
            return AccuracyWarning(_explain(kernel, weights, lost))
    return None


def _explain(kernel: Kernel, weights: NoiseWeights, lost: float) -> str:
    which = f"beta = {kernel.exponent:g}" if isinstance(kernel, Power) else "this kernel"
    how = "left-point" if weights.rule is rules.left else "averaged"
    change = f"loses {lost:.0%} of" if lost > 0 else f"adds {-lost:.0%} to"
    hybrid = NoiseWeights(weights.mesh, rules.average, exact_last_cell=True)
    if abs(_lost(kernel, hybrid)) > _ALLOWED:
        cure = "Use more steps."
    else:
        cure = (
            "Use method='hybrid', which keeps it, unless the diffusion is a clipped square root, "
            "as in rough Heston: there the hybrid scheme is farther off."
        )
    return f"With {which} on this mesh, the {how} noise kernel {change} the variance at T. {cure}"


def _lost(kernel: Kernel, weights: NoiseWeights) -> float:
    """Return the share of ∫ K² that the ``weights`` miss at T, or 0 if that is certainly small."""
    mesh = weights.mesh
    T = mesh.item(-1)
    steps = mesh[1:] - mesh[:-1]
    if isinstance(kernel, Power):
        # K² is monotone, so no more is at stake than its integral over one step at its larger end.
        power = 1 - 2 * kernel.exponent
        longest = steps.max() / T
        if not kernel.exponent or max(longest**power, power * longest) <= _ALLOWED:
            return 0.0
        whole = T**power / power
    else:
        whole = kernel.square_integral(T)
    kept = 0.0
    for first in range(0, len(steps), _BATCH):
        nodes = mesh[first : first + _BATCH + 1]
        cells = Cell(mesh[-1:], nodes[:-1], nodes[1:])
        kept += float(np.square(weights.rule(kernel, cells)) @ cells.step)
    if weights.exact_last_cell:
        kept += kernel.covariance(kernel, Cell.last(mesh[-2:])).item()
    return float(1 - kept / whole) if whole else 0.0
