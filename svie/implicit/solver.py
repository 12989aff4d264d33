"""The end of an implicit step: the root of x = known + weight f(t, x) that continues each path."""

import numpy as np

from svie.implicit import advice
from svie.implicit.chord import Chord
from svie.implicit.newton import find_roots, growth_rate
from svie.implicit.residual import Step
from svie.problem.checks import Array
from svie.problem.problem import Problem

# From so many components on, the paths first try one Jacobian for all.
_SHARED_FROM = 8
# Otherwise each has its own, and so many numbers of those are held at a time.
_JACOBIAN_NUMBERS = 2**23


class NoRoot(Exception):
    """Newton's method failed on one path of the block."""

    def __init__(self, path: int, message: str) -> None:
        super().__init__(message)
        self.path = path


class ImplicitSolver:
    """Solves the steps of one block of paths, refusing roots that do not continue the solution."""

    def __init__(self, problem: Problem, mesh: Array, trapezoid: bool) -> None:
        self._problem = problem
        self._mesh = mesh
        self._peak = np.zeros(())
        self._chord = Chord() if problem.d >= _SHARED_FROM else None
        self._f: Array | None = None
        self._first_weight_is_largest = not trapezoid and all(
            kernel.falling_power for kernel in problem.drift_kernels
        )

    def __call__(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        """Return the state (d, P)."""
        x = self._solve(t, known, weight, guess)
        self._f = self._drift_at_root(t, known, weight, x)
        return x

    def last_drift(self, x: Array) -> Array:
        """Return f at the last node, whose state is ``x``."""
        return self._problem.drift(0.0, x) if self._f is None else self._f

    def _drift_at_root(self, t: float, known: Array, weight: Array, x: Array) -> Array:
        """Read f off the step's equation, since a stiff drift would magnify the rounding of x."""
        quotient = (x - known) / weight
        if self._first_weight_is_largest:
            return quotient
        # A larger weight would magnify the quotient's rounding, so f is taken where it is as good.
        f = self._problem.drift(t, x)
        agrees = np.abs(x - known - weight * f) <= 1e-15 * (np.abs(x) + np.abs(known))
        return np.where(agrees | (weight == 0), f, quotient)

    def _solve(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        drift, (d, paths) = self._problem.drift, known.shape
        self._peak = np.maximum(self._peak, np.abs(guess))
        step = Step(lambda x: drift(t, x), weight, known, guess, self._peak)
        x, left = self._chord(step) if self._chord else (np.empty_like(known), np.ones(paths, bool))
        indices, most = np.flatnonzero(left), max(_JACOBIAN_NUMBERS // d**2, 1)
        for first in range(0, len(indices), most):
            some = indices[first : first + most]
            part = slice(None) if len(some) == paths else some
            x[:, part] = self._separately(step.only(part), some)
        return x

    def _separately(self, step: Step, paths: np.ndarray) -> Array:
        x, gain, failed, doubtful = find_roots(step, careful=False)
        # Beyond a pole there may be another root. One on this side is better, if there is one.
        if len(again := np.flatnonzero(doubtful)):
            near = find_roots(step.only(again), careful=True)
            found = again[good := ~near.failed]
            x[:, found], gain[..., found] = near.x[:, good], near.gain[..., good]
            failed[found] = False

        # A gain of 1 or more turns growth into decay, unless the component is at rest at 0.
        gain *= (x != 0) | (step.known != 0)
        growth = growth_rate(np.nan_to_num(gain, posinf=0, neginf=0) if failed.any() else gain)
        if (worst := float(growth.max())) >= 1:
            longest = np.diff(self._mesh).max()
            kernels = self._problem.drift_kernels
            digits = max(advice.shortening(kernel, longest, 2 * worst) for kernel in set(kernels))
            needed = advice.in_words(len(self._mesh) - 1, digits)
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
