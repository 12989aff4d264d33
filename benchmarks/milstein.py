"""Milstein's sampler on (4.1) with alpha = 0.3 and beta = 0.1, on NumPy and one core."""

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import Run, best_width, floor, ours, race
from svie.compendium.paper import example
from svie.problem.problem import Problem
from svie.schemes.milstein_sampler import MilsteinSampler
from svie.schemes.scheme import Setting

EQUATION = example(0.3, 0.1)
STEPS = 1024
PATHS = 4096
# The noise mesh has N² steps, so it is run on fewer paths, and the sampler against it too.
FEW_PATHS = 256
SCALING_PATHS = 1024


def milstein(steps: int, paths: int, **options) -> Run:
    return ours(EQUATION, steps, paths, method="milstein", compiled=False, **options)


def subcells(steps: int) -> int:
    """Return the number of sub-cells in the whole mesh."""
    mesh = svie.graded_mesh(steps)
    setting = Setting(Problem(EQUATION, 1.0), mesh, None, mesh.searchsorted(mesh))
    return steps * MilsteinSampler(setting).M


def against_the_floor() -> None:
    memoryless = floor(EQUATION, STEPS, PATHS, best_width(EQUATION, PATHS))
    times = race({"sampler": milstein(STEPS, PATHS), "floor": memoryless}, 4)
    ratio = times["sampler"] / times["floor"]
    row(f"N = {STEPS}, {PATHS} paths: × the floor", f"{ratio:.1f}", "≤ 30", met(ratio <= 30))


def against_a_noise_mesh() -> None:
    summed = milstein(STEPS, FEW_PATHS, noise_mesh=svie.graded_mesh(STEPS**2, 2))
    times = race({"sampler": milstein(STEPS, FEW_PATHS), "noise mesh": summed}, 0)
    gain = times["noise mesh"] / times["sampler"]
    name = f"N = {STEPS}, {FEW_PATHS} paths: × faster than on a noise mesh of N² steps"
    row(name, f"{gain:.0f}", "≥ 20", met(gain >= 20))


def growth(small: int = 256, large: int = 4096) -> None:
    times = race({str(steps): milstein(steps, SCALING_PATHS) for steps in (small, large)}, 0)
    ratio = (times[str(large)] / subcells(large)) / (times[str(small)] / subcells(small))
    name = f"time for a sub-cell, N = {large} over N = {small}"
    row(name, f"{ratio:.2f}", "≤ 1", met(ratio <= 1))


def main() -> None:
    header("Milstein's sampler, α = 0.3, β = 0.1", "Ratio", "Target", "")
    against_the_floor()
    against_a_noise_mesh()
    growth()
