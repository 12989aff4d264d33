"""What a caller spends to keep an executor busy: its CPU time over the workers', in a warm call."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import psutil

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR

PATHS = 10**7
TARGET = 0.005
WORKERS = 2
SPAWN = multiprocessing.get_context("spawn")

Pool = Iterator[tuple[Executor, list[psutil.Process]]]


@contextmanager
def process_pool() -> Pool:
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(WORKERS, SPAWN) as executor:
        list(executor.map(time.sleep, [1] * WORKERS))  # starts them all
        started = set(multiprocessing.active_children()) - before
        yield executor, [psutil.Process(process.pid) for process in started]


@contextmanager
def dask_cluster() -> Pool:
    """The scheduler has a process of its own, whose time counts for neither side."""
    from distributed import Client

    ours, theirs = SPAWN.Pipe()
    scheduler = SPAWN.Process(target=_serve_a_cluster, args=[theirs])
    scheduler.start()
    try:
        with Client(ours.recv()) as client:
            workers = client.run(lambda: psutil.Process().pid).values()
            yield client.get_executor(), [psutil.Process(pid) for pid in workers]
    finally:
        ours.send("stop")
        scheduler.join()


def _serve_a_cluster(pipe) -> None:
    from distributed import LocalCluster

    options = dict(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    with LocalCluster(n_workers=WORKERS, **options) as cluster:
        pipe.send(cluster.scheduler_address)
        pipe.recv()


def main() -> None:
    titles = "Caller, CPU s", "Workers, CPU s", "Ratio", "Cores that it can feed", "Target", ""
    header("`expectation`, N = 256, 10^7 paths", *titles)
    for name, pool in ("a process pool", process_pool), ("Dask", dask_cluster):
        with pool() as (executor, processes):
            _expectation(executor, 10**5)
            caller = -time.process_time()
            workers = -_cpu_seconds(processes)
            _expectation(executor, PATHS)
            caller += time.process_time()
            workers += _cpu_seconds(processes)
        ratio = caller / workers
        cells = f"{caller:.3f}", f"{workers:.1f}", f"{ratio:.4f}", f"{1 / ratio:.0f}"
        row(name, *cells, f"≤ {TARGET}", met(ratio <= TARGET))


def _expectation(executor: Executor, paths: int) -> None:
    options = dict(save_at=[1], r=2, seed=0, compiled=True, progress=False)
    svie.expectation(SCALAR, lambda t, x: x[-1], 256, paths=paths, executor=executor, **options)


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(times.user + times.system for times in map(psutil.Process.cpu_times, processes))
