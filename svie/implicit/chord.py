"""The chord method for x = known + weight f(x): Newton's, with one Jacobian for all paths.

It suits large systems, where one inverse then serves every path and many steps. Arrays are (d, P),
unless they say otherwise.
"""

import numpy as np

from svie.implicit.gain import GrowthTest
from svie.implicit.residual import TINY, Mask, StepEquation
from svie.problem.arrays import Array

_ITERATIONS = 40
# A Jacobian that took more iterations than this is made anew for the next step.
_STALE = 8
# A gain this near 1 may be a false root's, which each path's own Jacobian must settle.
_NEAR_ONE = 0.99
# Weights that agree to this share, as on a uniform mesh, share an inverse.
_SAME_WEIGHT = 1e-12
# In a component's own units: the error and the residual that a root may have, and the rounding.
_ERROR = 1e-13
_RESIDUAL = 1e-8
_ROUNDING = 1e-12
# The Jacobian's differences are long: it need only be near the other paths', and a linear drift's
# is then exact. They span this share of a component, plus this share of the mean one.
_SHIFT = 1e-4
_SHARE_OF_MEAN = 0.01


class Chord:
    """Keeps the Jacobian, and the inverse that it needs, from step to step while they serve.

    It cannot converge to a false root, since it diverges where the gain has passed 1.
    """

    def __init__(self, too_fast: GrowthTest) -> None:
        self._too_fast = too_fast
        self._jacobian: Array | None = None  # (d, d, 1)
        self._weight: Array | float = np.nan  # the one for which the inverse was made

    def __call__(self, equation: StepEquation) -> tuple[Array, Mask]:
        """Return the roots, and the paths that are left to solve."""
        fresh = self._jacobian is None
        if self._jacobian is None:
            self._jacobian = _typical_jacobian(equation)
            self._weight = np.nan
        weight = equation.weight
        same_weight = np.abs(weight - self._weight) <= _SAME_WEIGHT * np.abs(weight)
        if not same_weight.all():
            gain = weight[..., None] * self._jacobian
            if not np.isfinite(gain).all() or self._too_fast(gain / _NEAR_ONE).any():
                self._jacobian = None
                return np.empty_like(equation.known), np.ones(equation.known.shape[1], bool)
            self._invert(gain[..., 0])
            self._weight = weight

        x, unsolved, iterations = self._iterate(equation)
        if unsolved.any() or iterations > _STALE:
            self._jacobian = None
        if unsolved.any() and not fresh:
            return self(equation)
        return x, unsolved

    def _invert(self, gain: Array) -> None:
        """Prepare to iterate with this ``gain`` (d, d)."""
        identity = np.eye(len(gain))
        self._inverse = np.linalg.inv(identity - gain)
        self._stiffness = 1 + np.abs(gain.diagonal())[:, None]
        # How much of each component's size reaches each other one in a step.
        self._coupling = (identity + np.abs(gain)) / self._stiffness

    def _iterate(self, equation: StepEquation) -> tuple[Array, Mask, int]:
        """Return the roots, the paths on which none was found, and the number of iterations."""
        at_guess = equation.residual(equation.guess)
        change = self._inverse @ at_guess
        x = equation.guess - change
        # A component near 0 is as exact as those that drive it allow.
        sizes = self._coupling @ np.maximum(equation.peak, np.abs(x)) + TINY
        per_size = 1 / sizes

        def norm(array: Array) -> Array:
            largest: Array = np.abs(array * per_size).max(axis=0)
            return largest

        previous = norm(change)
        solved = np.zeros(x.shape[1], bool)
        moving = ~solved
        iterations = 1
        while moving.any() and iterations < _ITERATIONS:
            residual = equation.residual(x)
            change = self._inverse @ residual
            if not moving.all():
                change[:, ~moving] = 0
            x -= change
            latest = norm(change)
            solved |= moving & _converged(latest, previous, norm(residual))
            moving &= ~solved & _contracts(latest, previous)
            previous = latest
            iterations += 1

        if iterations > 2 and solved.any():  # two iterations solve a linear drift, with no pole
            end = np.where(solved, x, equation.guess)
            summands = self._stiffness * sizes
            solved &= ~equation.may_cross_pole(equation.guess, end, at_guess, 0, summands)
        return x, ~solved, iterations


def _converged(latest: Array, previous: Array, residual: Array) -> Mask:
    """Judge by the norms (P,) of the last two changes, and of the residual."""
    # The error that is left is about the latest change times the rate, latest / previous.
    small_error = latest**2 <= _ERROR * previous + _ROUNDING**2
    return small_error & (residual <= _RESIDUAL)


def _contracts(latest: Array, previous: Array) -> Mask:
    """Whether the shared Jacobian still serves a path: each change at least halves."""
    return latest <= previous / 2


def _typical_jacobian(equation: StepEquation) -> Array:
    """Return the Jacobian (d, d, 1) on the path that is nearest to the mean."""
    guess = equation.guess
    distances = np.abs(guess - guess.mean(axis=1, keepdims=True)).sum(axis=0)
    typical = equation.only([distances.argmin()])
    size = typical.peak + np.abs(typical.known)
    shifts = _SHIFT * (size + _SHARE_OF_MEAN * (size.mean() or 1))
    return typical.jacobian(typical.guess, shifts)
