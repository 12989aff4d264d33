"""Where the compiled path's time goes, found by taking the parts of a run away one by one."""

from dataclasses import replace

import numpy as np

import svie
from benchmarks.rows import header, row
from benchmarks.yardsticks import SCALAR, floor, ours, race

STEPS, PATHS = 2**10, 8192


def main() -> None:
    trivial = replace(SCALAR, drift=lambda t, x: 0, diffusion=lambda t, x: 1)
    memoryless = replace(trivial, alpha=0, beta=0)
    # Every step has the same increments, so that reading them costs nothing.
    given = np.broadcast_to(svie.brownian_increments([0, 1e-3], PATHS, seed=0), (STEPS, PATHS))
    runs = {
        "f and g": ours(SCALAR, STEPS, PATHS),
        "the exponential terms": ours(trivial, STEPS, PATHS),
        "drawing the noise, less a check of given noise": ours(memoryless, STEPS, PATHS),
        "the cells of a panel, copies and set-up": ours(memoryless, STEPS, PATHS, dW=given),
    }
    *times, least = race(runs | {"floor": floor(SCALAR, STEPS, PATHS, PATHS)}).values()
    parts = dict(zip(runs, -np.diff([*times, 0]), strict=True))
    header("Fast EM, N = 2^10, one core", "ns per step and path", "× floor")
    for part, seconds in (parts | {"all": times[0], "the floor": least}).items():
        row(part, f"{1e9 * seconds / (STEPS * PATHS):.1f}", f"{seconds / least:.2f}")
