"""Choosing the grids of the interpolated sum, by trying them on the kernels.

At some panels, a probe interpolates the kernel once, and the coarsest grid that passes is proposed.
A rehearsal then carries a sum through the proposed grids, where one's errors meet the next. If that
fails, the probes are made stricter. All errors are relative to the sum of the weights' sizes at the
time in question, however small that is beside its value at T.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from svie.history.interpolation import Future, Grid
from svie.problem.arrays import Array
from svie.problem.kernels import Kernel

# One polynomial needs the fewest terms. Several also keep the digits of a sum that is far smaller
# now than it will be at T, as with a rising kernel on a graded mesh.
_GRIDS = sorted(
    [Grid(1, points) for points in (8, 12, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64, 72, 80, 96)]
    + [Grid(1, points) for points in (112, 128, 160, 192, 256)]
    + [Grid(4, 24), Grid(6, 20), Grid(8, 20), Grid(8, 24), Grid(12, 20)],
    key=lambda grid: grid.terms,
)
# The shares of the tolerance: for a probe, in each attempt, and for a rehearsal.
_PROBE_SHARES = 0.25, 0.01, 1e-4
_REHEARSAL_SHARE = 0.5
# Panels are probed at the powers of 2, and at so many even distances. A rehearsal visits more.
# A kernel of the lag has the same features at all times, and needs fewer.
_EVEN_PROBES = 12
_EVEN_PROBES_OF_LAG = 5
_EVEN_VISITS = 32
# At every third power of 2, a probe looks from every later node of the mesh.
_THOROUGH = 8 ** np.arange(10)
# A probe takes s at these shares of the panel's start, and at so many ages before the start.
_EARLY_SHARES = np.array([1 / 512, 1 / 16, 1 / 4, 1 / 2])
_AGES = 5
# A kernel of two times can have a feature at any s, so so many more nodes join these.
_SCATTERED = 64
# It takes t at so many geometric lags, and as many even ones.
_LAGS = 64
# It tries so many times t at once, which bounds its memory.
_BATCH = 2048


def choose_grids(
    kernels: Sequence[Kernel], mesh: Array, length: int, nearest: Array, tol: float
) -> list[Grid] | None:
    """Return a grid for each panel after the first, or None if none is fine enough.

    Panels have ``length`` steps, and ``nearest`` holds the shortest lag of each of those. Later
    panels never have more terms than earlier ones.
    """
    trial = _Trial(kernels, mesh, length, nearest)
    for share in _PROBE_SHARES:
        grids = trial.propose(share * tol)
        if grids is None or trial.rehearse(grids, _REHEARSAL_SHARE * tol):
            return grids
    return None


class _Trial:
    """The kernels on one mesh. Panels are counted from 0, and the first with a grid is 1."""

    def __init__(self, kernels: Sequence[Kernel], mesh: Array, length: int, nearest: Array) -> None:
        self._mesh = mesh
        self._length = length
        self._nearest = nearest
        self._last = len(nearest)
        two_times = any(kernel.two_times for kernel in kernels)
        self._probed = self._some_panels(_EVEN_PROBES if two_times else _EVEN_PROBES_OF_LAG)
        self._sizes = {k: _Size(k, mesh[length], mesh[-1], nearest[0]) for k in kernels}

    def propose(self, tol: float) -> list[Grid] | None:
        """Return the coarsest grids that pass the probes."""
        # Go back from the last panel. A grid serves from one probed panel to the next: it is tried
        # on the first, and on the next too unless it has already passed there.
        backwards: list[Grid] = []
        candidates = iter(_GRIDS)
        grid = next(candidates)
        passed: list[_Probe] = []
        stretches = itertools.pairwise([0, *self._probed])
        for earlier, panel in reversed(list(stretches)):
            own = self._probes(panel, earlier)
            untried = own
            while not all(probe.passes(grid, tol) for probe in untried):
                if (finer := next(candidates, None)) is None:
                    return None
                grid = finer
                untried = own + passed
            backwards += [grid] * (self._last + 1 - panel - len(backwards))
            passed = own
        return backwards[::-1]

    def rehearse(self, grids: list[Grid], tol: float) -> bool:
        """Whether ∫ K ds comes out within ``tol``, with one cell between two visited panels."""
        visited = np.union1d(self._probed, self._some_panels(_EVEN_VISITS))
        edges = self._mesh[self._length * np.append(0, visited)]
        middles = (edges[:-1] + edges[1:]) / 2
        widths = np.diff(edges)

        def sums(times: Array, cells: slice) -> Array:
            """By the midpoint rule, as (times, kernels)."""
            columns = [k(times[:, None], middles[cells]) @ widths[cells] for k in self._sizes]
            return np.transpose(columns)

        before = None
        for k, panel in enumerate(visited):
            future = self._future(panel)
            grid = grids[panel - 1]
            times = future.times(grid)
            terms = sums(times, slice(k, k + 1))
            if before is not None:
                old_future, old_grid, old_terms = before
                terms += old_future.matrix(old_grid, times) @ old_terms
            before = future, grid, terms

            steps = self._nodes_after(panel)[: self._length : 3]  # every third of its own
            errors = np.abs(future.matrix(grid, steps) @ terms - sums(steps, slice(k + 1)))
            sizes = np.transpose([size(steps) for size in self._sizes.values()])
            if not (errors <= tol * sizes).all():
                return False
        return True

    def _probes(self, panel: int, earlier: int) -> list["_Probe"]:
        """Return each kernel's probe at ``panel``. The probed one before it is ``earlier``."""
        future = self._future(panel)
        later_nodes = self._nodes_after(panel) if panel in _THOROUGH else None
        recent = self._mesh[earlier * self._length + 1 : panel * self._length]
        recent = recent[:: math.ceil(len(recent) / _SCATTERED)]
        return [
            _Probe(kernel, size, future, later_nodes, recent if kernel.two_times else recent[:0])
            for kernel, size in self._sizes.items()
        ]

    def _some_panels(self, even: int) -> list[int]:
        """Return the powers of 2, and so many evenly spaced panels, rising."""
        doublings = 2 ** np.arange(self._last.bit_length())
        return list(np.union1d(doublings, np.linspace(1, self._last, even).astype(int)))

    def _future(self, panel: int) -> Future:
        start = self._mesh[panel * self._length]
        return Future(start, self._nearest[panel - 1], self._mesh[-1])

    def _nodes_after(self, panel: int) -> Array:
        return self._mesh[panel * self._length + 1 :]


