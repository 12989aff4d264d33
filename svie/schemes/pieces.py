"""Cutting a chunk of a finer noise mesh at a scheme's own nodes."""

import itertools
from collections.abc import Callable

import numpy as np

from svie.problem.checks import Array, Indices
from svie.problem.source import Noise


class Pieces:
    """The parts of a chunk that lie in one cell each. The first and last may be incomplete."""

    def __init__(self, noise: Noise, nodes: Indices) -> None:
        steps = len(noise.dW)
        low, high = nodes.searchsorted([noise.first, noise.first + steps], "right")
        ends = nodes[low:high] - noise.first
        # So many pieces end a cell.
        self.closed = len(ends)
        self.edges: Indices = np.union1d([0, steps], ends)

    def map(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply ``function`` to the ``arrays`` (steps, ...), reshaped to (pieces, steps, ...)."""
        sizes = np.diff(self.edges)
        changes = [0, *(np.flatnonzero(np.diff(sizes)) + 1), len(sizes)]
        results = []
        for low, high in itertools.pairwise(changes):  # pieces of one size go together
            parts = (array[self.edges[low] : self.edges[high]] for array in arrays)
            results.append(function(*(p.reshape(high - low, -1, *p.shape[1:]) for p in parts)))
        return results[0] if len(results) == 1 else np.concatenate(results)

    def sum(self, array: Array) -> Array:
        """Return the sum of ``array`` over each piece."""
        return self.map(lambda parts: parts.sum(axis=1), array)
