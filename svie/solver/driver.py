"""The one driver: it marches schemes on shared noise, and hands their states to a reducer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from svie.compiled.choice import Compiled, choose, fast_normals
from svie.compiled.symbols import NotCompilable, Stopped
from svie.diagnostics.guards import Guard, Witness, check_sampler
from svie.diagnostics.watch import Watch, announce_slow_sum
from svie.history.weights import PANEL
from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.exceptions import SolverError, StabilityWarning
from svie.problem.noise import GROUP, Normals
from svie.problem.source import Source
from svie.schemes.scheme import Scheme, Stretch
from svie.solver.stepper import begin
from svie.solver.workers import Tick, Workers, block_width, too_large

March = Iterator[list[Stretch]]
"""Yields the next states of every scheme, for one block of paths."""


class Reducer(ABC):
    """What is to become of the states. It travels to the workers, so it holds no results."""

    observer: tuple[Callable[[Array, Array], Any], Array] | None = None
    """The user's function that it calls, and times that this gets."""
    stored = 0
    """The numbers that `reduce` stores for each path, roughly."""
    held = 0
    """The part of ``stored`` that it needs whatever the user's function does."""

    @abstractmethod
    def reduce(self, march: March, paths: range) -> Any:
        """Run through one block's states, on a worker, and return its part of the result."""

    def empty(self) -> Any:
        """Return the result of no paths."""
        return None

    @abstractmethod
    def merge(self, total: Any, part: Any, paths: range) -> Any:
        """Return ``total`` with the next block's ``part``."""


class Outcome(NamedTuple):
    """How a run went."""

    total: Any
    faults: list[list[Warning]]
    """Each scheme's warnings, which the caller issues."""
    compiled: bool = False
    why_not: str = ""
    """Why a run that is long enough was not compiled."""

    def instability(self) -> list[Warning]:
        """Return the first stability warning, if there is one."""
        return _instability(self.faults)


def drive(
    schemes: Sequence[Scheme],
    source: Source,
    reducer: Reducer,
    workers: Workers,
    compiled: bool | None = None,
) -> Outcome:
    """Run all paths of ``source`` through the ``schemes``, a block at a time."""
    if compiled is not None:
        compiled = checks.flag("compiled", compiled)
    if workers.executor is None:  # before compiling, which takes seconds
        _require_room(schemes, min(len(source.paths), GROUP), reducer.held)
    announce_slow_sum(schemes, len(source.paths))
    try:
        if chosen := choose(schemes, source, compiled):
            return Outcome(*_run_blocks(chosen, source, reducer, workers), compiled=True)
        why_not = ""
    except NotCompilable as reason:
        if compiled:
            raise ValueError(f"compiled=True is not possible, because {reason}.") from None
        why_not = str(reason)
    return Outcome(*_run_blocks(schemes, source, reducer, workers), why_not=why_not)


def _run_blocks(
    schemes: Sequence[Scheme], source: Source, reducer: Reducer, workers: Workers
) -> tuple[Any, list[list[Warning]]]:
    total, faults = reducer.empty(), []

    def collect(paths: range, result: tuple[Any, list[list[Warning]]]) -> None:
        nonlocal total
        total = reducer.merge(total, result[0], paths)
        faults.extend(result[1])

    check_sampler(source.problem, len(source.paths))
    width = block_width(len(source.paths), reducer.stored + sum(s.stored for s in schemes))
    workers.run(
        lambda paths: partial(_run_block, schemes, source.block(paths), reducer),
        collect,
        len(source.paths),
        width,
        _bytes(schemes, width) + 8 * width * reducer.stored,
        Witness(source.problem, schemes[-1].setting.mesh, reducer.observer),
    )
    return total, faults


def _run_block(
    schemes: Sequence[Scheme], source: Source, reducer: Reducer, tick: Tick
) -> tuple[Any, list[list[Warning]]]:
    # Only the first block is judged, so the warnings do not depend on the workers.
    judged = len(source.paths) if source.paths.start == 0 else 0
    watches = [Watch(scheme, judged) for scheme in schemes] if judged else []
    guard = Guard(schemes, judged)

    def watched() -> March:
        for stretches in _march(schemes, source, tick):
            guard.see(stretches[-1])
            for watch, stretch in zip(watches, stretches, strict=False):
                watch.see(stretch)
            yield stretches

    try:
        part = reducer.reduce(watched(), source.paths)
    except Stopped:
        # The NumPy path knows what to say about a failure, and where.
        plain = [s.scheme if isinstance(s, Compiled) else s for s in schemes]
        _run_block(plain, source, reducer, tick)
        raise
    except SolverError as error:
        if unstable := _instability([watch.faults() for watch in watches]):
            raise SolverError(f"{error} {unstable[0]}") from None
        raise
    return part, [watch.faults() for watch in watches]


def _march(schemes: Sequence[Scheme], source: Source, tick: Tick) -> March:
    _require_room(schemes, len(source.paths))
    runs = [begin(scheme, source) for scheme in schemes]
    for run in runs:
        if len(run.opening.states):
            source.problem.rehearse(run.opening.states[0])
            break
    yield [run.opening for run in runs]
    chunk = min(scheme.chunk for scheme in schemes)
    normals = Normals
    if any(isinstance(scheme, Compiled) for scheme in schemes):
        chunk, normals = _long_chunk(schemes, source), fast_normals()
    for noise in source.noise(chunk, max(scheme.extra_normals for scheme in schemes), normals):
        yield [run.feed(noise) for run in runs]
        tick(len(source.paths) * len(noise.dW) / (len(source.mesh) - 1))


def _require_room(schemes: Sequence[Scheme], paths: int, held: int = 0) -> None:
    """Refuse now what would run out of memory hours later."""
    if not checks.fits(size := _bytes(schemes, paths) + 8 * held * paths):
        raise too_large(f"{size / 2**30:,.1f} GiB, for {paths} at a time")


def _bytes(schemes: Sequence[Scheme], paths: int) -> int:
    return 8 * sum(scheme.stored * paths + scheme.overhead for scheme in schemes)


def _long_chunk(schemes: Sequence[Scheme], source: Source) -> int:
    """Return as many steps as keep the noise in the cache, and Ctrl-C quick in a direct sum."""
    numbers = len(source.paths) * max(source.problem.d, source.problem.m)
    room = 2**17 if len(schemes) == 1 else 2**19  # a coarse level needs more to get going
    steps = min(room // numbers, 2**26 // max(scheme.stored for scheme in schemes), 4096)
    return max(steps // PANEL, 1) * PANEL


def _instability(faults: list[list[Warning]]) -> list[Warning]:
    found: list[Warning] = [w for own in faults for w in own if isinstance(w, StabilityWarning)]
    return found[:1]
