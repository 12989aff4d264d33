"""What a user's function can reach, and the state of it: where a call may leave a trace."""

import builtins
import functools
import gc
import random
import sys
import types
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np

# The search for what a function refers to stays out of these packages, and ends at so many objects.
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "pandas", "matplotlib"}
_MOST_OBJECTS = 1000
_MOST_ENTRIES = 100  # of one list
# What these hold is searched too, although their classes are a library's.
_HOLDERS = (
    tuple | list | dict | functools.partial | types.MethodType | types.SimpleNamespace
    | types.CellType | staticmethod | classmethod | property | np.vectorize
)  # fmt: skip
# These exact types hold nothing, so the search ends at them.
_LEAVES = {int, float, complex, str, np.ufunc, type(None)}
# These draw nothing themselves, although what they hold may.
_HARMLESS = _HOLDERS | types.ModuleType | np.number | np.ndarray
# Of these, only the attributes that the user's code names are searched.
_SCOPES = types.ModuleType | type
_GENERATORS = np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random
# Larger arrays are not looked into.
_MOST_BYTES = 2**16


def referred_to(function: Callable[..., Any]) -> list[Any]:
    """Return the function and the objects that it can reach, also through the user's helpers."""
    found: dict[int, Any] = {}
    names = {"__call__"}
    scopes: list[Any] = []
    pending = [function]
    while pending and len(found) < _MOST_OBJECTS:
        for value in pending:
            found[id(value)] = value
            if _is_users_function(value):
                names |= _names(value.__code__)
        # Modules and classes are asked again, since a new name may be an attribute of an old one.
        asked = scopes + [value for value in pending if type(value) not in _LEAVES]
        scopes += [value for value in pending if isinstance(value, _SCOPES)]
        reached = {id(other): other for value in asked for other in _held(value, names)}
        pending = [other for key, other in reached.items() if key not in found]
    return list(found.values())[:_MOST_OBJECTS]


def could_draw(reached: Sequence[Any]) -> bool:
    """Whether there is more among these than numbers, ufuncs, and what holds and calls them."""
    others = (value for value in reached if type(value) not in _LEAVES)
    return not all(isinstance(value, _HARMLESS) or _is_users_function(value) for value in others)


def generator_states(reached: Sequence[Any]) -> list[bytes]:
    """Return what changes with a draw from a generator among these."""
    return pickles([value for value in reached if isinstance(value, _GENERATORS)])


def pickles(values: Sequence[Any]) -> list[bytes]:
    """Return the values' pickles, less large arrays and what has no pickle."""
    import cloudpickle

    def is_small(buffer: Any) -> bool:
        return memoryview(buffer).nbytes < _MOST_BYTES

    found = []
    for value in values:
        with suppress(Exception):
            found.append(cloudpickle.dumps(value, protocol=5, buffer_callback=is_small))
    return found


def _held(value: Any, names: set[str]) -> list[Any]:
    """Return what ``value`` refers to directly. Of a module or a class, only the ``names``."""
    if isinstance(value, types.FunctionType):
        if not _is_users(value):
            return [vars(value)]  # which holds the function that it wraps, if any
        own = _names(value.__code__)
        scopes = value.__globals__, vars(builtins), sys.modules  # it may import, too
        named = [other for scope in scopes for other in _look_up(own, scope)]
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


def _look_up(names: Set[str], scope: Mapping[str, Any]) -> list[Any]:
    return [scope[name] for name in sorted(scope.keys() & names)]


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> frozenset[str]:
    """Return the names of the globals and attributes in the code, and in functions inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return frozenset(code.co_names).union(*map(_names, inner))


def _is_users_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and _is_users(value)


def _is_users(value: Any) -> bool:
    package = str(value.__module__).partition(".")[0]
    return package not in _LIBRARIES
