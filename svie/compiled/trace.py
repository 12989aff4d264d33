"""The record of what is done with the numbers of one step.

A `Value` is one number. It is either a table, with an entry for each step that all paths share, or
it differs from path to path. The `Trace` lists the operations on those of the second kind.
"""

import enum
import sys
import weakref
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.problem.arrays import Array

MOST_OPERATIONS = 4000
# The tables that exist at one time may take so many bytes, and a few are allowed on any mesh.
_TABLE_BYTES = 64 * 2**20
_FEW_TABLES = 16


class Control(enum.Enum):
    """The operations that have no result."""

    STOP_IF = enum.auto()
    """Stop the run, if a condition holds on any path."""
    ASSIGN_IF = enum.auto()
    """Where the first input holds, write the second to the third, which is an unknown."""
    BEGIN = enum.auto()
    REPEAT_IF = enum.auto()
    """Go back to BEGIN, if a condition holds on any path of the tile."""


@dataclass(eq=False, repr=False)
class Value:
    """An ``operation`` on ``inputs``, or a ``table`` (steps,), or with neither an unknown."""

    trace: "Trace"
    operation: Any = None
    inputs: tuple[Any, ...] = ()
    table: Array | None = None
    boolean: bool = False
    on_other_path: bool = False
    """Whether it stands for any number of any path but the one that is traced."""


class Trace:
    """What has been done in one call. The values that it hands out are of the class ``kind``."""

    def __init__(self, kind: type[Value]) -> None:
        self._kind = kind
        self.operations: list[Value] = []
        """The result of each operation, in order."""
        self.refusal: NotCompilable | None = None
        self._known: dict[tuple[Any, ...], Value] = {}
        self._tables: weakref.WeakValueDictionary[int, Value] = weakref.WeakValueDictionary()

    def record(self, operation: Any, *inputs: Any, boolean: bool = False) -> Value:
        """Return the value for an operation's result. The same one is never recorded twice."""
        key = (operation, boolean, *map(identity, inputs))
        if key not in self._known:
            if _traps_errors(operation):
                self.refuse(f"{operation.__name__} is called under an errstate that traps errors")
            self._known[key] = self._append(self._kind(self, operation, inputs, boolean=boolean))
        return self._known[key]

    def control(self, operation: Control, *inputs: Any) -> None:
        """Record an operation that has no result."""
        self._append(self._kind(self, operation, inputs))

    def tabulated(self, table: Array) -> Value:
        """Return the value for a ``table`` (steps,)."""
        value = self._kind(self, table=table, boolean=table.dtype == bool)
        if table.flags.owndata:
            self._tables[id(value)] = value
            if len(self._tables) > max(_TABLE_BYTES / (8 * len(table)), _FEW_TABLES):
                self.refuse("a coefficient has too many terms in t to tabulate on so long a mesh")
        return value

    def refuse(self, reason: str) -> NoReturn:
        """Raise NotCompilable, and keep it, since the coefficient might catch it and go on."""
        self.refusal = NotCompilable(reason)
        raise self.refusal

    def _append(self, value: Value) -> Value:
        if len(self.operations) == MOST_OPERATIONS:
            self.refuse(f"a step takes over {MOST_OPERATIONS} operations")
        self.operations.append(value)
        return value


def identity(value: Any) -> int | str:
    """Return a key that is the same for the same value, and for equal numbers."""
    return id(value) if isinstance(value, Value) else repr(float(value))


def _traps_errors(operation: Any) -> bool:
    """Whether NumPy or SciPy would now warn or raise at a bad value, which the loop cannot do."""
    actions = set(np.geterr().values())
    special = sys.modules.get("scipy.special")
    if special and not hasattr(np, operation.__name__):
        scipys = special.geterr()
        scipys.pop("memory", None)  # that always raises
        actions.update(scipys.values())
    return actions != {"ignore"}
