"""One map over blocks of paths, on threads or an executor, with results in block order.

The blocks never depend on the number of workers, and each task has one BLAS thread. So a result
has the same bits wherever it is computed.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from svie.problem import checks
from svie.problem.noise import GROUP
from svie.solver.progress import Progress

Result = TypeVar("Result")
Tick = Callable[[float], None]
"""A task calls this often, with the work done since, in paths. It raises to stop the task."""

# Wider blocks gain nothing; narrower ones spend their time in Python, waiting for the GIL.
_WIDEST, _NARROWEST = 4096, 1000
_BLOCK_BYTES = 400 * 2**20
_IN_FLIGHT_ON_EXECUTOR = 64


def block_width(paths: int, stored: int) -> int:
    """Return the paths per block, a multiple of GROUP, if each stores so many numbers."""
    widest = min(max(_BLOCK_BYTES // (8 * stored) // GROUP * GROUP, GROUP), _WIDEST)
    blocks = -(-paths // widest)
    if paths >= 2 * _NARROWEST:
        blocks += blocks % 2
    return -(-paths // (blocks * GROUP)) * GROUP


@dataclass(frozen=True)
class Workers:
    """Where blocks run, and whether a bar shows it."""

    threads: int | None
    executor: Executor | None
    progress: bool | None

    def __post_init__(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", checks.count("workers", self.threads, 2**16))
        if self.progress is not None:
            checks.flag("progress", self.progress)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as a Dask client's "
                f"get_executor(), but got {checks.brief(self.executor)}."
            )

    def run(
        self,
        task: Callable[[range], Callable[[Tick], Result]],
        collect: Callable[[range, Result], None],
        paths: int,
        width: int,
    ) -> None:
        """Run ``task(block)`` for each block of paths, and ``collect`` the results in order."""
        blocks = (range(first, min(first + width, paths)) for first in range(0, paths, width))
        threads = min(self.threads or _cores(), -(-paths // width))
        with Progress(paths, self.progress) as progress, ExitStack() as stack:
            if self.executor is None and threads == 1:
                for block in blocks:
                    collect(block, _Job(task(block), progress.advance)())
                return

            stopped = threading.Event()
            pending: deque[tuple[range, Future[Result]]] = deque()

            def tick(work: float) -> None:
                if stopped.is_set():
                    raise CancelledError
                if self.executor is None:
                    progress.advance(work)

            def collect_oldest() -> None:
                block, future = pending[0]
                while not wait([future], timeout=0.1).done:  # in slices, for Ctrl-C on Windows
                    pass
                pending.popleft()
                collect(block, future.result())
                if self.executor is not None:
                    progress.advance(len(block))

            if self.executor is None:
                stack.enter_context(_one_blas_thread())
                executor: Executor = stack.enter_context(ThreadPoolExecutor(threads))
                limit = 2 * threads
            else:
                executor, limit = self.executor, 2 * (self.threads or _IN_FLIGHT_ON_EXECUTOR // 2)
            try:
                for block in blocks:
                    if len(pending) == limit:
                        collect_oldest()
                    pending.append((block, executor.submit(_Job(task(block), tick))))
                while pending:
                    collect_oldest()
            finally:
                stopped.set()
                for _, future in pending:
                    future.cancel()


class _Job(Generic[Result]):
    """A task with its numerical environment. It pickles by value, lambdas included."""

    def __init__(self, task: Callable[[Tick], Result], tick: Tick = lambda work: None) -> None:
        self._task, self._tick = task, tick

    def __call__(self) -> Result:
        # A state that is not finite is reported once, with its place, and not by NumPy.
        with _one_blas_thread(), np.errstate(all="ignore"):
            return self._task(self._tick)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpack, (cloudpickle.dumps(self._task),)


def _unpack(packed: bytes) -> _Job[Any]:
    import cloudpickle

    return _Job(cloudpickle.loads(packed))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit = ExitStack()
_blas = functools.cache(ThreadpoolController)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The setting belongs to the process, so the first task in sets it and the last restores it."""
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()
