"""Whether another process has the same functions.

A function that is imported from a module travels by name, and finds that process's own globals.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from svie.diagnostics.trials import attempt, near_start, spread, trial_nodes
from svie.problem.arrays import Array
from svie.problem.problem import Problem

# Two processes may differ by these shares of a value, and of the largest value beside it.
_SHARE_OF_VALUE = 1e-9
_SHARE_OF_LARGEST = 1e-12
# A kernel is tried at these shares of T.
_KERNEL_SHARES = np.array([0.1, 0.9])


class Fingerprint:
    """The values of an equation's functions near the start, at a few times.

    ``observer`` is the user's ``observe``, with the times that it gets.
    """

    def __init__(self, problem: Problem, mesh: Array, observer: tuple[Any, Array] | None) -> None:
        self._problem = problem
        self._mesh = mesh
        self._observer = observer

    @np.errstate(all="ignore")
    def take(self) -> dict[str, Array]:
        """Return this process's values by name, less those of a function that raises."""
        found = {name: attempt(call) for name, call in self._calls()}
        return {name: value for name, value in found.items() if value is not None}

    @np.errstate(invalid="ignore")
    def require_same(self, theirs: dict[str, Array]) -> None:
        """Refuse what `take` gave in another process, unless it is ours to rounding."""
        for name, ours in self._ours.items():
            found = theirs.get(name, ours)
            if found.tobytes() == ours.tobytes():
                continue
            size = np.abs(np.nan_to_num(ours, posinf=0, neginf=0))
            allowed = _SHARE_OF_VALUE * size + _SHARE_OF_LARGEST * size.max(initial=0)
            if found.shape != ours.shape or (np.abs(found - ours) > allowed).any():
                raise ValueError(
                    f"{name} has other values on a worker than here. A function from an imported "
                    "module sees the worker's own copy of that module's globals: bind what you "
                    "change with functools.partial, or in a closure."
                )

    @cached_property
    def _ours(self) -> dict[str, Array]:
        """Those that repeat, since what is random or keeps state cannot be compared."""
        first = self.take()
        again = self.take()
        return {
            name: value
            for name, value in first.items()
            if name in again and value.tobytes() == again[name].tobytes()
        }

    def _calls(self) -> Iterator[tuple[str, Callable[[], Any]]]:
        """Yield each call that is compared, with the name that an error gives it."""
        problem = self._problem
        times = self._mesh[trial_nodes(self._mesh)].tolist()
        x = near_start(problem)
        yield "x0", partial(problem.start, 0, range(2))
        for coefficient in filter(None, (problem.drift, problem.diffusion, problem.derivative)):
            for t in times:
                yield f"{coefficient.name} at t = {t:.6g}", partial(coefficient, t, x)
        yield "forcing", lambda: [problem.forcing(t) for t in times]
        yield from self._kernel_calls()
        for k, noise in enumerate(problem.noises):
            if noise is not None:
                rng = np.random.default_rng(0)
                yield _entry("noise", k), partial(noise, rng, self._mesh[:3].copy(), x.shape[1])
        if self._observer:
            observe, kept = self._observer
            paths = spread(np.broadcast_to(x, (len(kept), *x.shape)))
            yield (
                "observe",
                partial(observe, kept.copy(), paths.reshape(len(kept), *problem.shape, -1)),
            )

    def _kernel_calls(self) -> Iterator[tuple[str, Callable[[], Any]]]:
        T = self._mesh[-1]
        problem = self._problem
        kernels = {"drift_kernel": problem.drift_kernels, "noise_kernel": problem.noise_kernels}
        for name in kernels:
            given = getattr(problem.equation, name)
            for k, function in enumerate(given if isinstance(given, tuple) else [given]):
                if callable(function):
                    seen_from = [np.full(2, T)] if kernels[name][k].two_times else []
                    yield _entry(name, k), partial(function, *seen_from, T * _KERNEL_SHARES)


def _entry(name: str, k: int) -> str:
    return f"{name}[{k}]" if k else name
