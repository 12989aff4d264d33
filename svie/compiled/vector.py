"""A sine and a cosine that the processor takes several at a time, unlike NumPy's and numba's.

They have the signature of NumPy's inner loops, for rows without gaps, and err by under 2 ulp.
There ``rows`` points to the input and to the output, and ``count`` to their length.
"""

import math
from typing import Any

import numba
import numpy as np

from svie.compiled.cache import cached
from svie.compiled.intrinsics import prefer_wide_vectors

# π/2 in three parts. The first two have 33 bits, so their multiples up to _LARGEST are exact.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LARGEST = 1e6
# Taylor's coefficients from the highest down and without the first, enough for |r| ≤ π/4.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
_LOOP = "int32(intp, CPointer(CPointer(float64)), CPointer(intp), intp, intp)"
_FUSED = {"contract"}  # no flag that assumes finite numbers


@numba.njit(inline="always")
def _shifted_sine(x: Any, out: Any, count: int, quarters: int) -> None:
    """Write sin(x + quarters π/2), by way of x = turns π/2 + r with |r| ≤ π/4."""
    prefer_wide_vectors()
    all_small = True
    for j in range(count):  # free of branches, so that it vectorises
        small = abs(x[j]) < _LARGEST
        all_small &= small
        r = x[j] if small else 0.0
        turns = np.rint(r * (2 / math.pi))
        for part in _HALF_PI:
            r -= turns * part

        square = r * r
        odd = 0.0
        even = 0.0
        for k in range(len(_SINE)):  # Horner's rule
            odd = odd * square + _SINE[k]
            even = even * square + _COSINE[k]
        sine = r + r * square * odd
        cosine = 1 + square * even

        # The four quadrants have sin r, cos r, -sin r and -cos r.
        quadrant = np.int32(turns) + quarters
        value = cosine if quadrant & 1 else sine
        out[j] = -value if quadrant & 2 else value
    if all_small:
        return
    for j in range(count):
        if not abs(x[j]) < _LARGEST:
            out[j] = math.cos(x[j]) if quarters else math.sin(x[j])


@cached(numba.cfunc, _LOOP, fastmath=_FUSED)
def sin(context: int, rows: Any, count: Any, strides: int, data: int) -> int:
    _shifted_sine(rows[0], rows[1], count[0], 0)
    return 0


@cached(numba.cfunc, _LOOP, fastmath=_FUSED)
def cos(context: int, rows: Any, count: Any, strides: int, data: int) -> int:
    _shifted_sine(rows[0], rows[1], count[0], 1)
    return 0
