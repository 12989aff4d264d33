"""Stand-ins for states and times, which record what NumPy is asked to do with them.

An array of states is an array of objects, so that NumPy itself indexes, stacks and contracts it.
Its first path holds symbols, and every other path holds OTHER, which spreads to all it touches.
"""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from svie.problem.checks import Array

MOST_OPERATIONS = 4000
_HUGE = np.finfo(float).max
MIXES = "a coefficient mixes the paths: use axis=0, or np.maximum"


class NotCompilable(ValueError):
    """The reason why a run cannot take the compiled path."""


class Stopped(NotCompilable):
    """The loop met what it cannot handle. The NumPy path will say what, if it is an error."""

    def __str__(self) -> str:
        return "a coefficient branches on .any() or .all(), or a state was not finite in the loop"


class Trace:
    """All operations so far, in order, and the conditions that were taken never to hold."""

    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        self.ruled_out: list[Any] = []
        self.refusal: NotCompilable | None = None
        self._known: dict[tuple[Any, ...], Symbol] = {}

    def record(self, operation: Any, *inputs: Any, boolean: bool = False) -> "Symbol":
        """Return the symbol for a result that differs from path to path."""
        key = operation, boolean, *(id(v) if isinstance(v, Symbol) else repr(v) for v in inputs)
        if key not in self._known:
            if len(self.symbols) == MOST_OPERATIONS:
                raise NotCompilable(f"a step takes over {MOST_OPERATIONS} operations")
            self.symbols.append(Symbol(self, operation, inputs, boolean=boolean))
            self._known[key] = self.symbols[-1]
        return self._known[key]

    def refuse(self, reason: str) -> NoReturn:
        """Raise NotCompilable, and keep it, since the coefficient might catch it and go on."""
        self.refusal = NotCompilable(reason)
        raise self.refusal

    def tabulated(self, table: Array) -> "Symbol":
        """Return the symbol for a value that depends on the step alone."""
        return Symbol(self, None, table=table, boolean=table.dtype == bool)


def _array_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """Run a ufunc, or its reduce and the like, with `apply` on each element."""
    (out,), where = options.pop("out", [None]), options.pop("where", True)
    arrays = [np.asarray(value) for value in inputs]
    masked = where is not True
    if masked and (out is None or method != "__call__"):
        raise NotCompilable(f"np.{ufunc.__name__} is called with where")
    if (dtype := options.pop("dtype", None)) not in (None, float, object):
        raise NotCompilable(f"np.{ufunc.__name__} is called with dtype")
    # A sum counts conditions, and so does arithmetic in floats.
    if dtype is not None or (ufunc is np.add and method in ("reduce", "accumulate", "reduceat")):
        arrays[0] = np.frompyfunc(_as_number, 1, 1)(arrays[0])
    if ufunc.signature is None:
        ufunc = _elementwise(ufunc, ufunc.nin)
    result = _wrapped(getattr(ufunc, method)(*arrays, **options))
    if out is None:
        return result
    out[...] = np.where(where, result, out) if masked else result
    return out


class Symbol(NDArrayOperatorsMixin):
    """One number of one path, or a ``table`` with a number for each step."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        """An operation on single symbols gives a single one, as an array of objects expects."""
        if type(options.get("out", [None])[0]) is Symbol:  # t += 1 makes a new number
            del options["out"]
        if method != "__call__" or options or any(isinstance(v, np.ndarray | list) for v in inputs):
            return _array_ufunc(self, ufunc, method, *inputs, **options)
        return apply(ufunc, *inputs)

    def __init__(
        self,
        trace: Trace,
        operation: Any,
        inputs: tuple[Any, ...] = (),
        table: Array | None = None,
        boolean: bool = False,
    ) -> None:
        self.trace, self.operation, self.inputs = trace, operation, inputs
        self.table, self.boolean = table, boolean

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.interp and self is args[0] and self.table is not None:
            return self.trace.tabulated(np.interp(self.table, *args[1:], **options))
        return function(*map(_boxed, args), **options)

    def __bool__(self) -> bool:
        self.trace.refuse("a coefficient branches on t or x: np.where would compile")

    def __float__(self) -> float:
        self.trace.refuse(
            "a coefficient needs t or x as plain floats, as math.sin or an array made by np.zeros "
            "does: np.sin and np.zeros_like would compile"
        )

    __int__ = __float__

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """On a plain array of objects, np.sin calls each one's method sin."""
        if not isinstance(ufunc := vars(np).get(name), np.ufunc):
            raise AttributeError(name)
        return functools.partial(apply, ufunc, self)


OTHER = Symbol(Trace(), None)


