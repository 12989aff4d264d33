"""The running sum over the past for one block of paths: the sums of (3.6) and (3.12).

`Weights` has the matrices, and this file applies them. What it stores are rows of paths:

    terms | start | cell 0: a value for each integral | cell 1: ... | ...

The sum at a node is one row of `Span.step_weights` times these. A fast sum stores the cells of
one panel only, and folds them into the terms when the panel ends. The direct sum has no terms, and
stores every cell.
"""

import numpy as np

from svie.history.weights import Weights
from svie.problem.arrays import Array

# One matrix product brings the past to this many steps, which keeps each step's own product short.
_STRIDE = 8
# Rows of so many paths or more get a cache line of padding.
_WIDE = 64
_PADDING = 8


class Convolution:
    """``start`` (d, P) plus the weighted values of all cells so far, at each new node.

    Either `add` one cell at a time, or fill several `cells` and read their `sums`.
    """

    def __init__(self, weights: Weights, start: Array) -> None:
        self._weights = weights
        self._integrals = len(weights.rules)
        d, paths = start.shape
        self._rows = _padded(d, weights.rows, paths)
        self._rows[:, weights.terms] = start
        # The part of the next few sums that is known already.
        self._ahead = _padded(d, min(_STRIDE, weights.steps), paths)
        self._scratch = _padded(d, weights.length if weights.direct else weights.terms, paths)
        self._span = weights.span(0)
        self._enter(0)

    def add(self, *values: Array | float) -> Array:
        """Store a new cell's value (d, P) for each integral, and return the sum at its end."""
        cell = self.cells(1)
        for k, value in enumerate(values):
            cell[:, k] = value
        step = self._steps_taken - 1
        in_stride = step % _STRIDE
        # The rows from this one on were stored during the current stride.
        recent = self._filled - (in_stride + 1) * self._integrals
        if not in_stride:
            self._look_ahead(step, recent)
        weights = self._step_weights[:, step : step + 1, recent : self._filled]
        total: Array = (weights @ self._live_rows[:, recent : self._filled])[:, 0]
        total += self._ahead[:, in_stride]
        return total

    def revise(self, value: Array) -> None:
        """Replace the newest cell's first value, for all later sums."""
        self._live_rows[:, self._filled - self._integrals] = value

    def cells(self, steps: int) -> Array:
        """Return the place (d, steps × integrals, P) for the next cells, all in one panel."""
        if self._steps_taken == self._weights.length:
            self._fold()
            self._enter(self._panel + 1)
        first = self._filled
        self._steps_taken += steps
        self._filled += steps * self._integrals
        return self._live_rows[:, first : self._filled]

    def sums(self, steps: int) -> Array:
        """Return the sums (d, steps, P) at the newest nodes."""
        newest = slice(self._steps_taken - steps, self._steps_taken)
        return self._step_weights[:, newest, : self._filled] @ self._live_rows[:, : self._filled]

    def _enter(self, panel: int) -> None:
        """Start a panel. Its weights and rows leave out the terms that it does not use."""
        if panel == self._span.stop:
            self._span = self._weights.span(panel)
        span = self._span
        first_live = span.live_terms(panel).start
        self._panel = panel
        self._steps_taken = 0
        # The span may have fewer terms than the run. These rows match its columns.
        self._span_rows = self._rows[:, self._weights.terms - span.terms :]
        self._step_weights = span.step_weights[span.place(panel), ..., first_live:]
        self._live_rows = self._span_rows[:, first_live:]
        self._first_own = span.first_own - first_live
        self._filled = self._first_own

    def _look_ahead(self, step: int, recent: int) -> None:
        """Sum the rows before ``recent`` for the stride that begins at ``step``."""
        stride = slice(step, step + _STRIDE)
        weights = self._step_weights[:, stride]
        ahead = self._ahead[:, : weights.shape[1]]
        if not (self._weights.direct and self._panel):
            np.matmul(weights[..., :recent], self._live_rows[:, :recent], out=ahead)
            return
        # The direct past is long, so it is read once for the whole panel.
        own = self._first_own
        earlier_panels = self._scratch[:, : self._step_weights.shape[1]]
        if not step:
            np.matmul(self._step_weights[..., :own], self._live_rows[:, :own], out=earlier_panels)
        np.matmul(weights[..., own:recent], self._live_rows[:, own:recent], out=ahead)
        ahead += earlier_panels[:, stride]

    def _fold(self) -> None:
        """Make the next panel's terms: decay · terms + fold · (the ended panel's cells)."""
        if self._weights.direct:
            return
        span = self._span
        place = span.place(self._panel)
        kept = span.live_terms(self._panel + 1)
        decay = span.decay[place, :, kept]
        fold = span.fold[place, :, kept]
        terms = self._span_rows[:, kept]
        cells = self._span_rows[:, span.first_own :]
        scratch = self._scratch[:, kept]
        if self._weights.grids is None:  # a factor for each term, which can be applied in place
            np.matmul(fold, cells, out=scratch)
            terms *= decay
        else:
            np.matmul(decay, self._span_rows[:, : span.terms], out=scratch)
            np.matmul(fold, cells, out=terms)
        terms += scratch


def _padded(d: int, rows: int, paths: int) -> Array:
    """Return zeros whose rows are not a power of two apart, which would thrash the cache."""
    padding = _PADDING if paths >= _WIDE else 0
    return np.zeros((d, rows, paths + padding))[..., :paths]
