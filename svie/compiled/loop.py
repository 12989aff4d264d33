"""The compiled loop: a tile of paths goes through many steps while it is in the cache.

It is the same for every equation and scheme, which reach it as a tape. It computes what
`Convolution` does, on the same weights. All that it inlines is in this file, since numba's cache
would not notice a change elsewhere.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from svie.compiled.cache import cached
from svie.problem.checks import Array

# An instruction is a row: its code, its output, three inputs, and for CALL an inner loop of
# NumPy's kind, with its context and its data, followed by the addresses of its rows.
CODES = {
    np.add: 0,
    np.subtract: 1,
    np.multiply: 2,
    np.divide: 3,
    np.less: 4,
    np.less_equal: 5,
    np.equal: 6,
    np.where: 7,
}
ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, LESS_EQUAL, EQUAL, WHERE, CALL = range(9)
INSTRUCTION_SIZE = 12
# One matrix product brings a panel's earlier cells to this many steps.
_STRIDE = 8

_inline = numba.njit(inline="always")


@intrinsic
def _floats(typing: Any, address: Any) -> Any:
    """Read an address as a pointer to floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.CPointer(numba.float64)(address), generate


@intrinsic
def _call(typing: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[1], k) for k in range(len(words))]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.int32(address, words), generate


@_inline
def _address(array: Any) -> Any:
    return np.int64(array.ctypes.data)


@numba.njit(_nrt=False)
def _product(blas: Any, weights: Array, rows: Array, out: Array, keep: float) -> None:
    """Set out = weights @ rows + keep * out, by dgemm, which sees each matrix transposed.

    ``blas`` holds dgemm's address, and room for the arguments that it takes by reference.
    """
    blas[1], blas[2], blas[3], blas[4] = ord("N"), out.shape[1], out.shape[0], weights.shape[1]
    blas[5], blas[6] = rows.strides[0] // 8, weights.strides[0] // 8
    at = _address(blas)
    _floats(at)[7], _floats(at)[8] = 1.0, keep
    sizes = at + 8, at + 8, at + 16, at + 24, at + 32, at + 56
    matrices = _address(rows), at + 40, _address(weights), at + 48, at + 64, _address(out), at + 40
    _call(blas[0], sizes + matrices)


@numba.njit(_nrt=False, error_model="numpy")
def _run(tape: Any, registers: Array, lanes: int, layout: Any) -> None:
    """Carry out the instructions on the first ``lanes`` paths. ``layout`` is room for a CALL."""
    start, pitch = _address(registers), registers.strides[0]
    for i in range(len(tape)):
        code, out = tape[i, 0], _floats(start + pitch * tape[i, 1])
        a, b = _floats(start + pitch * tape[i, 2]), _floats(start + pitch * tape[i, 3])
        if code == MULTIPLY:
            for j in range(lanes):
                out[j] = a[j] * b[j]
        elif code == ADD:
            for j in range(lanes):
                out[j] = a[j] + b[j]
        elif code == CALL:
            layout[0] = lanes
            rows = _address(tape) + tape.strides[0] * i + 8 * 8
            _call(
                tape[i, 5], (tape[i, 6], rows, _address(layout), _address(layout) + 8, tape[i, 7])
            )
        elif code == SUBTRACT:
            for j in range(lanes):
                out[j] = a[j] - b[j]
        elif code == DIVIDE:
            for j in range(lanes):
                out[j] = a[j] / b[j]
        elif code == LESS:
            for j in range(lanes):
                out[j] = a[j] < b[j]
        elif code == LESS_EQUAL:
            for j in range(lanes):
                out[j] = a[j] <= b[j]
        elif code == EQUAL:
            for j in range(lanes):
                out[j] = a[j] == b[j]
        else:
            c = _floats(start + pitch * tape[i, 4])
            for j in range(lanes):
                yes, no = b[j], c[j]
                out[j] = yes if a[j] != 0 else no


_SIGNATURE = """boolean(
    int64, int64, int64[::1],
    int64[:, ::1], int64[:, ::1], int64[::1], int64[::1], int64[::1], int64[:, ::1], int64[:, ::1],
    float64[:, ::1], float64[:, :, :, ::1], float64[:, :, :, ::1], float64[:, :, ::1],
    int64, int64, int64[::1], float64[:, :, :, ::1], float64[:, :, ::1], float64[:, :, :, ::1],
)"""


