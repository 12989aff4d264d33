"""The weights of a convolution on one mesh.

The steps are cut into panels. Cells inside a panel always have their exact weights. Earlier cells
have them too in the direct sum; otherwise they are folded into a few exponentially decaying terms.
That is (3.12), with up to PANEL cells exact in place of one. Weights are made for a span of panels
at a time.
"""

import bisect
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from svie.history.exponentials import exponentials
from svie.history.rules import Rule, linear
from svie.problem.checks import Array
from svie.problem.kernels import Cell, Decay, Kernel

PANEL = 32
MOST_DIRECT_STEPS = 2**20
# So many panels make a span: enough to hide Python's overhead, and few enough for the cache.
_SPAN = 16
# Spans are kept for the next block of paths up to this size, and made again beyond it.
_CACHE_BYTES = 96 * 2**20
_SMALL = 1024  # steps times components
_triangle = functools.cache(np.tril_indices)


class Integral(NamedTuple):
    """One integral of the equation, as a scheme sums it."""

    kernels: Sequence[Kernel]
    """One for each component."""
    rule: Rule


class Span(NamedTuple):
    """Weights for the panels from ``first`` up to ``stop``.

    The first two axes are the panel and the component. Either has length 1 if all are alike.
    Terms run from fast to slow, so that a panel's live ones are the last.
    """

    first: int
    stop: int
    sums: Array
    """(·, ·, steps, rows): on the terms, the start and each cell's values, in this order."""
    decay: Array
    """(·, ·, terms): what a panel leaves of each term."""
    fold: Array
    """(·, ·, terms, steps × integrals): what its cells add to each term."""

    @property
    def terms(self) -> int:
        """The number of terms, and so the column of `sums` that belongs to the start."""
        return self.fold.shape[2]

    @property
    def first_own(self) -> int:
        """The column of `sums` at which a panel's own cells begin."""
        return self.sums.shape[3] - self.fold.shape[3]

    def place(self, panel: int) -> int:
        """Return a panel's index on the first axis."""
        return (panel - self.first) % len(self.sums)


