"""Whether a user's increments dW are plainly not those of a Brownian motion.

Divided by the roots of their steps, Brownian increments are independent standard normals. Three
means of those are compared with their due. Users' paths may well depend on each other, as
antithetic or common ones do. So the standard errors come from the scatter between the steps.
"""

import math

import numpy as np
from scipy.special import stdtrit

from svie.problem.arrays import Array

# The last so many steps are looked at, on the first so many paths.
_STEPS = 1024
_PATHS = 256
_FEWEST_STEPS = 4
# How far each mean must be off to matter. Weak schemes' increments ±√h, or 0 and ±√(3h), pass.
_VARIANCE = 0.2
_CORRELATION = 0.1
_SIZE = 0.4
# And the chance that Brownian increments are so far off.
_CHANCE = 1e-8


@np.errstate(all="ignore")
def why_not_brownian(dW: Array, mesh: Array) -> str | None:
    """Say what is plainly not Brownian in ``dW`` (steps, m, P) on the ``mesh``, if anything."""
    steps = np.diff(mesh)[-_STEPS:, None]
    if len(steps) < _FEWEST_STEPS:
        return None
    for increments in dW[-_STEPS:, :, :_PATHS].swapaxes(0, 1):
        if (np.count_nonzero(increments, axis=0) <= 1).all():
            continue  # no noise, or single impulses, which probe the scheme's response
        # A constant drift is no fault: importance sampling adds one.
        trend = increments.mean(axis=1).sum() / steps.sum()
        normals = (increments - trend * steps) / np.sqrt(steps)
        if reason := _why_not_normal(normals):
            return reason
    return None


def _why_not_normal(normals: Array) -> str | None:
    """Say why ``normals`` (steps, P) are plainly no independent standard normals, if so."""
    squares = np.square(normals)
    variance = squares.mean()
    neighbours = normals[1:] * normals[:-1] / variance
    if _is_off(neighbours, 0, _CORRELATION):
        return "neighbouring increments are correlated"
    if _is_off(squares, 1, _VARIANCE):
        return f"an increment's variance is {variance:.3g} times its step"
    if _is_off(np.abs(normals), math.sqrt(2 / math.pi), _SIZE):
        return "a few jumps make up most of it"
    return None


def _is_off(values: Array, due: float, matters: float) -> bool:
    """Whether the mean of ``values`` (steps, P) misses its due, beyond doubt by Student's test."""
    by_step = values.mean(axis=1)
    miss = abs(by_step.mean() - due)
    # The scatter of increments ±√h can vanish by chance, so independent paths set a floor.
    scatter = max(by_step.std(ddof=1), 1 / math.sqrt(values.shape[1]))
    error = scatter / math.sqrt(len(by_step))
    return bool(miss > matters and miss > -stdtrit(len(by_step) - 1, _CHANCE) * error)
