"""Stand-ins for states and times, which pass on to `apply` what NumPy is asked to do with them.

A `Symbol` is one number. An array of states is an array of objects, so that NumPy itself indexes,
stacks and contracts it. Its first path holds symbols, and every other path holds OTHER, which
spreads to all it touches. So a coefficient that mixes the paths gives itself away.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from svie.compiled.exceptions import NotCompilable
from svie.compiled.operations import apply, is_condition
from svie.compiled.trace import Control, Trace, Value

_HUGE = np.finfo(float).max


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


class Symbol(Value, NDArrayOperatorsMixin):
    """A traced value that takes part in NumPy's operations."""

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
        self.trace.refuse(
            "a coefficient branches on t or x, in an if, a sort or a look-up: np.where would "
            "compile, and so would np.interp of t"
        )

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


OTHER = Symbol(Trace(Symbol), on_other_path=True)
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
        return is_condition(self.flat[0])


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


def _as_number(value: Any) -> Any:
    return value * 1.0 if is_condition(value) else value
