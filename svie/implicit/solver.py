"""The end of an implicit step: the root of x = known + weight f(t, x) that continues each path."""

import numpy as np

from svie.implicit import advice
from svie.implicit.chord import Chord
from svie.implicit.gain import GrowthTest
from svie.implicit.newton import Roots, find_roots
from svie.implicit.residual import StepEquation
from svie.problem.arrays import Array, Indices
from svie.problem.problem import Problem

# From so many components on, the paths first try one Jacobian for all.
_SHARED_FROM = 8
# Otherwise each has its own, and so many numbers of those are held at a time.
_JACOBIAN_NUMBERS = 2**23
# The rounding of the step's equation, as a share of its summands.
_ROUNDING = 1e-15
# The N that is advised after a false root brings the gain down to this.
_SAFE_GAIN = 0.5


class NoRoot(Exception):
    """Newton's method failed on one ``path`` of the block. ``steps`` is the N that would help."""

    def __init__(self, path: int, message: str, steps: int | None = None) -> None:
        super().__init__(message)
        self.steps = steps
        self.path = path


class ImplicitSolver:
    """Solves the steps of one block of paths, refusing roots that do not continue the solution.

    One that starts later than at time 0 is given ``last_drift``, which is f at the node before.
    """

    def __init__(
        self, problem: Problem, mesh: Array, trapezoid: bool, last_drift: Array | None = None
    ) -> None:
        self._problem = problem
        self._mesh = mesh
        self._peak = np.zeros(())
        self._too_fast = GrowthTest(problem.drift_kernels, len(mesh) - 1)
        self._chord = Chord(self._too_fast) if problem.d >= _SHARED_FROM else None
        self._f = last_drift
        falling = all(kernel.falling_power for kernel in problem.drift_kernels)
        self._first_weight_is_largest = falling and not trapezoid

    def __call__(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        """Return the state (d, P) at ``t``. `StepEquation` describes the arguments."""
        self._peak = np.maximum(self._peak, np.abs(guess))
        equation = StepEquation(self._problem.drift, t, weight, known, guess, self._peak)
        x = self._solve(equation)
        self._f = self._drift_at_root(equation, x)
        return x

    def last_drift(self, x: Array) -> Array:
        """Return f (d, P) at the last node, whose state is ``x``."""
        return self._problem.drift(0.0, x) if self._f is None else self._f

    def _solve(self, equation: StepEquation) -> Array:
        """Try the shared Jacobian, and give each path that is left its own."""
        d, paths = equation.known.shape
        if self._chord:
            x, unsolved = self._chord(equation)
            left = np.flatnonzero(unsolved)
        else:
            x = np.empty_like(equation.known)
            left = np.arange(paths)
        at_once = max(_JACOBIAN_NUMBERS // d**2, 1)
        for first in range(0, len(left), at_once):
            some = left[first : first + at_once]
            index = slice(None) if len(some) == paths else some  # a slice copies nothing
            part = equation.only(index)
            roots = _nearest_roots(part)
            self._require_true_roots(part, roots, some)
            x[:, index] = roots.x
        return x

    def _require_true_roots(self, equation: StepEquation, roots: Roots, paths: Indices) -> None:
        """Raise NoRoot for a false root, or for none. ``paths`` are their places in the block."""
        # A component that rests at 0 stays there, however fast it would grow.
        astir = (roots.x != 0) | (equation.known != 0)
        gain = roots.gain * astir
        if roots.failed.any():
            gain = np.nan_to_num(gain, posinf=0, neginf=0)
        fast_gains = self._too_fast(gain)
        if fast_gains.any():
            raise self._false_root(paths[fast_gains.argmax()], equation.t, fast_gains.max())
        if roots.failed.any():
            raise NoRoot(
                paths[roots.failed.argmax()],
                "Newton's method for the implicit drift did not converge: keep the drift "
                "continuous and defined on every state, as np.maximum(x, 0)**1.5 is. If it is, "
                "use more steps.",
            )

    def _false_root(self, path: int, t: float, gain: float) -> NoRoot:
        """Say that a mode with this ``gain`` grows too fast at ``t``, and what N it needs."""
        longest = np.diff(self._mesh).max()
        decades = max(
            advice.decades_to_shrink(kernel, max(t, longest), longest, gain / _SAFE_GAIN)
            for kernel in set(self._problem.drift_kernels)
        )
        needed = advice.more_steps(len(self._mesh) - 1, decades)
        return NoRoot(
            path,
            "the implicit step has a false root or none: the last cell's weight times the "
            f"drift's slope is {gain:.3g}, and must stay below 1. Use about {needed.words}.",
            needed.steps,
        )

    def _drift_at_root(self, equation: StepEquation, x: Array) -> Array:
        """Read f off the step's equation, since a stiff drift would magnify the rounding of x."""
        known = equation.known
        weight = equation.weight
        quotient = (x - known) / weight
        if self._first_weight_is_largest:
            return quotient
        # A larger weight would magnify the quotient's rounding, so f is taken where it is as good.
        f = equation.f(x)
        agrees = np.abs(x - known - weight * f) <= _ROUNDING * (np.abs(x) + np.abs(known))
        return np.where(agrees | (weight == 0), f, quotient)


def _nearest_roots(equation: StepEquation) -> Roots:
    """Solve each path. A root on this side of a pole is preferred to one beyond it."""
    roots = find_roots(equation, avoid_poles=False)
    doubtful = np.flatnonzero(roots.doubtful)
    if len(doubtful):
        near = find_roots(equation.only(doubtful), avoid_poles=True)
        found = ~near.failed
        better = doubtful[found]
        roots.x[:, better] = near.x[:, found]
        roots.gain[..., better] = near.gain[..., found]
        roots.failed[better] = False
    return roots
