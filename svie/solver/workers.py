"""Where the blocks of a job run: here, on threads, or on a user's executor.

The blocks never depend on the workers, each has one BLAS thread, and their parts are merged in
order. So a result has the same bits wherever it is computed.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

from svie.blas import one_blas_thread
from svie.problem import checks
from svie.solver.in_flight import InFlight
from svie.solver.job import Job, Part
from svie.solver.progress import Progress
from svie.solver.tasks import run_as_tasks, split

_MOST_WORKERS = 2**16
# An executor does not say how many workers it has. This many are assumed, unless the user tells.
_ASSUMED_WORKERS = 32
# So that a worker never waits for its next task.
_TASKS_FOR_A_WORKER = 2


class Workers:
    """The arguments ``workers``, ``executor`` and ``progress`` of `solve`."""

    def __init__(self, workers: int | None, executor: Executor | None, progress: bool | None):
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as a Dask client's "
                f"get_executor(), but got {checks.brief(executor)}."
            )
        self.executor = executor
        self._count = None if workers is None else checks.count("workers", workers, _MOST_WORKERS)
        self._progress = None if progress is None else checks.flag("progress", progress)

    def run(self, job: Job, merge: Callable[[Part], None]) -> None:
        """Run every block of the ``job``, and ``merge`` their parts in order."""
        paths = job.source.paths
        width = job.footprint.block_width(len(paths))
        with Progress(len(paths), self._progress) as progress:
            if self.executor is not None:
                most_tasks = _TASKS_FOR_A_WORKER * (self._count or _ASSUMED_WORKERS)
                run_as_tasks(job, width, merge, progress, self.executor, most_tasks)
                return
            blocks = math.ceil(len(paths) / width)
            threads = job.footprint.threads_that_fit(min(self._count or _cores(), blocks), width)
            if threads > 1:
                _run_on_threads(job, width, merge, progress, threads)
                return
            for block in split(paths, width):
                merge(job.run_block(block, progress.advance))


def _run_on_threads(
    job: Job, width: int, merge: Callable[[Part], None], progress: Progress, threads: int
) -> None:
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool, InFlight[Part](pool) as in_flight:

        def tick(work: float) -> None:
            in_flight.stop_if_ended()
            progress.advance(work)

        for block in split(job.source.paths, width):
            if len(in_flight) == _TASKS_FOR_A_WORKER * threads:
                merge(in_flight.take_oldest())
            in_flight.submit(partial(job.run_block, block, tick))
        while in_flight:
            merge(in_flight.take_oldest())


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
