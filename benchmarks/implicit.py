"""An implicit step on a large system, against a loop of LU solves with no memory."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import Run, race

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


def ours(drift, r: float) -> Run:
    equation = svie.Equation(drift, lambda t, x: NOISE, alpha=0.5, beta=0.1, x0=START)
    options = dict(tol=1e-6, seed=0, save_at=[1], workers=1, progress=False, implicit=True)
    return lambda: svie.solve(equation, svie.graded_mesh(STEPS, r), paths=PATHS, **options)


def main() -> None:
    title = f"`implicit=True`, {POINTS} points, N = {STEPS}, {PATHS} paths"
    header(title, "Seconds", "× a loop of `lu_solve`", "Target", "")
    for name, (drift, r, target) in CASES.items():
        times = race({"ours": ours(drift, r), "loop": memoryless}, 3)
        ratio = times["ours"] / times["loop"]
        verdict = (f"≤ {target}", met(ratio <= target)) if target else ("", "")
        row(name, f"{times['ours']:.2f}", f"{ratio:.1f}", *verdict)
