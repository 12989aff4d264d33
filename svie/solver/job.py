"""A run as a worker gets it: it feeds noise to the schemes, one block of paths at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from svie.blas import one_blas_thread
from svie.compiled.choice import Compiled, fast_normals
from svie.compiled.exceptions import Stopped
from svie.diagnostics.watch import Monitor
from svie.history.weights import PANEL
from svie.problem.exceptions import SolverError
from svie.problem.noise import Normals
from svie.problem.source import Source
from svie.schemes.scheme import Scheme
from svie.solver import memory
from svie.solver.reducers import Chunks, Reducer
from svie.solver.stepper import begin

Tick = Callable[[float], None]
"""A block calls this often, with the work done since, in paths. It raises to stop the block."""

# A compiled run draws as many steps at once as keep the noise in the cache: so many numbers of it.
# With several levels it takes more, since a coarse one needs more to get going.
_CHUNK_NUMBERS = 2**17
_CHUNK_NUMBERS_FOR_LEVELS = 2**19
_MOST_CHUNK_STEPS = 4096
# In a direct sum, Ctrl-C waits for at most so many products for each path.
_CHUNK_PRODUCTS = 2**26


class Part(NamedTuple):
    """What one block of paths gives."""

    paths: range
    reduced: Any
    """The reducer's part of the result."""
    warnings: list[list[Warning]]
    """For each scheme. Only the first block has any, so they do not depend on the workers."""
    slips: list[str]
    """Warnings about the equation, whatever the scheme. These too are the first block's."""


@dataclass(frozen=True, eq=False)
class Job:
    """All ``schemes`` run on the noise of ``source``, and their states go to the ``reducer``."""

    schemes: Sequence[Scheme]
    source: Source
    reducer: Reducer
    footprint: memory.Footprint
    must_compile: bool = False
    """Otherwise a compiled run that stops is done anew on NumPy."""

    def only(self, paths: range) -> "Job":
        """Return the job with no more of the user's dW than these ``paths`` need."""
        if self.source.dW is None:
            return self
        return replace(self, source=self.source.block(paths))

    def run_block(self, paths: range, tick: Tick) -> Part:
        """Return the part that one block of ``paths`` gives."""
        # A state that is not finite is reported once, with its place, and not by NumPy.
        with one_blas_thread(), np.errstate(all="ignore"), memory.refusing_memory_errors():
            self.footprint.require_room(len(paths))
            source = self.source.block(paths)
            try:
                return self._reduce(self.schemes, source, tick)
            except Stopped:
                # The NumPy path knows what to say about a failure, and where. A new run on NumPy
                # begins with the first block, which therefore need not be replayed for it.
                if self.must_compile or paths.start > 0:
                    self._reduce([_plain(scheme) for scheme in self.schemes], source, tick)
                raise

    def _reduce(self, schemes: Sequence[Scheme], source: Source, tick: Tick) -> Part:
        monitor = Monitor(schemes, source)
        try:
            reduced = self.reducer.reduce(_advance(schemes, source, monitor, tick), source.paths)
        except SolverError as error:
            monitor.blame_instability(error)
            raise
        return Part(source.paths, reduced, monitor.warnings(), monitor.slips())


def _advance(schemes: Sequence[Scheme], source: Source, monitor: Monitor, tick: Tick) -> Chunks:
    """Yield every scheme's first states, and then its new ones after each chunk of noise."""
    runs = [begin(scheme, source) for scheme in schemes]
    openings = [run.opening for run in runs]
    monitor.see_openings(openings)
    yield openings

    if not all(scheme.streams for scheme in schemes):
        source.hold_whole_paths()
    if any(isinstance(scheme, Compiled) for scheme in schemes):
        chunk = _compiled_chunk(schemes, source)
        normals = fast_normals()
    else:
        chunk = min(scheme.chunk for scheme in schemes)
        normals = Normals
    extra_normals = max(scheme.extra_normals for scheme in schemes)
    steps = len(source.mesh) - 1
    for noise in source.noise(chunk, extra_normals, normals):
        stretches = [run.feed(noise) for run in runs]
        monitor.see(stretches)
        yield stretches
        tick(len(source.paths) * len(noise.dW) / steps)


def _compiled_chunk(schemes: Sequence[Scheme], source: Source) -> int:
    """Return the steps of noise to draw at once, a multiple of PANEL."""
    problem = source.problem
    numbers_in_a_step = len(source.paths) * max(problem.d, problem.m)
    numbers = _CHUNK_NUMBERS if len(schemes) == 1 else _CHUNK_NUMBERS_FOR_LEVELS
    products_in_a_step = max(memory.for_each_path(_plain(scheme)) for scheme in schemes)
    steps = min(
        numbers // numbers_in_a_step, _CHUNK_PRODUCTS // products_in_a_step, _MOST_CHUNK_STEPS
    )
    return max(steps // PANEL, 1) * PANEL


def _plain(scheme: Scheme) -> Scheme:
    """Return the scheme as it runs on NumPy."""
    return scheme.scheme if isinstance(scheme, Compiled) else scheme
