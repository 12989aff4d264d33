"""The compiled loop: a tile of paths goes through many steps while it is in the cache.

It is the same for every equation and scheme, which reach it as a tape. It sums the past as
`Convolution` does, with the same weights.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from svie.compiled.cache import cached
from svie.compiled.intrinsics import call, floats, prefetch
from svie.compiled.products import address, lean, one_sum, product
from svie.history.weights import Span
from svie.problem.checks import Array

OWN = (np.add, np.subtract, np.multiply, np.divide, np.less, np.less_equal, np.equal, np.where)
"""What the loop computes itself, in the order of their codes. For all else it makes a CALL."""
ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, LESS_EQUAL, EQUAL, WHERE, CALL = range(9)
# One product brings a panel's earlier cells to this many steps.
_STRIDE = 4
# A tile's rows of noise and states lie far apart, so they are asked for this many steps early.
_AHEAD = 3
_NONE, _ALL = np.zeros(1), np.ones(1)
_inline = numba.njit(inline="always")


class Program(NamedTuple):
    """A `Tape` in integers.

    An instruction is a row: its code; an inner loop of NumPy's kind with its context and data, if
    that is CALL; and the addresses of its inputs and its output.
    """

    before: Any
    after: Any
    values: Any
    result: Any
    ruled_out: Any
    tables: Any
    """A row for each: its register, its address, and the bytes from one step to the next."""
    frame: Any
    """What an inner loop takes by reference: the number of paths, 4 strides and 4 addresses."""


class Tiles(NamedTuple):
    """A block's memory. The last axis holds the paths of one tile."""

    paths: int
    registers: Array
    rows: Array
    """(tiles, d, ·, ·): the terms, the start and the cells' values."""
    ahead: Array
    """(tiles, d, steps of a panel, ·): the part of each step's sum that is known so far."""
    live: Any
    """The number of terms in use in each panel."""


@lean
def _run(tape: Any, frame: Any) -> None:
    """Carry out the instructions."""
    paths = frame[0]
    for i in range(len(tape)):
        code, a, b, out = tape[i, 0], floats(tape[i, 4]), floats(tape[i, 5]), floats(tape[i, 6])
        if code == MULTIPLY:
            for j in range(paths):
                out[j] = a[j] * b[j]
        elif code == ADD:
            for j in range(paths):
                out[j] = a[j] + b[j]
        elif code == CALL:
            for k in range(4):  # a copy, since SciPy's loops move the addresses on
                frame[5 + k] = tape[i, 4 + k]
            count = address(frame)
            call(tape[i, 1], (tape[i, 2], count + 40, count, count + 8, tape[i, 3]))
        elif code == SUBTRACT:
            for j in range(paths):
                out[j] = a[j] - b[j]
        elif code == DIVIDE:
            for j in range(paths):
                out[j] = a[j] / b[j]
        elif code == LESS:
            for j in range(paths):
                out[j] = a[j] < b[j]
        elif code == LESS_EQUAL:
            for j in range(paths):
                out[j] = a[j] <= b[j]
        elif code == EQUAL:
            for j in range(paths):
                out[j] = a[j] == b[j]
        else:
            c, out = out, floats(tape[i, 7])
            for j in range(paths):
                yes, no = b[j], c[j]
                out[j] = yes if a[j] != 0 else no


@_inline
def _copy(out: Any, row: Any, paths: int) -> None:
    for j in range(paths):
        out[j] = row[j]


@_inline
def _fetch(row: int, paths: int) -> None:
    for j in range(0, paths, 8):
        prefetch(row + 8 * j)


@lean
def _all_within(row: Array, bound: float, paths: int) -> bool:
    within = True
    for j in range(paths):
        within &= abs(row[j]) < bound
    return within


