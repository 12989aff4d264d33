"""All levels of an expectation, against one solve on its finest mesh."""

from functools import partial

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, SYSTEM, race

TARGET, PATHS = 2.5, 8192


def at_the_end(t, x):
    return x[-1] ** 2


def highest(t, x):
    return x.max(axis=0)


CASES = {
    "hybrid, at T": (SCALAR, at_the_end, 256, dict(method="hybrid", save_at=[1])),
    "hybrid, the whole path": (SCALAR, highest, 256, dict(method="hybrid")),
    "hybrid, at T, long": (SCALAR, at_the_end, 2048, dict(method="hybrid", save_at=[1])),
    "fast EM, at T": (SCALAR, at_the_end, 256, dict(method="fast_em", save_at=[1])),
    "hybrid, a system, at T": (SYSTEM, at_the_end, 256, dict(method="hybrid", save_at=[1])),
}


def main() -> None:
    header(f"{PATHS:,} paths, one core", "N", "solve, s", "expectation, s", "ratio", f"≤ {TARGET}")
    for name, (equation, observe, steps, choices) in CASES.items():
        options = dict(paths=PATHS, seed=0, tol=1e-6, workers=1, progress=False) | choices
        mesh = svie.graded_mesh(steps, 2)
        runs = {
            "solve": partial(svie.solve, equation, mesh, observe=observe, **options),
            "levels": partial(svie.expectation, equation, observe, steps, r=2, **options),
        }
        one, levels = race(runs, 4).values()
        ratio = levels / one
        row(name, str(steps), f"{one:.3f}", f"{levels:.3f}", f"{ratio:.2f}", met(ratio <= TARGET))
