"""One map over blocks of paths, on threads or an executor, with results in block order.

The blocks never depend on the number of workers, and each task has one BLAS thread. So a result
has the same bits wherever it is computed.
"""

import os
import threading
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from svie.blas import one_blas_thread
from svie.diagnostics.guards import Witness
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
        size: int,
        witness: Witness,
    ) -> None:
        """Run ``task(block)`` for each block of paths, and ``collect`` the results in order.

        A block takes about ``size`` bytes. Another process must agree with us on the ``witness``.
        """
        blocks = (range(first, min(first + width, paths)) for first in range(0, paths, width))
        threads = min(self.threads or _cores(), -(-paths // width))
        while threads > 1 and not checks.fits(2 * threads * size):  # 2 for temporaries
            threads //= 2
        with Progress(paths, self.progress) as progress, ExitStack() as stack:
            if self.executor is None and threads == 1:
                for block in blocks:
                    collect(block, _Job(task(block), witness, progress.advance)()[0])
                return

            stopped = threading.Event()
            pending: deque[tuple[range, Future[tuple[Result, Any]]]] = deque()

            def tick(work: float) -> None:
                if stopped.is_set():
                    raise CancelledError
                if self.executor is None:
                    progress.advance(work)

            def collect_oldest() -> None:
                block, future = pending[0]
                # In slices, for Ctrl-C on Windows, and since cancelling a future wakes nobody.
                while not wait([future], timeout=0.1).done:
                    if any(other.cancelled() for _, other in pending):
                        raise CancelledError("The executor cancelled a block of paths.")
                pending.popleft()
                result, testimony = future.result()
                if testimony is not None:
                    witness.require_same(testimony)
                collect(block, result)
                if self.executor is not None:
                    progress.advance(len(block))

            if self.executor is None:
                stack.enter_context(one_blas_thread())
                executor: Executor = stack.enter_context(ThreadPoolExecutor(threads))
                limit = 2 * threads
            else:
                executor, limit = self.executor, 2 * (self.threads or _IN_FLIGHT_ON_EXECUTOR // 2)
            try:
                for block in blocks:
                    if len(pending) == limit:
                        collect_oldest()
                    pending.append((block, executor.submit(_Job(task(block), witness, tick))))
                while pending:
                    collect_oldest()
            finally:
                stopped.set()
                for _, future in pending:
                    future.cancel()


@dataclass
class _Job(Generic[Result]):
    """A task with its numerical environment. It pickles by value, lambdas included."""

    task: Callable[[Tick], Result]
    witness: Witness
    tick: Tick | None = None
    """None once it has travelled."""

    def __call__(self) -> tuple[Result, Any]:
        # A state that is not finite is reported once, with its place, and not by NumPy.
        with one_blas_thread(), np.errstate(all="ignore"):
            try:
                result = self.task(self.tick or (lambda work: None))
            except MemoryError as error:
                raise too_large(str(error)) from None
            return result, None if self.tick else self.witness.testify()

    def __dask_tokenize__(self) -> str:
        """Dask would hash the task for a name, which takes longer than sending it."""
        return uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpack, (cloudpickle.dumps((self.task, self.witness)),)


def too_large(size: str) -> ValueError:
    """Return the error for a block that does not fit."""
    return ValueError(
        f"A block of paths needs more memory than this process may have ({size}). Use fewer steps, "
        "components or workers. Whole paths are stored by 'em', tol=0, observe without save_at and "
        "your own scheme, and d × d Jacobians by Milstein and implicit=True."
    )


def _unpack(packed: bytes) -> _Job[Any]:
    import cloudpickle

    return _Job(*cloudpickle.loads(packed))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
