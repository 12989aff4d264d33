"""The speed targets, against the floor."""

import _thread
import contextlib
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import svie
from benchmarks.published import JIANG
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import (
    REGULAR,
    SCALAR,
    SMOOTH,
    SYSTEM,
    best_width,
    floor,
    ours,
    race,
    textbook,
)
from svie.diagnostics.watch import Monitor

PATHS = 8192
# Each case: its name, equation, steps, paths, options, and the target on one core.
CASES = [
    ("fast EM, N = 2^10", SCALAR, 2**10, PATHS, {}, 0.6),
    ("fast EM, N = 2^14", SCALAR, 2**14, PATHS, {}, 0.7),
    ("a system, d = m = 2", SYSTEM, 2**10, PATHS, {}, 0.9),
    ("hybrid", SCALAR, 2**10, PATHS, {"method": "hybrid"}, 0.9),
    ("Milstein at β = 0", REGULAR, 2**10, PATHS, {"method": "milstein"}, 0.9),
    ("f = −0.1 log(1 + x²), g = exp(−x²/2)", SMOOTH, 2**10, PATHS, {}, 1.1),
    ("one path, N = 2^17, uniform", SCALAR, 2**17, 1, {"r": 1}, 0.25),
    ("one path, N = 2^17, graded", SCALAR, 2**17, 1, {}, 0.6),
]


def main() -> None:
    header("Case, one core", "Seconds", "× floor", "Target", "", "Not compiled, × floor")
    for name, equation, steps, paths, options, target in CASES:
        milstein = options.get("method") == "milstein"
        width = best_width(equation, paths, milstein)
        runs = {str(c): ours(equation, steps, paths, compiled=c, **options) for c in (True, False)}
        fast, plain, least = race(
            runs | {"": floor(equation, steps, paths, width, milstein)}
        ).values()
        ratio = fast / least
        cells = f"{ratio:.2f}", f"≤ {target}", met(ratio <= target), f"{plain / least:.2f}"
        row(name, f"{fast:.3f}", *cells)

    header("Case", "Measured", "Target", "")
    threads, processes = _two_cores()
    row(
        "fast EM, N = 2^10, on two threads",
        f"{threads:.2f} × floor; two separate processes reach {processes:.2f}",
        "≤ 0.35, or within 10% of those",
        met(threads <= max(0.35, 1.1 * processes)),
    )
    gain = _direct_gain()
    row(
        "direct EM against the textbook loop, N = 2^12",
        f"{gain:.1f} × faster",
        "≥ 5",
        met(gain >= 5),
    )
    short = 1e3 * race({"short": ours(SCALAR, 10, 1, compiled=None)}, 1)["short"]
    row("one path of 10 steps", f"{short:.2f} ms", "a few ms", met(short <= 3))
    share = _checks_share()
    row("the guards and warnings, N = 2^12", f"{share:.2%} of the run", "< 2%", met(share < 0.02))
    terms = _terms_ratio()
    row(
        "terms, against Jiang et al.'s routine",
        f"{terms:.2f} × at worst",
        "≤ 0.75",
        met(terms <= 0.75),
    )
    row("Ctrl-C on two threads", f"{(delay := _interrupt_delay()):.2f} s", "≤ 1 s", met(delay <= 1))


def _two_cores() -> tuple[float, float]:
    """Return the ratios of two threads, and of two processes that each solve half of the paths."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        threads, processes, least = race(
            {
                "threads": ours(SCALAR, 2**10, PATHS, workers=2),
                "processes": lambda: list(pool.map(_solve, [PATHS // 2] * 2)),
                "floor": floor(SCALAR, 2**10, PATHS, best_width(SCALAR, PATHS)),
            }
        ).values()
    return threads / least, processes / least


def _solve(paths: int) -> None:
    ours(SCALAR, 2**10, paths)()


def _direct_gain() -> float:
    mesh = svie.graded_mesh(2**12, 2)
    with threadpool_limits(1):
        began = time.perf_counter()
        expected = textbook(SCALAR, mesh, svie.brownian_increments(mesh, PATHS, seed=0))
        slow = time.perf_counter() - began
    began = time.perf_counter()
    found = ours(SCALAR, 2**12, PATHS, tol=0)().x[0]
    fast = time.perf_counter() - began
    np.testing.assert_allclose(found, expected, atol=1e-7)
    return slow / fast


def _checks_share() -> float:
    """Time the checks' own calls, since their share is below the noise between two runs."""
    spent = []

    def timed(method):
        def call(*arguments):
            began = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - began)
            return result

        return call

    with mock.patch.multiple(Monitor, see=timed(Monitor.see), warnings=timed(Monitor.warnings)):
        timed(ours(SCALAR, 2**12, PATHS))()
    return sum(spent[:-1]) / spent[-1]


def _terms_ratio() -> float:
    """The worst ratio of terms over the published table, each sum checked against its tol."""
    worst = 0.0
    for (delta, tol), (published, _) in JIANG.items():
        t = np.geomspace(delta, 1, 2000)
        for gamma in np.arange(0.01, 1, 0.02):
            rates, weights = svie.sum_of_exponentials(gamma, delta, 1, tol)
            np.testing.assert_allclose(np.exp(-t[:, None] * rates) @ weights, t**-gamma, rtol=tol)
            worst = max(worst, len(rates) / published)
    return worst


def _interrupt_delay() -> float:
    began = time.perf_counter()
    threading.Timer(1, _thread.interrupt_main).start()
    with contextlib.suppress(KeyboardInterrupt):
        ours(SCALAR, 2**18, PATHS, workers=2)()
    return time.perf_counter() - began - 1
