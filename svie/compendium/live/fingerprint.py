"""Tell whether a variable still holds the same value, without keeping a copy of it."""

import dataclasses
import hashlib
import itertools
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

# Every variable is read after every cell, so these bound the work on one of them.
_MOST_PARTS = 10_000
_MOST_ENTRIES = 2**20  # of one array
_DEEPEST = 8
_LIKE_A_LIST = 64  # an array up to this size equals the list of its entries


def fingerprint(value: Any) -> str:
    """Return a digest of a value's content.

    Numbers, text, containers, arrays, tables, functions and the notebook's own objects count by
    what they hold, and all else by identity. Mere conversions, such as from ``[1, 2]`` to
    ``np.array([1.0, 2.0])``, change nothing.
    """
    digest = hashlib.sha256()
    for part in itertools.islice(_parts(value, depth=0), _MOST_PARTS):
        digest.update(part if isinstance(part, bytes) else ascii(part).encode() + b",")
    return digest.hexdigest()


def _parts(value: Any, depth: int) -> Iterator[object]:
    """Yield the numbers, text and bytes of which ``value`` consists."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LIKE_A_LIST:
        value = value.tolist()

    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        yield hex(int(value))
    elif value is None or isinstance(value, float | complex | str | bytes):
        yield value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        stride = 1 + value.size // _MOST_ENTRIES
        yield value.shape
        yield np.asarray(value).flat[::stride].tobytes()
    elif (members := _members(value)) is None:
        yield id(value)
    elif depth < _DEEPEST:
        if isinstance(value, list | tuple | range | dict | set) and len(value) != 1:
            yield len(value)
        for member in members:
            yield from _parts(member, depth + 1)


def _members(value: Any) -> Iterable[Any] | None:
    """Return what a compound value holds, or None if we cannot see into it."""
    pandas = sys.modules.get("pandas")
    if isinstance(value, list | tuple | range | set | frozenset):
        return value
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, np.ndarray):
        return value.flat
    if pandas and isinstance(value, pandas.DataFrame):
        return value.items()
    if pandas and isinstance(value, pandas.Series):
        return [value.index.to_numpy(), value.to_numpy()]
    if isinstance(value, FunctionType) and not value.__closure__:
        return [value.__code__, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, type):
        return _class_members(value)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    if isinstance(value, SimpleNamespace) or type(value).__module__ == "__main__":
        return [vars(value), type(value)] if hasattr(value, "__dict__") else None
    return None


def _class_members(cls: type) -> list[Any] | None:
    """Return the methods and constants of a class that the notebook defines."""
    if cls.__module__ != "__main__":
        return None
    # Python itself adds entries such as __slotnames__, when an instance is first copied.
    own = [item for item in vars(cls).items() if callable(item[1]) or not item[0].startswith("__")]
    return [cls.__bases__, *own]
