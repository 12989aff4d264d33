"""The compiled loop: a tile of paths goes through many steps while it is in the cache.

It is the same for every equation and scheme, which reach it as a `Program`. It sums the past as
`Convolution` does, with the same weights.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from svie.compiled.arena import FLOAT, LINE
from svie.compiled.cache import cached
from svie.compiled.instructions import INSTRUCTION, carry_out
from svie.compiled.intrinsics import address, floats, inline, lean, prefetch
from svie.compiled.products import add_product, one_sum, scale_and_add_product, set_product
from svie.problem.arrays import Array

SUPPLY = np.dtype([(name, np.int64) for name in ("register", "address", "stride")])
"""What a register takes at each step: where the first step's lies, and the bytes to the next."""

# A cell has a row for the drift's value, and then one for the noise's.
_VALUES = 2
# One product brings a panel's earlier cells to this many steps.
_STRIDE = 4
# A tile's rows of noise and states lie far apart, so they are asked for this many steps early.
_EARLY = 3


class Program(NamedTuple):
    """The tape of a step in integers. `step` says what its parts and registers hold."""

    cell: Any
    """Of the type INSTRUCTION, as is ``state``."""
    state: Any
    tables: Any
    """Of the type SUPPLY, from the first step of the run."""
    frame: Any
    """Room for the arguments of a ufunc's inner loop."""
    x: Any
    """A register for each component, as in the fields below."""
    values: Any
    total: Any
    result: Any
    revised: Any
    last_drift: Any
    next_drift: Any


class Tiles(NamedTuple):
    """A block's memory. The last axis holds the paths of one tile."""

    paths: int
    """In the whole block."""
    registers: Array
    """(registers, width), for all tiles in turn."""
    scratch: Array
    """(terms, width), for all tiles in turn."""
    rows: Array
    """(tiles, d, rows, width): the terms, the start and the cells' values."""
    ahead: Array
    """(tiles, d, steps of a panel, width): the part of each step's sum that is known so far."""
    last_drift: Array
    """(tiles, d or 0, width): f at the last root, if the next step needs it."""


class Panels(NamedTuple):
    """The fields of a `Span` that the loop reads."""

    first: int
    terms: int
    first_own: int
    step_weights: Array
    decay: Array
    fold: Array
    first_live: Any


@inline
def _copy(out: Any, row: Any, paths: int) -> None:
    for j in range(paths):
        out[j] = row[j]


@inline
def _prefetch_row(row: int, paths: int) -> None:
    for j in range(0, paths, LINE):
        prefetch(row + FLOAT * j)


@lean
def _all_finite(row: Array, paths: int) -> bool:
    finite = True
    for j in range(paths):
        finite &= abs(row[j]) < np.inf
    return finite


@inline
def _entry(weights: Array, place: int, component: int) -> Any:
    """Return a panel's weights for a component. An axis of length 1 stands for all."""
    return weights[min(place, weights.shape[0] - 1), min(component, weights.shape[1] - 1)]


@inline
def _sum_past(
    total: Array,
    rows: Array,
    ahead: Array,
    weights: Array,
    first_live: int,
    first_own: int,
    step: int,
) -> None:
    """Set the ``total`` at a panel's ``step``. There is a row for each column of ``weights``."""
    first_near = first_own + _VALUES * (step - step % _STRIDE)
    filled = first_own + _VALUES * (step + 1)
    if step == 0:  # all that came before the panel, for each of its steps
        set_product(ahead, weights[:, first_live:first_own], rows[first_live:])
    elif step % _STRIDE == 0:  # its own earlier cells, for the next few steps
        earlier = weights[step : step + _STRIDE, first_own:first_near]
        add_product(ahead[step:], earlier, rows[first_own:])
    one_sum(total, ahead[step], weights[step, first_near:filled], rows[first_near:])


@inline
def _fold(rows: Array, scratch: Array, panels: Panels, place: int, component: int) -> None:
    """At a panel's end, let the terms decay and add its cells to them."""
    first_live = panels.first_live[place]
    first_kept = panels.first_live[place + 1]
    decay = _entry(panels.decay, place, component)
    fold = _entry(panels.fold, place, component)[first_kept:, :]
    cells = rows[panels.first_own :]
    if decay.shape[1] == 1:  # each exponential decays by itself
        scale_and_add_product(rows[first_kept:], decay[first_kept:], fold, cells)
        return
    set_product(scratch, fold, cells)
    add_product(scratch, decay[first_kept:, first_live:], rows[first_live:])
    for term in range(len(fold)):
        _copy(rows[first_kept + term], scratch[term], rows.shape[1])


