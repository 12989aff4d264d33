"""Stand-ins for states and times, which record what NumPy is asked to do with them.

A `Symbol` is one number. It is either a table, with a value for each step that all paths share,
or it differs from path to path. `apply` computes an operation on tables at once, and notes any
other in the `Trace`.

An array of states is an array of objects, so that NumPy itself indexes, stacks and contracts it.
Its first path holds symbols, and every other path holds OTHER, which spreads to all it touches.
So a coefficient that mixes the paths gives itself away.
"""

import enum
import functools
import math
import sys
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from svie.compiled.exceptions import NotCompilable
from svie.problem.checks import Array

MOST_OPERATIONS = 4000
MOST_INPUTS = 3
MIXES = "a coefficient mixes the paths: use axis=0, or np.maximum"
# The tables that exist at one time may take so many bytes, and a few are allowed on any mesh.
_TABLE_BYTES = 64 * 2**20
_FEW_TABLES = 16
_HUGE = np.finfo(float).max


class Control(enum.Enum):
    """The operations that have no result."""

    STOP_IF = enum.auto()
    """Stop the run, if a condition holds on any path."""
    ASSIGN_IF = enum.auto()
    """Where the first input holds, write the second to the third, which is an unknown."""
    BEGIN = enum.auto()
    REPEAT_IF = enum.auto()
    """Go back to BEGIN, if a condition holds on any path of the tile."""


class Trace:
    """What has been done with the symbols of one call."""

    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        """The result of each operation, in order."""
        self.refusal: NotCompilable | None = None
        self._known: dict[tuple[Any, ...], Symbol] = {}
        self._tables: weakref.WeakValueDictionary[int, Symbol] = weakref.WeakValueDictionary()

    def record(self, operation: Any, *inputs: Any, boolean: bool = False) -> "Symbol":
        """Return the symbol for an operation's result. The same one is never recorded twice."""
        key = (operation, boolean, *map(identity, inputs))
        if key not in self._known:
            if _traps_errors(operation):
                self.refuse(f"{operation.__name__} is called under an errstate that traps errors")
            self._known[key] = self._append(Symbol(self, operation, inputs, boolean=boolean))
        return self._known[key]

    def control(self, operation: Control, *inputs: Any) -> None:
        """Record an operation that has no result."""
        self._append(Symbol(self, operation, inputs))

    def tabulated(self, table: Array) -> "Symbol":
        """Return the symbol for a ``table`` (steps,)."""
        symbol = Symbol(self, table=table, boolean=table.dtype == bool)
        if table.flags.owndata:
            self._tables[id(symbol)] = symbol
            if len(self._tables) > max(_TABLE_BYTES / (8 * len(table)), _FEW_TABLES):
                self.refuse("a coefficient has too many terms in t to tabulate on so long a mesh")
        return symbol

    def refuse(self, reason: str) -> NoReturn:
        """Raise NotCompilable, and keep it, since the coefficient might catch it and go on."""
        self.refusal = NotCompilable(reason)
        raise self.refusal

    def _append(self, symbol: "Symbol") -> "Symbol":
        if len(self.symbols) == MOST_OPERATIONS:
            self.refuse(f"a step takes over {MOST_OPERATIONS} operations")
        self.symbols.append(symbol)
        return symbol


def identity(value: Any) -> int | str:
    """Return a key that is the same for the same symbol, and for equal numbers."""
    return id(value) if isinstance(value, Symbol) else repr(float(value))


def _traps_errors(operation: Any) -> bool:
    """Whether NumPy or SciPy would now warn or raise at a bad value, which the loop cannot do."""
    actions = set(np.geterr().values())
    special = sys.modules.get("scipy.special")
    if special and not hasattr(np, operation.__name__):
        scipys = special.geterr()
        scipys.pop("memory", None)  # that always raises
        actions.update(scipys.values())
    return actions != {"ignore"}


# How NumPy's calls reach `apply`


