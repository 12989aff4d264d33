"""What a `Trace` recorded, as straight-line code on numbered registers, each a row of paths."""

import collections
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.compiled.operations import MIXES
from svie.compiled.symbols import OTHER, Symbol, Symbols
from svie.compiled.trace import Control, Trace, Value, identity
from svie.problem.arrays import Array
from svie.problem.coefficients import Coefficient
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
        self._paths = problem.telling_paths
        self.trace = Trace(Symbol)
        self._named: dict[str, list[Any]] = {}
        self._parts: dict[str, list[Value]] = {}
        self._entries: dict[int, np.ndarray] = {}

    def input(self, name: str, shape: tuple[int, ...]) -> Any:
        """Return new unknowns (*shape, paths), and add them to the entries called ``name``."""
        array = self._unknowns(shape)
        self.output(name, array)
        return array

    def output(self, name: str, array: Any) -> None:
        """Add an ``array`` (..., paths) to the entries called ``name``."""
        self._named.setdefault(name, []).extend(_first_path(array))

    def at(self, table: Any) -> Any:
        """Return the current step's entry of a ``table`` (steps, ...)."""
        if id(table) not in self._entries:
            rows = np.asarray(table)
            entry = np.empty(rows.shape[1:], dtype=object)
            for index in np.ndindex(entry.shape):
                entry[index] = self.trace.tabulated(rows[:, *index])
            self._entries[id(table)] = entry
        return self._entries[id(table)].copy().view(Symbols)[()]

    def variable(self, initial: Any) -> Any:
        """Return new unknowns (..., paths), which hold ``initial`` until they are assigned to."""
        variable = self._unknowns(initial.shape[:-1])
        self.assign_if(np.ones(self._paths), variable, initial)
        return variable

    def assign_if(self, condition: Any, variable: Any, value: Any) -> None:
        """Change a variable for the next pass, on the paths where the ``condition`` (paths,) holds.

        Nothing new may be computed from it in this pass.
        """
        (holds,) = _first_path(condition)
        for entry, new in zip(_first_path(variable), _first_path(value), strict=True):
            self.trace.control(Control.ASSIGN_IF, holds, new, entry)

    def begin_repeat(self) -> None:
        """Begin the operations that `repeat_if` repeats."""
        self.trace.control(Control.BEGIN)

    def repeat_if(self, condition: Any) -> None:
        """Make another pass, as long as the ``condition`` (paths,) holds on a path of the tile."""
        self.trace.control(Control.REPEAT_IF, *_first_path(condition))

    def stop_if(self, condition: Any) -> None:
        """Stop the run, if the ``condition`` (paths,) holds on any path."""
        self.trace.control(Control.STOP_IF, *_first_path(condition))

    def end_part(self, name: str) -> None:
        """Give a name to the operations since the last part."""
        first = sum(map(len, self._parts.values()))
        self._parts[name] = self.trace.operations[first:]

    def tape(self) -> Tape:
        """Number the registers, and drop every operation that leads to no output."""
        if self.trace.refusal:
            raise self.trace.refusal
        needed = self._needed()
        registers = _Registers(_last_readers(needed))
        named = {name: registers.for_good(entries) for name, entries in self._named.items()}
        code = {id(symbol): registers.instruction(symbol) for symbol in needed}
        parts = {}
        for name, symbols in self._parts.items():
            parts[name] = [code[id(symbol)] for symbol in symbols if id(symbol) in code]
        return Tape(parts, named, registers.constants, registers.tables, registers.count)

    def _unknowns(self, shape: tuple[int, ...]) -> Any:
        array = np.empty((*shape, self._paths), dtype=object)
        array.fill(OTHER)
        for index in np.ndindex(shape):
            array[*index, 0] = Symbol(self.trace)
        return array.view(Symbols)

    def _needed(self) -> list[Value]:
        """Return the outputs and the controls, and all that they are made from, in order."""
        wanted = {id(entry) for entries in self._named.values() for entry in entries}
        needed = []
        for symbol in reversed(self.trace.operations):
            if id(symbol) in wanted or isinstance(symbol.operation, Control):
                wanted.update(map(id, symbol.inputs))
                needed.append(symbol)
        return needed[::-1]


def _first_path(array: Any) -> list[Any]:
    """Return the entries of an ``array`` (..., paths) on the path that is traced."""
    entries = list(np.asarray(array)[..., 0].flat)
    if any(entry is OTHER for entry in entries):
        raise NotCompilable(MIXES)
    return entries


def _last_readers(operations: Sequence[Value]) -> dict[int, Value]:
    """Return for each result's id the operation after which it is not read again."""
    last: dict[int, Value] = {}
    before_repeat: set[int] = set()
    for symbol in operations:
        last[id(symbol)] = symbol
        for value in symbol.inputs:
            if id(value) in last:
                last[id(value)] = symbol
        if symbol.operation is Control.BEGIN:
            before_repeat = set(last)
        elif symbol.operation is Control.REPEAT_IF:  # the next pass reads them again
            for key in before_repeat:
                if id(last[key]) not in before_repeat:
                    last[key] = symbol
    return last


class _Registers:
    """Gives each symbol and each number a register.

    That of a result is used again once it has been read for the last time. So few are needed that
    they stay in the fastest cache.
    """

    def __init__(self, last_readers: dict[int, Value]) -> None:
        self.constants: dict[int, float] = {}
        self.tables: dict[int, Array] = {}
        self.count = 0
        self._given: dict[int | str, int] = {}
        self._free: list[int] = []
        self._lent: set[int] = set()
        self._ending_at: dict[int, list[int]] = collections.defaultdict(list)
        for key, reader in last_readers.items():
            self._ending_at[id(reader)].append(key)

    def for_good(self, values: Sequence[Any]) -> list[int]:
        """Return the values' registers. One that has none yet gets one that no other will use."""
        for value in values:
            if identity(value) not in self._given:
                self._given[identity(value)] = self._new(value)
        return [self._given[identity(value)] for value in values]

    def instruction(self, symbol: Value) -> Instruction:
        """Return the next instruction. It never writes to a register that it reads."""
        inputs = self.for_good(symbol.inputs)
        if id(symbol) not in self._given:
            self._given[id(symbol)] = self._free.pop() if self._free else self._new(symbol)
            self._lent.add(id(symbol))
        ended = self._lent.intersection(self._ending_at[id(symbol)])
        self._free += sorted(self._given[key] for key in ended)
        return Instruction(symbol.operation, self._given[id(symbol)], tuple(inputs))

    def _new(self, value: Any) -> int:
        register = self.count
        self.count += 1
        if not isinstance(value, Value):
            self.constants[register] = float(value)
        elif value.table is not None:
            self.tables[register] = value.table.astype(float, casting="same_kind", copy=False)
        return register


def trace_coefficient(problem: Problem, coefficient: Coefficient, times: Array) -> Tape:
    """Return the tape whose one part leads from "x" to the "value", at each of the ``times``."""
    recorder = Recorder(problem)
    x = recorder.input("x", (problem.d,))
    with tracing():
        recorder.output("value", coefficient(recorder.at(times), x))
        recorder.end_part("value")
        return recorder.tape()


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
