"""Quadrature rules: the weight, at a time t, of the value that is stored for one cell.

The scheme (3.6) is x(tₙ) = x0 + Σᵢ `integral` × f(xᵢ) + Σᵢ `left` × g(xᵢ) dWᵢ, over the cells i
before tₙ. The other schemes change only the rules, and what they store.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from svie.problem.arrays import Array
from svie.problem.kernels import Cell


class Integrable(Protocol):
    """What a rule asks of a `Kernel`, and of the exponentials that stand in for it."""

    def at_start(self, cell: Cell) -> Array: ...
    def integral(self, cell: Cell) -> Array: ...
    def moment(self, cell: Cell) -> Array: ...


Rule = Callable[[Integrable, Cell], Array]


def left(kernel: Integrable, cell: Cell) -> Array:
    """The kernel at the cell's left end: the noise weights of (3.6)."""
    return kernel.at_start(cell)


def integral(kernel: Integrable, cell: Cell) -> Array:
    """The kernel's integral over the cell: the drift weights of (3.6)."""
    return kernel.integral(cell)


def average(kernel: Integrable, cell: Cell) -> Array:
    """The kernel's mean over the cell."""
    return np.asarray(kernel.integral(cell) / cell.step)


def linear(kernel: Integrable, cell: Cell) -> Array:
    """The kernel against the hat function of the cell's left node: the trapezoid rule.

    The hat rises over the cell before this one, and falls over this one.
    """
    assert cell.previous is not None
    # The first node has no cell before it. Its own stands in, and counts for nothing.
    has_earlier = cell.start > 0
    earlier = Cell(cell.t, cell.previous, np.where(has_earlier, cell.start, cell.end))
    return kernel.moment(cell) + has_earlier * right_end(kernel, earlier)


def right_end(kernel: Integrable, cell: Cell) -> Array:
    """The share of a cell's integral that linear interpolation gives to its right end."""
    return kernel.integral(cell) - kernel.moment(cell)
