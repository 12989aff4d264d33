"""The end of an implicit step: x = known + weight f(t, x), by Newton's method on all paths.

Steps and tolerances follow each component's own size on each path, so that units do not matter.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from svie.problem.checks import Array
from svie.schemes.scheme import Setting
from svie.schemes.stability import steps_needed

_ITERATIONS, _HALVINGS = 60, 30
# From so many components on, the paths first try one Jacobian for all.
_SHARED_FROM = 8
# Otherwise each has its own, and so many numbers of those are held at a time.
_JACOBIAN_NUMBERS = 2**23
_TINY = 1e-290
# Where a segment is searched for a pole. From the values there, _BENDS gives four second divided
# differences, and how far the middle two lie off the line through the others, as a cubic's do not.
_SHARES = np.array([0, 1e-3, 1 / 3, 2 / 3, 1 - 1e-3, 1])
_SLOPES = np.diff(np.eye(6), axis=0) / np.diff(_SHARES)[:, None]
_SECOND = np.diff(_SLOPES, axis=0) / (_SHARES[2:] - _SHARES[:-2])[:, None]
_BENDS = np.vstack([np.eye(4), np.array([[-5, 7, 0, -2], [-2, 0, 7, -5]]) / 7]) @ _SECOND

Mask = np.ndarray


class NoRoot(Exception):
    """Newton's method failed on one path of the block."""

    def __init__(self, path: int, message: str) -> None:
        super().__init__(message)
        self.path = path


class _Step(NamedTuple):
    """One step's equation. Its gain is the weight times the drift's Jacobian."""

    drift: Callable[[Array], Array]
    weight: Array
    known: Array
    guess: Array
    peak: Array
    """The largest |x| so far, which sets the rounding of ``known``."""

    def only(self, paths: Any) -> "_Step":
        return _Step(self.drift, self.weight, *(array[:, paths] for array in self[2:]))

    def residual(self, x: Array) -> Array:
        residual = x - self.known
        residual -= self.weight * self.drift(x)
        return residual

    def jacobian(self, x: Array, steps: Array) -> Array:
        """Return forward differences (d, d, P), or backward ones at the edge of the domain."""
        f, jacobian = self.drift(x).copy(), np.empty((len(x), *x.shape))
        for k, column in enumerate(jacobian.swapaxes(0, 1)):
            moved, step = x.copy(), steps[k] + _TINY
            for _ in range(2):
                moved[k] = x[k] + step
                column[...] = (self.drift(moved) - f) / (moved[k] - x[k])
                if (inside := np.isfinite(column)).all():
                    break
                step = np.where(inside.all(axis=0), step, -step)
        return jacobian

    def crosses_pole(self, start: Array, end: Array, before: Array, after: Array | float) -> Mask:
        """Whether the residual bends both ways between two states, and unlike a cubic."""
        inside = (self.residual(start + share * (end - start)) for share in _SHARES[1:-1])
        values = np.stack([before, *inside, np.broadcast_to(after, before.shape)])
        bends, misfits = np.split(np.tensordot(_BENDS, values, 1), [4])
        low, high = bends.min(axis=0), bends.max(axis=0)
        bent = np.minimum(high, -low) > 1e-6 * (np.abs(before) + np.abs(self.known) + self.peak)
        return (bent & (np.abs(misfits).max(axis=0) > (high - low) / 16)).any(axis=0)


class Newton:
    """Solves the steps of one block of paths, refusing roots that do not continue the solution."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._peak = setting, np.zeros(())
        self._chord = _Chord() if setting.problem.d >= _SHARED_FROM else None

    def __call__(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        """Return the state (d, P)."""
        drift, (d, paths) = self._setting.problem.drift, known.shape
        self._peak = np.maximum(self._peak, np.abs(guess))
        step = _Step(lambda x: drift(t, x), weight, known, guess, self._peak)
        x, left = self._chord(step) if self._chord else (np.empty_like(known), np.ones(paths, bool))
        indices, most = np.flatnonzero(left), max(_JACOBIAN_NUMBERS // d**2, 1)
        for first in range(0, len(indices), most):
            some = indices[first : first + most]
            part = slice(None) if len(some) == paths else some
            x[:, part] = self._separately(step.only(part), some)
        return x

    def _separately(self, step: _Step, paths: np.ndarray) -> Array:
        before = step.residual(step.guess)
        x, gain, failed, iterations = _newton(step, before, careful=False)
        # Beyond a pole there may be another root. One on this side is better, if there is one.
        doubtful = failed | (iterations > 1 and step.crosses_pole(step.guess, x, before, 0))
        if len(again := np.flatnonzero(doubtful)):
            root, slope, lost, _ = _newton(step.only(again), before[:, again], careful=True)
            found = again[~lost]
            x[:, found], gain[..., found], failed[found] = root[:, ~lost], slope[..., ~lost], False

        gain *= (x != 0) | (step.known != 0)  # a component at rest at 0 does not grow
        growth = _growth(np.nan_to_num(gain, posinf=0, neginf=0) if failed.any() else gain)
        if (worst := float(growth.max())) >= 1:
            alpha = max(kernel.exponent for kernel in self._setting.problem.drift_kernels)
            needed = steps_needed(self._setting.steps, 2 * worst, 1 - alpha)
            raise NoRoot(
                paths[growth.argmax()],
                f"the implicit step has a false root or none: the last cell's weight times the "
                f"drift's slope is {worst:.3g}, and must stay below 1. Use about {needed}.",
            )
        if failed.any():
            raise NoRoot(
                paths[failed.argmax()],
                "Newton's method for the implicit drift did not converge: keep the drift "
                "continuous and defined on every state, as np.maximum(x, 0)**1.5 is. If it is, "
                "use more steps.",
            )
        return x


def _newton(step: _Step, residual: Array, careful: bool) -> tuple[Array, Array, Mask, int]:
    """Return the roots, the gains, the paths that failed, and the number of iterations."""
    x, peak, scale = step.guess, step.peak, np.abs(step.known)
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
        x, residual, blocked = _damped(step, x, residual, change, moving, scale, careful)
        if blocked.any() or iterations == _ITERATIONS - 1:
            # The drift's own rounding may be in the way, as that of 1 - exp(x) is near 0.
            rounding = 1e-9 * terms + 1e-13 * (peak + np.abs(step.weight))
            stalled = blocked | (iterations == _ITERATIONS - 1)
            moving &= ~(stalled & (np.abs(residual) <= rounding).all(axis=0))
            # Or its slope says nothing, as at a jump, or for sqrt(x) at 0: try the explicit step.
            tries -= moving & blocked
            moving &= tries > 0
            x = np.where(moving & blocked, x - residual, x)
            residual = step.residual(x)
    x = np.where(converged & np.isfinite(change), x - change, x)
    return x, gain, moving | (tries == 0), iterations


def _damped(
    step: _Step, x: Array, residual: Array, change: Array, moving: Mask, scale: Array, careful: bool
) -> tuple[Array, Array, Mask]:
    """Halve each path's change until its residual falls. Return also where it never did."""
    change, units = np.where(moving, change, 0), None
    for _ in range(_HALVINGS):
        trial = x - change
        after = step.residual(trial)
        if units is None and len(x) > 1 and not careful:
            units = scale + np.nan_to_num(np.abs(after), posinf=0) + _TINY
        gained = np.abs(residual) - np.abs(after)
        worse = moving & ~((gained if units is None else gained / units).sum(axis=0) > 0)
        if careful:
            worse |= moving & step.crosses_pole(x, trial, residual, after)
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


