"""The reducers of `solve`: keep the states at some nodes, or what a function makes of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array, Indices
from svie.problem.problem import Problem
from svie.problem.shapes import real_result
from svie.solver.driver import March, Reducer

Observer = Callable[[Array, Array], Any]

# A block's states are kept small while they are observed, since the observer makes copies.
OBSERVED_COPIES = 8


def fill(outs: Sequence[Array], kept: Sequence[Indices], march: March) -> None:
    """Write each scheme's states at its ``kept`` nodes to its array in ``outs``."""
    for stretches in march:
        for out, nodes, (first, states) in zip(outs, kept, stretches, strict=True):
            low, high = nodes.searchsorted([first, first + len(states)])
            if high > low:
                wanted = states if high - low == len(states) else states[nodes[low:high] - first]
                out[low:high] = wanted.reshape(out[low:high].shape)


def gather(problem: Problem, kept: Sequence[Indices], march: March, paths: range) -> list[Array]:
    """Return each scheme's states at its ``kept`` nodes, shaped as a user sees them."""
    remedy = "keep fewer nodes with save_at, or take fewer steps"
    outs = [checks.allocate((len(k), *problem.shape, len(paths)), "A block", remedy) for k in kept]
    fill(outs, kept, march)
    return outs


def observed(observe: Observer, t: Array, x: Array, advice: str = "") -> Array:
    """Return what ``observe`` makes of each path, with its own type of number."""
    paths, result = x.shape[-1], observe(t.copy(), x)
    if (shape := real_result("observe", result).shape)[-1:] != (paths,):
        raise ValueError(
            f"observe returned shape {shape} for {paths} paths, but needs the paths "
            f"on its last axis: reduce over time with axis=0{advice}."
        )
    return np.array(result)  # a copy, since a view would hold on to all the states


class Keep(Reducer):
    """The states at the ``kept`` nodes. Threads that ``share`` its memory write to it directly."""

    def __init__(self, problem: Problem, kept: Indices, paths: int, share: bool) -> None:
        self._problem, self._kept, self._paths = problem, kept, paths
        self._shared = self._allocate() if share else None

    def reduce(self, march: March, paths: range) -> Array | None:
        if self._shared is None:
            return gather(self._problem, [self._kept], march, paths)[0]
        fill([self._shared[..., paths.start : paths.stop]], [self._kept], march)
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
        self._problem, self._kept, self._paths = problem, kept, paths
        self._observe, self._t = self.observer = observe, t
        self.held = problem.d * len(kept)
        self.stored = OBSERVED_COPIES * self.held

    def reduce(self, march: March, paths: range) -> Array:
        (states,) = gather(self._problem, [self._kept], march, paths)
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
