"""One operation of NumPy's on single numbers, in terms of those that the loop has.

`apply` computes an operation on tables at once, and records any other in the trace.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.compiled.trace import Trace, Value

MOST_INPUTS = 3
MIXES = "a coefficient mixes the paths: use axis=0, or np.maximum"


def apply(function: Any, *inputs: Any) -> Any:
    """Return the result of a ufunc, or of np.where, on traced values and plain numbers."""
    traced = [value for value in inputs if isinstance(value, Value)]
    if not traced:
        # np.full_like(x, 2) holds floats on NumPy, but here the integer that it was given.
        numbers = [float(value) if type(value) is int else value for value in inputs]
        return function(*numbers)[()]

    varying = [value for value in traced if value.table is None]
    others = [value.on_other_path for value in varying]
    if any(others):
        if not all(others):
            raise NotCompilable(MIXES)
        return varying[0]

    trace = traced[0].trace
    # True + True is True among NumPy's booleans and 2 elsewhere. Python's ~True is -2.
    ambiguous = function is np.add or (function is np.invert and not varying)
    if ambiguous and all(map(is_condition, inputs)):
        trace.refuse("a coefficient adds conditions, or applies ~ to one on t")
    if varying:
        return _apply_on_paths(trace, function, inputs)
    return _apply_on_tables(trace, function, inputs)


def _apply_on_tables(trace: Trace, function: Any, inputs: tuple[Any, ...]) -> Value:
    tables = [value.table if isinstance(value, Value) else value for value in inputs]
    table = function(*tables)
    if function in (np.divide, np.power) and not np.isfinite(table).all():
        # Python's own floats would raise, or turn complex.
        trace.refuse("a quotient or power of t is not finite at some node")
    return trace.tabulated(table)


def _apply_on_paths(trace: Trace, function: Any, inputs: tuple[Any, ...]) -> Any:
    """Record the operation in terms of those that the loop has. A condition is 0.0 or 1.0 there."""
    conditions = [is_condition(value) for value in inputs]
    inputs = tuple(map(_real, inputs))
    if function is np.where:
        return trace.record(function, *inputs, boolean=all(conditions[1:]))

    name = function.__name__
    if all(conditions):
        if function not in _ON_CONDITIONS:  # its result would be a short integer or float
            trace.refuse(f"a coefficient applies np.{name} to conditions")
        function = _ON_CONDITIONS[function]
    if function in _REWRITES:
        return _REWRITES[function](*inputs)
    if function in _COMPARISONS:
        return trace.record(function, *inputs, boolean=True)
    if function.nin == 2 and not any(conditions):
        simpler = _simplified(function, *inputs)
        if simpler is not None:
            return simpler

    if function.nin > MOST_INPUTS:
        trace.refuse(f"{name} has {function.nin} inputs, and the loop takes at most {MOST_INPUTS}")
    if not _has_real_loop(function):
        trace.refuse(f"{name} has no compiled form")
    return trace.record(function, *inputs)


_COMPARISONS = (np.less, np.less_equal, np.equal)
# What a function means when all its inputs are conditions.
_ON_CONDITIONS: dict[Any, Any] = {
    np.equal: np.equal,
    **dict.fromkeys([np.logical_not, np.invert], np.logical_not),
    **dict.fromkeys([np.logical_xor, np.bitwise_xor, np.not_equal], np.not_equal),
    **dict.fromkeys([np.logical_and, np.bitwise_and, np.multiply, np.minimum], np.logical_and),
    **dict.fromkeys([np.logical_or, np.bitwise_or, np.maximum], np.logical_or),
}
_REWRITES: dict[Any, Callable[..., Any]] = {
    np.greater: lambda a, b: apply(np.less, b, a),
    np.greater_equal: lambda a, b: apply(np.less_equal, b, a),
    np.not_equal: lambda a, b: apply(np.equal, apply(np.equal, a, b), 0),
    np.logical_not: lambda a: apply(np.equal, a, 0),
    np.logical_and: lambda a, b: apply(np.where, a, _truth(b), False),
    np.logical_or: lambda a, b: apply(np.where, a, True, _truth(b)),
    np.isnan: lambda a: apply(np.not_equal, a, a),
    np.isinf: lambda a: apply(np.equal, apply(np.abs, a), np.inf),
    np.isfinite: lambda a: apply(np.less, apply(np.abs, a), np.inf),
    np.negative: lambda a: apply(np.multiply, a, -1),
    np.square: lambda a: apply(np.multiply, a, a),
    np.conjugate: lambda a: a,
}


def _simplified(function: Any, a: Any, b: Any) -> Any:
    """Return a cheaper form of the operation, if a number among its inputs allows one."""
    if function in (np.add, np.multiply) and isinstance(a, float):
        return _simplified(function, b, a)
    if not isinstance(b, float):
        return None
    if (function, b) in ((np.add, 0), (np.multiply, 1), (np.power, 1)):
        return a
    if function is np.power and b in (2, 3, 4):
        return apply(np.multiply, apply(np.power, a, b - b // 2), apply(np.power, a, b // 2))
    if function is np.power and b == 0.5:
        return apply(np.sqrt, a)
    if function is np.divide and b >= 1 and math.frexp(b)[0] == 0.5:  # a power of 2: the same bits
        return apply(np.multiply, a, 1 / b)
    return None


@functools.cache
def _has_real_loop(ufunc: np.ufunc) -> bool:
    """Whether it takes doubles to one double."""
    return "d" * ufunc.nin + "->d" in ufunc.types


def is_condition(value: Any) -> bool:
    """Whether NumPy would hold it as a boolean."""
    if isinstance(value, Value):
        return value.boolean
    return isinstance(value, bool | np.bool_)


def _truth(value: Any) -> Any:
    return value if is_condition(value) else apply(np.not_equal, value, 0)


def _real(value: Any) -> Any:
    """Return a number as a float, and a traced value as it is."""
    if isinstance(value, complex | np.complexfloating):
        raise NotCompilable("a coefficient computes with complex numbers")
    return value if isinstance(value, Value) else float(value)
