"""Matrix products for one tile, whose rows are a multiple of 8 paths long.

BLAS may copy both matrices for each call, which costs as much as so small a product.
"""

from typing import Any

import numba
import numpy as np

from svie.compiled.intrinsics import WIDE, floats, weighted_sums
from svie.problem.checks import Array

# So many rows of a long product stay in the cache while all sums take them in.
_DEPTH = 256
_wide, _narrow = weighted_sums(WIDE), weighted_sums(8)
lean = numba.njit(_nrt=False, error_model="numpy", fastmath={"contract"})
"""Compiles a function that allocates nothing, so that its slices need not be counted."""


@numba.njit(inline="always")
def address(array: Any) -> Any:
    return np.int64(array.ctypes.data)


@lean
def product(out: Array, scales: int, stride: int, weights: Array, rows: Array) -> None:
    """Set out[i] = factor * out[i] + weights[i] @ rows, for every row of weights.

    The factors lie at the address ``scales``, ``stride`` floats apart.
    """
    factors = floats(scales)
    last, pitch, skip = len(weights) - 1, rows.strides[0], weights.strides[0]
    for k in range(0, weights.shape[1], _DEPTH):
        depth = min(_DEPTH, weights.shape[1] - k)
        for a in range(0, len(weights), 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)  # the last may repeat
            kept = (
                factors[a * stride],
                factors[b * stride],
                factors[c * stride],
                factors[d * stride],
            )
            kept = (1.0, 1.0, 1.0, 1.0) if k else kept
            w = address(weights) + 8 * k
            own = w + a * skip, w + b * skip, w + c * skip, w + d * skip
            done = 0
            while done < pitch:
                o, first = address(out) + done, address(rows) + k * pitch + done
                outs = o + a * pitch, o + b * pitch, o + c * pitch, o + d * pitch
                if pitch - done >= 8 * WIDE:
                    _wide(outs, kept, outs, own, first, pitch, depth)
                    done += 8 * WIDE
                else:
                    _narrow(outs, kept, outs, own, first, pitch, depth)
                    done += 8 * 8


@numba.njit(inline="always")
def one_sum(out: Array, start: Array, weights: Array, rows: Array) -> None:
    """Set out = start + weights @ rows."""
    pitch, own, done = rows.strides[0], (address(weights),), 0
    while done < pitch:
        outs, starts = (address(out) + done,), (address(start) + done,)
        if pitch - done >= 8 * WIDE:
            _wide(outs, (1.0,), starts, own, address(rows) + done, pitch, len(weights))
            done += 8 * WIDE
        else:
            _narrow(outs, (1.0,), starts, own, address(rows) + done, pitch, len(weights))
            done += 8 * 8
