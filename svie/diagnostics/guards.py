"""Trials of a user's functions on a few paths, for faults that would give wrong numbers in silence.

A trial may ask for states that the run never visits, so a function that raises in one passes it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.schemes.scheme import Scheme, Stretch

_PATHS = 12


class Guard:
    """Tries the coefficients for mixing at four nodes of one block's run, on its states there."""

    def __init__(self, schemes: Sequence[Scheme], paths: int) -> None:
        problem, self._mesh = schemes[-1].problem, schemes[-1].setting.mesh
        self._coefficients = [problem.drift, problem.diffusion]
        if problem.derivative and any(scheme.differentiates for scheme in schemes):
            self._coefficients.append(problem.derivative)
        self._due = _nodes(self._mesh) if paths > 1 else []

    def see(self, stretch: Stretch) -> None:
        """Look at the last scheme's next states."""
        first, states = stretch
        while self._due and len(states) and self._due[0] < first + len(states):
            k = max(self._due.pop(0) - first, 0)
            t = self._mesh.item(first + k)
            require_separate({c.name: partial(c, t) for c in self._coefficients}, states[k])


class Witness:
    """Tells whether another process has the same functions.

    One that is imported from a module travels by name, and finds that process's globals.
    """

    def __init__(self, problem: Problem, mesh: Array, observer: tuple[Any, Array] | None) -> None:
        self._problem, self._mesh, self._observer = problem, mesh, observer

    def testify(self) -> dict[str, Array]:
        """Return each function's values near the start, at a few times. Some may be missing."""
        problem, equation, found = self._problem, self._problem.equation, {}

        def note(name: str, function: Callable[..., Any], *arguments: Any) -> None:
            with suppress(Exception), np.errstate(all="ignore"):
                found[name] = np.array(function(*arguments), float)

        note("x0", problem.start, 0, range(2))
        x = found.get("x0", np.zeros((problem.d, 1)))[:, [0] * 5]
        times, spread = self._mesh[_nodes(self._mesh)].tolist(), _spread(x)
        for c in filter(None, (problem.drift, problem.diffusion, problem.derivative)):
            for t in times:
                note(f"{c.name} at t = {t:.6g}", c, t, spread)
        note("forcing", lambda: [problem.forcing(t) for t in times])
        for name in "drift_kernel", "noise_kernel":
            for k, kernel in enumerate(np.ravel(getattr(equation, name))):
                if callable(kernel):
                    note(name + f"[{k}]" * bool(k), kernel, self._mesh[-1] * np.array([0.1, 0.9]))
        if self._observer:
            observe, nodes = self._observer
            paths = _spread(np.broadcast_to(x, (len(nodes), *x.shape)))
            note("observe", observe, nodes.copy(), paths.reshape(len(nodes), *problem.shape, -1))
        return found

    @np.errstate(invalid="ignore")
    def require_same(self, theirs: dict[str, Array]) -> None:
        """Refuse the testimony of another process, unless it is ours to rounding."""
        for name, ours in self._ours.items():
            found, size = theirs.get(name, ours), np.abs(np.nan_to_num(ours, posinf=0, neginf=0))
            allowed = 1e-9 * size + 1e-12 * size.max(initial=0)
            if found.shape != ours.shape or (np.abs(found - ours) > allowed).any():
                raise ValueError(
                    f"{name} has other values on a worker than here. A function from an imported "
                    "module sees the worker's own copy of that module's globals: bind what you "
                    "change with functools.partial, or in a closure."
                )

    @cached_property
    def _ours(self) -> dict[str, Array]:
        """What is random or keeps state cannot be compared."""
        first, again = self.testify(), self.testify()
        return {k: v for k, v in first.items() if k in again and v.tobytes() == again[k].tobytes()}


def check_sampler(problem: Problem, paths: int) -> None:
    """Warn of a random start that does not draw from the generator that it is given."""
    if not problem.random_start:
        return
    starts = problem.start(0, range(3 * GROUP if paths > GROUP else GROUP))
    first, *later = np.split(starts, starts.shape[1] // GROUP, axis=1)
    if not np.array_equal(first, problem.start(0, range(GROUP)), equal_nan=True):
        fault = "the seed does not fix the starts"
    elif later and ((first == later).all(axis=(0, 2)) & (np.ptp(first, axis=1) > 0)).any():
        fault = f"the same {GROUP} starts repeat, since it is called for {GROUP} paths at a time"
    else:
        return
    checks.warn(
        f"x0(rng, paths) does not draw from rng, so {fault}. Write rng.normal(size=paths), "
        "or rng.choice(data, paths) to start from data."
    )


def require_separate(functions: dict[str, Callable[[Array], Any]], x: Array) -> None:
    """Refuse ``functions`` of the states ``x``, paths last, that mix one path with another.

    Half of the paths are replaced, to see whether the results of the other half change. The arrays
    keep their shape and each path its place, so that even the rounding stays the same.
    """
    x = _few_distinct(x)
    order = x.reshape(-1, x.shape[-1])[-1].argsort()
    # One half lacks the largest state, and the other the smallest.
    halves = order[: len(order) // 2], order[len(order) // 2 :]
    trials = [x.copy(), x.copy()]
    trials[0][..., halves[1]], trials[1][..., halves[0]] = (x[..., h[:1]] for h in halves)

    def mixes(function: Callable[[Array], Any]) -> bool:
        with suppress(Exception), np.errstate(all="ignore"):
            before = np.array(function(x.copy()), float)
            after = np.empty_like(before)
            for half, trial in zip(halves, trials, strict=True):
                after[..., half] = np.asarray(function(trial.copy()))[..., half]
            if before.tobytes() == after.tobytes():
                return False
            # An iteration that runs until all paths have converged may change the last digits.
            finite = np.where(np.isfinite(before), before, 0)
            allowed = 1e-6 * np.ptp(finite, axis=-1, keepdims=True) + 1e-9 * np.abs(finite)
            repeats = np.array_equal(before, function(x.copy()), equal_nan=True)
            return repeats and bool((np.abs(after - before) > allowed).any())
        return False

    for name, function in functions.items():
        if mixes(function):
            raise ValueError(
                f"{name} mixes the paths: its result for one path changes with the others. The "
                "last axis of x holds independent paths, so give sum, mean, max or norm a leading "
                "axis, as in x.sum(axis=0), and write np.maximum(x, 0) for np.max(x, 0)."
            )


def _nodes(mesh: Array) -> list[int]:
    last = len(mesh) - 2  # EM never calls a coefficient at T
    return sorted({0, last // 3, 2 * last // 3, last})


def _few_distinct(x: Array) -> Array:
    """Return some paths, with the extreme ones. What is equal on all of them is spread out."""
    rows = x.reshape(-1, x.shape[-1])[-4:]
    x = x[..., np.concatenate([np.arange(_PATHS) % x.shape[-1], rows.argmin(1), rows.argmax(1)])]
    equal = (x == x[..., :1]).all(axis=-1, keepdims=True)
    return np.where(equal, _spread(x), x) if equal.any() else x


def _spread(x: Array) -> Array:
    """Move each entry by up to half its size, without a pattern."""
    shifts = np.sin(np.arange(1, x.size + 1) ** 2.0).reshape(x.shape) / 2
    return np.where(x, x + shifts * x, np.abs(shifts))
