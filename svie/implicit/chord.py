"""Newton's method for x = known + weight f(x), with one Jacobian for all paths."""

import numpy as np

from svie.implicit.newton import growth_rate
from svie.implicit.residual import TINY, Mask, Step
from svie.problem.checks import Array

_ITERATIONS = 40
# A Jacobian that took more iterations than this is made anew for the next step.
_STALE = 8
# A gain this near 1 may be a false root's, which each path's own Jacobian must settle.
_NEAR_ONE = 0.99
# In a component's own units: the error and the residual that a root may have.
_ERROR, _RESIDUAL = 1e-13, 1e-8


class Chord:
    """Keeps the Jacobian, and the inverse that it needs, from step to step while they serve.

    It cannot converge to a false root, since it diverges where the gain has passed 1.
    """

    def __init__(self) -> None:
        self._jacobian: Array | None = None
        self._weight: Array | float = np.nan

    def __call__(self, step: Step) -> tuple[Array, Mask]:
        """Return the roots, and the paths that are left to solve."""
        fresh = self._jacobian is None
        if self._jacobian is None:
            self._jacobian, self._weight = _typical_jacobian(step), np.nan
        if not (np.abs(step.weight - self._weight) <= 1e-12 * np.abs(step.weight)).all():
            gain, self._weight = step.weight[..., None] * self._jacobian, step.weight
            if not np.isfinite(gain).all() or growth_rate(gain)[0] >= _NEAR_ONE:
                self._jacobian = None
                return np.empty_like(step.known), np.ones(step.known.shape[1], bool)
            self._invert(gain[..., 0])

        x, left, iterations = self._iterate(step)
        if left.any() or iterations > _STALE:
            self._jacobian = None
        return self(step) if left.any() and not fresh else (x, left)

    def _invert(self, gain: Array) -> None:
        identity = np.eye(len(gain))
        self._inverse = np.linalg.inv(identity - gain)
        self._stiffness = 1 + np.abs(gain.diagonal())[:, None]
        # How much of each component's size reaches each other one in a step.
        self._mix = (identity + np.abs(gain)) / self._stiffness

    def _iterate(self, step: Step) -> tuple[Array, Mask, int]:
        before = step.residual(step.guess)
        change = self._inverse @ before
        x = step.guess - change
        # A component near 0 is as exact as those that drive it allow.
        units = 1 / (self._mix @ np.maximum(step.peak, np.abs(x)) + TINY)
        last, done = np.abs(change * units).max(axis=0), np.zeros(x.shape[1], bool)
        moving, iterations = ~done, 1
        while moving.any() and iterations < _ITERATIONS:
            residual = step.residual(x)
            change = self._inverse @ residual
            if not moving.all():
                change[:, ~moving] = 0
            x -= change
            size, error = (np.abs(array * units).max(axis=0) for array in (change, residual))
            # What is left is about size × rate, with the rate size / last; 1e-24 is rounding.
            done |= moving & (error <= _RESIDUAL) & (size**2 <= _ERROR * last + 1e-24)
            moving &= ~done & (size <= last / 2)
            last, iterations = size, iterations + 1
        if iterations > 2 and done.any():
            end = np.where(done, x, step.guess)
            done &= ~step.crosses_pole(step.guess, end, (before, 0), self._stiffness / units)
        return x, ~done, iterations


def _typical_jacobian(step: Step) -> Array:
    """Return the Jacobian (d, d, 1) on the path nearest to the mean."""
    typical = [np.abs(step.guess - step.guess.mean(axis=1, keepdims=True)).sum(axis=0).argmin()]
    size = (step.peak + np.abs(step.known))[:, typical]
    # Long differences: it need only be near the other paths', and a linear drift's is then exact.
    return step.jacobian(step.guess[:, typical], 1e-4 * (size + (size.mean() or 1) / 100))
