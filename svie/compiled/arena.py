"""Memory for the compiled loop."""

import math

import numpy as np

from svie.problem.arrays import Array

FLOAT = 8
"""The bytes of a float."""
LINE = 8
"""The floats in a cache line."""
_HUGE_PAGE = 2**18  # floats


def round_up(count: int, unit: int) -> int:
    """Return the least multiple of ``unit`` that reaches ``count``."""
    return count + -count % unit


def padded(paths: int) -> int:
    """Return the length for rows of paths. Rows a power of two apart would thrash the cache."""
    return round_up(paths, LINE) + LINE


def arena(*shapes: tuple[int, ...]) -> list[Array]:
    """Return empty arrays that start on cache lines, if their rows are whole lines long.

    Large ones lie on whole huge pages, which NumPy asks for from two on. Touching small pages for
    the first time would take a third of a short run.
    """
    sizes = [math.prod(shape) for shape in shapes]
    unit = _HUGE_PAGE if sum(sizes) >= _HUGE_PAGE // 2 else LINE
    flat = np.empty(round_up(sum(sizes), unit) + unit)
    position = flat.ctypes.data // FLOAT
    start = round_up(position, unit) - position
    arrays = []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(flat[start : start + size].reshape(shape))
        start += size
    return arrays