@inline
def _step(
    program: Program, tiles: Tiles, panels: Panels, tile: int, panel: int, step: int, paths: int
) -> bool:
    """Take a tile through a panel's ``step``, from its registers to its registers."""
    registers = tiles.registers
    _, d, length, _ = tiles.ahead.shape
    first_row = len(tiles.scratch) - panels.terms  # faster terms have died before this span
    place = panel - panels.first
    first_live = panels.first_live[place]
    new_cell = panels.first_own + _VALUES * step

    if not carry_out(program.cell, program.frame, paths):
        return False
    for i in range(d):
        rows = tiles.rows[tile, i][first_row:]
        for k in range(_VALUES):
            _copy(rows[new_cell + k], registers[program.values[k * d + i]], paths)
        weights = _entry(panels.step_weights, place, i)
        total = registers[program.total[i]]
        _sum_past(total, rows, tiles.ahead[tile, i], weights, first_live, panels.first_own, step)

    if not carry_out(program.state, program.frame, paths):
        return False
    for i in range(len(program.revised)):
        _copy(tiles.rows[tile, i, first_row + new_cell], registers[program.revised[i]], paths)
    if step == length - 1 and panels.first_live[place + 1] < panels.terms:
        for i in range(d):
            _fold(tiles.rows[tile, i][first_row:], tiles.scratch, panels, place, i)
    return True


def _signature() -> Any:
    """Return the types of `march`, so that it is compiled on import."""
    integer = numba.int64
    integers = integer[::1]
    instructions = numba.from_dtype(INSTRUCTION)[::1]
    supplies = numba.from_dtype(SUPPLY)[::1]
    two, three, four = (numba.types.Array(numba.float64, axes, "C") for axes in (2, 3, 4))
    named = numba.types.NamedTuple
    program = named([instructions, instructions, supplies] + [integers] * 8, Program)
    tiles = named([integer, two, two, four, four, three], Tiles)
    panels = named([integer, integer, integer, four, four, four, integers], Panels)
    return numba.boolean(program, tiles, panels, supplies, integer, three)


@cached(numba.njit, _signature(), nogil=True, _nrt=False)
def march(
    program: Program, tiles: Tiles, panels: Panels, drawn: Any, first: int, states: Array
) -> bool:
    """Fill ``states[1:]`` from ``states[0]``, the state after ``first`` steps, within one span.

    ``states`` is (steps + 1, d, paths), and ``drawn`` has a SUPPLY for each row of noise of those
    steps. Return False as soon as a state is not finite, or an instruction stops the loop.
    """
    registers = tiles.registers
    _, _, length, width = tiles.ahead.shape
    for tile in range(len(tiles.rows)):
        offset = tile * width
        paths = min(width, tiles.paths - offset)
        panel, step = divmod(first, length)
        for k in range(len(states) - 1):
            n = first + k
            for i in range(len(program.x)):
                _copy(registers[program.x[i]], states[k, i, offset:], paths)
            for i in range(len(program.last_drift)):
                _copy(registers[program.last_drift[i]], tiles.last_drift[tile, i], paths)
            for i in range(len(drawn)):
                noise = drawn[i]
                row = noise.address + k * noise.stride + FLOAT * offset
                _copy(registers[noise.register], floats(row), paths)
                _prefetch_row(row + _EARLY * noise.stride, paths)
            for i in range(len(program.tables)):
                table = program.tables[i]
                registers[table.register][:] = floats(table.address + n * table.stride)[0]

            if not _step(program, tiles, panels, tile, panel, step, paths):
                return False
            step += 1  # a division at each step would slow a single path by a tenth
            if step == length:
                panel += 1
                step = 0

            for i in range(len(program.next_drift)):
                _copy(tiles.last_drift[tile, i], registers[program.next_drift[i]], paths)
            for i in range(len(program.result)):
                result = registers[program.result[i]]
                out = states[k + 1, i, offset:]
                _copy(out, result, paths)
                _prefetch_row(address(out) + _EARLY * states.strides[0], paths)
                if not _all_finite(result, paths):
                    return False
    return True
