"""The weights of the sum over the past, on one mesh.

The steps are cut into panels. The cells of the current panel always have their exact weights, which
`rules` gives: in (3.6), the drift kernel's integral over a cell and the noise kernel at its start.
The cells of earlier panels enter in one of three ways:

- Directly, with their exact weights too. That is (3.6) itself, and costs N².
- Through `exponentials`, if all kernels are falling powers. That is (3.12), with up to PANEL cells
  exact in place of one.
- Through `interpolation`, for all other kernels that are smooth enough.

The last two are the fast sums. Both keep the earlier panels in a few terms, and both go

    sum at a step     = step_weights · (terms, start, the panel's values so far)
    next panel's terms = decay · terms + fold · (the panel's values).

A `Span` holds these three matrices for some panels, and `Convolution` applies them. For (3.12),
`Weights._weigh_exponentials` makes them.
"""

import bisect
import functools
import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from svie.history.exponentials import Exponentials, shared_exponentials
from svie.history.interpolation import Future, Grid
from svie.history.probes import choose_grids
from svie.history.rules import Rule, linear
from svie.problem.arrays import Array, Indices
from svie.problem.kernels import Cell, Decay, Kernel

PANEL = 32
MOST_DIRECT_STEPS = 2**20
# A panel of the direct sum has up to so many steps, as long as its weights are about so many.
_LONGEST_PANEL = 4 * PANEL
_DIRECT_WEIGHTS = 2**20
# The direct sum's weights are made about so many at a time, so that they stay in the cache.
_STRIP = 2**14
# So many panels make a span: enough to hide Python's overhead, and few enough for the cache.
_SPAN = 16
# Spans are kept for the next block of paths up to this size, and made again beyond it.
_CACHE_BYTES = 96 * 2**20
# Weights for so many steps times components are kept from one run to the next.
_SMALL = 1024
_NODE_ROUNDING = 5e-16

_triangle = functools.cache(np.tril_indices)


class Integral(NamedTuple):
    """One integral of the equation, as a scheme sums it."""

    kernels: Sequence[Kernel]
    """One for each component."""
    rule: Rule


class Span(NamedTuple):
    """Weights for the panels from ``first`` up to ``stop``.

    The first two axes are the panel and the component. Either has length 1 if all are alike. The
    columns of `step_weights` are

        unused terms | live terms | start | earlier panels' cells, if direct | own cells
                     first_live   terms                                      first_own

    and a cell has a column for each integral.
    """

    first: int
    stop: int
    first_live: Indices
    """(stop - first + 1,): the first term that each panel uses, and the panel after them."""
    step_weights: Array
    """(·, ·, steps, columns): the weights in the sum at each step's end."""
    decay: Array
    """What is left of the terms: factors (·, ·, terms, 1), or a matrix (·, 1, terms, terms)."""
    fold: Array
    """(·, ·, terms, steps × integrals): what its cells add to each term."""

    @property
    def terms(self) -> int:
        """The number of terms, and so the column of `step_weights` that belongs to the start."""
        return self.fold.shape[2]

    @property
    def first_own(self) -> int:
        """The column of `step_weights` at which a panel's own cells begin."""
        return self.step_weights.shape[3] - self.fold.shape[3]

    def place(self, panel: int) -> int:
        """Return a panel's index on the first axis."""
        return (panel - self.first) % len(self.step_weights)

    def live_terms(self, panel: int) -> slice:
        """Return the terms that a panel uses. ``panel`` may also be ``stop``."""
        return slice(self.first_live.item(panel - self.first), self.terms)


