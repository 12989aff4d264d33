"""Peak resident memory of a fresh process, interpreter and libraries included."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, ours

CASES = {
    "500,000 paths × 2^10 steps": (500, ours(SCALAR, 2**10, 500_000, workers=2)),
    "64 paths × 2^20 steps": (500, ours(SCALAR, 2**20, 64, workers=2)),
    "a lookback payoff on 10^6 paths × 2^10 steps": (
        500,
        ours(SCALAR, 2**10, 10**6, workers=2, save_at=None, observe=lambda t, x: x.max(axis=0)),
    ),
    "a study with 50,000 paths, N = 128 to 1024": (
        1000,
        lambda: svie.convergence_study(
            SCALAR, [128, 256, 512, 1024], r=2, paths=50_000, seed=0, workers=2, progress=False
        ),
    ),
}


def main() -> None:
    if sys.platform != "linux":
        print("\nPeak memory is read from /proc, so it is measured on Linux only.")
        return
    header("Case, two cores", "Seconds", "Peak MB", "Target", "")
    for name, (target, _) in CASES.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak = process.submit(_measure, name).result()
        row(name, f"{seconds:.1f}", f"{peak:.0f}", f"≤ {target}", met(peak <= target))


def _measure(name: str) -> tuple[float, float]:
    began = time.perf_counter()
    CASES[name][1]()
    # getrusage would report the parent's peak, which a child inherits.
    with open("/proc/self/status") as status:
        kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return time.perf_counter() - began, kilobytes * 1024 / 1e6
