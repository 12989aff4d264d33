"""Runs that the last release can make too. As a program, it makes each run that a line names."""

import itertools
import os
import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import svie
from benchmarks.implicit import LAPLACIAN, heat
from benchmarks.yardsticks import REGULAR, SCALAR, SMOOTH, SYSTEM, Run, ours

# Two timings of the same code differ by up to this factor on a shared machine.
NOISE = 1.1
OPTIONS = dict(paths=8192, tol=1e-6, seed=0, workers=1, compiled=True, progress=False)

TIMED = svie.Equation(
    lambda t, x: -(1 + np.sin(t)) * x, lambda t, x: 0.1, alpha=0.3, beta=0.1, x0=1.0
)
RISING = replace(SCALAR, alpha=-0.5, beta=-0.25)
TEMPERED = replace(
    SCALAR,
    alpha=None,
    beta=None,
    drift_kernel=lambda u: u**-0.4 * np.exp(-2 * u),
    noise_kernel=lambda u: u**-0.1 * np.exp(-u),
)


def afresh(equation: svie.Equation, steps: int) -> Run:
    """T moves a little each time, so that no run finds the tables of the one before."""
    final_times = itertools.count(1, 1e-4)

    def run() -> None:
        mesh = svie.graded_mesh(steps, 2, next(final_times))
        svie.solve(equation, mesh, save_at=mesh[-1], **OPTIONS)

    return run


def expectation() -> None:
    svie.expectation(SCALAR, lambda t, x: x[-1] ** 2, 256, r=2, save_at=[1], **OPTIONS)


def reading_time() -> None:
    assert ours(TIMED, 2**12, 16384, compiled=None)().compiled


# Each run, and the most that it may take, as a multiple of the release's time.
RUNS = {
    "fast EM, N = 2^10": (ours(SCALAR, 2**10, 8192), NOISE),
    "fast EM, N = 2^14": (ours(SCALAR, 2**14, 8192), NOISE),
    "fast EM, not compiled": (ours(SCALAR, 2**10, 8192, compiled=False), NOISE),
    "direct EM, N = 2^12": (ours(SCALAR, 2**12, 1024, tol=0), NOISE),
    "a system": (ours(SYSTEM, 2**10, 8192), NOISE),
    "hybrid": (ours(SCALAR, 2**10, 8192, method="hybrid"), NOISE),
    "Milstein, beta = 0": (ours(REGULAR, 2**10, 8192, method="milstein"), NOISE),
    "logarithm and exponential": (ours(SMOOTH, 2**10, 8192), NOISE),
    "one path, N = 2^17, uniform": (ours(SCALAR, 2**17, 1, r=1), NOISE),
    "one path, N = 2^17, graded": (ours(SCALAR, 2**17, 1), NOISE),
    "one path of 10 steps": (ours(SCALAR, 10, 1, compiled=None), NOISE),
    "64 paths of 64 steps, compiled": (ours(SCALAR, 64, 64), NOISE),
    "an expectation, N = 256": (expectation, NOISE),
    "an implicit heat equation": (heat(lambda t, x: LAPLACIAN @ x, 1), NOISE),
    "f = -(1 + sin t) x, N = 2^12": (reading_time, 1.15),
    "rising kernels, N = 2^10": (afresh(RISING, 2**10), 1.3),
    "rising kernels, N = 2^14": (afresh(RISING, 2**14), 1.3),
    "tempered kernels, N = 2^10": (afresh(TEMPERED, 2**10), 1.3),
    "tempered kernels, N = 2^14": (afresh(TEMPERED, 2**14), 1.3),
}

if __name__ == "__main__":
    threadpool_limits(1)
    if hasattr(os, "sched_setaffinity"):  # both trees get the same core, with the same neighbours
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for line in sys.stdin:
        run, _ = RUNS[line.strip()]
        run()
        print(flush=True)