@cached(numba.njit, _SIGNATURE, nogil=True, fastmath={"contract"}, _nrt=False)
def march(
    first: int,
    paths: int,
    scratch: Any,
    before: Any,
    after: Any,
    values: Any,
    result: Any,
    ruled_out: Any,
    tables: Any,
    drawn: Any,
    registers: Array,
    rows: Array,
    ahead: Array,
    states: Array,
    first_panel: int,
    length: int,
    live: Any,
    sums: Array,
    decay: Array,
    fold: Array,
) -> bool:
    """Fill ``states[1:]`` from ``states[0]``, the state after ``first`` steps, within one span.

    Return False as soon as a state is not finite, or a condition holds that was ruled out.
    ``tables`` and ``drawn`` have a row (register, address, bytes per step) for each input.
    ``rows`` are a convolution's, and ``ahead`` the sums so far for the panel's steps, both as
    (tiles, d, ·, paths of a tile). The last six arguments are those of the weights.
    """
    d, width, terms = rows.shape[1], rows.shape[3], live[1]
    blas, layout = scratch[:9], scratch[9:]
    # The first column of a panel's own cells, and how far each row lies beyond its column.
    own, shift = sums.shape[3] - 2 * sums.shape[2], terms - decay.shape[2]
    for tile in range(len(rows)):
        offset, lanes = tile * width, min(width, paths - tile * width)
        panel, step = divmod(first, length)
        for n in range(len(states) - 1):
            place = panel - first_panel if len(sums) > 1 else 0
            for i in range(d):
                x, previous = registers[i], states[n, i, offset:]
                for j in range(lanes):
                    x[j] = previous[j]
            for k in range(len(tables)):
                out, value = (
                    registers[tables[k, 0]],
                    _floats(tables[k, 1] + (first + n) * tables[k, 2])[0],
                )
                for j in range(lanes):
                    out[j] = value
            for k in range(len(drawn)):
                out, row = (
                    registers[drawn[k, 0]],
                    _floats(drawn[k, 1] + n * drawn[k, 2] + 8 * offset),
                )
                for j in range(lanes):
                    out[j] = row[j]
            _run(before, registers, lanes, layout)

            for i in range(d):
                weights, past, sofar = (
                    sums[place, i if sums.shape[1] > 1 else 0],
                    rows[tile, i],
                    ahead[tile, i],
                )
                near = step - step % _STRIDE
                if step == 0:
                    skip = decay.shape[2] - live[panel]
                    _product(
                        blas,
                        weights[:, skip:own],
                        past[skip + shift :],
                        sofar[: len(weights), :lanes],
                        0.0,
                    )
                elif step == near:
                    ours = weights[step : step + _STRIDE, own : own + 2 * step]
                    _product(
                        blas, ours, past[own + shift :], sofar[step : step + len(ours), :lanes], 1.0
                    )
                column = own + 2 * step
                f, g, total, base = (
                    registers[values[i]],
                    registers[values[d + i]],
                    registers[d + i],
                    sofar[step],
                )
                stored_f, stored_g = past[column + shift], past[column + shift + 1]
                u, v = weights[step, column], weights[step, column + 1]
                for j in range(lanes):
                    stored_f[j] = f[j]
                for j in range(lanes):
                    stored_g[j] = g[j]
                for j in range(lanes):
                    total[j] = base[j] + u * f[j] + v * g[j]
                for column in range(own + 2 * near, own + 2 * step, 2):
                    f, g = past[column + shift], past[column + shift + 1]
                    u, v = weights[step, column], weights[step, column + 1]
                    for j in range(lanes):
                        total[j] += u * f[j] + v * g[j]
            _run(after, registers, lanes, layout)

            sound = True
            for i in range(d):
                x, out = registers[result[i]], states[n + 1, i, offset:]
                for j in range(lanes):
                    out[j] = x[j]
                    sound &= abs(x[j]) < np.inf
            for k in range(len(ruled_out)):
                condition = registers[ruled_out[k]]
                for j in range(lanes):
                    sound &= condition[j] == 0
            if not sound:
                return False

            step += 1
            if step == length:
                panel, step = panel + 1, 0
                kept = live[panel]
                for i in range(d if kept else 0):
                    kind, past, skip = (
                        i if sums.shape[1] > 1 else 0,
                        rows[tile, i],
                        decay.shape[2] - kept,
                    )
                    for term in range(skip, decay.shape[2]):
                        row_, factor = past[term + shift], decay[place, kind, term]
                        for j in range(lanes):
                            row_[j] *= factor
                    _product(
                        blas,
                        fold[place, kind, skip:],
                        past[terms + 1 :],
                        past[terms - kept : terms, :lanes],
                        1.0,
                    )
    return True
