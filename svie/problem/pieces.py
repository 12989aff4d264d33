"""Cutting the noise into a scheme's cells.

The noise is drawn on the noise mesh, a chunk at a time. A scheme's own mesh may be coarser: then
each of its cells holds several fine cells, and a chunk may begin or end in the middle of one. The
part of a chunk that lies in one cell is a *piece*. Throughout, ``nodes`` says where the scheme's
nodes lie in the noise mesh.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from svie.problem.arrays import Array, Indices
from svie.problem.source import Noise

Drawn = Sequence[Array]
"""What a scheme takes from the noise of a cell, dW first. Paths are last."""


class Pieces:
    """The pieces of one chunk. The first and the last may be less than a whole cell."""

    def __init__(self, noise: Noise, nodes: Indices) -> None:
        fine_cells = len(noise.dW)
        low, high = nodes.searchsorted([noise.first, noise.first + fine_cells], "right")
        cell_ends = (nodes[low:high] - noise.first).tolist()
        self.closed = len(cell_ends)
        """How many pieces end a cell: all, or all but the last."""
        self.edges: list[int] = [0, *cell_ends]
        """Where the pieces begin and end, counted in fine cells from the chunk's start."""
        if self.edges[-1] != fine_cells:
            self.edges.append(fine_cells)
        sizes = [end - start for start, end in itertools.pairwise(self.edges)]
        # Neighbours of one size are reshaped together, so that Python loops over few groups.
        self._groups = [(len(list(group)), size) for size, group in itertools.groupby(sizes)]

    def map(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Return ``function`` of each piece, stacked on the first axis.

        The ``arrays`` are (fine cells of the chunk, ...). The function gets each of them as
        (pieces, fine cells of a piece, ...), and removes the second axis.
        """
        results = []
        start = 0
        for count, size in self._groups:
            end = start + count * size
            parts = [array[start:end].reshape(count, size, *array.shape[1:]) for array in arrays]
            results.append(function(*parts))
            start = end
        return results[0] if len(results) == 1 else np.concatenate(results)

    def sum(self, array: Array) -> Array:
        """Return the sum of ``array`` over each piece."""
        return self.map(lambda parts: parts.sum(axis=1), array)

    def last(self, array: Array) -> Array:
        """Return the entry of ``array`` for each piece's last fine cell."""
        return self.map(lambda parts: parts[:, -1], array)


class CellNoise:
    """Turns the chunks of one block's noise into what a scheme draws for each whole cell.

    ``draw`` and ``join`` are the methods of `svie.schemes.stepwise.Stepwise`.
    """

    def __init__(
        self,
        nodes: Indices,
        draw: Callable[[Noise, Pieces | None], Drawn],
        join: Callable[[Drawn, Drawn], Drawn],
    ) -> None:
        self._nodes = nodes
        self._draw = draw
        self._join = join
        self._refined = nodes[-1] != len(nodes) - 1
        # What was drawn for the start of a cell that the last chunk did not end.
        self._unfinished: Drawn | None = None

    def feed(self, noise: Noise) -> Drawn:
        """Return arrays with a row for each cell that ends within ``noise``."""
        if not self._refined:
            return self._draw(noise, None)
        pieces = Pieces(noise, self._nodes)
        drawn = self._draw(noise, pieces)
        if self._unfinished is not None:
            first_piece = [array[0] for array in drawn]
            joined = self._join(self._unfinished, first_piece)
            for array, row in zip(drawn, joined, strict=True):
                array[0] = row
        all_closed = len(drawn[0]) == pieces.closed
        self._unfinished = None if all_closed else [array[-1] for array in drawn]
        return [array[: pieces.closed] for array in drawn]


class Piece(NamedTuple):
    """Consecutive fine cells that lie in one cell of a scheme."""

    dW: Array
    """(fine cells, m, P)."""
    extra: Array
    """(fine cells, ·, P): the standard normals that the scheme asks for besides."""
    opens_cell: bool
    closes_cell: bool


def one_by_one(noise: Noise, nodes: Indices, panel: int) -> Iterator[Piece]:
    """Yield the pieces of a chunk in turn, cut also at every ``panel``-th fine node."""
    start = noise.first
    chunk_end = start + len(noise.dW)
    cell = int(nodes.searchsorted(start, "right")) - 1
    while start < chunk_end:
        cell_start, cell_end = nodes[cell : cell + 2].tolist()
        panel_end = (start // panel + 1) * panel
        end = min(cell_end, panel_end, chunk_end)
        rows = slice(start - noise.first, end - noise.first)
        yield Piece(noise.dW[rows], noise.extra[rows], start == cell_start, end == cell_end)
        if end == cell_end:
            cell += 1
        start = end
