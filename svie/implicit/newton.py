"""Newton's method for x = known + weight f(x), with a Jacobian for each path.

Steps and tolerances follow each component's own size on each path, so that units do not matter.
"""

import itertools
from typing import NamedTuple

import numpy as np

from svie.implicit.residual import TINY, Mask, Step
from svie.problem.checks import Array

_ITERATIONS = 60
# A change is halved down to this share of itself, and then the path is blocked.
_SHORTEST = 2.0**-29
# A path may be blocked so often. Each time but the last, it moves on by an explicit step.
_TRIES = 3
# The last change, as a share of the state. Applying it leaves an error near rounding.
_LAST_CHANGE = 1e-9
# The rounding of a sum as a share of its terms, and that of the sum over the past.
_ROUNDING, _PAST_ROUNDING = 1e-14, 1e-13
# A drift may have only single precision, and then no residual below this share of the state.
_FEW_DIGITS = 1e-7


class Roots(NamedTuple):
    """Where Newton's method ended on each path."""

    x: Array
    gain: Array
    failed: Mask
    doubtful: Mask
    """Failed, or perhaps beyond a pole of the drift."""


def find_roots(step: Step, careful: bool) -> Roots:
    """Start from the guess. If ``careful``, no iteration may cross a pole."""
    x, peak, scale, paths = step.guess, step.peak, np.abs(step.known), step.guess.shape[1]
    residual = before = step.residual(x)
    moving, tries = np.ones(paths, bool), np.full(paths, 1 if careful else _TRIES)
    for iterations in itertools.count():
        size, error = np.abs(x), np.abs(residual)
        peak = np.maximum(peak, size)
        gain = step.weight[..., None] * step.jacobian(x, 1e-6 * size + 1e-11 * (peak + scale))
        change = _change(gain, residual)
        # The terms that the residual is a sum of, whose rounding it cannot get below.
        terms = np.einsum("ikp,kp->ip", np.abs(gain), size)
        size += np.abs(step.known)
        terms += size
        tolerance = _LAST_CHANGE * size + _PAST_ROUNDING * peak
        # At an infinite slope the change is small however far the root, so the residual counts too.
        near = (np.abs(change) <= tolerance) & (error <= 1e-6 * (terms + peak))
        converged = (near | (error <= _ROUNDING * terms)).all(axis=0)
        moving &= ~converged
        if not moving.any() or iterations == _ITERATIONS:
            break
        # How far each component may yet move, which gives one that is 0 a size.
        scale = (terms + error) / (1 + np.abs(np.einsum("iip->ip", gain)))
        coarse = _FEW_DIGITS * (size + peak)
        least = np.maximum(_SHORTEST * np.abs(change), np.where(error <= coarse, tolerance, 0))
        change = np.where(moving, change, 0)
        x, residual, blocked = _damped(step, x, residual, change, least, terms, careful)
        blocked &= moving
        if (last := iterations == _ITERATIONS - 1) or blocked.any():
            # The drift's own rounding may be in the way. That of 1 - exp(x) near 0 is no share of
            # the state, and depends on the units, so it is the last excuse.
            hopeless = (last | (tries == 1)) & (not careful)
            rounding = coarse + _PAST_ROUNDING * (terms + hopeless * np.abs(step.weight))
            moving &= ~((blocked | last) & (np.abs(residual) <= rounding).all(axis=0))
            # Or its slope says nothing, as at a jump, or for sqrt(x) at 0: try the explicit step.
            tries -= moving & blocked
            moving &= tries > 0
            x = np.where(moving & blocked, x - residual, x)
            residual = step.residual(x)
    x = np.where(converged & np.isfinite(change), x - change, x)
    failed = moving | (tries == 0)
    if careful or iterations < 2:  # a linear drift has no pole
        return Roots(x, gain, failed, failed)
    doubtful = step.crosses_pole(step.guess, x, (before, 0), terms) & ~failed
    if doubtful.any():  # a jump, a cusp or rounding looks like a pole from afar
        doubtful[doubtful] = step.only(doubtful).is_unbounded(x[:, doubtful])
    return Roots(x, gain, failed, failed | doubtful)


def _damped(
    step: Step, x: Array, residual: Array, change: Array, least: Array, terms: Array, careful: bool
) -> tuple[Array, Array, Mask]:
    """Halve each path's change, down to ``least``, until its residual falls.

    Return the new state, its residual, and the paths on which it never fell.
    """
    units = None
    while True:
        trial = x - change
        after = step.residual(trial)
        gained = np.abs(residual) - np.abs(after)
        falls = gained.sum(axis=0) > 0
        if careful:
            falls &= ~step.crosses_pole(x, trial, (residual, after), terms)
        elif len(x) > 1:
            # It may fall as it is, by more than rounding, or with each component in its own units.
            if units is None:
                units = np.abs(change) + np.abs(residual) + np.nan_to_num(np.abs(after), posinf=0)
                units += terms + TINY
            falls = (gained - _ROUNDING * terms).sum(axis=0) > 0
            falls |= (gained / units).sum(axis=0) > 0
        halve = ~falls & (np.abs(change) > least).any(axis=0)
        if not halve.any():
            return np.where(falls, trial, x), np.where(falls, after, residual), ~falls
        change = np.where(halve, change / 2, change)


def _change(gain: Array, residual: Array) -> Array:
    """Solve (I - gain) change = residual on every path."""
    if len(gain) == 1:
        return residual / (1 - gain[0])
    if len(gain) == 2:
        (a, b), (c, d) = np.eye(2)[..., None] - gain
        u, v = residual
        return np.asarray(np.stack([d * u - b * v, a * v - c * u]) / (a * d - b * c))
    matrices = np.eye(len(gain)) - gain.transpose(2, 0, 1)
    try:
        return np.linalg.solve(matrices, residual.T[..., None])[..., 0].T.astype(float, copy=False)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).sign != 0
        return np.where(regular, _change(gain * regular, residual), np.nan)


def growth_rate(gain: Array) -> Array:
    """Return each path's largest real eigenvalue, or a bound on it that is below 1."""
    diagonal = np.einsum("iip->ip", gain)
    bound: Array = (np.abs(gain).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=0)
    if len(suspects := np.flatnonzero(np.isfinite(bound) & (bound >= 1))):
        values = np.linalg.eigvals(gain[..., suspects].transpose(2, 0, 1))
        real = np.abs(values.imag) <= 1e-4 * np.abs(values)
        bound[suspects] = np.where(real, values.real, 0).max(axis=1)
    return np.where(np.isfinite(bound), bound, 0)