def _array_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """Run a ufunc, or its reduce and the like, with `apply` on each element."""
    (out,) = options.pop("out", [None])
    where = options.pop("where", True)
    dtype = options.pop("dtype", None)
    masked = where is not True
    if masked and (out is None or method != "__call__"):
        raise NotCompilable(f"np.{ufunc.__name__} is called with where")
    if dtype not in (None, float, object):
        raise NotCompilable(f"np.{ufunc.__name__} is called with dtype")

    arrays = [np.asarray(value) for value in inputs]
    is_sum = ufunc is np.add and method in ("reduce", "accumulate", "reduceat")
    if is_sum or dtype is not None:  # both take a condition as 0 or 1
        arrays[0] = np.frompyfunc(_as_number, 1, 1)(arrays[0])
    if ufunc.signature is None:  # unlike matmul, which has a loop for objects
        ufunc = _elementwise(ufunc, ufunc.nin)
    result = _wrapped(getattr(ufunc, method)(*arrays, **options))
    if out is None:
        return result
    out[...] = np.where(where, result, out) if masked else result
    return out


class Symbol(NDArrayOperatorsMixin):
    """An ``operation`` on ``inputs``, or a ``table`` (steps,), or with neither an unknown."""

    def __init__(
        self,
        trace: Trace,
        operation: Any = None,
        inputs: tuple[Any, ...] = (),
        table: Array | None = None,
        boolean: bool = False,
    ) -> None:
        self.trace = trace
        self.operation = operation
        self.inputs = inputs
        self.table = table
        self.boolean = boolean

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        """An operation on single symbols gives a single one, as an array of objects expects."""
        out, *_ = options.get("out", [None])
        if type(out) is Symbol:  # t += 1 makes a new number
            del options["out"]
        has_arrays = any(isinstance(value, np.ndarray | list) for value in inputs)
        if has_arrays or options or method != "__call__":
            return _array_ufunc(self, ufunc, method, *inputs, **options)
        return apply(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _ON_TABLES and self is args[0] and self.table is not None:
            return self.trace.tabulated(function(self.table, *args[1:], **options))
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
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(name)
        return functools.partial(apply, ufunc, self)


OTHER = Symbol(Trace())
"""Any number of any path but the first."""


class Symbols(np.ndarray):
    """An array of symbols and plain numbers."""

    __array_ufunc__ = _array_ufunc

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            where = _elementwise(np.where, 3)
            return _wrapped(where(*map(np.asarray, args)))
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        if function in _KEEP_THE_TYPE and "dtype" not in options and self._holds_conditions():
            raise NotCompilable(f"a coefficient applies np.{function.__name__} to conditions")
        args = tuple(map(_boxed, args))
        return _wrapped(super().__array_function__(function, (np.ndarray,), args, options))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Symbols) and key._holds_conditions() and not np.ndim(value):
            # As in x[x < 0] = 0. A mask with fewer axes than the array stands for its first ones.
            mask = key.reshape(key.shape + (1,) * (self.ndim - key.ndim))
            super().__setitem__(..., np.where(mask, value, self))
        else:
            super().__setitem__(key, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        dtype = np.dtype(dtype)
        if dtype == np.float64 or (dtype == np.int_ and self._holds_conditions()):
            return self * 1.0
        raise NotCompilable(f"a coefficient converts to {dtype}")

    def any(self, axis: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        if axis is not None:
            return np.logical_or.reduce(self != 0, axis, **options)
        return np.bool_(any(map(_holds, self.flat)))

    def all(self, axis: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return np.logical_not(np.any(self == 0, axis, **options))

    def _holds_conditions(self) -> bool:
        return _is_condition(self.flat[0])


def _holds(value: Any) -> bool:
    """Return the truth of one entry under ``.any()``, which must be the same at every step."""
    if not isinstance(value, Symbol):
        return bool(value)
    if value.table is not None:
        always = value.table.all()
        if value.table.any() and not always:
            value.trace.refuse("a coefficient branches on .any() or .all() of t")
        return bool(always)
    if value is not OTHER:  # go on as if it held on no path, and let the loop stop if it ever does
        value.trace.control(Control.STOP_IF, value)
    return False


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    cases = list(zip(conditions, choices, strict=True))
    for condition, choice in reversed(cases):
        default = np.where(condition, choice, default)
    return default


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: float = _HUGE, neginf: float = -_HUGE) -> Any:
    conditions = [np.isnan(x), x == np.inf, x == -np.inf]
    return _select(conditions, [nan, posinf, neginf], x)


# NumPy's own versions of these refuse objects, or pass over them.
_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.select: _select, np.nan_to_num: _nan_to_num}
# These are no ufuncs, but treat each entry of their first argument by itself.
_ON_TABLES = (np.interp, np.real, np.imag)
# On booleans these give booleans, which an array of objects cannot tell them to do.
_KEEP_THE_TYPE = (np.zeros_like, np.ones_like, np.full_like, np.empty_like, np.diff)


@functools.cache
def _elementwise(function: Any, inputs: int) -> np.ufunc:
    """Return a ufunc that calls `apply` on each element."""
    return np.frompyfunc(functools.partial(apply, function), inputs, 1, identity=None)


def _wrapped(value: Any) -> Any:
    """Return an array of objects as Symbols, so that what is done with it next comes back here."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols)
    return value


def _boxed(value: Any) -> Any:
    """Return single symbols, also those in a list, as arrays."""
    if isinstance(value, list | tuple):
        return type(value)(map(_boxed, value))
    if isinstance(value, Symbol):
        return _wrapped(np.asarray(value))
    return value


# One operation


def apply(function: Any, *inputs: Any) -> Any:
    """Return the result of a ufunc, or of np.where, on symbols and numbers."""
    symbols = [value for value in inputs if type(value) is Symbol]
    if not symbols:
        # np.full_like(x, 2) holds floats on NumPy, but here the integer that it was given.
        numbers = [float(value) if type(value) is int else value for value in inputs]
        return function(*numbers)[()]

    varying = [symbol for symbol in symbols if symbol.table is None]
    others = [symbol is OTHER for symbol in varying]
    if any(others):
        if not all(others):
            raise NotCompilable(MIXES)
        return OTHER

    trace = symbols[0].trace
    # True + True is True among NumPy's booleans and 2 elsewhere. Python's ~True is -2.
    ambiguous = function is np.add or (function is np.invert and not varying)
    if ambiguous and all(map(_is_condition, inputs)):
        trace.refuse("a coefficient adds conditions, or applies ~ to one on t")
    if varying:
        return _apply_on_paths(trace, function, inputs)
    return _apply_on_tables(trace, function, inputs)


def _apply_on_tables(trace: Trace, function: Any, inputs: tuple[Any, ...]) -> Symbol:
    tables = [value.table if type(value) is Symbol else value for value in inputs]
    table = function(*tables)
    if function in (np.divide, np.power) and not np.isfinite(table).all():
        # Python's own floats would raise, or turn complex.
        trace.refuse("a quotient or power of t is not finite at some node")
    return trace.tabulated(table)


def _apply_on_paths(trace: Trace, function: Any, inputs: tuple[Any, ...]) -> Any:
    """Record the operation in terms of those that the loop has. A condition is 0.0 or 1.0 there."""
    conditions = [_is_condition(value) for value in inputs]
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
        return apply(np.power, a, b // 2) * apply(np.power, a, b - b // 2)
    if function is np.power and b == 0.5:
        return apply(np.sqrt, a)
    if function is np.divide and b >= 1 and math.frexp(b)[0] == 0.5:  # a power of 2: the same bits
        return a * (1 / b)
    return None


@functools.cache
def _has_real_loop(ufunc: np.ufunc) -> bool:
    """Whether it takes doubles to one double."""
    return "d" * ufunc.nin + "->d" in ufunc.types


def _is_condition(value: Any) -> bool:
    if type(value) is Symbol:
        return value.boolean
    return isinstance(value, bool | np.bool_)


def _truth(value: Any) -> Any:
    return value if _is_condition(value) else apply(np.not_equal, value, 0)


def _as_number(value: Any) -> Any:
    return value * 1.0 if _is_condition(value) else value


def _real(value: Any) -> Any:
    """Return a number as a float, and a symbol as it is."""
    if isinstance(value, complex | np.complexfloating):
        raise NotCompilable("a coefficient computes with complex numbers")
    return value if type(value) is Symbol else float(value)
