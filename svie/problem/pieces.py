"""Cutting a chunk of a finer noise mesh at a scheme's own nodes."""

import itertools
import operator
from collections.abc import Callable

import numpy as np

from svie.problem.checks import Array, Indices
from svie.problem.source import Noise


class Pieces:
    """The parts of a chunk that lie in one cell each. The first and last may be incomplete."""

    def __init__(self, noise: Noise, nodes: Indices) -> None:
        steps = len(noise.dW)
        low, high = nodes.searchsorted([noise.first, noise.first + steps], "right")
        ends = (nodes[low:high] - noise.first).tolist()
        # So many pieces end a cell.
        self.closed = len(ends)
        self.edges: list[int] = [0, *ends] if ends[-1:] == [steps] else [0, *ends, steps]
        sizes = map(operator.sub, self.edges[1:], self.edges)
        self._runs = [(len(list(run)), size) for size, run in itertools.groupby(sizes)]

    def map(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply ``function`` to the ``arrays`` (steps, ...), reshaped to (pieces, steps, ...)."""
        results, start = [], 0
        for count, size in self._runs:  # pieces of one size go together
            parts = [array[start : start + count * size] for array in arrays]
            results.append(function(*[p.reshape(count, size, *p.shape[1:]) for p in parts]))
            start += count * size
        return results[0] if len(results) == 1 else np.concatenate(results)

    def sum(self, array: Array) -> Array:
        """Return the sum of ``array`` over each piece."""
        return self.map(lambda parts: parts.sum(axis=1), array)
