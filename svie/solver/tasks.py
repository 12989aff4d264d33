"""A job on a user's executor, as tasks of many blocks each.

Handing a task to a cluster costs the caller a few milliseconds, and a block may be only twenty of
work. So a task takes as many blocks as run for a few seconds, going by the latest reply. Each
block's part still comes back by itself, and is merged in its turn.
"""

import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from svie.diagnostics.fingerprint import Fingerprint
from svie.problem.arrays import Array
from svie.solver.in_flight import InFlight
from svie.solver.job import Job, Part
from svie.solver.progress import Progress

# Longer tasks would keep Ctrl-C and the progress bar waiting, and larger ones fill the memory.
_TASK_SECONDS = 2.5
_TASK_BYTES = 2 * 2**20
# All workers but one stand idle while the first block is timed, for so long at most.
_TRIAL_SECONDS = 1.0


def split(paths: range, width: int) -> Iterator[range]:
    """Yield the blocks of ``width`` paths. The last may be narrower."""
    for first in range(0, len(paths), width):
        yield paths[first : first + width]


def run_as_tasks(
    job: Job,
    width: int,
    merge: Callable[[Part], None],
    progress: Progress,
    executor: Executor,
    most_tasks: int,
) -> None:
    """Run the ``job`` in blocks of ``width`` paths, with up to ``most_tasks`` in flight."""
    fingerprint = Fingerprint(
        job.source.problem, job.schemes[-1].setting.mesh, job.reducer.observer
    )
    whole_job = _Parcel(job, fingerprint)
    unsent = job.source.paths
    blocks = math.ceil(len(unsent) / width)
    # Even a short run has a task for every worker.
    most_blocks = max(blocks // most_tasks, 1)
    blocks_in_a_task = 1

    def send() -> None:
        nonlocal unsent
        paths = unsent[: blocks_in_a_task * width]
        unsent = unsent[len(paths) :]
        theirs = job.only(paths)
        parcel = whole_job if theirs is job else _Parcel(theirs, fingerprint)
        in_flight.submit(_Task(parcel, paths, width, in_flight.stop_if_ended))

    def receive() -> None:
        nonlocal blocks_in_a_task
        reply = in_flight.take_oldest()
        if reply.values is not None:
            fingerprint.require_same(reply.values)
        for part in reply.parts:
            merge(part)
        progress.advance(sum(len(part.paths) for part in reply.parts))
        blocks_in_a_task = min(reply.advised_blocks, most_blocks)

    with InFlight[_Reply](executor) as in_flight:
        # The first block shows how large a task should be. If it is slow, one block is enough.
        send()
        if most_blocks > 1 and in_flight.wait_for_oldest(_TRIAL_SECONDS):
            receive()
        while unsent:
            if len(in_flight) == most_tasks:
                receive()
            send()
        while in_flight:
            receive()


class _Reply(NamedTuple):
    """What a task returns."""

    parts: list[Part]
    advised_blocks: int
    """How many such blocks a task should have."""
    values: dict[str, Array] | None
    """Of the user's functions, if they ran in another process."""

    def __reduce__(self) -> tuple[Any, ...]:
        # In one piece. Dask would send each small array by itself.
        return _unpack_reply, (pickle.dumps(tuple(self), protocol=5),)


def _unpack_reply(packed: bytes) -> _Reply:
    return _Reply(*pickle.loads(packed))


@dataclass
class _Parcel:
    """What tasks have in common. It pickles by value, lambdas included, and once for them all."""

    job: Job
    fingerprint: Fingerprint

    @cached_property
    def packed(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps((self.job, self.fingerprint)))


@dataclass
class _Task:
    """The blocks of ``width`` that some ``paths`` make up."""

    parcel: _Parcel
    paths: range
    width: int
    stop_if_ended: Callable[[], None] | None
    """None once the task has left the caller's process."""

    __name__ = "svie"  # or Dask would print the whole job, to name the task

    def __call__(self) -> _Reply:
        job = self.parcel.job
        began = time.perf_counter()
        parts = [job.run_block(block, self._tick) for block in split(self.paths, self.width)]
        block_seconds = (time.perf_counter() - began) / len(parts)
        block_bytes = _pickled_bytes(parts[0].reduced, job.source.block(parts[0].paths).dW)
        advised = min(_TASK_SECONDS / block_seconds, _TASK_BYTES / block_bytes)

        has_travelled = self.stop_if_ended is None
        values = self.parcel.fingerprint.take() if has_travelled else None
        return _Reply(parts, max(int(advised), 1), values)

    def _tick(self, work: float) -> None:
        if self.stop_if_ended is not None:
            self.stop_if_ended()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.parcel.packed, self.paths, self.width)

    def __dask_tokenize__(self) -> str:
        """Dask would hash the task for a name, which takes longer than sending it."""
        return uuid.uuid4().hex


def _unpack(packed: bytes, paths: range, width: int) -> _Task:
    return _Task(_Parcel(*pickle.loads(packed)), paths, width, None)


def _pickled_bytes(*values: Any) -> int:
    """Return what the ``values`` weigh on their way, without copying their arrays."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(values, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)