class Symbols(np.ndarray):
    """An array of symbols and plain numbers."""

    __array_ufunc__ = _array_ufunc

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return _wrapped(_elementwise(np.where, 3)(*map(np.asarray, args)))
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        if function in _KEEP_THE_TYPE and "dtype" not in options and _is_condition(self.flat[0]):
            raise NotCompilable(f"a coefficient applies np.{function.__name__} to conditions")
        args = tuple(map(_boxed, args))
        return _wrapped(super().__array_function__(function, (np.ndarray,), args, options))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Symbols) and not np.ndim(value):  # x[x < 0] = 0
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype) == float or (np.dtype(dtype) == int and _is_condition(self.flat[0])):
            return self * 1.0
        raise NotCompilable(f"a coefficient converts to {np.dtype(dtype)}")

    def any(self, axis: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        """Over all paths, answer no. The loop stops if that ever turns out wrong."""
        if axis is not None:
            return np.logical_or.reduce(self != 0, axis, **options)
        symbols = [value for value in self.flat if isinstance(value, Symbol)]
        for symbol in symbols:
            if symbol is not OTHER:
                symbol.trace.ruled_out.append(apply(np.not_equal, symbol, 0))
        return np.bool_(any(value for value in self.flat if not isinstance(value, Symbol)))

    def all(self, axis: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return np.logical_not((self == 0).any(axis, **options))


def apply(function: Any, *inputs: Any) -> Any:
    """Return the result of a ufunc, or of np.where, on symbols and numbers."""
    varying = [value is OTHER for value in inputs if type(value) is Symbol and value.table is None]
    if True in varying:
        if False in varying:
            raise NotCompilable(MIXES)
        return OTHER
    if not (symbols := [value for value in inputs if type(value) is Symbol]):
        # np.full_like(x, 2) holds floats on NumPy, but here the integer that it was given.
        return function(*(float(v) if type(v) is int else v for v in inputs))[()]
    trace, conditions = symbols[0].trace, list(map(_is_condition, inputs))
    # True + True is True among NumPy's booleans and 2 elsewhere. Python's ~True is -2.
    if all(conditions) and (function is np.add or (function is np.invert and not varying)):
        trace.refuse("a coefficient adds conditions, or applies ~ to one on t")
    if not varying:
        table = function(*(getattr(value, "table", value) for value in inputs))
        if function in (np.divide, np.power) and not np.isfinite(table).all():
            # Python's own floats would raise, or turn complex.
            trace.refuse("a quotient or power of t is not finite at some node")
        return trace.tabulated(table)

    inputs = tuple(v if isinstance(v, Symbol) else _real(v) for v in inputs)
    if function is np.where:
        return trace.record(function, *inputs, boolean=all(conditions[1:]))
    if all(conditions):
        if function not in _ON_CONDITIONS:  # its result would be a short integer or float
            trace.refuse(f"a coefficient applies np.{function.__name__} to conditions")
        function = _ON_CONDITIONS[function]
    if function in _REWRITES:
        return _REWRITES[function](*inputs)
    if (simpler := _simplified(function, *inputs)) is not None and not any(conditions):
        return simpler
    if function.nout != 1 or not (function in COMPARISONS or _has_real_loop(function)):
        trace.refuse(f"{function.__name__} has no compiled form")
    return trace.record(function, *inputs, boolean=function in COMPARISONS)


COMPARISONS = (np.less, np.less_equal, np.equal)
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
    np.logical_and: lambda a, b: apply(np.where, a, apply(np.not_equal, b, 0), False),
    np.logical_or: lambda a, b: apply(np.where, a, True, apply(np.not_equal, b, 0)),
    np.isnan: lambda a: apply(np.not_equal, a, a),
    np.isinf: lambda a: apply(np.equal, apply(np.abs, a), np.inf),
    np.isfinite: lambda a: apply(np.less, apply(np.abs, a), np.inf),
    np.negative: lambda a: apply(np.multiply, a, -1),
    np.square: lambda a: apply(np.multiply, a, a),
    np.conjugate: lambda a: a,
}


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: float = _HUGE, neginf: float = -_HUGE) -> Any:
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, posinf, neginf], x)


# NumPy's own refuse objects, or pass over them.
_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.select: _select, np.nan_to_num: _nan_to_num}
# On booleans these give booleans, which an array of objects cannot tell them to do.
_KEEP_THE_TYPE = np.zeros_like, np.ones_like, np.full_like, np.empty_like, np.diff


def _is_condition(value: Any) -> bool:
    return value.boolean if type(value) is Symbol else isinstance(value, bool | np.bool_)


def _as_number(value: Any) -> Any:
    return value * 1.0 if _is_condition(value) else value


def _simplified(function: Any, a: Any, b: Any = None, *_: Any) -> Any:
    """Return a cheaper form of the operation, if a number among its inputs allows one."""
    if function in (np.add, np.multiply) and isinstance(a, float):
        a, b = b, a
    if not isinstance(b, float):
        return None
    if (function, b) in ((np.add, 0), (np.multiply, 1), (np.power, 1)):
        return a
    if function is np.power and b in (2, 3, 4):
        return apply(np.multiply, apply(np.power, a, b - 1), a)
    return apply(np.sqrt, a) if function is np.power and b == 0.5 else None


@functools.cache
def _has_real_loop(ufunc: np.ufunc) -> bool:
    return "d" * ufunc.nin + "->d" in ufunc.types


def _real(value: Any) -> float:
    if isinstance(value, complex | np.complexfloating):
        raise NotCompilable("a coefficient computes with complex numbers")
    return float(value)


@functools.cache
def _elementwise(function: Any, inputs: int) -> np.ufunc:
    return np.frompyfunc(functools.partial(apply, function), inputs, 1, identity=None)


def _wrapped(value: Any) -> Any:
    """Return an array of objects as Symbols, so that what is done with it next comes back here."""
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def _boxed(value: Any) -> Any:
    """Return single symbols, also those in a list, as arrays."""
    if isinstance(value, list | tuple):
        return type(value)(map(_boxed, value))
    return _wrapped(np.asarray(value)) if isinstance(value, Symbol) else value
