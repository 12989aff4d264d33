"""The plots of a study's errors. They leave global style alone."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svie.analysis.axes import mark_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where each error is taken, in a legend's words.
PLACES = {"err_end": "at T", "err_max": "worst node", "err_sup": "worst on each path"}

_MARKERS = "os^Dv<>p"
_LINES = ("-", "--", "-.")
_THEORY_LINE = ":"


def plot_against_steps(
    ax: "Axes", errors: pd.DataFrame, fit: pd.Series, label: str, style: int
) -> None:
    """Draw one error against N, with the predicted slope.

    ``fit`` is that error's row of `Study.orders`, and ``style`` counts through markers and lines.
    """
    steps = errors.index.to_numpy()
    error = errors[fit.name].to_numpy()
    se = errors[f"{fit.name}_se"].to_numpy()
    has_theory = not np.isnan(fit["theory"])
    if not np.isnan(fit["order"]):
        label += f": {fit['order']:.2f}"
    if has_theory:
        label += f" ({fit['theory']:.2f})"

    look = _MARKERS[style % len(_MARKERS)] + _LINES[style % len(_LINES)]
    bars = ax.errorbar(steps, error, 2 * se, fmt=look, capsize=2, fillstyle="none", label=label)
    if has_theory:
        guide = error[0] * (steps / steps[0]) ** -fit["theory"]
        ax.plot(steps, guide, _THEORY_LINE, color=bars[0].get_color(), linewidth=1)
    if error.any():
        ax.set_yscale("log", nonpositive="mask")
    mark_steps(ax)

    # An earlier study on these axes may have drawn one.
    any_theory = any(line.get_linestyle() == _THEORY_LINE for line in ax.lines)
    legend = ax.legend(title="order (theory, dotted)" if any_theory else "order")
    legend.set_in_layout(False)


def plot_against_time(ax: "Axes", pointwise: pd.DataFrame, prefix: str) -> None:
    """Draw each level's error at its nodes after 0. ``prefix`` starts each entry of the legend."""
    looks = itertools.cycle([*_LINES, ":"])
    for n, curve in pointwise.groupby("N"):
        t, error, se = curve[["t", "error", "se"]].to_numpy()[1:].T
        (line,) = ax.plot(t, error, next(looks), label=f"{prefix}N = {n}")
        low = error - 2 * se
        high = error + 2 * se
        ax.fill_between(t, low, high, color=line.get_color(), alpha=0.2, lw=0)
    if pointwise["error"].any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xscale("log")
    ax.set_xlabel("t")
    ax.legend().set_in_layout(False)
