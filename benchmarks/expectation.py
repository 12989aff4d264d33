"""All levels of an expectation, against one solve on its finest mesh."""

import itertools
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
    # Both sides take the same path: left to choose, only the levels might be compiled.
    for compiled, name in itertools.product((False, True), CASES):
        equation, observe, steps, choices = CASES[name]
        name += ", compiled" * compiled
        options = (
            dict(paths=PATHS, seed=0, tol=1e-6, workers=1, compiled=compiled, progress=False)
            | choices
        )
        mesh = svie.graded_mesh(steps, 2)
        runs = {
            "solve": partial(svie.solve, equation, mesh, observe=observe, **options),
            "levels": partial(svie.expectation, equation, observe, steps, r=2, **options),
        }
        one, levels = race(runs, 4).values()
        ratio = levels / one
        row(name, str(steps), f"{one:.3f}", f"{levels:.3f}", f"{ratio:.2f}", met(ratio <= TARGET))
