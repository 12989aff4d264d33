"""Damped Newton's method for x = known + weight f(x), with a Jacobian for each path.

An iteration solves (I - gain) change = residual and takes x - change, with the change halved until
the residual falls. Differences and tolerances follow each component's own size on each path, so
that units do not matter. Arrays are (d, P), unless they say otherwise.
"""

from typing import NamedTuple

import numpy as np

from svie.implicit.residual import TINY, Mask, StepEquation
from svie.problem.arrays import Array

_ITERATIONS = 60
# A change is halved down to this share of itself, and then the path is blocked.
_SHORTEST = 2.0**-29
# A path may be blocked so often. Each time but the last, it moves on by an explicit step.
_TRIES = 3
# A difference for the Jacobian spans these shares of the state, and of its size at other times.
SHIFT = 1e-6
_LEAST_SHIFT = 1e-11
# The last change, as a share of the state. Applying it leaves an error near rounding.
LAST_CHANGE = 1e-9
# The residual that may go with it, as a share of its summands.
LAST_RESIDUAL = 1e-6
# The rounding of a sum as a share of its summands, and that of the sum over the past.
_ROUNDING = 1e-14
_PAST_ROUNDING = 1e-13
# A drift may have only single precision, and then no residual below this share of the state.
_FEW_DIGITS = 1e-7


class Roots(NamedTuple):
    """Where Newton's method ended on each path."""

    x: Array
    gain: Array
    """(d, d, P)."""
    failed: Mask
    doubtful: Mask
    """Failed, or perhaps beyond a pole of the drift."""


def find_roots(equation: StepEquation, avoid_poles: bool) -> Roots:
    """Solve from the equation's guess. With ``avoid_poles``, no iteration may cross a pole."""
    newton = _Newton(equation, avoid_poles)
    at_guess = newton.residual
    iterations = 0
    while True:
        linear = newton.linearise()
        converged = linear.converged()
        newton.moving &= ~converged
        if not newton.moving.any() or iterations == _ITERATIONS:
            break
        iterations += 1
        newton.advance(linear, last=iterations == _ITERATIONS)

    x = np.where(converged & np.isfinite(linear.change), newton.x - linear.change, newton.x)
    failed = newton.moving | (newton.tries == 0)
    if avoid_poles or iterations < 2:  # one iteration solves a linear drift, which has no pole
        return Roots(x, linear.gain, failed, failed)
    beyond = equation.may_cross_pole(equation.guess, x, at_guess, 0, linear.summands) & ~failed
    if beyond.any():  # a jump, a cusp or rounding looks like a pole from afar
        beyond[beyond] = equation.only(beyond).is_unbounded(x[:, beyond])
    return Roots(x, linear.gain, failed, failed | beyond)


class _Linearised(NamedTuple):
    """The equation near the current iterate."""

    gain: Array
    """(d, d, P)."""
    change: Array
    """Newton's full step."""
    error: Array
    """|residual|."""
    size: Array
    """|x| + |known|."""
    summands: Array
    """The size of all that the residual is a sum of, whose rounding it cannot get below."""
    peak: Array
    """The largest |x| of the run and of the iterates."""
    tolerance: Array
    """For the change."""

    def converged(self) -> Mask:
        """Whether every component of a path is at its root."""
        small_change = np.abs(self.change) <= self.tolerance
        # At an infinite slope the change is small however far the root, so the residual counts too.
        small_residual = self.error <= LAST_RESIDUAL * (self.summands + self.peak)
        only_rounding = self.error <= _ROUNDING * self.summands
        at_root = (small_change & small_residual) | only_rounding
        return np.asarray(at_root.all(axis=0))


