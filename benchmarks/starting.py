"""What compiling costs: the first run ever, a new process, a new equation, a drift that reads t."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, ours, race


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first, _, _ = _in_a_new_process(cache)
        loaded, new, constants = _in_a_new_process(cache)
    header("A compiled run of 64 paths and 64 steps", "Seconds", "Target", "")
    row("the first ever", f"{first:.1f}", "about 10", met(first <= 10))
    row("the first of a later process", f"{loaded:.2f}", "", "")
    row("a new equation", f"{new:.4f}", "about 1", met(new <= 1))
    row("the same with other constants", f"{constants:.4f}", "a few ms", met(constants <= 0.005))
    reading_time()


def reading_time() -> None:
    """Time the comparison at every node, against a drift with the same tape that needs none."""
    timed = svie.Equation(
        lambda t, x: -(1 + np.sin(t)) * x, lambda t, x: 0.1, alpha=0.3, beta=0.1, x0=1.0
    )
    steady = replace(timed, drift=lambda t, x: -1.5 * x)
    runs = {
        "timed": ours(timed, 2**12, 16384, compiled=None),
        "steady": ours(steady, 2**12, 16384, compiled=None),
    }
    compiled = runs["timed"]().compiled
    seconds = race(runs)
    ratio = seconds["timed"] / seconds["steady"]
    header("N = 2^12, 16,384 paths, one core", "Seconds", "× f = −1.5 x", "Target", "")
    row(
        "f = −(1 + sin t) x, compared with its tape at every node",
        f"{seconds['timed']:.2f}",
        f"{ratio:.2f}",
        "compiled, and ≤ 1.15",
        met(compiled and ratio <= 1.15),
    )


def _in_a_new_process(cache: str) -> list[float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_three_runs, cache).result()


def _three_runs(cache: str) -> list[float]:
    """Return the seconds for (4.1), for another equation, and for that with another constant."""
    os.environ["NUMBA_CACHE_DIR"] = cache
    another = replace(SCALAR, drift=lambda t, x: -0.1 * np.tanh(x) * t)
    rescaled = replace(SCALAR, drift=lambda t, x: -0.2 * np.tanh(x) * t)
    seconds = []
    for equation in SCALAR, another, rescaled:
        began = time.perf_counter()
        ours(equation, 64, 64)()
        seconds.append(time.perf_counter() - began)
    return seconds
