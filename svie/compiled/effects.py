"""Whether a coefficient draws, counts or logs. A compiled run would leave that out."""

import functools
import gc
import random
import sys
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.problem.checks import Array
from svie.problem.coefficients import Coefficient
from svie.problem.problem import Problem

# The search for what a function refers to stays out of these packages, and ends at so many objects.
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "pandas", "matplotlib"}
_MOST_OBJECTS = 1000
_MOST_ENTRIES = 100  # of one list
# What these hold is searched too, although their classes are a library's.
_HOLDERS = (
    tuple | list | dict | functools.partial | types.MethodType | types.SimpleNamespace
    | types.CellType | staticmethod | classmethod | property | np.vectorize
)  # fmt: skip
_GENERATORS = np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random
# A generator that is made in each call leaves no state behind.
_MAKERS = (np.random.default_rng, np.random.Generator, np.random.RandomState, random.Random)
# Larger arrays are not looked into.
_MOST_BYTES = 2**16


@contextmanager
def without_draws(problem: Problem, coefficients: Sequence[Coefficient]) -> Iterator[None]:
    """Refuse coefficients that draw random numbers when they are called within this block.

    A rare jump shows in no few values, but it moves its generator on.
    """
    generators = []
    for coefficient in coefficients:
        for value in referred_to(getattr(problem.equation, coefficient.name)):
            if isinstance(value, random.SystemRandom) or any(value is make for make in _MAKERS):
                raise NotCompilable(f"{coefficient.name} makes a random generator")
            if isinstance(value, _GENERATORS):
                generators.append(value)

    def states() -> list[Any]:
        numpys = np.random.get_state(legacy=False)  # noqa: NPY002
        return _pickles([numpys, random.getstate(), *generators])

    before = states()
    yield
    if states() != before:
        raise NotCompilable("a coefficient draws random numbers")


def require_pure(problem: Problem, coefficient: Coefficient, times: Array, x: Array) -> None:
    """Refuse a coefficient whose calls, at two ``times`` and ``x``, change what it refers to."""
    function = getattr(problem.equation, coefficient.name)
    states = []
    for t in times:  # the first call may fill a cache
        with suppress(Exception), np.errstate(all="ignore"):  # the run will report that
            coefficient(t, x)
        states.append(_pickles(referred_to(function)))
    if states[0] != states[1]:
        raise NotCompilable(f"{coefficient.name} has side effects: it counts, logs or draws")


def referred_to(function: Callable[..., Any]) -> list[Any]:
    """Return the function and the objects that it can reach, also through the user's helpers."""
    found: dict[int, Any] = {}
    names = {"__call__"}
    pending = [function]
    while pending and len(found) < _MOST_OBJECTS:
        for value in pending:
            found[id(value)] = value
            if isinstance(value, types.FunctionType) and _is_users(value):
                names |= _names(value.__code__)
        # All objects are asked again, since a new name may be an attribute of an old one.
        reached = {id(other): other for value in found.values() for other in _held(value, names)}
        pending = [other for key, other in reached.items() if key not in found]
    return list(found.values())[:_MOST_OBJECTS]


def _held(value: Any, names: set[str]) -> list[Any]:
    """Return what ``value`` refers to directly. Of a module or a class, only the ``names``."""
    if isinstance(value, types.FunctionType):
        if not _is_users(value):
            return [vars(value)]  # which holds the function that it wraps, if any
        own = _names(value.__code__)
        named = _look_up(own, value.__globals__) + _look_up(own, value.__builtins__)
        return [*named, value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
    if isinstance(value, types.ModuleType):
        return _look_up(names, vars(value))
    if isinstance(value, type):
        return [*_look_up(names, vars(value)), *value.__bases__] if _is_users(value) else []
    if isinstance(value, _HOLDERS) or _is_users(type(value)):
        attributes = getattr(value, "__dict__", None)  # Python makes it when it is first asked for
        return [attributes, *gc.get_referents(value)[:_MOST_ENTRIES]]
    # It may be a method of a generator, or a distribution of scipy.stats.
    return [getattr(value, name, None) for name in ("__self__", "random_state")]


def _look_up(names: set[str], scope: Mapping[str, Any]) -> list[Any]:
    return [scope[name] for name in sorted(names) if name in scope]


def _names(code: types.CodeType) -> set[str]:
    """Return the names of the globals and attributes in the code, and in functions inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return set(code.co_names).union(*map(_names, inner))


def _is_users(value: Any) -> bool:
    package = str(value.__module__).partition(".")[0]
    return package not in _LIBRARIES


def _pickles(values: Sequence[Any]) -> list[bytes]:
    """Return the values' pickles, less large arrays and what has no pickle."""
    import cloudpickle

    def is_small(buffer: Any) -> bool:
        return memoryview(buffer).nbytes < _MOST_BYTES

    pickles = []
    for value in values:
        with suppress(Exception):
            pickles.append(cloudpickle.dumps(value, protocol=5, buffer_callback=is_small))
    return pickles
