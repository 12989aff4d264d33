"""What compiling costs: the first run ever, a new process, and a new equation."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, ours


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first, _, _ = _in_a_new_process(cache)
        loaded, new, constants = _in_a_new_process(cache)
    header("A compiled run of 64 paths and 64 steps", "Seconds", "Target", "")
    row("the first ever", f"{first:.1f}", "about 10", met(first <= 10))
    row("the first of a later process", f"{loaded:.2f}", "", "")
    row("a new equation", f"{new:.4f}", "about 1", met(new <= 1))
    row("the same with other constants", f"{constants:.4f}", "a few ms", met(constants <= 0.005))


def _in_a_new_process(cache: str) -> list[float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_three_runs, cache).result()


def _three_runs(cache: str) -> list[float]:
    """Return the seconds for (4.1), for another equation, and for that with another constant."""
    os.environ["NUMBA_CACHE_DIR"] = cache
    another = replace(SCALAR, drift=lambda t, x: -0.05 * np.tanh(x) * t)
    rescaled = replace(SCALAR, drift=lambda t, x: -0.1 * np.tanh(x) * t)
    seconds = []
    for equation in SCALAR, another, rescaled:
        began = time.perf_counter()
        ours(equation, 64, 64)()
        seconds.append(time.perf_counter() - began)
    return seconds
