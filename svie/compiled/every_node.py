"""Comparing a coefficient that reads t with its tape, at every node.

A symbol does not act like a float in all that Python can do with one, and the difference may last
for a single step. So in the first block of a run, such a coefficient is also called as the NumPy
path would call it: at each node, with a float for t, on the states of a few paths there.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable, Stopped
from svie.compiled.tape import MOST_COMPONENTS, trace_coefficient
from svie.compiled.trace import Control
from svie.problem.arrays import Array
from svie.problem.coefficients import Coefficient
from svie.problem.problem import Problem
from svie.schemes.scheme import Setting, Stretch

# So many paths are compared. No other axis is as long.
_PATHS = MOST_COMPONENTS + 4
# So many numbers are held at a time, in all registers.
_NUMBERS = 2**20
# A gap is rounding if it is this share of the value, or the smaller share of what may have
# cancelled in it: the values at nearby nodes, and the state.
_ROUNDING = 1e-9
_CANCELLED = 1e-12


def reads_time(problem: Problem, coefficient: Coefficient, reached: list[Any], x: Array) -> bool:
    """Whether the coefficient does more with t than hand it on, in a call at ``x`` (d, P).

    ``reached`` is all that it refers to.
    """
    function = getattr(problem.equation, coefficient.name)
    if any(value is type for value in reached):
        return True  # type(t) is the one use that t cannot notice
    time = _NotingTime()
    with suppress(Exception), np.errstate(all="ignore"):
        function(time, x.reshape(*problem.shape, -1).copy())
        return bool(_uses(time))
    return True


def _uses(time: object) -> dict[str, bool]:
    """Return the names that a `_NotingTime` has noted, without making that a use."""
    uses: dict[str, bool] = object.__getattribute__(time, "__dict__")
    return uses


def _noting(name: str) -> Callable[..., Any]:
    """Return a method that notes its name, and then acts as that of the float 0."""

    def method(time: object, *arguments: Any) -> Any:
        _uses(time)[name] = True
        return getattr(0.0, name)(*arguments)

    return method


# Among them is __getattribute__, which isinstance and NumPy call.
_OF_A_FLOAT = set(dir(float)) - {"__class__", "__new__", "__init__"}
_NotingTime = type("Time", (), {name: _noting(name) for name in _OF_A_FLOAT})
"""A stand-in for t = 0 that notes each use of a method or attribute of a float."""


class NodeCheck:
    """One coefficient and its tape, on the nodes at which a scheme calls it."""

    def __init__(self, setting: Setting, coefficient: Coefficient) -> None:
        self._coefficient = coefficient
        self._nodes = _nodes(setting, coefficient)
        self._times = setting.mesh[self._nodes.start : self._nodes.stop]
        self._duration = max(setting.mesh[-1], 1.0)
        self._tape = trace_coefficient(setting.problem, coefficient, self._times)

    def see(self, stretch: Stretch) -> None:
        """Raise NotCompilable, unless the two agree on these states."""
        first = max(stretch.first, self._nodes.start)
        stop = min(stretch.first + len(stretch.states), self._nodes.stop)
        most = max(_NUMBERS // (_PATHS * self._tape.registers), 1)
        for node in range(first, stop, most):
            count = min(most, stop - node)
            states = stretch.states[node - stretch.first :][:count]
            row = node - self._nodes.start
            self._compare(slice(row, row + count), _few_paths(states))

    def _compare(self, rows: slice, x: Array) -> None:
        """Compare at some ``rows`` of the tables, on the states ``x`` (nodes, d, paths) there."""
        times = self._times[rows]
        called = self._call(times, x)
        taped = self._play(rows, x)
        if (called == taped).all():
            return
        size = _largest(called)
        cancelled = size.max(axis=0) + _largest(x).max(axis=1, keepdims=True) / self._duration
        allowed = _ROUNDING * size + _CANCELLED * cancelled
        close = np.isclose(called, taped, rtol=0, atol=allowed, equal_nan=True)
        if not close.all():
            t = times[close.all(axis=(1, 2)).argmin()]
            raise NotCompilable(
                f"{self._coefficient.name} gave other values at t = {t:.6g} than when it was "
                "traced: it does something with t that needs a plain float"
            )

    def _call(self, times: Array, x: Array) -> Array:
        """Return the function's values (nodes, entries, paths)."""
        coefficient = self._coefficient
        values = np.empty((len(times), *coefficient.shape, _PATHS))
        try:
            for node, t in enumerate(times.tolist()):
                values[node] = coefficient(t, x[node])
        except Exception as error:
            said = type(error).__name__
            raise Stopped(f"{coefficient.name} raised {said} at t = {t:.6g}") from None
        return values.reshape(len(times), -1, _PATHS)

    def _play(self, rows: slice, x: Array) -> Array:
        """Return the tape's values (nodes, entries, paths), for all nodes at once."""
        tape = self._tape
        registers = np.empty((tape.registers, len(x), _PATHS))
        registers[tape.named["x"]] = x.swapaxes(0, 1)
        for register, number in tape.constants.items():
            registers[register] = number
        for register, table in tape.tables.items():
            registers[register] = table[rows, None]
        for function, out, inputs in tape.parts["value"]:
            if function is not Control.STOP_IF:  # the loop has seen to that
                registers[out] = function(*[registers[k] for k in inputs])
        return registers[tape.named["value"]].swapaxes(0, 1)


def _nodes(setting: Setting, coefficient: Coefficient) -> range:
    """Return the nodes at which a step calls the coefficient. It may have no value at others."""
    if coefficient.name != "drift":
        return range(setting.steps)
    if setting.trapezoid:
        return range(setting.steps + 1)
    if setting.implicit:
        return range(1, setting.steps + 1)
    return range(setting.steps)


def _few_paths(states: Array) -> Array:
    """Return some paths of ``states`` (nodes, d, P), first those that end lowest and highest."""
    ends = states[-1, : _PATHS // 2]
    first_paths = np.arange(_PATHS) % ends.shape[1]
    paths = np.concatenate([ends.argmin(axis=1), ends.argmax(axis=1), first_paths])
    return np.ascontiguousarray(states[..., paths[:_PATHS]])


def _largest(values: Array) -> Array:
    """Return the largest finite size along the paths, as an axis of length 1."""
    sizes: Array = np.abs(values).max(axis=-1, keepdims=True, initial=0, where=np.isfinite(values))
    return sizes
