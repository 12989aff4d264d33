"""Newton's method for x = known + weight f(x), with a Jacobian for each path.

Steps and tolerances follow each component's own size on each path, so that units do not matter.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svie.problem.checks import Array

_ITERATIONS, _HALVINGS = 60, 30
TINY = 1e-290
# Where a segment is searched for a pole. From the values there, _BENDS gives four second divided
# differences, and how far the middle two lie off the line through the others, as a cubic's do not.
_SHARES = np.array([0, 1e-3, 1 / 3, 2 / 3, 1 - 1e-3, 1])
_SLOPES = np.diff(np.eye(6), axis=0) / np.diff(_SHARES)[:, None]
_SECOND = np.diff(_SLOPES, axis=0) / (_SHARES[2:] - _SHARES[:-2])[:, None]
_BENDS = np.vstack([np.eye(4), np.array([[-5, 7, 0, -2], [-2, 0, 7, -5]]) / 7]) @ _SECOND

Mask = np.ndarray


class Step(NamedTuple):
    """One step's equation. Its gain is the weight times the drift's Jacobian."""

    drift: Callable[[Array], Array]
    weight: Array
    known: Array
    guess: Array
    peak: Array
    """The largest |x| so far, which sets the rounding of ``known``."""

    def only(self, paths: Any) -> "Step":
        return Step(self.drift, self.weight, *(array[:, paths] for array in self[2:]))

    def residual(self, x: Array) -> Array:
        residual = x - self.known
        residual -= self.weight * self.drift(x)
        return residual

    def jacobian(self, x: Array, steps: Array) -> Array:
        """Return forward differences (d, d, P), or backward ones at the edge of the domain."""
        f, jacobian = self.drift(x).copy(), np.empty((len(x), *x.shape))
        for k, column in enumerate(jacobian.swapaxes(0, 1)):
            moved, step = x.copy(), steps[k] + TINY
            for _ in range(2):
                moved[k] = x[k] + step
                column[...] = (self.drift(moved) - f) / (moved[k] - x[k])
                if (inside := np.isfinite(column)).all():
                    break
                step = np.where(inside.all(axis=0), step, -step)
        return jacobian

    def crosses_pole(self, start: Array, end: Array, ends: tuple[Array, Any], terms: Array) -> Mask:
        """Whether the residual bends both ways between two states, and unlike a cubic.

        It has the values ``ends`` at those, and is a sum of ``terms`` whose rounding is no bend.
        """
        before, after = ends
        inside = (self.residual(start + share * (end - start)) for share in _SHARES[1:-1])
        values = np.stack([before, *inside, np.broadcast_to(after, before.shape)])
        bends, misfits = np.split(np.tensordot(_BENDS, values, 1), [4])
        low, high = bends.min(axis=0), bends.max(axis=0)
        bent = np.minimum(high, -low) > 1e-6 * (np.abs(before) + self.peak) + 1e-9 * terms
        return (bent & (np.abs(misfits).max(axis=0) > (high - low) / 16)).any(axis=0)


class Roots(NamedTuple):
    """Where Newton's method ended on each path."""

    x: Array
    gain: Array
    failed: Mask
    doubtful: Mask
    """Failed, or perhaps beyond a pole of the drift."""


def find_roots(step: Step, careful: bool) -> Roots:
    """Start from the guess. If ``careful``, no iteration may cross a pole."""
    x, peak, scale = step.guess, step.peak, np.abs(step.known)
    residual = before = step.residual(x)
    moving, tries = np.ones(x.shape[1], bool), np.full(x.shape[1], 1 if careful else 3)
    for iterations in itertools.count():
        size, error = np.abs(x), np.abs(residual)
        peak = np.maximum(peak, size)
        gain = step.weight[..., None] * step.jacobian(x, 1e-6 * size + 1e-11 * (peak + scale))
        change = _change(gain, residual)
        # The terms that the residual is a sum of, whose rounding it cannot get below.
        terms = np.einsum("ikp,kp->ip", np.abs(gain), size)
        size += np.abs(step.known)
        terms += size
        near = (np.abs(change) <= 1e-9 * size + 1e-13 * peak) & (error <= 1e-6 * (terms + peak))
        converged = (near | (error <= 1e-14 * terms)).all(axis=0)
        moving &= ~converged
        if not moving.any() or iterations == _ITERATIONS:
            break
        scale = (terms + error) / (1 + np.abs(np.einsum("iip->ip", gain)))
        x, residual, blocked = _damped(step, x, residual, change, moving, terms, careful)
        if blocked.any() or iterations == _ITERATIONS - 1:
            # The drift's own rounding may be in the way, as that of 1 - exp(x) is near 0.
            rounding = 1e-7 * (size + peak) + 1e-13 * (terms + np.abs(step.weight))
            stalled = blocked | (iterations == _ITERATIONS - 1)
            moving &= ~(stalled & (np.abs(residual) <= rounding).all(axis=0))
            # Or its slope says nothing, as at a jump, or for sqrt(x) at 0: try the explicit step.
            tries -= moving & blocked
            moving &= tries > 0
            x = np.where(moving & blocked, x - residual, x)
            residual = step.residual(x)
    x = np.where(converged & np.isfinite(change), x - change, x)
    failed = moving | (tries == 0)
    if careful or iterations < 2:  # a linear drift has no pole
        return Roots(x, gain, failed, failed)
    return Roots(x, gain, failed, failed | step.crosses_pole(step.guess, x, (before, 0), terms))


def _damped(
    step: Step, x: Array, residual: Array, change: Array, moving: Mask, terms: Array, careful: bool
) -> tuple[Array, Array, Mask]:
    """Halve each path's change until its residual falls. Return also where it never did."""
    change, units = np.where(moving, change, 0), None
    for _ in range(_HALVINGS):
        trial = x - change
        after = step.residual(trial)
        gained = np.abs(residual) - np.abs(after)
        worse = moving & ~(gained.sum(axis=0) > 0)
        if len(x) > 1 and not careful:
            # It may fall as it is, by more than rounding, or with each component in its own units.
            if units is None:
                units = np.abs(change) + np.abs(residual) + np.nan_to_num(np.abs(after), posinf=0)
                units += terms + TINY
            falls = (gained - 1e-14 * terms).sum(axis=0) > 0
            worse = moving & ~(falls | ((gained / units).sum(axis=0) > 0))
        if careful:
            worse |= moving & step.crosses_pole(x, trial, (residual, after), terms)
        if not worse.any():
            return trial, after, worse
        change[:, worse] /= 2
    return np.where(worse, x, trial), np.where(worse, residual, after), worse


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
