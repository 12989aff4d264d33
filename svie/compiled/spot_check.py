"""Redoing a step of the compiled loop on NumPy, with the user's own functions."""

import operator
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable, Stopped
from svie.implicit.solver import ImplicitSolver, NoRoot
from svie.problem.arrays import Array
from svie.problem.pieces import Drawn
from svie.schemes.stepwise import Stepwise

# A gap in a cell's value counts if it passes this share of the value, which leaves room for
# Milstein's difference quotients, and if once weighted it passes this share of the state.
_OF_VALUE = 1e-6
_OF_STATE = 1e-11
# A gap in the result counts from this share of the state.
_OF_RESULT = 1e-9


def spot_check(scheme: Stepwise, n: int, drawn: Drawn, found: dict[str, Array]) -> None:
    """Raise NotCompilable, unless NumPy finds the same cell and the same result in step ``n``.

    ``found`` holds the loop's registers (entries, paths) after that step, by the names of `step`.
    """
    x = found["x"]
    past = _KnownPast(found["total"])
    at = operator.itemgetter(n)
    setting = scheme.setting
    if setting.implicit:
        last_drift = found.get("last_drift")
        solver = ImplicitSolver(setting.problem, setting.mesh, setting.trapezoid, last_drift)
        try:
            result = scheme.implicit_step(solver, at, x, drawn, past)
        except NoRoot:
            raise Stopped("an implicit step has a doubtful root") from None
    else:
        result = scheme.step(at, x, drawn, past)

    size = _largest(x) + _largest(found["result"])
    values = found["values"].reshape(past.values.shape)
    gaps = np.abs(past.values - values)
    weights = np.abs(scheme.weights.last_weights(n)).T[..., None]
    same_cell = (gaps <= _OF_VALUE * _largest(values)) | (gaps * weights <= _OF_STATE * size)
    same_result = np.abs(result - found["result"]) <= _OF_RESULT * size
    if not (same_cell.all() and same_result.all()):
        raise NotCompilable(
            f"a coefficient gave other values at t = {scheme.starts[n]:.6g} than when "
            "it was traced: it must not draw, keep state or depend on the number of paths"
        )


class _KnownPast:
    """Notes the values (integrals, d, paths) that it is given, and answers with the loop's sum."""

    def __init__(self, total: Array) -> None:
        self._total = total

    def add(self, *values: Any) -> Array:
        self.values = np.array(np.broadcast_arrays(*values))
        return self._total.copy()

    def revise(self, value: Array) -> None:
        """That follows from the result, which is compared."""


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=-1, keepdims=True))
