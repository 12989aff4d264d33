"""Convergence studies on several gradings, laid out like the preprint's error tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from svie.analysis.latex import decimal, scientific, tabular
from svie.analysis.study import Study
from svie.compendium import paper, show
from svie.compendium.verdicts import Slope, fit_slope
from svie.problem.arrays import Array

KINDS = {"end": "at T", "max": "at the worst node"}
_PANEL_WIDTH = 4.6  # inches
_PANEL_HEIGHT = 3.7
_ROOM_FOR_LEGEND = 0.35  # below the curves, as a share of their logarithmic range


def gradings(r: float | Iterable[float]) -> list[float]:
    """Return a notebook's parameter ``r``, one number or several, as a rising list."""
    try:
        values = np.unique(np.asarray(r, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not values.size or not np.all(np.isfinite(values) & (values >= 1)):
        raise ValueError(f"r must be a number of at least 1, or a list of such, but got {r!r}.")
    return [float(value) for value in values]


def order_by_path(steps: ArrayLike, errors: ArrayLike) -> Array:
    """Fit the L² order of ``errors`` (steps, paths), and add each path's influence on the fit.

    So `estimate` gives the order, or the difference of two orders that share their paths.
    """
    squares = np.square(errors)  # (steps, paths)
    means = squares.mean(axis=1)  # (steps,)
    # The order is minus the least-squares slope of log(means) / 2 against log(steps).
    logs = np.log(steps)
    weights = (logs.mean() - logs) / (2 * len(logs) * logs.var())
    order = weights @ np.log(means)
    # Linearised in the means. It averages to 0 over the paths, since the weights sum to 0.
    influence = (weights / means) @ squares  # (paths,)
    return np.asarray(order + influence)


def estimate(by_path: Array) -> Slope:
    """Return the mean over the paths, and its standard error."""
    se = by_path.std() / np.sqrt(len(by_path))
    return Slope(float(by_path.mean()), float(se))


def orders_of(studies: Mapping[Any, Study], names: list[str]) -> pd.DataFrame:
    """Stack the studies' orders, with their standard errors, under keys called ``names``."""
    orders = {key: study.orders.assign(se=study.order_se) for key, study in studies.items()}
    return pd.concat(orders, names=[*names, "error"])


def show_orders(orders: pd.DataFrame) -> None:
    """Display a result of `orders_of`, and any printed orders in it, with words for labels."""
    table = orders.filter(["order", "printed", "refit", "theory"])
    pairs = orders[["low", "high"]].to_numpy()
    table.insert(1, "95% interval", [f"{low:.3f} to {high:.3f}" for low, high in pairs])
    rows = {f"err_{kind}": where for kind, where in KINDS.items()}
    table = table.rename(index=rows, columns={"refit": "fit of the printed errors"})
    show(table, dict.fromkeys(table, ".4f") | {"order": ".3f", "theory": ".3g"})


class ErrorTable:
    """A study for each grading, all with the same steps, beside any ``printed`` numbers.

    Attributes
    ----------
    errors : DataFrame
        By ``r`` and ``N``: the columns of ``Study.errors``, ``printed_end`` and ``printed_max``.
    orders : DataFrame
        By ``r`` and ``error``: the columns of ``Study.orders``, ``se``, ``printed``, and ``refit``,
        which is the least-squares order of the printed errors. What is not printed is NaN.
    """

    def __init__(self, studies: Mapping[float, Study], printed: paper.Printed | None = None):
        self.studies = {float(r): study for r, study in studies.items()}
        if len({tuple(study.errors.index) for study in studies.values()}) != 1:
            raise ValueError("studies must hold one or more studies, all with the same steps.")
        errors = {r: study.errors for r, study in self.studies.items()}
        self.errors = pd.concat(errors, names=["r", "N"])
        self.orders = orders_of(self.studies, ["r"])
        if printed is not None:
            self._add_printed(printed)

    def show(self) -> None:
        """Display the errors with their standard errors, then the orders with their intervals."""
        errors = pd.DataFrame(index=self.errors.index)
        for kind, where in KINDS.items():
            pairs = self.errors[[f"err_{kind}", f"err_{kind}_se"]].to_numpy()
            errors[f"error {where}"] = [f"{value:.3e} ± {se:.1e}" for value, se in pairs]
            if f"printed_{kind}" in self.errors:
                errors[f"printed, {where}"] = self.errors[f"printed_{kind}"]
        show(errors, dict.fromkeys(errors, ".4e") | {"r": "g"})
        show_orders(self.orders)

    def plot(self, kind: str = "order") -> Figure:
        """Draw a panel for each grading: errors against N (``"order"``) or time (``"time"``)."""
        size = (_PANEL_WIDTH * len(self.studies), _PANEL_HEIGHT)
        figure, axes = plt.subplots(1, len(self.studies), figsize=size, sharey=True, squeeze=False)
        for ax, (r, study) in zip(axes[0], self.studies.items(), strict=True):
            legend: Any = study.plot(ax, kind=kind).get_legend()
            legend.remove()
            ax.set_title(f"$r = {r:g}$")
            ax.label_outer()
            printed = self.errors.loc[r].filter(like="printed").dropna(axis=1, how="all")
            if kind == "order":
                if not printed.empty:
                    crosses = ax.plot(printed, "kx", markersize=6)
                    crosses[0].set_label("printed")
                ax.legend(title=legend.get_title().get_text(), loc="lower left")
        if kind == "time":
            figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
        elif ax.get_yscale() == "log":
            low, high = ax.get_ylim()
            ax.set_ylim(low * (low / high) ** _ROOM_FOR_LEGEND, high)
        return figure

    def to_latex(self, caption: str) -> str:
        """Return the preprint's layout, for booktabs and amsmath. ``caption`` is LaTeX source."""

        def cell(N: int, r: float, name: str) -> str:
            value, se = self.errors.loc[(r, N), [name, f"{name}_se"]]
            relative_se = rf" ({100 * se / value:.1f}\%)" if value > 0 else ""
            return scientific(value) + relative_se

        def label(N: int) -> str:
            power = np.log2(N)
            return f"$2^{{{power:.0f}}}$" if power.is_integer() else f"${N}$"

        steps = self.errors.index.unique("N")
        columns = [(r, f"err_{kind}") for r in self.studies for kind in KINDS]
        upper_heads = [f"$r = {r:g}$" for r in self.studies]
        lower_heads = [r"$\text{Err}_{\text{end}}$", r"$\text{Err}_{\max}$"]
        errors = pd.DataFrame(
            [[cell(N, r, name) for r, name in columns] for N in steps],
            index=pd.Index([label(N) for N in steps], name="$N$"),
            columns=pd.MultiIndex.from_product([upper_heads, lower_heads]),
        )
        orders = self.orders.loc[columns, ["order", "se", "theory"]].map(decimal).T
        orders.index = ["Numerical order", "Standard error", "Theoretical order"]
        caption += " In parentheses: relative standard errors."
        return tabular(errors, orders[:2], orders[2:], caption=caption)

    def _add_printed(self, printed: paper.Printed) -> None:
        self.orders[["printed", "refit"]] = np.nan
        for kind in KINDS:
            errors = printed.errors[f"err_{kind}"]
            self.errors[f"printed_{kind}"] = errors.reindex(self.errors.index)
            for r in printed.orders.index.intersection(list(self.studies)):
                row = (r, f"err_{kind}")
                column = errors.loc[r]
                self.orders.loc[row, "printed"] = printed.orders.loc[r, f"order_{kind}"]
                self.orders.loc[row, "refit"] = -fit_slope(column.index, column).value