class Weights:
    """For the sum of some ``integrals`` over the cells of ``mesh``; shared by all paths.

    Attributes
    ----------
    kernels : list of tuple
        For each component, or for all if they are alike: its kernel in each integral.
    exponentials, grids
        What stands in for the kernels in either fast sum. The other is None, and both if `direct`.
    nearest : ndarray (panels - 1,)
        For each panel but the first: the shortest lag at which it or a later one sees the terms.
    length, panels : int
        The steps in a panel, and the number of panels. The last may be shorter.
    term_counts : ndarray (panels + 1,)
        The terms in use during each panel: none in the first, and none after the last.
    rows : int
        What a convolution stores for each component and path.
    """

    def __init__(self, mesh: Array, integrals: Sequence[Integral], tol: float) -> None:
        self.mesh = mesh
        self.steps = len(mesh) - 1
        self.tol = tol
        self.rules = [integral.rule for integral in integrals]
        self.kernels = list(zip(*(integral.kernels for integral in integrals), strict=True))
        if len(set(self.kernels)) == 1:
            del self.kernels[1:]
        self._uniform = _is_uniform(mesh)
        self._cache: dict[int, Span] = {}
        self._cached_bytes = 0
        self._caching = threading.Lock()

        # A panel of a fast sum sees earlier cells from its first step away, or farther.
        first_steps = mesh[PANEL + 1 :: PANEL] - mesh[PANEL:-1:PANEL]
        self.nearest = np.minimum.accumulate(first_steps[::-1])[::-1]
        self.exponentials: Exponentials | None = None
        self.grids: list[Grid] | None = None
        terms = self._choose_fast_sum() if tol and self.steps > PANEL else None
        self.direct = terms is None
        self.length = self._direct_length() if self.direct else PANEL
        self.panels = math.ceil(self.steps / self.length)
        self.term_counts = np.zeros(self.panels + 1, dtype=np.int64)
        if terms is not None:
            self.term_counts[1:-1] = terms
        self.terms = int(self.term_counts[1])
        stored_cells = self.steps if self.direct else PANEL
        self.rows = self.terms + 1 + stored_cells * len(self.rules)

        # On a uniform mesh, exponentials give every panel the same weights.
        self._repeats = self._uniform and self.exponentials is not None
        self._bounds = self._span_bounds()

    def __getstate__(self) -> dict[str, Any]:
        # A task travels without the cache, but with the choice of a fast sum, which is made once.
        return vars(self) | {"_cache": {}, "_cached_bytes": 0, "_caching": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _caching=threading.Lock())

    def span(self, panel: int) -> Span:
        """Return the span that holds ``panel``."""
        index = bisect.bisect(self._bounds, panel)
        if index in self._cache:
            return self._cache[index]
        first, stop = self._bounds[index - 1 : index + 1]
        if self._cached_bytes >= _CACHE_BYTES:
            return self._make_span(first, stop)
        # Threads come to a span together. One makes it, and the others wait.
        with self._caching:
            if index not in self._cache:
                span = self._cache[index] = self._make_span(first, stop)
                self._cached_bytes += (
                    span.step_weights.nbytes + span.decay.nbytes + span.fold.nbytes
                )
        return self._cache[index]

    def last_weights(self, n: int) -> Array:
        """Return the weights (components, integrals) of cell ``n`` in the sum at its own end."""
        panel, step = divmod(n, self.length)
        span = self.span(panel)
        column = span.first_own + step * len(self.rules)
        return span.step_weights[span.place(panel), :, step, column : column + len(self.rules)]

    def no_fit(self) -> str:
        """Say why the sum is direct in spite of a tolerance."""
        return (
            f"The kernels have no fast sum within tol={self.tol:g} (a kink, a jump or a fast "
            "oscillation prevents it), so the whole past is summed at every step"
        )

    def _choose_fast_sum(self) -> Sequence[int] | None:
        """Return the terms that each panel but the first needs, or None if no fast sum will do."""
        distinct = list(dict.fromkeys(kernel for row in self.kernels for kernel in row))
        if all(kernel.falling_power for kernel in distinct):
            exponents = np.array([[kernel.exponent for kernel in row] for row in self.kernels])
            shortest = self.nearest.item(0)
            self.exponentials = shared_exponentials(exponents, shortest, self.mesh[-1], self.tol)
            # A panel needs the terms whose lifetimes exceed its shortest lag.
            return list(np.searchsorted(-self.exponentials.lifetimes, -self.nearest))
        self.grids = choose_grids(distinct, self.mesh, PANEL, self.nearest, self.tol)
        return None if self.grids is None else [grid.terms for grid in self.grids]

    def _direct_length(self) -> int:
        """Return the steps in a panel of the direct sum: longer ones read the past less often."""
        if self.steps > MOST_DIRECT_STEPS:
            cause = "tol=0 sums the whole past at every step"
            cure = "method='fast_em', or a positive tol"
            if self.tol:
                cause = self.no_fit()
                cure = "a larger tol, or fewer steps"
            raise ValueError(
                f"{cause}, which is limited to {MOST_DIRECT_STEPS:,} steps, but the mesh has "
                f"{self.steps:,}: use {cure}."
            )
        multiple = max(_DIRECT_WEIGHTS // (PANEL * self.steps * len(self.kernels)), 1)
        return min(multiple * PANEL, _LONGEST_PANEL, self.steps)

    def _span_bounds(self) -> list[int]:
        """Return the panels at which a span starts, and then the number of panels."""
        full = self.steps // self.length  # a shorter last panel is a span of its own
        bounds = {0, full, self.panels}
        if self.direct:
            bounds.update(range(full))
        elif not self._repeats:
            bounds.update(range(0, full, max(_SPAN // len(self.kernels), 1)))
        elif linear in self.rules:
            bounds.add(1)  # this rule tells the first panel from the others
        if self.grids is not None:
            # A panel that hands its terms on to another grid is a span of its own too.
            for panel in range(self.panels):
                if self._grid(panel) != self._grid(panel + 1):
                    bounds.update([panel, panel + 1])
        return sorted(bounds)

    def _grid(self, panel: int) -> Grid | None:
        """Return the grid of a panel's terms, if it has any."""
        assert self.grids is not None
        return self.grids[panel - 1] if 0 < panel < self.panels else None

    def _make_span(self, first: int, stop: int) -> Span:
        panels = np.arange(first, first + 1 if self._repeats else stop)
        length = min(self.length, self.steps - first * self.length)
        # Each panel's cells (panels, length), seen from its end.
        index = self.length * panels[:, None] + np.arange(length)
        ends = self.mesh[index + 1]
        cells = Cell(ends[:, -1:], self.mesh[index], ends, self.mesh[np.maximum(index - 1, 0)])

        terms = int(self.term_counts[first : first + 2].max())
        own = length * len(self.rules)
        earlier = first * self.length * len(self.rules) if self.direct else 0
        shape = len(panels), len(self.kernels)
        decay_shape = (*shape, terms, 1) if self.grids is None else (len(panels), 1, terms, terms)
        span = Span(
            first,
            stop,
            first_live=terms - self.term_counts[first : stop + 1],
            step_weights=np.zeros((*shape, length, terms + 1 + earlier + own)),
            decay=np.zeros(decay_shape),
            fold=np.zeros((*shape, terms, own)),
        )
        span.step_weights[..., span.terms] = 1  # the start's weight
        self._weigh_own_cells(span, cells)
        if self.exponentials is not None:
            self._weigh_exponentials(span, cells, self.exponentials)
        elif self.grids is not None:
            self._weigh_interpolation(span, cells, panels)
        elif first:
            self._weigh_earlier_cells(span, ends[0])
        return span

    def _exact_weights(self, cells: Cell) -> Iterator[tuple[int, int, Array]]:
        """Yield each component and integral, with its rule's weights on ``cells``."""
        found: dict[tuple[Kernel, Rule], Array] = {}
        for component, kernels in enumerate(self.kernels):
            for k, (kernel, rule) in enumerate(zip(kernels, self.rules, strict=True)):
                if (kernel, rule) not in found:
                    found[kernel, rule] = rule(kernel, cells)
                yield component, k, found[kernel, rule]

    def _weigh_own_cells(self, span: Span, cells: Cell) -> None:
        """Fill in each panel's lower triangle: a step sees the cells up to its own."""
        assert cells.previous is not None
        step, cell = _triangle(cells.end.shape[1])
        lag_only = not any(kernel.two_times for row in self.kernels for kernel in row)
        # Alike panels are weighed once. The first is not alike, under the trapezoid rule.
        alike = self._uniform and lag_only and span.first > 0
        distinct = slice(1) if alike else slice(None)
        seen = Cell(
            t=cells.end[distinct].take(step, axis=1),
            start=cells.start[distinct].take(cell, axis=1),
            end=cells.end[distinct].take(cell, axis=1),
            previous=cells.previous[distinct].take(cell, axis=1) if linear in self.rules else None,
        )
        first_columns = span.first_own + cell * len(self.rules)
        for component, k, weights in self._exact_weights(seen):
            span.step_weights[:, component, step, first_columns + k] = weights

    def _weigh_earlier_cells(self, span: Span, times: Array) -> None:
        """Fill in the direct sum's weights, at one panel's ``times``, on all cells before it."""
        count = span.first * self.length
        start = self.mesh[:count]
        end = self.mesh[1 : count + 1]
        previous = np.append(0.0, start[:-1])
        out = span.step_weights[0, ..., span.terms + 1 : span.first_own]
        strip = max(_STRIP // count, 1)
        for row in range(0, len(times), strip):
            rows = slice(row, row + strip)
            seen = Cell(times[rows, None], start, end, previous)
            for component, k, weights in self._exact_weights(seen):
                out[component, rows, k :: len(self.rules)] = weights

    def _weigh_exponentials(self, span: Span, cells: Cell, exponentials: Exponentials) -> None:
        """Fill in (3.12), in which each kernel is Σₖ ωₖ exp(-τₖ (t - s)).

        Term k is the paper's ωₖ ζₖ, added over the integrals: the sum of the earlier cells under
        that one exponential. It is advanced once a panel, where the paper does so once a step.
        """
        # The fast terms come first, since later panels drop them. Shapes are those of the span.
        fast_first = slice(span.terms - 1, None, -1)
        rates = exponentials.rates[:, fast_first]
        cells = _with_axes(cells, 2)
        panel_start = cells.start[..., :1]
        times = cells.end.swapaxes(2, 3)

        # From the panel's start to a step, and to its end, a term is multiplied by exp(-τₖ lag).
        span.step_weights[..., : span.terms] = Decay(rates[:, None])(times, panel_start)
        span.decay[..., 0] = span.step_weights[:, :, -1, : span.terms]
        # At the end it gains ωₖ times each cell's weight, by the same rule as in (3.6).
        for k, rule in enumerate(self.rules):
            amplitudes = exponentials.weights[:, k, fast_first, None]
            out = span.fold[..., k :: len(self.rules)]
            np.multiply(amplitudes, rule(Decay(rates[..., None]), cells), out=out)

    def _weigh_interpolation(self, span: Span, cells: Cell, panels: Indices) -> None:
        """Fill in the interpolated sum. A term is the earlier cells' sum, seen from a later t."""
        # A step interpolates the terms to its own time.
        grid = self._grid(span.first)
        used = span.live_terms(span.first)
        if grid is not None:
            future = self._future(panels)
            span.step_weights[..., used] = future.matrix(grid, cells.end)[:, None]

        # At the end they are interpolated to the next panel's times, which also see its own cells.
        next_grid = self._grid(span.stop)
        if next_grid is not None:
            next_times = self._future(panels + 1).times(next_grid)
            kept = span.live_terms(span.stop)
            if grid is not None:
                span.decay[:, 0, kept, used] = future.matrix(grid, next_times)
            seen = _with_axes(cells, 1)._replace(t=next_times[..., None])
            for component, k, weights in self._exact_weights(seen):
                span.fold[:, component, kept, k :: len(self.rules)] = weights

    def _future(self, panels: Indices) -> Future:
        column = panels[:, None]
        return Future(self.mesh[PANEL * column], self.nearest[column - 1], self.mesh[-1])


def weights_for(mesh: Array, integrals: Sequence[Integral], tol: float) -> Weights:
    """Return the weights. The last few small ones are kept, for a loop of short runs."""
    small = (len(mesh) - 1) * len(integrals[0].kernels) <= _SMALL
    # A function of two times may give other values in the next run, which nothing would show.
    two_times = any(kernel.two_times for kernels, _ in integrals for kernel in kernels)
    if not (tol and small) or two_times:
        return Weights(mesh, integrals, tol)
    hashable = tuple(Integral(tuple(kernels), rule) for kernels, rule in integrals)
    return _kept(mesh.tobytes(), hashable, tol)


@functools.lru_cache(maxsize=8)
def _kept(mesh: bytes, integrals: tuple[Integral, ...], tol: float) -> Weights:
    return Weights(np.frombuffer(mesh), integrals, tol)


def _with_axes(cells: Cell, count: int) -> Cell:
    """Return cells (panels, length) with so many more axes, of length 1, between those two."""
    axes = tuple(range(1, count + 1))
    return Cell(*(np.expand_dims(np.asarray(times), axes) for times in cells))


def _is_uniform(mesh: Array) -> bool:
    """Whether the nodes are evenly spaced, to their own rounding."""
    even = np.arange(len(mesh)) * (mesh[-1] / (len(mesh) - 1))
    return bool((np.abs(mesh - even) <= _NODE_ROUNDING * even).all())
