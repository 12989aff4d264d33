"""Time against steps and against paths, as a plot."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.yardsticks import SCALAR, floor, ours, race

PLOT = Path("results/performance.png")
PATHS, STEPS, DIRECT_UP_TO = 256, 2**10, 2**12


def main() -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _panel(left, {2**k: (2**k, PATHS) for k in range(6, 19, 2)})
    left.set(xlabel=f"steps N, with {PATHS} paths", ylabel="nanoseconds per step and path")
    _panel(right, {4**k: (STEPS, 4**k) for k in range(8)})
    right.set(xlabel=f"paths, with N = {STEPS}")
    right.legend()
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=130, metadata={"Software": None})
    print(f"\nTime against steps and paths is drawn in {PLOT}.")


def _panel(ax, sizes: dict[int, tuple[int, int]]) -> None:
    styles = {
        "the floor": "k:",
        "fast EM": "o-",
        "fast EM, two cores": "s--",
        "fast EM, not compiled": "d-",
        "direct EM": "^-.",
    }
    curves = {name: {} for name in styles}
    for key, (steps, paths) in sizes.items():
        runs = {
            "the floor": floor(SCALAR, steps, paths, min(paths, 8192)),
            "fast EM": ours(SCALAR, steps, paths),
            "fast EM, not compiled": ours(SCALAR, steps, paths, compiled=False),
        }
        if paths > PATHS:
            runs["fast EM, two cores"] = ours(SCALAR, steps, paths, workers=2)
        if steps <= DIRECT_UP_TO:
            runs["direct EM"] = ours(SCALAR, steps, paths, tol=0)
        for name, seconds in race(runs, 0.5).items():
            curves[name][key] = 1e9 * seconds / (steps * paths)
    for name, curve in curves.items():
        ax.loglog(list(curve), list(curve.values()), styles[name], fillstyle="none", label=name)
    ax.set_xscale("log", base=2)
    ax.grid(alpha=0.3)
