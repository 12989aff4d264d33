"""Quadrature rules: the weight that a kernel gives to the value stored for one cell.

Each takes the kernel, the ``gap`` since the cell ended, its ``step``, and the step ``before`` it,
which is 0 for the first cell.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from svie.problem.checks import Array


class Integrable(Protocol):
    """What a rule asks of a kernel, and of the exponentials that stand in for it."""

    def __call__(self, lag: Array) -> Array: ...
    def integral(self, gap: Array, step: Array) -> Array: ...
    def moment(self, gap: Array, step: Array) -> Array: ...


Rule = Callable[[Integrable, Array, Array, Array], Array]


def left(kernel: Integrable, gap: Array, step: Array, before: Array) -> Array:
    """The kernel at the cell's left end: the noise weights of (3.6)."""
    return kernel(gap + step)


def integral(kernel: Integrable, gap: Array, step: Array, before: Array) -> Array:
    """The kernel's integral over the cell: the drift weights of (3.6)."""
    return kernel.integral(gap, step)


def average(kernel: Integrable, gap: Array, step: Array, before: Array) -> Array:
    """The kernel's mean over the cell."""
    return kernel.integral(gap, step) / step


def linear(kernel: Integrable, gap: Array, step: Array, before: Array) -> Array:
    """The kernel against the hat function of the cell's left node, which spans two cells."""
    # The first node has no cell before it. Its own stands in, to keep the kernel's lags in range.
    earlier = np.where(before > 0, gap + step, gap), np.where(before > 0, before, step)
    return kernel.moment(gap, step) + (before > 0) * right_end(kernel, *earlier)


def right_end(kernel: Integrable, gap: Array, step: Array) -> Array:
    """The share of a cell's integral that linear interpolation gives to its right end."""
    return kernel.integral(gap, step) - kernel.moment(gap, step)
