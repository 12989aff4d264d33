"""The speed targets, against the floor."""

import _thread
import contextlib
import threading
import time
from unittest import mock

import numpy as np
from svie.solver.probe import Probe
from threadpoolctl import threadpool_limits

import svie
from benchmarks.published import JIANG
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import REGULAR, SCALAR, SYSTEM, best_width, floor, ours, race, textbook

PATHS = 8192
# Each case: its name, equation, steps, paths, method, and the target on one core or two.
CASES = [
    ("fast EM, N = 2^10", SCALAR, 2**10, PATHS, "fast_em", {1: 1.2, 2: 0.7}),
    ("fast EM, N = 2^14", SCALAR, 2**14, PATHS, "fast_em", {1: 1.2, 2: 0.7}),
    ("fast EM, N = 2^13, 5,000 paths", SCALAR, 2**13, 5000, "fast_em", {2: 0.8}),
    ("a system, d = m = 2, N = 2^10", SYSTEM, 2**10, PATHS, "fast_em", {1: 1.5}),
    ("Milstein at β = 0, N = 2^10", REGULAR, 2**10, PATHS, "milstein", {1: 1.5}),
    ("hybrid, N = 2^10", SCALAR, 2**10, PATHS, "hybrid", {1: 2.0}),
    ("one path, N = 2^16", SCALAR, 2**16, 1, "fast_em", {1: 3.0}),
]


def main() -> None:
    header("Case", "Cores", "Seconds", "× floor", "Target", "")
    for name, equation, steps, paths, method, targets in CASES:
        milstein = method == "milstein"
        runs = {str(cores): ours(equation, steps, paths, cores, method=method) for cores in targets}
        width = best_width(equation, paths, milstein)
        times = race(runs | {"floor": floor(equation, steps, paths, width, milstein)})
        for cores, target in targets.items():
            seconds = times[str(cores)]
            ratio = seconds / times["floor"]
            row(
                name,
                str(cores),
                f"{seconds:.2f}",
                f"{ratio:.2f}",
                f"≤ {target}",
                met(ratio <= target),
            )

    header("Case", "Measured", "Target", "")
    gain = _direct_gain()
    row(
        "direct EM against the textbook loop, N = 2^12",
        f"{gain:.1f} × faster",
        "≥ 5",
        met(gain >= 5),
    )
    short = 1e3 * race({"short": ours(SCALAR, 10, 1)}, 1)["short"]
    row("one path of 10 steps", f"{short:.2f} ms", "a few ms", met(short <= 3))
    share = _probe_share()
    row("the stability check, N = 2^10", f"{share:.2%} of the run", "< 2%", met(share < 0.02))
    terms = _terms_ratio()
    row(
        "terms, against Jiang et al.'s routine",
        f"{terms:.2f} × at worst",
        "≤ 0.75",
        met(terms <= 0.75),
    )
    row("Ctrl-C on two threads", f"{(delay := _interrupt_delay()):.2f} s", "≤ 1 s", met(delay <= 1))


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


def _probe_share() -> float:
    """Time the check's own calls, since its share is below the noise between two runs."""
    spent = []

    def timed(method):
        def call(*arguments):
            began = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - began)
            return result

        return call

    with mock.patch.multiple(Probe, see=timed(Probe.see), stability=timed(Probe.stability)):
        timed(ours(SCALAR, 2**10, PATHS))()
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
