"""The running sum of the past for one block of paths."""

import numpy as np

from svie.history.weights import Weights
from svie.problem.checks import Array

# One matrix product brings the past to this many steps, which keeps each step's own product short.
STRIDE = 8


class Convolution:
    """``start`` plus the weighted values of all cells so far, at each new node.

    Either `add` one cell at a time, or fill several `cells` and read their `sums`.
    """

    def __init__(self, weights: Weights, start: Array) -> None:
        self._weights, self._count = weights, len(weights.rules)
        d, paths = start.shape
        # The rows are: exponential terms, the start, and the cells' values.
        self._rows = _padded(d, weights.rows, paths)
        self._rows[:, weights.terms] = start
        self._ahead = _padded(d, min(STRIDE, weights.steps), paths)
        self._scratch = _padded(d, weights.length if weights.direct else weights.terms, paths)
        self._span = weights.span(0)
        self._enter(0)

    def add(self, *values: Array | float) -> Array:
        """Store a new cell's value (d, P) for each integral, and return the sum at its end."""
        cell = self.cells(1)
        for k, value in enumerate(values):
            cell[:, k] = value
        step = self._step - 1
        inner = step % STRIDE
        near = self._filled - (inner + 1) * self._count
        if not inner:
            self._look_ahead(step, near)
        weights = self._sums[:, step : step + 1, near : self._filled]
        total: Array = (weights @ self._live[:, near : self._filled])[:, 0]
        total += self._ahead[:, inner]
        return total

    def revise(self, value: Array) -> None:
        """Replace the newest cell's first value, for all later sums."""
        self._live[:, self._filled - self._count] = value

    def cells(self, steps: int) -> Array:
        """Return the place (d, steps × integrals, P) for the next cells, all in one panel."""
        if self._step == self._weights.length:
            self._fold()
            self._enter(self._panel + 1)
        first = self._filled
        self._step += steps
        self._filled += steps * self._count
        return self._live[:, first : self._filled]

    def sums(self, steps: int) -> Array:
        """Return the sums (d, steps, P) at the newest nodes."""
        weights = self._sums[:, self._step - steps : self._step, : self._filled]
        return weights @ self._live[:, : self._filled]

    def _look_ahead(self, step: int, near: int) -> None:
        """Sum the rows before ``near`` for the next STRIDE steps."""
        weights = self._sums[:, step : step + STRIDE]
        ahead = self._ahead[:, : weights.shape[1]]
        if not (self._weights.direct and self._panel):
            np.matmul(weights[..., :near], self._live[:, :near], out=ahead)
            return
        # The direct past is long, so it is read once for the whole panel.
        old = near - step * self._count
        far = self._scratch[:, : self._sums.shape[1]]
        if not step:
            np.matmul(self._sums[..., :old], self._live[:, :old], out=far)
        np.matmul(weights[..., old:near], self._live[:, old:near], out=ahead)
        ahead += far[:, step : step + STRIDE]

    def _fold(self) -> None:
        """Move the ended panel's cells into the terms that the next one uses."""
        if not (kept := self._weights.live[self._panel + 1]):
            return
        end, span = self._weights.terms, self._span
        terms, gained = self._rows[:, end - kept : end], self._scratch[:, :kept]
        np.matmul(span.fold[self._place, :, -kept:], self._rows[:, end + 1 :], out=gained)
        terms *= span.decay[self._place, :, -kept:, None]
        terms += gained

    def _enter(self, panel: int) -> None:
        if panel == self._span.stop:
            self._span = self._weights.span(panel)
        span, live = self._span, int(self._weights.live[panel])
        self._panel, self._step, self._place = panel, 0, (panel - span.first) % len(span.sums)
        self._sums = span.sums[self._place, ..., span.decay.shape[-1] - live :]
        self._live = self._rows[:, self._weights.terms - live :]
        self._filled = self._sums.shape[2] - self._sums.shape[1] * self._count


def _padded(d: int, rows: int, paths: int) -> Array:
    """Return zeros whose rows are not a power of two apart, which would thrash the cache."""
    return np.zeros((d, rows, paths + 8 * (paths >= 64)))[..., :paths]
