"""The reducer of a convergence study: each level's errors against its reference."""

from collections.abc import Sequence

import numpy as np

from svie.analysis.error_sums import ErrorSums
from svie.problem.arrays import Array
from svie.problem.shapes import real_result
from svie.schemes.scheme import Scheme, Stretch
from svie.solver import memory
from svie.solver.reducers import Chunks, Observer, Reducer, call_observer, gather

# What rounding alone may do, relative to a state,
_ROUNDING = 1e-14
# and relative to the integrals in it, which are long sums.
_SUMMING = 1e-12


class Errors(Reducer):
    """Sums |reference - level|^p over the paths, at each node of each level.

    The ``schemes`` begin with the levels, coarsest first. Level k is compared with the scheme
    ``references[k]``, whose mesh contains its own. With ``sup``, each level's sums have one more
    row, for each path's largest error.
    """

    def __init__(
        self,
        schemes: Sequence[Scheme],
        references: Sequence[int],
        observe: Observer | None,
        p: float,
        sup: bool,
    ) -> None:
        self._schemes = schemes
        self._problem = schemes[0].problem
        self._meshes = [scheme.setting.mesh for scheme in schemes]
        self._steps = [scheme.setting.steps for scheme in schemes]
        self._references = references
        self._observe = observe
        self._p = p
        self._sup = sup
        if observe is not None:
            self.observer = observe, self._meshes[0]

        # A user's function wants whole paths. Without one, no path is ever stored.
        self._streamed = observe is None and all(scheme.streams for scheme in schemes)
        if not self._streamed:
            self.held = memory.held_as_whole_paths(schemes)

    def reduce(self, chunks: Chunks, paths: range) -> list[ErrorSums]:
        tallies = [_Tally(sums, self._sup) for sums in self._blank_sums(len(paths))]
        envelope = _Envelope()
        if not self._streamed:
            chunks = iter([self._whole_paths(chunks, paths)])
        for stretches in chunks:
            for level, tally in enumerate(tallies):
                first, states = stretches[level]
                if not len(states):
                    continue  # this chunk of noise ended none of the level's cells
                reference = self._reference(level, stretches)
                tally.add(first, np.abs(reference - states))
                if level == 0:
                    envelope.add(reference)
        floor = self._floor(envelope)
        return [tally.finish(floor) for tally in tallies]

    def empty(self) -> list[ErrorSums]:
        return self._blank_sums(paths=0)

    def merge(self, total: list[ErrorSums], part: list[ErrorSums], paths: range) -> list[ErrorSums]:
        for sums, more in zip(total, part, strict=True):
            sums.merge(more)
        return total

    def _blank_sums(self, paths: int) -> list[ErrorSums]:
        levels = self._steps[: len(self._references)]
        extra_rows = 1 if self._sup else 0
        return [ErrorSums(steps + 1 + extra_rows, self._p, paths) for steps in levels]

    def _reference(self, level: int, stretches: list[Stretch]) -> Array:
        """Return the reference's states (n, d, P) at the nodes of the ``level``'s stretch."""
        index = self._references[level]
        reference = stretches[index]
        stride = self._steps[index] // self._steps[level]
        offset = stretches[level].first * stride - reference.first
        return reference.states[offset::stride]

    def _floor(self, envelope: "_Envelope") -> Array:
        """Return the error (d,) that rounding and the kernels' tolerance explain.

        Rounding is relative to the states. The tolerance is relative to the integrals, which are
        what is left of a state without its start and the forcing.
        """
        moves = np.stack([envelope.lowest, envelope.highest])  # (2, nodes, d)
        state_size = np.abs(envelope.start).max(axis=1) + np.abs(moves).max(axis=(0, 1))
        if self._observe is None and self._problem.equation.forcing is not None:
            forcing = [self._problem.forcing(t)[:, 0] for t in self._meshes[0].tolist()]
            moves = moves - forcing
        integral_size = np.ptp(moves, axis=(0, 1))
        tol = max(_SUMMING, *(scheme.tol for scheme in self._schemes))
        return np.asarray(_ROUNDING * state_size + tol * integral_size)

    def _whole_paths(self, chunks: Chunks, paths: range) -> list[Stretch]:
        """Return what is compared, as one stretch (nodes, entries, P) for each scheme."""
        all_nodes = [np.arange(steps + 1) for steps in self._steps]
        values = gather(self._problem, all_nodes, chunks, paths)
        if self._observe is not None:
            pairs = zip(self._meshes, values, strict=True)
            values = [_at_each_time(self._observe, mesh, x) for mesh, x in pairs]
            if len({x.shape[1:] for x in values}) > 1:
                raise ValueError("observe must return the same shape at each time on every mesh.")
        return [Stretch(0, x.reshape(len(x), -1, len(paths))) for x in values]


class _Tally:
    """One level's errors on one block of paths, taken in as its nodes come."""

    def __init__(self, sums: ErrorSums, sup: bool) -> None:
        self._sums = sums
        self._sup = sup
        # The largest errors. Each takes its shape from the first that come.
        self._at_newest_node = np.zeros(1)  # (d,), over the paths
        self._at_any_node = np.zeros(1)  # (d,), over the paths and the nodes
        self._on_each_path = np.zeros(1)  # (P,), over the nodes, in the Euclidean norm

    def add(self, first: int, error: Array) -> None:
        """Take the absolute ``error`` (n, d, P) at the nodes from ``first`` on."""
        self._sums.record(first, error)
        largest = error.max(axis=2)
        self._at_newest_node = largest[-1]
        self._at_any_node = np.maximum(self._at_any_node, largest.max(axis=0))
        if self._sup:
            norms = np.hypot.reduce(error, axis=1)
            self._on_each_path = np.maximum(self._on_each_path, norms.max(axis=0))

    def finish(self, floor: Array) -> ErrorSums:
        """Return the sums, once the last node has come. An error up to ``floor`` (d,) is none."""
        sums = self._sums
        sums.inexact_at_end = bool((self._at_newest_node > floor).any())
        sums.inexact_anywhere = bool((self._at_any_node > floor).any())
        if self._sup:
            last_row = len(sums.scale) - 1
            sums.record(last_row, self._on_each_path[None, None])
        return sums


class _Envelope:
    """How far a block's paths have moved from their ``start`` (d, P), at each node."""

    def __init__(self) -> None:
        self.start = np.empty(0)
        self.lowest: list[Array] = []
        self.highest: list[Array] = []

    def add(self, states: Array) -> None:
        """Take the ``states`` (n, d, P) at the next nodes."""
        if not self.lowest:
            self.start = states[0].copy()
        moves = states - self.start
        self.lowest.extend(moves.min(axis=2))
        self.highest.extend(moves.max(axis=2))


def _at_each_time(observe: Observer, mesh: Array, x: Array) -> Array:
    """Return what ``observe`` makes of whole paths, checked to be (nodes, ..., paths)."""
    values = real_result("observe", call_observer(observe, mesh, x))
    nodes = len(x)
    paths = x.shape[-1]
    if values.ndim < 2 or len(values) != nodes or values.shape[-1] != paths:
        raise ValueError(
            f"observe returned shape {values.shape}, but a study needs ({nodes}, ..., {paths}): "
            "every time first, paths last."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"observe returned values that are not finite, with N = {nodes - 1}.")
    return values
