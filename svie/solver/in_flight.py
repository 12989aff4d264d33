"""Tasks that were given to an executor, and whose results are taken in the same order."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, wait
from typing import Generic, Self, TypeVar

Result = TypeVar("Result")

# Waiting goes in slices, for Ctrl-C on Windows, and since cancelling a future wakes nobody.
_SLICE_SECONDS = 0.25


class InFlight(Generic[Result]):
    """A context that cancels what is left when it ends, as it does on an error or Ctrl-C."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._futures: deque[Future[Result]] = deque()
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        for future in self._futures:
            future.cancel()

    def __len__(self) -> int:
        return len(self._futures)

    def submit(self, task: Callable[[], Result]) -> None:
        """Start another task."""
        self._futures.append(self._executor.submit(task))

    def wait_for_oldest(self, seconds: float = math.inf) -> bool:
        """Return whether the oldest task ends within ``seconds``."""
        deadline = time.monotonic() + seconds
        while not wait([self._futures[0]], timeout=_SLICE_SECONDS).done:
            if any(future.cancelled() for future in self._futures):
                raise CancelledError("The executor cancelled a block of paths.")
            if time.monotonic() > deadline:
                return False
        return True

    def take_oldest(self) -> Result:
        """Wait for the oldest task, and return its result."""
        self.wait_for_oldest()
        return self._futures.popleft().result()

    def stop_if_ended(self) -> None:
        """Raise within a task of this process, once nobody waits for it."""
        if self._ended.is_set():
            raise CancelledError
