"""A scheme's step as straight-line code on numbered registers, each a row of paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from svie.compiled.symbols import MIXES, OTHER, NotCompilable, Symbol, Symbols, Trace
from svie.problem.checks import Array
from svie.problem.pieces import Pieces
from svie.problem.source import Noise
from svie.schemes.stepwise import Stepwise

# Beyond this, NumPy's matrix products beat a tape of single operations.
MOST_COMPONENTS = 16


class Instruction(NamedTuple):
    """``out = function(*inputs)``, in registers."""

    function: Any
    out: int
    inputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tape:
    """The registers begin with the state, then the sum over the past, then what is drawn."""

    before: list[Instruction]
    """What leads to the new cell's ``values``."""
    after: list[Instruction]
    """What leads from the sum over the past to the ``result``."""
    values: list[int]
    """The drift's for each component, then the noise's."""
    result: list[int]
    ruled_out: list[int]
    """Conditions that must stay false."""
    constants: dict[int, float]
    tables: dict[int, Array]
    """Registers that take a new number at each step."""
    registers: int


def trace(scheme: Stepwise) -> Tape:
    """Run the scheme's step once on symbols, and return its record."""
    problem = scheme.problem
    if max(problem.d, problem.m) > MOST_COMPONENTS:
        raise NotCompilable(f"the equation has over {MOST_COMPONENTS} components or noises")
    recorder = _Recorder(paths=min({2, 3, 4} - {problem.d, problem.m}))
    x, recorder.total = recorder.input((problem.d,)), recorder.input((problem.d,))
    drawn = [recorder.input(shape) for shape in _drawn_shapes(scheme)]
    try:
        with np.errstate(all="ignore"):
            result = scheme.step(recorder.at, x, drawn, recorder)
    except NotCompilable:
        raise
    except Exception as error:
        said = str(error).partition("\n")[0]
        raise NotCompilable(
            f"a coefficient is no plain NumPy expression ({type(error).__name__}: {said})"
        ) from None
    return recorder.tape(_first_path(result))


class _Recorder:
    """Hands out symbols to a step, and stands in for its past."""

    total: Any

    def __init__(self, paths: int) -> None:
        self._trace, self._paths = Trace(), paths
        self._inputs: list[Symbol] = []
        self._entries: dict[int, np.ndarray] = {}

    def input(self, shape: tuple[int, ...]) -> Any:
        array = np.full((*shape, self._paths), None, dtype=object)
        array.fill(OTHER)
        for index in np.ndindex(shape):
            array[*index, 0] = symbol = Symbol(self._trace, None)
            self._inputs.append(symbol)
        return array.view(Symbols)

    def at(self, table: Any) -> Any:
        if id(table) not in self._entries:
            rows = np.asarray(table)
            array = self._entries[id(table)] = np.empty(rows.shape[1:], dtype=object)
            for index in np.ndindex(array.shape):
                array[index] = self._trace.tabulated(rows[:, *index])
        return self._entries[id(table)].copy().view(Symbols)[()]

    def add(self, *values: Array) -> Any:
        self._values = [entry for value in values for entry in _first_path(value)]
        self._split = len(self._trace.symbols)
        return self.total

    def tape(self, result: list[Any]) -> Tape:
        """Number the registers, and drop every operation that leads nowhere."""
        if self._trace.refusal:
            raise self._trace.refusal
        symbols, ruled_out = self._trace.symbols, self._trace.ruled_out
        needed = {id(value) for value in (*self._values, *result, *ruled_out)}
        for symbol in reversed(symbols):
            if id(symbol) in needed:
                needed.update(map(id, symbol.inputs))

        places: dict[Any, int] = {id(symbol): k for k, symbol in enumerate(self._inputs)}
        constants, tables = {}, {}

        def place(value: Any) -> int:
            key = id(value) if isinstance(value, Symbol) else repr(float(value))
            if key not in places:
                places[key] = len(places)
                if not isinstance(value, Symbol):
                    constants[places[key]] = float(value)
                elif value.table is not None:
                    tables[places[key]] = value.table.astype(float, casting="same_kind", copy=False)
            return places[key]

        def code(part: Sequence[Symbol]) -> list[Instruction]:
            kept = (symbol for symbol in part if id(symbol) in needed)
            return [Instruction(s.operation, place(s), tuple(map(place, s.inputs))) for s in kept]

        before, after = code(symbols[: self._split]), code(symbols[self._split :])
        values, result, ruled_out = (list(map(place, p)) for p in (self._values, result, ruled_out))
        return Tape(before, after, values, result, ruled_out, constants, tables, len(places))


def _drawn_shapes(scheme: Stepwise) -> list[tuple[int, ...]]:
    """Return the shapes of what the scheme draws for one cell, without the paths."""
    noise = Noise(0, np.zeros((1, scheme.problem.m, 1)), np.zeros((1, scheme.extra_normals, 1)))
    pieces = Pieces(noise, scheme.setting.nodes) if scheme.setting.refined else None
    return [array.shape[1:-1] for array in scheme.draw(noise, pieces)]


def _first_path(array: Array) -> list[Any]:
    entries = list(np.asarray(array)[:, 0])
    if any(entry is OTHER for entry in entries):
        raise NotCompilable(MIXES)
    return entries