class _Size:
    """About ∫₀ᵗ |K(t, s)| ds: the sum of the weights' sizes at t, to which `tol` is relative."""

    def __init__(self, kernel: Kernel, first: float, T: float, nearest: float) -> None:
        # Four times t to each factor of e, and some even ones.
        geometric = np.geomspace(first, T, int(4 * math.log(T / first)) + 2)
        self._times = np.union1d(geometric, np.linspace(first, T, 32))
        t = self._times[:, None]
        # The places s crowd towards both singularities. Each piece counts with its smaller end.
        early = t * np.geomspace(1 / 512, 0.4, 8)
        shortest = np.clip(nearest, 1e-8 * self._times, self._times / 4)
        late = t - np.geomspace(self._times / 2, shortest, 24, axis=1)
        s = np.hstack([early, late])
        values = np.abs(kernel(t, s))
        self._sizes = np.sum(np.minimum(values[:, 1:], values[:, :-1]) * np.diff(s), axis=1)

    def __call__(self, times: Array) -> Array:
        after = self._times.searchsorted(times).clip(1, len(self._times) - 1)
        return np.asarray(np.maximum(self._sizes[after - 1], self._sizes[after]))


class _Probe:
    """Tries grids on one kernel at one panel: on t → K(t, s), for a few s up to its start.

    Every weight is a sum of such values, so it interpolates as well as they do. The error at one
    s stands for that of all cells about as far from the singularities, at 0 and at t.

    The values of s are its *sources*: the start first, some of its own choice, and ``more``. The
    start is also seen from all of the ``nodes``, if they are given.
    """

    def __init__(
        self, kernel: Kernel, size: _Size, future: Future, nodes: Array | None, more: Array
    ) -> None:
        self._kernel = kernel
        self._size = size
        self._future = future
        start = future.start
        nearest = future.nearest
        ages = np.geomspace(nearest, max(start / 4, nearest), _AGES)
        ages = np.append(0.0, ages[ages < start / 2])
        self._sources = np.concatenate([start - ages, start * _EARLY_SHARES, more])

        lags = np.append(
            np.geomspace(nearest, future.T - start, _LAGS),
            np.linspace(nearest, future.T - start, _LAGS)[1:-1],
        )
        self._times = np.minimum(start + lags, future.T)
        self._exact = kernel(self._times[:, None], self._sources)
        # A narrow feature shows at the mesh's nodes, or at the lags that the kernel itself marks.
        self._dense = np.empty(0)
        if nodes is not None:
            marked = start + kernel.landmarks[kernel.landmarks > nearest]
            self._dense = np.append(nodes, marked[marked < future.T])

    def passes(self, grid: Grid, tol: float) -> bool:
        """Whether the errors on ``grid`` are within ``tol`` of the weights' sizes."""
        at_nodes = self._kernel(self._future.times(grid)[:, None], self._sources)
        for times, exact in self._tests():
            sources = self._sources[: exact.shape[1]]
            found = self._future.matrix(grid, times) @ at_nodes[:, : len(sources)]
            stands_for = np.minimum(sources, times[:, None] - sources)
            errors = np.abs(found - exact) * stands_for
            if not (errors.max(axis=1) <= tol * self._size(times)).all():
                return False
        return True

    def _tests(self) -> Iterator[tuple[Array, Array]]:
        """Yield times, with the kernel (times, sources) there. Dense ones get the newest source."""
        yield self._times, self._exact
        for first in range(0, len(self._dense), _BATCH):
            times = self._dense[first : first + _BATCH]
            yield times, self._kernel(times[:, None], self._sources[:1])
