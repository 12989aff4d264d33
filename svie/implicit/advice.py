"""How many steps would cure a step that is too long. A number is carried as its log10."""

import math
from collections.abc import Callable

import numpy as np

from svie.problem.checks import MOST_STEPS
from svie.problem.kernels import Kernel, Power


def in_words(steps: int, digits: float) -> str:
    """Name the N that is ``10**digits`` times ``steps``."""
    digits += math.log10(steps)
    if digits < math.log10(MOST_STEPS):
        return f"N = {math.floor(10**digits) + 1} steps"
    size = f"{10**digits:.1e}" if digits < 300 else f"10^{digits:.0f}"
    return f"N = {size} steps, which is past the limit of {MOST_STEPS:.0e}; a shorter T needs fewer"


def search(fails: Callable[[float], bool]) -> float:
    """Return log10 of the least factor, to within a tenth, at which ``fails`` is False."""
    low, high = 0.0, 0.3
    while high < 15 and fails(10**high):
        low, high = high, 2 * high
    while high - low > 0.04:
        middle = (low + high) / 2
        low, high = (middle, high) if fails(10**middle) else (low, middle)
    return high


def shortening(kernel: Kernel, step: float, excess: float) -> float:
    """Return log10 of the factor on N that shrinks the last cell's weight by ``excess``."""
    if isinstance(kernel, Power):
        return math.log10(excess) / (1 - kernel.exponent)

    def weight(factor: float) -> float:
        return abs(kernel.integral(np.zeros(1), np.array([step / factor])).item())

    return search(lambda factor: weight(factor) * excess > weight(1))
