"""Implicit steps: compiled ones against the floor, and a large system against LU solves."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lu_factor, lu_solve

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, SYSTEM, Run, best_width, floor, ours, race

SMALL_STEPS = 2**11
SMALL_PATHS = 16384
# NumPy is timed on one block of the same run, and its time scaled up.
BLOCK = 4096
CUBIC = replace(SCALAR, drift=lambda t, x: x - x * x * x, alpha=0.5)
COUPLING = np.array([[-100.0, 99.0], [1.0, -2.0]])
STIFF = replace(SYSTEM, drift=lambda t, x: COUPLING @ x - x * x * x, beta=0.1)

# Each case: its name, equation and trapezoid, the most × the floor, and the least gain on NumPy.
SMALL_CASES = [
    ("(4.1)", SCALAR, False, 1.3, None),
    ("(4.1) with `trapezoid`", SCALAR, True, None, None),
    ("f = x − x³, α = 0.5", CUBIC, False, 1.8, None),
    ("a stiff system, d = m = 2", STIFF, False, None, 4),
]

POINTS, STEPS, PATHS = 64, 128, 256
GRID = np.arange(1, POINTS + 1) / (POINTS + 1)
LAPLACIAN = (POINTS + 1) ** 2 * (np.eye(POINTS, k=1) - 2 * np.eye(POINTS) + np.eye(POINTS, k=-1))
START, NOISE = np.sin(np.pi * GRID), 0.1

CASES = {
    "heat equation": (lambda t, x: LAPLACIAN @ x, 1, 4),
    "the same, graded with r = 2": (lambda t, x: LAPLACIAN @ x, 2, None),
    "Allen-Cahn, which adds x − x³": (lambda t, x: LAPLACIAN @ x + x - x * x * x, 1, None),
}


def memoryless() -> None:
    """Implicit Euler for the heat equation, with the matrix factored once."""
    h, rng = 1 / STEPS, np.random.default_rng(0)
    factors, x = lu_factor(np.eye(POINTS) - h * LAPLACIAN), np.outer(START, np.ones(PATHS))
    for _ in range(STEPS):
        x = lu_solve(factors, x + NOISE * h**0.5 * rng.standard_normal(x.shape))


def heat(drift, r: float) -> Run:
    equation = svie.Equation(drift, lambda t, x: NOISE, alpha=0.5, beta=0.1, x0=START)
    options = dict(tol=1e-6, seed=0, save_at=[1], workers=1, progress=False, implicit=True)
    return lambda: svie.solve(equation, svie.graded_mesh(STEPS, r), paths=PATHS, **options)


def main() -> None:
    header(
        f"`implicit=True`, N = {SMALL_STEPS}, {SMALL_PATHS:,} paths, one core",
        *("Seconds", "× floor", "× faster than not compiled", "Target", ""),
    )
    for case in SMALL_CASES:
        small_system(*case)
    large_system()


def small_system(
    name: str, equation: svie.Equation, trapezoid: bool, most: float | None, least: float | None
) -> None:
    options = dict(implicit=True, trapezoid=trapezoid)
    width = best_width(equation, SMALL_PATHS)
    runs = {
        "compiled": ours(equation, SMALL_STEPS, SMALL_PATHS, **options),
        "plain": ours(equation, SMALL_STEPS, BLOCK, compiled=False, **options),
        "floor": floor(equation, SMALL_STEPS, SMALL_PATHS, width),
    }
    seconds = race(runs)
    ratio = seconds["compiled"] / seconds["floor"]
    gain = seconds["plain"] * (SMALL_PATHS / BLOCK) / seconds["compiled"]
    verdict = ("", "")
    if most:
        verdict = (f"≤ {most} × floor", met(ratio <= most))
    if least:
        verdict = (f"≥ {least} × faster", met(gain >= least))
    row(name, f"{seconds['compiled']:.2f}", f"{ratio:.2f}", f"{gain:.1f}", *verdict)


def large_system() -> None:
    title = f"`implicit=True`, {POINTS} points, N = {STEPS}, {PATHS} paths"
    header(title, "Seconds", "× a loop of `lu_solve`", "Target", "")
    for name, (drift, r, target) in CASES.items():
        times = race({"ours": heat(drift, r), "loop": memoryless}, 3)
        ratio = times["ours"] / times["loop"]
        verdict = (f"≤ {target}", met(ratio <= target)) if target else ("", "")
        row(name, f"{times['ours']:.2f}", f"{ratio:.1f}", *verdict)
