"""How many steps would cure a step that is too long.

The factor by which N must grow can pass the range of a float when alpha is near 1. So it is carried
as its log10, in *decades*.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svie.problem.checks import MOST_STEPS
from svie.problem.kernels import Cell, Kernel, Power

# The search doubles N at first, gives up at a factor of 10¹⁵, and ends within a tenth.
_FIRST_DECADES = 0.3
_MOST_DECADES = 15
_CLOSE_DECADES = 0.04
_DECADES_OF_A_FLOAT = 300


class Advice(NamedTuple):
    """A number of steps, and the same in words."""

    steps: int | None
    """None if it is beyond the range of a float."""
    words: str


def more_steps(steps: int, decades: float) -> Advice:
    """Advise the least N above ``steps * 10**decades``."""
    decades += math.log10(steps)
    beyond = f"which is past the limit of {MOST_STEPS:.0e}; a shorter T needs fewer"
    if decades >= _DECADES_OF_A_FLOAT:
        return Advice(None, f"N = 10^{decades:.0f} steps, {beyond}")
    needed = math.floor(10**decades) + 1
    if needed > MOST_STEPS:
        return Advice(needed, f"N = {needed:.1e} steps, {beyond}")
    return Advice(needed, f"N = {needed} steps")


def decades_until_cured(fails: Callable[[float], bool]) -> float:
    """Bisect for the least factor on N at which ``fails(factor)`` is False."""
    low = 0.0
    high = _FIRST_DECADES
    while high < _MOST_DECADES and fails(10**high):
        low = high
        high *= 2
    while high - low > _CLOSE_DECADES:
        middle = (low + high) / 2
        if fails(10**middle):
            low = middle
        else:
            high = middle
    return high


def decades_to_shrink(kernel: Kernel, t: float, step: float, excess: float) -> float:
    """Return the factor on N that divides by ``excess`` the weight of a ``step`` to ``t``."""
    if isinstance(kernel, Power):
        return math.log10(excess) / (1 - kernel.exponent)

    def weight(factor: float) -> float:
        end = t if kernel.two_times else step / factor  # a lag from 0 has no rounding
        cell = Cell.last(np.array([end - step / factor, end]))
        return abs(kernel.integral(cell).item())

    try:
        return decades_until_cured(lambda factor: weight(factor) * excess > weight(1))
    except ValueError:  # t - s has too few digits on such steps, so the kernel goes on as a power
        return math.log10(excess) / (1 - kernel.exponent_at(t))