class Weights:
    """For the sum of some ``integrals`` over the cells of ``mesh``; shared by all paths."""

    def __init__(self, mesh: Array, integrals: Sequence[Integral], tol: float) -> None:
        self.mesh, self.steps, self.tol = mesh, len(mesh) - 1, tol
        self.rules = [integral.rule for integral in integrals]
        self.kernels = list(zip(*(integral.kernels for integral in integrals), strict=True))
        if len(set(self.kernels)) == 1:
            del self.kernels[1:]
        self._cache: dict[int, Span] = {}
        self._cached_bytes = 0

        self.exponentials = None
        if tol and self.steps > PANEL:
            # A panel sees earlier cells from its first step away, or farther.
            first_steps = mesh[PANEL + 1 :: PANEL] - mesh[PANEL:-1:PANEL]
            nearest = np.minimum.accumulate(first_steps[::-1])[::-1]
            self.shortest_lag = float(nearest[0])
            self.exponentials = exponentials(
                self.kernels, self.shortest_lag, mesh[-1], tol, len(nearest)
            )
        self.direct = self.exponentials is None
        self.length = min(self._direct_length(), self.steps) if self.direct else PANEL
        self.panels = -(-self.steps // self.length)
        # The terms in use during each panel, and none after the last.
        self.live = np.zeros(self.panels + 1, dtype=np.int64)
        if self.exponentials is not None:
            self.live[1:-1] = np.searchsorted(-self.exponentials.lifetimes, -nearest)
        self.terms = int(self.live[1])
        # What a convolution stores for each component and path.
        self.rows = self.terms + 1 + (self.steps if self.direct else PANEL) * len(self.rules)

        self._repeats = not self.direct and _is_uniform(mesh)
        full, size = self.steps // self.length, max(_SPAN // len(self.kernels), 1)
        firsts = range(0, full, 1 if self.direct else size)
        if self._repeats:  # but the first panel has no cell before it, which one rule reads
            firsts = range(2 if linear in self.rules else 1)
        self._bounds = sorted({*firsts, full, self.panels})

    def __getstate__(self) -> dict[str, Any]:
        # A task travels without the cache, but with the exponentials: a fit is made only once.
        return vars(self) | {"_cache": {}, "_cached_bytes": 0}

    def span(self, panel: int) -> Span:
        """Return the span that holds ``panel``."""
        index = bisect.bisect(self._bounds, panel)
        if (span := self._cache.get(index)) is None:
            span = self._make(*self._bounds[index - 1 : index + 1])
            if self._cached_bytes < _CACHE_BYTES:
                self._cache[index] = span
                self._cached_bytes += span.sums.nbytes + span.fold.nbytes
        return span

    def last_weights(self, n: int) -> Array:
        """Return the weights (kinds, integrals) of cell ``n``'s values in the sum at its end."""
        panel, step = divmod(n, self.length)
        span = self.span(panel)
        column = span.first_own + step * len(self.rules)
        return span.sums[span.place(panel), :, step, column : column + len(self.rules)]

    def no_fit(self) -> str:
        """Say why the sum is direct in spite of a tolerance."""
        return (
            f"No sum of exponentials fits the kernels within tol={self.tol:g} (a kink, a jump or a "
            "fast oscillation prevents it), so the whole past is summed at every step"
        )

    def _direct_length(self) -> int:
        """Return the steps in a panel of the direct sum: longer ones read the past less often."""
        if self.steps > MOST_DIRECT_STEPS:
            cause = self.no_fit() if self.tol else "tol=0 sums the whole past at every step"
            cure = (
                "a larger tol, or fewer steps"
                if self.tol
                else "method='fast_em', or a positive tol"
            )
            raise ValueError(
                f"{cause}, which is limited to {MOST_DIRECT_STEPS:,} steps, but the mesh has "
                f"{self.steps:,}: use {cure}."
            )
        return PANEL * min(max(2**20 // (PANEL * self.steps * len(self.kernels)), 1), 4)

    def _make(self, first: int, stop: int) -> Span:
        panels = np.arange(first, first + 1 if self._repeats else stop)
        length, count = min(self.length, self.steps - first * self.length), len(self.rules)
        # Each panel's nodes, after the one before them.
        nodes = self.mesh[np.maximum(self.length * panels[:, None] + np.arange(-1, length + 1), 0)]
        terms = int(self.live[first : first + 2].max())
        old = terms + 1 + (first * self.length * count if self.direct else 0)
        shape = len(panels), len(self.kernels)
        span = Span(
            first,
            stop,
            np.zeros((*shape, length, old + length * count)),
            np.empty((*shape, terms)),
            np.empty((*shape, terms, length * count)),
        )
        span.sums[..., terms] = 1
        self._weigh_own_cells(span.sums[..., old:], nodes)
        if terms:
            self._weigh_terms(span, nodes)
        elif old > 1:
            self._weigh_earlier_cells(span.sums[0, ..., 1:old], nodes[0, 2:], first * self.length)
        return span

    def _weigh_own_cells(self, out: Array, nodes: Array) -> None:
        """Fill each panel's lower triangle: a step sees the cells up to its own."""
        row, cell = _triangle(out.shape[2])
        cells = Cell(nodes[:, row + 2], nodes[:, cell + 1], nodes[:, cell + 2], nodes[:, cell])
        for component, kernels in enumerate(self.kernels):
            for k, (kernel, rule) in enumerate(zip(kernels, self.rules, strict=True)):
                out[:, component, row, cell * len(kernels) + k] = rule(kernel, cells)

    def _weigh_terms(self, span: Span, nodes: Array) -> None:
        """Fill in how the terms enter each step, how they decay, and what the cells add to them."""
        assert self.exponentials is not None
        terms = span.decay.shape[-1]
        rates = self.exponentials.rates[:, terms - 1 :: -1]
        nodes = nodes[:, None, None]
        since_start = (nodes[..., 2:] - nodes[..., 1:2]).swapaxes(2, 3)
        span.sums[..., :terms] = Decay(rates[:, None])(since_start, 0 * since_start)
        span.decay[...] = span.sums[:, :, -1, :terms]
        cells = Cell(nodes[..., -1:], nodes[..., 1:-1], nodes[..., 2:], nodes[..., :-2])
        for k, rule in enumerate(self.rules):
            amplitudes = self.exponentials.weights[:, k, terms - 1 :: -1, None]
            out = span.fold[..., k :: len(self.rules)]
            np.multiply(amplitudes, rule(Decay(rates[..., None]), cells), out=out)

    def _weigh_earlier_cells(self, out: Array, times: Array, cells: int) -> None:
        """Fill in the direct sum's weights at ``times`` on the first ``cells``."""
        nodes = np.append(0.0, self.mesh[: cells + 1])
        strip = max(2**14 // cells, 1)  # so that the temporaries stay in the cache
        for row in range(0, len(times), strip):
            seen = Cell(times[row : row + strip, None], nodes[1:-1], nodes[2:], nodes[:-2])
            for component, kernels in enumerate(self.kernels):
                for k, (kernel, rule) in enumerate(zip(kernels, self.rules, strict=True)):
                    weights = rule(kernel, seen)
                    out[component, row : row + strip, k :: len(kernels)] = weights


def weights_for(mesh: Array, integrals: Sequence[Integral], tol: float) -> Weights:
    """Return the weights. The last few small ones are kept, for a loop of short runs."""
    if not tol or (len(mesh) - 1) * len(integrals[0].kernels) > _SMALL:
        return Weights(mesh, integrals, tol)
    return _kept(mesh.tobytes(), tuple(Integral(tuple(k), rule) for k, rule in integrals), tol)


@functools.lru_cache(maxsize=8)
def _kept(mesh: bytes, integrals: tuple[Integral, ...], tol: float) -> Weights:
    return Weights(np.frombuffer(mesh), integrals, tol)


def _is_uniform(mesh: Array) -> bool:
    """Whether the nodes are evenly spaced, to their own rounding."""
    even = np.arange(len(mesh)) * (mesh[-1] / (len(mesh) - 1))
    return bool((np.abs(mesh - even) <= 5e-16 * even).all())
