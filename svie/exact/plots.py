"""The panels shared by the notebooks that hold a bound against exact errors."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from svie.exact.bounds import MODEL_NAMES, Bound


def plot_profile(ax: Axes, errors: pd.DataFrame, name: str, bounds: Mapping[str, Bound]) -> None:
    """Draw one equation's error over each bound in time, on the coarsest and the finest mesh."""
    errors = errors[errors["equation"] == name]
    lines = [(errors["N"].max(), "-"), (errors["N"].min(), ":")]
    markers = cycle("o^s")
    for k, (label, bound) in enumerate(bounds.items()):
        colour = f"C{2 * k}"
        marker = next(markers)
        for N, line in lines:
            rows = errors[errors["N"] == N]
            ratio = rows["error"] / bound(rows["t"], rows["N"])
            look = colour + marker + line
            ax.loglog(rows["t"], ratio, look, markevery=slice(2), label=f"{label}, N = {N}")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** 0.3)  # room for the legend
    _plain_ticks(ax)
    ax.set_title(f"by node ({MODEL_NAMES.get(name, name)})")
    ax.set(xlabel="$t_n$", ylabel="error / bound")
    ax.legend()


def plot_ratios(ax: Axes, ratios: pd.DataFrame | Mapping[str, pd.Series]) -> None:
    """Draw each ratio of error to bound against N, starting from 1. A true bound levels off."""
    looks = cycle(["o-", "s--", "^:", "v-.", "x-", "+:"])
    for label, ratio in ratios.items():
        scaled = ratio / ratio.iloc[0]
        ax.loglog(ratio.index, scaled, next(looks), fillstyle="none", label=label)
    _, high = ax.get_ylim()
    ax.set_ylim(top=high**1.5)  # room for the legend
    label_steps(ax, ratio.index)
    ax.set(ylabel="largest error / bound, scaled", title="a true bound levels off")
    ax.legend()


def plot_largest_errors(ax: Axes, errors: pd.DataFrame, order: float) -> None:
    """Draw each equation's largest error against N, starting from 1, and the predicted order."""
    largest = errors.pivot_table("error", index="N", columns="equation", aggfunc="max")
    scaled = largest / largest.iloc[0]
    N = largest.index.to_numpy()
    predicted = (N / N[0]) ** -order
    ax.loglog(N, predicted, color="0.15", label=f"order {order:.3g}")
    looks = cycle(["o:", "s:", "^:"])
    for name, column in scaled.rename(columns=MODEL_NAMES).items():
        ax.loglog(N, column, next(looks), fillstyle="none", label=name)
    label_steps(ax, N)
    ax.set(ylabel="largest $L^2$ error, scaled")
    ax.legend(loc="lower left")


def plot_sampled(ax: Axes, sampled: pd.DataFrame) -> None:
    """Draw the errors that `sampled_error` found, with two standard errors, on the exact ones."""
    t = sampled["t"]
    ax.plot(t, sampled["exact"], "-", color="0.15", label="exact")
    ax.errorbar(t, sampled["sampled"], 2 * sampled["se"], fmt="o", label="svie.solve ± 2 s.e.")
    top = 1.3 * sampled["exact"].max()
    ax.set_ylim(0, top or 1)
    ax.set(xlabel="$t_n$", ylabel="$L^2$ error", title=f"the solver, N = {len(sampled)}")
    ax.legend(loc="lower right")


def label_steps(ax: Axes, steps: ArrayLike) -> None:
    """Put the numbers of steps on the horizontal axis of a log-log plot."""
    _plain_ticks(ax)
    ax.set_xticks(np.asarray(steps))
    ax.set_xlabel("$N$")


def _plain_ticks(ax: Axes) -> None:
    """Label a log-log plot with plain numbers, however little of a decade it spans."""
    low, high = ax.get_ylim()
    if high < 4 * low:
        ax.yaxis.set_major_locator(MaxNLocator(6))
    elif high < 100 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()
