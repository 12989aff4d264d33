"""What `expectation` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svie.analysis.displays import Displayed, order_rows, with_errors
from svie.analysis.extrapolation import Noisy, fit_changes, fit_errors
from svie.analysis.latex import scientific, tabular
from svie.analysis.means import Moments
from svie.problem.checks import Array
from svie.problem.noise import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-13
_ROWS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Displayed):
    """An expectation with both of its errors.

    Attributes
    ----------
    mean, se : float or ndarray
        The mean on the finest mesh and its standard error, with ``observe``'s leading axes.
    bias : float or ndarray
        An estimate of ``mean`` less its limit as the steps grow, from a power law fitted to the
        changes between levels. NaN unless two changes stand above their noise with one sign, and
        NaN if they grow.
    levels : DataFrame
        For each ``N`` and ``entry``, which counts through the leading axes: the ``mean`` and its
        ``se``, and its ``change`` from the next coarser level with its ``change_se``.
    orders : DataFrame
        Indexed by ``entry``: the weak ``order`` of the changes, or of the errors if ``exact`` was
        given, with a 95% interval from ``low`` to ``high`` that covers sampling noise only.
    seed : int or SeedSequence
        The seed that repeats the run.
    """

    mean: Any
    se: Any
    bias: Any
    levels: pd.DataFrame
    orders: pd.DataFrame
    seed: Seed
    _exact: Array | None
    _heading: tuple[str, ...]
    """The title, and any remarks on the set-up."""
    _findings: list[str]
    """For each entry, which error dominates."""

    def plot(self, ax: "Axes | None" = None, *, entry: int = 0, label: str | None = None) -> "Axes":
        """Draw one entry's means against N, and their estimated limit; return the axes."""
        from svie.analysis.plots import plot_estimate

        return plot_estimate(self, ax, entry, label)

    def to_latex(self) -> str:
        """Return each entry's levels, order and bias as a ``tabular`` that needs no package."""
        blocks = []
        for entry, level in self.levels.set_index("N").groupby("entry"):
            means = with_errors(level[["mean", "change"]], level[["se", "change_se"]], latex=True)
            means.iloc[0, 1] = "--"
            order = order_rows(self.orders.loc[[entry]], latex=True)
            order.columns = ["change" if self._exact is None else "mean"]
            bias = pd.DataFrame({"mean": {"bias": scientific(np.ravel(self.bias)[entry], 1)}})
            block = pd.concat([means, order, bias]).fillna("").rename_axis("$N$")
            blocks.append(
                pd.concat({entry: block}, names=["entry"]) if np.ndim(self.mean) else block
            )
        return tabular(*blocks)

    def _title(self) -> str:
        return self._heading[0]

    def _table(self) -> pd.DataFrame:
        columns = {"mean": self.mean, "standard error": self.se, "bias": self.bias}
        table = pd.DataFrame({name: np.ravel(column) for name, column in columns.items()})
        if self._exact is not None:
            table["mean - exact"] = table["mean"] - self._exact
        formats = dict(zip(table, ["{:.6g}", "{:.2g}", "{:+.2g}", "{:+.2g}"], strict=False))
        text = table[:_ROWS].apply(lambda column: column.map(formats[column.name].format))
        text = text.replace(["nan", "+nan"], "-").join(order_rows(self.orders, latex=False).T)
        return text.set_axis([self._name(k) for k in text.index])

    def _notes(self) -> list[str]:
        notes = self._findings[:_ROWS]
        if np.ndim(self.mean):
            notes = [f"{self._name(k)}: {finding}" for k, finding in enumerate(notes)]
        if (more := len(self._findings) - _ROWS) > 0:
            notes.append(f"{more:,} more entries are in mean, se and bias.")
        return [*notes, *self._heading[1:]]

    def _name(self, entry: int) -> str:
        index = [int(k) for k in np.unravel_index(entry, np.shape(self.mean))]
        return f"E{index or ''}"


def summarise(
    steps: Sequence[int],
    stable: int,
    moments: Moments,
    tol: float,
    exact: Array | None,
    seed: Seed,
    heading: tuple[str, ...],
) -> Estimate:
    """Turn the levels' moments into an Estimate. The fits begin at the level ``stable``."""
    count, shape, samples = len(steps), moments.mean.shape[:-1], moments.samples
    means = moments.mean.reshape(-1, 2 * count - 1)
    scatters = moments.scatter.reshape(*means.shape, -1)
    covariances = scatters / (samples * (samples - 1) or np.nan)
    se = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    exact = None if exact is None else np.broadcast_to(exact, shape).ravel()

    N, biases, orders, findings = np.array(steps[stable:], dtype=float), [], [], []
    own, between = slice(stable, count), slice(count + stable, None)
    for k, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        # The kernels' tolerance and rounding alone can move the means by this much.
        floor = max(tol, _ROUNDING) * np.hypot(mean[count - 1], se[k, count - 1] * samples**0.5)
        changes = Noisy(mean[between], covariance[between, between], samples, floor)
        fit = fit_changes(N, changes)
        biases.append(fit.bias)
        findings.append(_finding(se[k, count - 1], fit.bias, fit.low, changes))
        if exact is not None:
            errors = Noisy(mean[own] - exact[k], covariance[own, own], samples, floor)
            fit = fit_errors(N, errors)
        orders.append(fit[:3])

    index = pd.MultiIndex.from_product([steps, range(len(means))], names=["N", "entry"])
    levels = pd.DataFrame({"mean": means.T[:count].ravel(), "se": se.T[:count].ravel()}, index)
    for name, values in ("change", means), ("change_se", se):
        levels[name] = np.append(np.full(len(means), np.nan), values.T[count:])
    finest = [np.reshape(values, shape) for values in (means.T[count - 1], se.T[count - 1], biases)]
    value, error, bias = (values if shape else float(values) for values in finest)
    fits = pd.DataFrame(orders, columns=["order", "low", "high"]).rename_axis("entry")
    return Estimate(value, error, bias, levels.reset_index(), fits, seed, exact, heading, findings)


def _finding(se: float, bias: float, lowest_order: float, changes: Noisy) -> str:
    """Say which error dominates, or why that cannot be told."""
    if changes.samples < 2:
        return "One sample gives neither a standard error nor a bias: take more paths."
    if not len(changes.values):
        return "One level gives no bias: list three or more in steps, or give a multiple of 4."
    if abs(bias) > se:
        unsure = " Its size is very unsure, as the changes do not clearly shrink." * (
            lowest_order <= 0
        )
        return f"The bias dominates the sampling error: take more steps.{unsure}"
    if abs(bias) <= se:
        return "The sampling error dominates the bias: take more paths."
    last, noise = abs(changes.values[-1]), changes.se[-1]
    if np.all(np.abs(changes.values) + changes.se <= changes.floor):
        return "The levels agree, to rounding or `tol`: only the sampling error shows."
    size = f"The last may be as large as {last + 2 * noise:.2g}"
    if last + 2 * noise < se:
        size += ", so the sampling error dominates, unless the weak order is well below 1."
    else:
        size += ", and the bias several times that, so it may dominate the sampling error."
    if len(changes.values) < 2:
        return f"The bias needs three levels, for two changes. {size}"
    if changes.visible[-2:].all():
        return f"The changes between levels follow no falling power law: take more steps. {size}"
    return f"Noise hides the changes between levels, so the bias is unknown. {size}"
