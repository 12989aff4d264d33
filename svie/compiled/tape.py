"""What a `Trace` recorded, as straight-line code on numbered registers, each a row of paths."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.compiled.symbols import MIXES, OTHER, Control, Symbol, Symbols, Trace, identity
from svie.problem.checks import Array
from svie.problem.problem import Problem

# Beyond this, NumPy's matrix products beat a tape of single operations.
MOST_COMPONENTS = 16


class Instruction(NamedTuple):
    """``out = function(*inputs)``, in registers."""

    function: Any
    out: int
    inputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tape:
    """Instructions in consecutive parts, and the registers that they read and write."""

    parts: dict[str, list[Instruction]]
    named: dict[str, list[int]]
    """The registers of each input and output, for its entries in order."""
    constants: dict[int, float]
    tables: dict[int, Array]
    """Registers that take a new number at each step."""
    registers: int
    """How many there are."""


class Recorder:
    """Hands out symbols, and makes a tape of what is done with them."""

    def __init__(self, problem: Problem) -> None:
        if max(problem.d, problem.m) > MOST_COMPONENTS:
            raise NotCompilable(f"the equation has over {MOST_COMPONENTS} components or noises")
        # The path axis must not pass for another one.
        self._paths = min({2, 3, 4} - {problem.d, problem.m})
        self.trace = Trace()
        self._named: dict[str, list[Any]] = {}
        self._parts: dict[str, list[Symbol]] = {}
        self._entries: dict[int, np.ndarray] = {}

    def input(self, name: str, shape: tuple[int, ...]) -> Any:
        """Return new unknowns (*shape, paths), and add them to the entries called ``name``."""
        array = np.empty((*shape, self._paths), dtype=object)
        array.fill(OTHER)
        for index in np.ndindex(shape):
            array[*index, 0] = Symbol(self.trace)
        self.output(name, array)
        return array.view(Symbols)

    def output(self, name: str, array: Any) -> None:
        """Add an ``array`` (..., paths) to the entries called ``name``."""
        entries = list(np.asarray(array)[..., 0].flat)
        if any(entry is OTHER for entry in entries):
            raise NotCompilable(MIXES)
        self._named.setdefault(name, []).extend(entries)

    def at(self, table: Any) -> Any:
        """Return the current step's entry of a ``table`` (steps, ...)."""
        if id(table) not in self._entries:
            rows = np.asarray(table)
            entry = np.empty(rows.shape[1:], dtype=object)
            for index in np.ndindex(entry.shape):
                entry[index] = self.trace.tabulated(rows[:, *index])
            self._entries[id(table)] = entry
        return self._entries[id(table)].copy().view(Symbols)[()]

    def end_part(self, name: str) -> None:
        """Give a name to the operations since the last part."""
        first = sum(map(len, self._parts.values()))
        self._parts[name] = self.trace.symbols[first:]

    def tape(self) -> Tape:
        """Number the registers, and drop every operation that leads to no output."""
        if self.trace.refusal:
            raise self.trace.refusal
        registers = _Registers()
        named = {name: registers.of(entries) for name, entries in self._named.items()}
        needed = self._needed()
        parts = {}
        for name, symbols in self._parts.items():
            parts[name] = [registers.instruction(s) for s in symbols if id(s) in needed]
        return Tape(parts, named, registers.constants, registers.tables, registers.count)

    def _needed(self) -> set[int]:
        """Return the ids of the outputs and the controls, and of all that they are made from."""
        needed = {id(entry) for entries in self._named.values() for entry in entries}
        for symbol in reversed(self.trace.symbols):
            if isinstance(symbol.operation, Control):
                needed.add(id(symbol))
            if id(symbol) in needed:
                needed.update(map(id, symbol.inputs))
        return needed


class _Registers:
    """Gives each symbol and each number a register."""

    def __init__(self) -> None:
        self.constants: dict[int, float] = {}
        self.tables: dict[int, Array] = {}
        self.count = 0
        self._given: dict[int | str, int] = {}

    def of(self, values: Sequence[Any]) -> list[int]:
        return [self._register(value) for value in values]

    def instruction(self, symbol: Symbol) -> Instruction:
        inputs = tuple(self.of(symbol.inputs))
        return Instruction(symbol.operation, self._register(symbol), inputs)

    def _register(self, value: Any) -> int:
        key = identity(value)
        if key in self._given:
            return self._given[key]
        register = self._given[key] = self.count
        self.count += 1
        if not isinstance(value, Symbol):
            self.constants[register] = float(value)
        elif value.table is not None:
            self.tables[register] = value.table.astype(float, casting="same_kind", copy=False)
        return register


@contextmanager
def tracing() -> Iterator[None]:
    """Take any error as the sign of a coefficient that symbols cannot follow."""
    try:
        with np.errstate(all="ignore"):
            yield
    except NotCompilable:
        raise
    except Exception as error:
        said = str(error).partition("\n")[0]
        raise NotCompilable(
            f"a coefficient is no plain NumPy expression ({type(error).__name__}: {said})"
        ) from None