def _growth(gain: Array) -> Array:
    """Return each path's largest real eigenvalue, if it may reach 1: that turns growth to decay."""
    diagonal = np.einsum("iip->ip", gain)
    bound: Array = (np.abs(gain).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=0)
    if len(suspects := np.flatnonzero(np.isfinite(bound) & (bound >= 1))):
        values = np.linalg.eigvals(gain[..., suspects].transpose(2, 0, 1))
        real = np.abs(values.imag) <= 1e-4 * np.abs(values)
        bound[suspects] = np.where(real, values.real, 0).max(axis=1)
    return np.where(np.isfinite(bound), bound, 0)


class _Chord:
    """Newton's method with one Jacobian for all paths, kept from step to step while it serves.

    It cannot converge to a false root, since it diverges where the gain has passed 1.
    """

    def __init__(self) -> None:
        self._jacobian: Array | None = None
        self._weight: Array | float = np.nan

    def __call__(self, step: _Step) -> tuple[Array, Mask]:
        """Return the roots, and the paths that are left to solve."""
        fresh = self._jacobian is None
        if self._jacobian is None:
            typical = np.abs(step.guess - step.guess.mean(axis=1, keepdims=True)).sum(0).argmin()
            size = (step.peak + np.abs(step.known))[:, [typical]]
            steps = 1e-4 * (size + (size.mean() or 1) / 100)
            self._jacobian, self._weight = step.jacobian(step.guess[:, [typical]], steps), np.nan
        if not (np.abs(step.weight - self._weight) <= 1e-12 * np.abs(step.weight)).all():
            gain, self._weight = step.weight[..., None] * self._jacobian, step.weight
            if not np.isfinite(gain).all() or _growth(gain)[0] >= 0.99:
                self._jacobian = None
                return np.empty_like(step.known), np.ones(step.known.shape[1], bool)
            gain, identity = gain[..., 0], np.eye(len(gain))
            self._inverse = np.linalg.inv(identity - gain)
            self._mix = (identity + np.abs(gain)) / (1 + np.abs(gain.diagonal()))[:, None]

        x, left, iterations = self._iterate(step)
        if left.any() or iterations > 8:
            self._jacobian = None
        return self(step) if left.any() and not fresh else (x, left)

    def _iterate(self, step: _Step) -> tuple[Array, Mask, int]:
        before = step.residual(step.guess)
        change = self._inverse @ before
        x = step.guess - change
        # A component near 0 is as exact as those that drive it allow.
        units = 1 / (self._mix @ np.maximum(step.peak, np.abs(x)) + _TINY)
        last, done = np.abs(change * units).max(axis=0), np.zeros(x.shape[1], bool)
        moving, iterations = ~done, 1
        while moving.any() and iterations < 40:
            residual = step.residual(x)
            change = self._inverse @ residual
            if not moving.all():
                change[:, ~moving] = 0
            x -= change
            size, error = (np.abs(array * units).max(axis=0) for array in (change, residual))
            # What is left is about size × rate, with the rate size / last.
            done |= moving & (error <= 1e-8) & (size**2 <= 1e-13 * last + 1e-24)
            moving &= ~done & (size <= last / 2)
            last, iterations = size, iterations + 1
        if iterations > 2 and done.any():
            done &= ~step.crosses_pole(step.guess, np.where(done, x, step.guess), before, 0)
        return x, ~done, iterations
