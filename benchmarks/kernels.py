"""What other kernels cost in bulk: against the floor, and against the power kernel."""

import dataclasses
import tracemalloc

import numpy as np
from pymittagleffler import mittag_leffler

from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, best_width, floor, ours, race
from svie.problem.tabulated import product

PATHS = 8192
# The targets, as ratios.
OF_POWER = 1.5
OF_SHORT_RUN = 1.5


def _with(**kernels):
    exponents = {"drift_kernel": "alpha", "noise_kernel": "beta"}
    dropped = {exponents[name]: None for name in kernels if name in exponents}
    return dataclasses.replace(SCALAR, **dropped, **kernels)


VARIABLE_ORDER = _with(drift_kernel=lambda t, s: (t - s) ** -(0.3 + 0.5 * t))
OSCILLATING = _with(drift_kernel=lambda u: np.exp(-u) * np.cos(40 * u))
OF_THE_LAG = {
    "exponents −0.5 and −0.25": _with(alpha=-0.5, beta=-0.25),
    "a tempered drift kernel": _with(drift_kernel=lambda u: u**-0.4 * np.exp(-2 * u)),
    "both kernels tempered": _with(
        drift_kernel=lambda u: u**-0.4 * np.exp(-2 * u), noise_kernel=lambda u: u**-0.1 * np.exp(-u)
    ),
    "a Mittag-Leffler drift kernel": _with(
        drift_kernel=lambda u: u**-0.3 * mittag_leffler(-(u**0.7), 0.7, 0.7).real
    ),
}


def main() -> None:
    against_the_floor()
    as_the_run_grows()
    against_the_power()


def against_the_floor() -> None:
    header("Kernel, one core", "N", "Paths", "Seconds", "× floor", "Target", "")
    for name, equation, steps, paths, target in [
        ("a variable order", VARIABLE_ORDER, 2**12, 16_384, 1.2),
        ("e^−u cos 40u", OSCILLATING, 2**14, 2048, 1.5),
    ]:
        memoryless = floor(SCALAR, steps, paths, best_width(SCALAR, paths))
        times = race({"svie": _afresh(equation, steps, paths), "floor": memoryless})
        ratio = times["svie"] / times["floor"]
        cells = f"{steps:,}", f"{paths:,}", f"{times['svie']:.2f}", f"{ratio:.2f}"
        row(name, *cells, f"≤ {target}", met(ratio <= target))


def as_the_run_grows(paths: int = 2048) -> None:
    sizes = 2**12, 2**14, 2**16
    title = f"A variable order, {paths:,} paths"
    header(title, "µs a step", "× the first", "Target", "", "Peak MB of arrays", "with a power")
    times = race({str(steps): _afresh(VARIABLE_ORDER, steps, paths) for steps in sizes})
    per_step = [times[str(steps)] / steps for steps in sizes]
    for steps, time in zip(sizes, per_step, strict=True):
        ratio = time / per_step[0]
        cells = f"{1e6 * time:.0f}", f"{ratio:.2f}", f"≤ {OF_SHORT_RUN}", met(ratio <= OF_SHORT_RUN)
        peaks = (f"{_peak(case, steps, paths):.0f}" for case in (VARIABLE_ORDER, SCALAR))
        row(f"N = {steps:,}", *cells, *peaks)


def against_the_power() -> None:
    header(f"Kernels, {PATHS:,} paths, one core", "N", "Seconds", "× power kernel", "Target", "")
    for steps in 2**10, 2**14:
        runs = {name: _afresh(case, steps, PATHS) for name, case in OF_THE_LAG.items()}
        times = race(runs | {"power": ours(SCALAR, steps, PATHS)})
        for name in OF_THE_LAG:
            ratio = times[name] / times["power"]
            cells = f"{steps:,}", f"{times[name]:.2f}", f"{ratio:.2f}"
            row(name, *cells, f"≤ {OF_POWER}", met(ratio <= OF_POWER))

    header("Peak MB of arrays, 64 paths", "Power kernel", "Both kernels tempered", "Target", "")
    for steps in 2**14, 2**17, 2**20:
        power = _peak(SCALAR, steps, 64)
        tempered = _peak(OF_THE_LAG["both kernels tempered"], steps, 64)
        cells = f"{power:.0f}", f"{tempered:.0f}", f"≤ {OF_POWER} × power kernel"
        row(f"N = {steps:,}", *cells, met(tempered <= OF_POWER * power))


def _afresh(equation, steps: int, paths: int):
    """A run that finds no table left by the one before."""

    def run() -> None:
        product.cache_clear()
        ours(equation, steps, paths)()

    return run


def _peak(equation, steps: int, paths: int) -> float:
    ours(equation, 64, 1)()  # loading the compiled loop is not counted
    tracemalloc.start()
    ours(equation, steps, paths)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
