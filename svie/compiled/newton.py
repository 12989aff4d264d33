"""Newton's method for an implicit step, x = known + weight f(x), in the easy case.

It is the damped iteration of `svie.implicit.newton`, with the same start and the same test of a
falling residual, so both come to the same root. One pass is written, on symbols, and the loop
repeats it. A path that has converged repeats its last pass, whatever its neighbours still need.

All that is not easy stops the run, which is then done on NumPy: a fold on the way, a root that may
be false or lie beyond a pole, and too many passes. Arrays are (d, P), or (d, d, P).
"""

import itertools
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.compiled.poles import may_have_pole
from svie.compiled.tape import Recorder, trace_coefficient
from svie.implicit.newton import LAST_CHANGE, LAST_RESIDUAL, SHIFT, summand_size, system_falls
from svie.implicit.residual import TINY, StepEquation
from svie.implicit.solver import ImplicitSolver
from svie.problem.arrays import Array
from svie.schemes.scheme import Setting

# Cofactors and the test of Routh and Hurwitz are short up to this size.
MOST_UNKNOWNS = 4
# Near 0, a difference spans this share of the step's other sizes. It is longer than on NumPy, which
# can recover from a Jacobian that is mostly rounding.
_LEAST_SHIFT = 1e-8


class TracedSolver(ImplicitSolver):
    """Records the solution of one step. With the trapezoid rule, f passes on to the next step."""

    def __init__(self, setting: Setting, recorder: Recorder) -> None:
        problem = setting.problem
        if problem.d > MOST_UNKNOWNS:
            raise NotCompilable(f"implicit=True is compiled for up to {MOST_UNKNOWNS} components")
        last_drift = recorder.input("last_drift", (problem.d,)) if setting.trapezoid else None
        super().__init__(problem, setting.mesh, setting.trapezoid, last_drift)
        self._recorder = recorder
        drift = trace_coefficient(problem, problem.drift, setting.mesh[1:])
        self._may_have_pole = may_have_pole(drift)

    def _solve(self, equation: StepEquation) -> Array:
        x, gain = _iterate(equation, self._recorder)
        self._recorder.stop_if(~self._is_true_root(gain))
        if self._may_have_pole:
            at_guess = equation.residual(equation.guess)
            summands = summand_size(gain, np.abs(x), np.abs(equation.known))
            self._recorder.stop_if(
                equation.may_cross_pole(equation.guess, x, at_guess, 0, summands)
            )
        return x

    def _is_true_root(self, gain: Array) -> Any:
        """Whether it is sure, without the eigenvalues, that `GrowthTest` finds none too fast."""
        if len(gain) == 1:
            return gain[0, 0] < 1
        test = self._too_fast
        sure = test.bound(gain) < 1
        if test.least_real_part is not None:
            sure = sure | _is_positive_stable(test.least_real_part * _identity(gain) - gain)
        return sure


def _iterate(equation: StepEquation, recorder: Recorder) -> tuple[Array, Array]:
    """Return the root, and the gain at the iterate before it."""
    known_size = np.abs(equation.known)
    other_sizes = known_size + equation.peak + TINY
    x = recorder.variable(equation.guess)
    residual = recorder.variable(equation.residual(equation.guess))
    damping = recorder.variable(np.ones_like(x[0]))  # (P,): the share of the change that is tried

    recorder.begin_repeat()
    x_size = np.abs(x)
    error = np.abs(residual)
    shifts = SHIFT * x_size + _LEAST_SHIFT * (other_sizes + error)
    jacobian = _jacobian(equation, x, residual, shifts)
    gain = _identity(jacobian) - jacobian
    inverse, determinant = _invert(jacobian)
    # Beyond a fold there may be several roots, and rounding may decide which one is found.
    recorder.stop_if(determinant <= 0)

    change = damping * _times(inverse, residual)
    trial = x - change
    after = equation.residual(trial)
    error_after = np.abs(after)
    if len(x) > 1:
        summands = summand_size(gain, x_size, known_size)
        units = np.abs(change) + error + error_after + summands + TINY
        falls = system_falls(error - error_after, summands, units)
    else:
        falls = error_after[0] < error[0]

    # The next change is estimated with the same Jacobian, which saves a pass.
    last_change = _times(inverse, after)
    # At an infinite slope the change is small however far the root, so the residual counts too.
    distance = np.abs(last_change) + error_after * (LAST_CHANGE / LAST_RESIDUAL)
    converged = np.logical_and.reduce(distance <= LAST_CHANGE * (x_size + other_sizes), axis=0)

    goes_on = ~converged
    moves = goes_on & falls
    recorder.assign_if(moves, x, trial)
    recorder.assign_if(moves, residual, after)
    recorder.assign_if(goes_on, damping, np.where(falls, 1.0, damping / 2))
    recorder.repeat_if(goes_on)
    return trial - last_change, gain


def _jacobian(equation: StepEquation, x: Array, residual: Array, shifts: Array) -> Array:
    """Return the residual's Jacobian, which is I - gain, by forward differences."""
    columns = []
    for k in range(len(x)):
        moved = x.copy()
        moved[k] = x[k] + shifts[k]
        columns.append((equation.residual(moved) - residual) / shifts[k])
    return np.stack(columns, axis=1)


def _identity(like: Array) -> Array:
    return np.eye(len(like))[..., None]


def _times(matrix: Array, vector: Array) -> Array:
    product: Array = np.einsum("ikp,kp->ip", matrix, vector)
    return product


def _invert(matrix: Array) -> tuple[Array, Array]:
    """Return the inverse, from the cofactors, and the determinant (P,)."""
    determinant = _determinant(matrix)
    inverse = np.empty_like(matrix)
    for i, k in np.ndindex(matrix.shape[:2]):
        inverse[k, i] = _cofactor(matrix, i, k) * (1 / determinant)
    return inverse, determinant


def _determinant(matrix: Array) -> Any:
    """Expand along the first row. The trace records a minor once, however often it is used."""
    if len(matrix) == 0:
        return 1
    return sum(entry * _cofactor(matrix, 0, k) for k, entry in enumerate(matrix[0]))


def _cofactor(matrix: Array, row: int, column: int) -> Any:
    places = np.arange(len(matrix))
    minor = matrix[places != row][:, places != column]
    return (-1) ** (row + column) * _determinant(minor)


def _is_positive_stable(matrix: Array) -> Any:
    """Whether all eigenvalues have positive real parts, by the test of Routh and Hurwitz."""
    d = len(matrix)
    # det(s I + matrix) = s^d + e[1] s^(d - 1) + ... + e[d], where e[k] sums the principal minors.
    e: dict[int, Any] = {}
    for k in range(1, d + 1):
        choices = itertools.combinations(range(d), k)
        e[k] = sum(_determinant(matrix[np.ix_(rows, rows)]) for rows in choices)
    conditions = [coefficient > 0 for coefficient in e.values()]
    if d > 2:
        conditions.append(e[1] * e[2] * e[3] > e[3] ** 2 + e[1] ** 2 * e.get(4, 0))
    return np.logical_and.reduce(np.stack(conditions), axis=0)
