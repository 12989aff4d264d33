"""Matrix products for one tile, whose rows are whole cache lines long.

BLAS may copy both matrices for each call, which costs as much as so small a product. Here
``weights`` is (sums, depth), ``rows`` is (at least depth, paths), and ``out`` is (at least sums,
paths).
"""

from typing import Any

import numba
import numpy as np

from svie.compiled.arena import FLOAT, LINE
from svie.compiled.intrinsics import WIDE, address, floats, inline, lean, weighted_sums
from svie.problem.arrays import Array

# So many rows of a long product stay in the cache while all sums take them in.
_DEPTH = 256
_ZERO = np.zeros(1)
_ONE = np.ones(1)
_wide = weighted_sums(WIDE)
_narrow = weighted_sums(LINE)


@inline
def set_product(out: Array, weights: Array, rows: Array) -> None:
    """Set out = weights @ rows. What ``out`` held must be finite."""
    _product(out, address(_ZERO), 0, weights, rows)


@inline
def add_product(out: Array, weights: Array, rows: Array) -> None:
    """Set out += weights @ rows."""
    _product(out, address(_ONE), 0, weights, rows)


@inline
def scale_and_add_product(out: Array, factors: Array, weights: Array, rows: Array) -> None:
    """Set out = factors * out + weights @ rows, for a column of ``factors``."""
    _product(out, address(factors), 1, weights, rows)


@inline
def one_sum(out: Array, start: Array, weights: Array, rows: Array) -> None:
    """Set the row out = start + weights @ rows, for one row of weights."""
    pitch = rows.strides[0]
    own = (address(weights),)
    done = 0  # bytes of each row
    while done < pitch:
        outs = (address(out) + done,)
        starts = (address(start) + done,)
        done += _add_up(outs, (1.0,), starts, own, address(rows), done, pitch, len(weights))


@lean
def _product(out: Array, factors_at: int, stride: int, weights: Array, rows: Array) -> None:
    """Take four sums at a time. The factors on ``out`` lie ``stride`` floats apart."""
    factors = floats(factors_at)
    sums, columns = weights.shape
    pitch = rows.strides[0]
    for column in range(0, columns, _DEPTH):
        depth = min(_DEPTH, columns - column)
        first_row = address(rows) + column * pitch
        for first in range(0, sums, 4):
            four = _four_from(first, sums - 1)
            own = _spaced(address(weights) + FLOAT * column, weights.strides[0], four)
            if column == 0:
                a, b, c, d = _spaced(0, stride, four)
                kept = (factors[a], factors[b], factors[c], factors[d])
            else:
                kept = (1.0, 1.0, 1.0, 1.0)
            done = 0  # bytes of each row
            while done < pitch:
                outs = _spaced(address(out) + done, pitch, four)
                done += _add_up(outs, kept, outs, own, first_row, done, pitch, depth)


@numba.njit(inline="always")
def _add_up(
    outs: Any, factors: Any, starts: Any, weights: Any, rows: int, done: int, pitch: int, depth: int
) -> int:
    """Take as many of the next paths as fit the registers, and return the bytes that they fill."""
    if pitch - done >= FLOAT * WIDE:
        _wide(outs, factors, starts, weights, rows + done, pitch, depth)
        return FLOAT * WIDE
    _narrow(outs, factors, starts, weights, rows + done, pitch, depth)
    return FLOAT * LINE


@inline
def _four_from(first: int, last: int) -> Any:
    """Return four indices. The last may repeat, and its sum is then stored several times."""
    return (first, min(first + 1, last), min(first + 2, last), min(first + 3, last))


@inline
def _spaced(start: int, stride: int, four: Any) -> Any:
    a, b, c, d = four
    return (start + a * stride, start + b * stride, start + c * stride, start + d * stride)
