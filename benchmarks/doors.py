"""The cost of a noise, and of a scheme, of one's own."""

import dataclasses

import svie
from benchmarks.rows import header, met, row
from benchmarks.yardsticks import SCALAR, best_width, floor, ours, race

STEPS = 2**12
PATHS = 8192


def own_euler(equation, mesh, sample):
    past = sample.history()
    x = [past.start]
    for t, dW in zip(mesh[:-1], sample.dW, strict=True):
        x.append(past.add(equation.drift(t, x[-1]), equation.diffusion(t, x[-1]) * dW))
    return x


def main() -> None:
    header(f"N = 2^12, {PATHS:,} paths, one core", "Seconds", "Ratio", "Target", "")
    fractional = dataclasses.replace(SCALAR, noise=svie.fractional_noise(0.7))
    yardstick = floor(SCALAR, STEPS, PATHS, best_width(SCALAR, PATHS))
    _compare("fractional noise, uniform", ours(fractional, STEPS, PATHS, r=1), yardstick, 2.5)
    _compare(
        "EM on `sample.history()`",
        ours(SCALAR, STEPS, PATHS, method=own_euler, compiled=False),
        ours(SCALAR, STEPS, PATHS, compiled=False),
        1.5,
        "fast EM on NumPy",
    )


def _compare(name, run, yardstick, target, against="the floor") -> None:
    times = race({"run": run, "yardstick": yardstick})
    ratio = times["run"] / times["yardstick"]
    row(
        name, f"{times['run']:.2f}", f"{ratio:.2f} × {against}", f"≤ {target}", met(ratio <= target)
    )