@_inline
def _add_cell(
    total: Array, rows: Array, ahead: Array, weights: Array, unused: int, step: int
) -> None:
    """Set the ``total`` at a panel's ``step``, from a row for each column of ``weights``."""
    own = weights.shape[1] - 2 * len(weights)  # where the panel's own cells begin
    near = own + 2 * (step - step % _STRIDE)
    if step == 0:
        product(ahead, address(_NONE), 0, weights[:, unused:own], rows[unused:])
    elif step % _STRIDE == 0:
        product(
            ahead[step:], address(_ALL), 0, weights[step : step + _STRIDE, own:near], rows[own:]
        )
    one_sum(total, ahead[step], weights[step, near : own + 2 * step + 2], rows[near:])


def _signature() -> Any:
    count, named = numba.int64, numba.types.NamedTuple
    vector, matrix = (numba.types.Array(count, axes, "C") for axes in (1, 2))
    two, three, four = (numba.types.Array(numba.float64, axes, "C") for axes in (2, 3, 4))
    program = named([matrix, matrix, vector, vector, vector, matrix, vector], Program)
    tiles = named([count, two, four, four, vector], Tiles)
    span = named([count, count, four, three, four], Span)
    return numba.boolean(program, tiles, span, matrix, count, three)


@cached(numba.njit, _signature(), nogil=True, _nrt=False)
def march(
    program: Program, tiles: Tiles, span: Span, drawn: Any, first: int, states: Array
) -> bool:
    """Fill ``states[1:]`` from ``states[0]``, the state after ``first`` steps, within one span.

    ``drawn`` locates each row of noise, as `Program.tables` does a table. Return False as soon as
    a state is not finite, or a condition holds that was ruled out.
    """
    registers, live, tables = tiles.registers, tiles.live, program.tables
    _, d, length, width = tiles.ahead.shape
    terms = span.decay.shape[2]
    own = span.sums.shape[3] - 2 * span.sums.shape[2]
    for tile in range(len(tiles.rows)):
        offset = tile * width
        paths = program.frame[0] = min(width, tiles.paths - offset)
        panel, step = divmod(first, length)
        for n in range(len(states) - 1):
            for i in range(d):
                _copy(registers[i], states[n, i, offset:], paths)
            for k in range(len(drawn)):
                row = drawn[k, 1] + n * drawn[k, 2] + 8 * offset
                _copy(registers[drawn[k, 0]], floats(row), paths)
                _fetch(row + _AHEAD * drawn[k, 2], paths)
            for k in range(len(tables)):
                registers[tables[k, 0]][:] = floats(tables[k, 1] + (first + n) * tables[k, 2])[0]
            _run(program.before, program.frame)

            place = panel - span.first if len(span.sums) > 1 else 0
            for i in range(d):
                kind, rows = min(i, span.sums.shape[1] - 1), tiles.rows[tile, i][live[1] - terms :]
                _copy(rows[own + 2 * step], registers[program.values[i]], paths)
                _copy(rows[own + 2 * step + 1], registers[program.values[d + i]], paths)
                weights, unused = span.sums[place, kind], terms - live[panel]
                _add_cell(registers[d + i], rows, tiles.ahead[tile, i], weights, unused, step)
                if step == length - 1 and live[panel + 1]:
                    unused = terms - live[panel + 1]
                    decay, fold = (
                        span.decay[place, kind, unused:],
                        span.fold[place, kind][unused:, :],
                    )
                    product(rows[unused:], address(decay), 1, fold, rows[own:])
            _run(program.after, program.frame)

            for i in range(d):
                out = states[n + 1, i, offset:]
                _copy(out, registers[program.result[i]], paths)
                _fetch(address(out) + _AHEAD * states.strides[0], paths)
                if not _all_within(registers[program.result[i]], np.inf, paths):
                    return False
            for k in range(len(program.ruled_out)):
                if not _all_within(registers[program.ruled_out[k]], 0.5, paths):
                    return False
            panel, step = (panel + 1, 0) if step == length - 1 else (panel, step + 1)
    return True
