"""Carrying out a tape's instructions on one tile of paths."""

from typing import Any

import numba
import numpy as np

from svie.compiled.arena import FLOAT
from svie.compiled.intrinsics import address, call, floats, lean, prefer_wide_vectors
from svie.compiled.operations import MOST_INPUTS
from svie.compiled.trace import Control

INSTRUCTION = np.dtype(
    [
        ("code", np.int64),
        # The addresses of the rows that it writes and reads.
        ("out", np.int64),
        ("a", np.int64),
        ("b", np.int64),
        ("c", np.int64),
        # For CALL: a ufunc's inner loop, two pointers that it needs, and how many rows it reads.
        ("loop", np.int64),
        ("context", np.int64),
        ("data", np.int64),
        ("inputs", np.int64),
    ]
)

ADD, SUBTRACT, MULTIPLY, DIVIDE, ABSOLUTE, LESS, LESS_EQUAL, EQUAL, WHERE = range(9)
ASSIGN_IF, STOP_IF, BEGIN, REPEAT_IF, CALL = range(9, 14)
CODES: dict[Any, int] = {
    np.add: ADD,
    np.subtract: SUBTRACT,
    np.multiply: MULTIPLY,
    np.divide: DIVIDE,
    np.absolute: ABSOLUTE,
    np.less: LESS,
    np.less_equal: LESS_EQUAL,
    np.equal: EQUAL,
    np.where: WHERE,
    Control.ASSIGN_IF: ASSIGN_IF,
    Control.STOP_IF: STOP_IF,
    Control.BEGIN: BEGIN,
    Control.REPEAT_IF: REPEAT_IF,
}
"""What is done here. For all else there is a CALL."""

# Newton's method, with its halvings, has stalled if it takes more passes than this.
MOST_REPEATS = 200

# An inner loop takes three arrays by reference. They lie at these places in one frame.
_COUNT = 0
_STRIDES = _COUNT + 1
_ROWS = _STRIDES + MOST_INPUTS + 1
_FRAME = _ROWS + MOST_INPUTS + 1


def new_frame() -> Any:
    """Return room for the arguments of an inner loop, with the strides of rows without gaps."""
    return np.full(_FRAME, FLOAT, dtype=np.int64)


@numba.njit(inline="always")
def _call_inner_loop(instruction: Any, frame: Any, paths: int) -> None:
    frame[_COUNT] = paths
    # The rows are set anew each time, since SciPy's loops move these addresses on.
    frame[_ROWS] = instruction.a
    frame[_ROWS + 1] = instruction.b
    frame[_ROWS + 2] = instruction.c
    frame[_ROWS + instruction.inputs] = instruction.out
    rows = address(frame[_ROWS:])
    count = address(frame[_COUNT:])
    strides = address(frame[_STRIDES:])
    call(instruction.loop, (instruction.context, rows, count, strides, instruction.data))


@numba.njit(inline="always")
def _any(conditions: Any, paths: int) -> bool:
    found = False
    for j in range(paths):
        found |= conditions[j] != 0
    return found


@lean
def carry_out(instructions: Any, frame: Any, paths: int) -> bool:
    """Return False if an instruction stops the loop, or if a part is repeated too often."""
    prefer_wide_vectors()
    position = 0
    begin = 0
    repeats = 0
    while position < len(instructions):
        instruction = instructions[position]
        position += 1
        code = instruction.code
        out = floats(instruction.out)
        a = floats(instruction.a)
        b = floats(instruction.b)
        c = floats(instruction.c)
        if code == MULTIPLY:
            for j in range(paths):
                out[j] = a[j] * b[j]
        elif code == ADD:
            for j in range(paths):
                out[j] = a[j] + b[j]
        elif code == CALL:
            _call_inner_loop(instruction, frame, paths)
        elif code == SUBTRACT:
            for j in range(paths):
                out[j] = a[j] - b[j]
        elif code == DIVIDE:
            for j in range(paths):
                out[j] = a[j] / b[j]
        elif code == ABSOLUTE:
            for j in range(paths):
                out[j] = abs(a[j])
        elif code == LESS:
            for j in range(paths):
                out[j] = a[j] < b[j]
        elif code == LESS_EQUAL:
            for j in range(paths):
                out[j] = a[j] <= b[j]
        elif code == EQUAL:
            for j in range(paths):
                out[j] = a[j] == b[j]
        elif code == WHERE:
            for j in range(paths):
                yes = b[j]  # both are read first, or this would not vectorise
                no = c[j]
                out[j] = yes if a[j] != 0 else no
        elif code == ASSIGN_IF:
            for j in range(paths):
                new = b[j]
                old = c[j]
                c[j] = new if a[j] != 0 else old
        elif code == BEGIN:
            begin = position
        elif _any(a, paths):
            if code == STOP_IF or repeats == MOST_REPEATS:
                return False
            position = begin
            repeats += 1
    return True
