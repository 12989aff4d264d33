"""What becomes of a block's states. `solve` keeps them, or what a function makes of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from svie.problem import checks, slips
from svie.problem.arrays import Array, Indices
from svie.problem.problem import Problem
from svie.problem.shapes import real_result
from svie.schemes.scheme import Stretch
from svie.solver import memory

Observer = Callable[[Array, Array], Any]

Chunks = Iterator[list[Stretch]]
"""A block's states as they come: for each chunk of noise, the new ones of every scheme."""


class Reducer(ABC):
    """Makes a part of each block's states, on a worker, and a total of the parts, in the caller.

    It travels to the workers, so it holds no results.
    """

    observer: tuple[Observer, Array] | None = None
    """The user's function that it calls, and times that this gets."""
    held = memory.Held()

    @abstractmethod
    def reduce(self, chunks: Chunks, paths: range) -> Any:
        """Run through the states of one block of ``paths``, and return its part."""

    def empty(self) -> Any:
        """Return the total of no paths."""
        return None

    @abstractmethod
    def merge(self, total: Any, part: Any, paths: range) -> Any:
        """Return ``total`` with the next block's ``part``."""


class Keep(Reducer):
    """The states at the ``kept`` nodes. Threads that ``share`` its memory write to it directly."""

    def __init__(self, problem: Problem, kept: Indices, paths: int, share: bool) -> None:
        self._problem = problem
        self._kept = kept
        self._paths = paths
        self._shared = self._allocate() if share else None

    def reduce(self, chunks: Chunks, paths: range) -> Array | None:
        if self._shared is None:
            return gather(self._problem, [self._kept], chunks, paths)[0]
        _fill([self._shared[..., paths.start : paths.stop]], [self._kept], chunks)
        return None

    def empty(self) -> Array:
        return self._allocate() if self._shared is None else self._shared

    def merge(self, total: Array, part: Array | None, paths: range) -> Array:
        if part is not None:
            total[..., paths.start : paths.stop] = part
        return total

    def _allocate(self) -> Array:
        remedy = "keep fewer nodes with save_at, or reduce each path with observe"
        shape = (len(self._kept), *self._problem.shape, self._paths)
        return checks.allocate(shape, "The result", remedy)


class Observe(Reducer):
    """What ``observe`` makes of the states at the ``kept`` nodes, whose times are ``t``."""

    def __init__(
        self, problem: Problem, kept: Indices, paths: int, t: Array, observe: Observer
    ) -> None:
        checks.function("observe", observe, "t, x")
        self._problem = problem
        self._kept = kept
        self._paths = paths
        self._t = t
        self._observe = observe
        self.observer = observe, t
        self.held = memory.held_to_observe(problem, len(kept))

    def reduce(self, chunks: Chunks, paths: range) -> Array:
        (states,) = gather(self._problem, [self._kept], chunks, paths)
        return observed(self._observe, self._t, states)

    def merge(self, total: Array | None, part: Array, paths: range) -> Array:
        if total is None:
            shape = (*part.shape[:-1], self._paths)
            remedy = "return less, or keep fewer nodes with save_at"
            total = checks.allocate(shape, "The result of observe", remedy, part.dtype)
        if part.shape[:-1] != total.shape[:-1]:
            raise ValueError(
                f"observe returned shape {part.shape} for one block of paths, but its leading "
                f"axes were {total.shape[:-1]} for an earlier one."
            )
        total = total.astype(np.result_type(total, part), copy=False)
        total[..., paths.start : paths.stop] = part
        return total


def gather(problem: Problem, kept: Sequence[Indices], chunks: Chunks, paths: range) -> list[Array]:
    """Return each scheme's states at its ``kept`` nodes, shaped as a user sees them."""
    remedy = "keep fewer nodes with save_at, or take fewer steps"
    shapes = [(len(nodes), *problem.shape, len(paths)) for nodes in kept]
    gathered = [checks.allocate(shape, "A block", remedy) for shape in shapes]
    _fill(gathered, kept, chunks)
    return gathered


def call_observer(observe: Observer, t: Array, x: Array) -> Any:
    """Return ``observe(t, x)``. It may write to ``t``."""
    with slips.explaining_caret("observe"):
        return observe(t.copy(), x)


def observed(observe: Observer, t: Array, x: Array, advice: str = "") -> Array:
    """Return what ``observe`` makes of each path, with its own type of number."""
    paths = x.shape[-1]
    result = call_observer(observe, t, x)
    shape = real_result("observe", result).shape
    if shape[-1:] != (paths,):
        raise ValueError(
            f"observe returned shape {shape} for {paths} paths, but needs the paths "
            f"on its last axis: reduce over time with axis=0{advice}."
        )
    return np.array(result)  # a copy, since a view would hold on to all the states


def _fill(targets: Sequence[Array], kept: Sequence[Indices], chunks: Chunks) -> None:
    """Write each scheme's states at its ``kept`` nodes to its array in ``targets``."""
    for stretches in chunks:
        for target, nodes, (first, states) in zip(targets, kept, stretches, strict=True):
            low, high = nodes.searchsorted([first, first + len(states)])
            if high == low:
                continue
            keeps_all = high - low == len(states)
            wanted = states if keeps_all else states[nodes[low:high] - first]
            target[low:high] = wanted.reshape(target[low:high].shape)