class _Newton:
    """The iterates ``x`` of all paths, with their ``residual``."""

    def __init__(self, equation: StepEquation, avoid_poles: bool) -> None:
        self._equation = equation
        self._avoid_poles = avoid_poles
        self._peak = equation.peak
        self._known_size = np.abs(equation.known)
        # How far each component may yet move, which gives a size to one that is 0.
        self._reach = self._known_size
        self.x = equation.guess
        self.residual = equation.residual(self.x)
        paths = self.x.shape[1]
        self.moving = np.ones(paths, bool)
        self.tries = np.full(paths, 1 if avoid_poles else _TRIES)

    def linearise(self) -> _Linearised:
        """Take the Jacobian at ``x``, and solve for Newton's step."""
        equation = self._equation
        x_size = np.abs(self.x)
        self._peak = np.maximum(self._peak, x_size)
        shifts = SHIFT * x_size + _LEAST_SHIFT * (self._peak + self._reach)
        gain = equation.weight[..., None] * equation.jacobian(self.x, shifts)
        size = x_size + self._known_size
        return _Linearised(
            gain=gain,
            change=_solve_linear(gain, self.residual),
            error=np.abs(self.residual),
            size=size,
            summands=summand_size(gain, x_size, self._known_size),
            peak=self._peak,
            tolerance=LAST_CHANGE * size + _PAST_ROUNDING * self._peak,
        )

    def advance(self, linear: _Linearised, last: bool) -> None:
        """Take one iteration on the paths that are moving."""
        stiffness = 1 + np.abs(np.einsum("iip->ip", linear.gain))
        self._reach = (linear.summands + linear.error) / stiffness
        few_digits = _FEW_DIGITS * (linear.size + linear.peak)
        # Where the residual may be the drift's rounding, halving below the tolerance is no use.
        useless = np.where(linear.error <= few_digits, linear.tolerance, 0)
        shortest = np.maximum(_SHORTEST * np.abs(linear.change), useless)
        change = np.where(self.moving, linear.change, 0)
        blocked = self._descend(change, shortest, linear.summands) & self.moving
        if last or blocked.any():
            stalled = blocked | last
            self.moving &= ~(stalled & self._within_rounding(linear, few_digits, last))
            self._step_explicitly(self.moving & blocked)

    def _descend(self, change: Array, shortest: Array, summands: Array) -> Mask:
        """Halve each path's ``change``, down to ``shortest``, and take it once the residual falls.

        Return the paths that are blocked: on those it never fell, and they stay where they were.
        """
        units = None
        while True:
            trial = self.x - change
            after = self._equation.residual(trial)
            gained = np.abs(self.residual) - np.abs(after)
            falls = gained.sum(axis=0) > 0
            if self._avoid_poles:
                falls &= ~self._equation.may_cross_pole(
                    self.x, trial, self.residual, after, summands
                )
            elif len(trial) > 1:
                if units is None:
                    units = np.abs(change) + np.abs(self.residual)
                    units += np.nan_to_num(np.abs(after), posinf=0)
                    units += summands + TINY
                falls = system_falls(gained, summands, units)
            halve = ~falls & (np.abs(change) > shortest).any(axis=0)
            if not halve.any():
                break
            change = np.where(halve, change / 2, change)
        self.x = np.where(falls, trial, self.x)
        self.residual = np.where(falls, after, self.residual)
        blocked: Mask = ~falls
        return blocked

    def _within_rounding(self, linear: _Linearised, few_digits: Array, last: bool) -> Mask:
        """Whether the drift's own rounding explains the residual of a path that has stalled."""
        # The rounding of 1 - exp(x) near 0 is no share of the state but of 1. That depends on the
        # units, so it is allowed for only when a path is about to fail.
        about_to_fail = (last | (self.tries == 1)) & (not self._avoid_poles)
        drift_of_one = about_to_fail * np.abs(self._equation.weight)
        rounding = few_digits + _PAST_ROUNDING * (linear.summands + drift_of_one)
        explained: Mask = (np.abs(self.residual) <= rounding).all(axis=0)
        return explained

    def _step_explicitly(self, blocked: Mask) -> None:
        """Move to known + weight f(x) where the slope says nothing, as at a jump or for √x at 0."""
        self.tries -= blocked
        self.moving &= self.tries > 0
        self.x = np.where(self.moving & blocked, self.x - self.residual, self.x)
        self.residual = self._equation.residual(self.x)


def summand_size(gain: Array, x_size: Array, known_size: Array) -> Array:
    """Return the size of all that the residual is a sum of, from |x| and |known|."""
    of_drift: Array = np.einsum("ikp,kp->ip", np.abs(gain), x_size)
    return of_drift + (x_size + known_size)


def system_falls(gained: Array, summands: Array, units: Array) -> Mask:
    """Whether a system's |residual| falls, if each component of it has ``gained`` so much.

    It may fall as it is, by more than rounding, or with each component in ``units`` of its own.
    """
    as_it_is: Mask = (gained - _ROUNDING * summands).sum(axis=0) > 0
    in_own_units: Mask = (gained / units).sum(axis=0) > 0
    return as_it_is | in_own_units


def _solve_linear(gain: Array, residual: Array) -> Array:
    """Solve (I - gain) change = residual on every path. A singular one's change is not finite."""
    d = len(gain)
    if d == 1:
        return residual / (1 - gain[0])
    if d == 2:  # Cramer's rule is much faster than a LAPACK call for each path
        (m00, m01), (m10, m11) = np.eye(2)[..., None] - gain
        first = m11 * residual[0] - m01 * residual[1]
        second = m00 * residual[1] - m10 * residual[0]
        determinant = m00 * m11 - m01 * m10
        return np.asarray(np.stack([first, second]) / determinant)
    matrices = np.eye(d) - gain.transpose(2, 0, 1)
    try:
        columns = np.linalg.solve(matrices, residual.T[..., None])
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).sign != 0
        return np.where(regular, _solve_linear(gain * regular, residual), np.nan)
    return np.asarray(columns[..., 0].T, float)
