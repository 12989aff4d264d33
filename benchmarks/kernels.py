"""What a smooth kernel costs in bulk, against the power kernel of equation (4.1)."""

import dataclasses
import tracemalloc

import numpy as np
from pymittagleffler import mittag_leffler

from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, ours, race
from svie.history.fitting import fit
from svie.problem.tabulated import product

TARGET, PATHS = 1.5, 8192


def _with(**kernels):
    exponents = {"drift_kernel": "alpha", "noise_kernel": "beta"}
    dropped = {exponents[name]: None for name in kernels if name in exponents}
    return dataclasses.replace(SCALAR, **dropped, **kernels)


CASES = {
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
    header(f"Kernels, {PATHS:,} paths, one core", "N", "Seconds", "× power kernel", "Target", "")
    for steps in 2**10, 2**14:
        runs = {name: _unfitted(case, steps) for name, case in CASES.items()}
        times = race(runs | {"power": ours(SCALAR, steps, PATHS)})
        for name in CASES:
            ratio = times[name] / times["power"]
            cells = f"{steps:,}", f"{times[name]:.2f}", f"{ratio:.2f}"
            row(name, *cells, f"≤ {TARGET}", met(ratio <= TARGET))

    header("Peak MB of arrays, 64 paths", "Power kernel", "Both kernels tempered", "Target", "")
    for steps in 2**14, 2**17, 2**20:
        power, tempered = (_peak(case, steps) for case in (SCALAR, CASES["both kernels tempered"]))
        cells = f"{power:.0f}", f"{tempered:.0f}", f"≤ {TARGET} × power kernel"
        row(f"N = {steps:,}", *cells, met(tempered <= TARGET * power))


def _unfitted(equation, steps: int):
    """A run that finds no fit or table left by the one before."""

    def run() -> None:
        fit.cache_clear()
        product.cache_clear()
        ours(equation, steps, PATHS)()

    return run


def _peak(equation, steps: int) -> float:
    tracemalloc.start()
    ours(equation, steps, 64)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
