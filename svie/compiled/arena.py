"""Memory for the compiled loop."""

import math

import numpy as np

from svie.problem.checks import Array

_CACHE_LINE, _HUGE_PAGE = 8, 2**18  # in floats


def arena(*shapes: tuple[int, ...]) -> list[Array]:
    """Return empty arrays that start on cache lines, if their rows are multiples of 8 long.

    Large ones lie on whole huge pages, which NumPy asks for from two on. Touching small pages for
    the first time would take a third of a short run.
    """
    sizes = [math.prod(shape) for shape in shapes]
    unit = _HUGE_PAGE if sum(sizes) >= _HUGE_PAGE // 2 else _CACHE_LINE
    flat = np.empty((-(-sum(sizes) // unit) + 1) * unit)
    start, arrays = -flat.ctypes.data // 8 % unit, []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(flat[start : start + size].reshape(shape))
        start += size
    return arrays
