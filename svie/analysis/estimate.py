"""What `expectation` returns, and how it is made from the levels' moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svie.analysis.axes import legend_prefix, mark_steps
from svie.analysis.displays import Displayed, order_rows, plain, with_errors
from svie.analysis.estimate_notes import Evidence, finding
from svie.analysis.extrapolation import Noisy, fit_changes, fit_errors
from svie.analysis.latex import scientific, tabular
from svie.analysis.means import Moments
from svie.problem.arrays import Array
from svie.problem.noise import Seed
from svie.solver.solution_plot import axes_or_new, require_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What rounding alone may do to a mean, relative to the values.
_ROUNDING = 1e-13
# A display shows so many entries.
_SHOWN = 8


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
        entries = len(self.orders)
        require_index("entry", entry, entries)
        ax = axes_or_new(ax)
        prefix = legend_prefix(label)
        rows = self.levels[self.levels["entry"] == entry]
        steps, mean, se = rows[["N", "mean", "se"]].to_numpy().T

        bars = ax.errorbar(steps, mean, 2 * se, fmt="o-", capsize=2, label=f"{prefix}mean")
        limit = mean[-1] - np.ravel(self.bias)[entry]
        if np.isfinite(limit):
            colour = bars[0].get_color()
            ax.axhline(limit, linestyle="--", color=colour, label=f"{prefix}estimated limit")
        if self._exact is not None:
            ax.axhline(self._exact[entry], linestyle=":", color="k", label=f"{prefix}exact")
        mark_steps(ax)
        ax.set_ylabel(f"expectation, entry {entry}" if entries > 1 else "expectation")
        ax.legend()
        return ax

    def to_latex(self) -> str:
        """Return each entry's levels, order and bias as a ``tabular`` that needs no package."""
        parts = []
        for entry, levels in self.levels.set_index("N").groupby("entry"):
            part = self._latex_rows(entry, levels)
            if np.ndim(self.mean):
                part = pd.concat({entry: part}, names=["entry"])
            parts.append(part)
        return tabular(*parts)

    def _latex_rows(self, entry: int, levels: pd.DataFrame) -> pd.DataFrame:
        """Return one entry's cells, in the columns ``mean`` and ``change``."""
        means = with_errors(levels[["mean", "change"]], levels[["se", "change_se"]], latex=True)
        means.loc[means.index[0], "change"] = "--"
        # The order stands under the column to which it was fitted.
        order = order_rows(self.orders.loc[[entry]], latex=True)
        order.columns = ["change" if self._exact is None else "mean"]
        bias = scientific(np.ravel(self.bias)[entry], 1)
        bias_row = pd.DataFrame({"mean": [bias]}, index=["bias"])
        return pd.concat([means, order, bias_row]).fillna("").rename_axis("$N$")

    def _title(self) -> str:
        return self._heading[0]

    def _table(self) -> pd.DataFrame:
        def cells(values: Any, spec: str) -> list[str]:
            return [plain(value, spec) for value in np.ravel(values)[:_SHOWN]]

        columns = {
            "mean": cells(self.mean, ".6g"),
            "standard error": cells(self.se, ".2g"),
            "bias": cells(self.bias, "+.2g"),
        }
        if self._exact is not None:
            columns["mean - exact"] = cells(np.ravel(self.mean) - self._exact, "+.2g")
        orders = order_rows(self.orders[:_SHOWN], latex=False).T
        table = pd.DataFrame(columns).join(orders)
        return table.set_axis([self._name(entry) for entry in table.index])

    def _notes(self) -> list[str]:
        notes = self._findings[:_SHOWN]
        if np.ndim(self.mean):
            notes = [f"{self._name(entry)}: {note}" for entry, note in enumerate(notes)]
        hidden = len(self._findings) - _SHOWN
        if hidden > 0:
            notes.append(f"{hidden:,} more entries are in mean, se and bias.")
        _, *remarks = self._heading
        return notes + remarks

    def _name(self, entry: int) -> str:
        """Return "E" for a single entry, and its index, as in "E[0, 2]", for one of several."""
        index = [int(k) for k in np.unravel_index(entry, np.shape(self.mean))]
        return f"E{index}" if index else "E"


def summarise(
    steps: Sequence[int],
    first_fitted: int,
    moments: Moments,
    at_rest: Array | None,
    exact: Array | None,
    seed: Seed,
    heading: tuple[str, ...],
) -> Estimate:
    """Turn the levels' moments into an Estimate. The fits begin at the level ``first_fitted``.

    ``at_rest`` is the mean that would be observed if both integrals were 0.
    """
    # From here on the leading axes are one axis of entries. The K quantities are as in `Moments`.
    *shape, K = moments.mean.shape
    samples = moments.samples
    means = moments.mean.reshape(-1, K)
    divisor = samples * (samples - 1) if samples > 1 else np.nan
    covariances = moments.scatter.reshape(-1, K, K) / divisor
    se = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    if exact is not None:
        exact = np.broadcast_to(exact, shape).ravel()
    unmoved = np.zeros(len(means))
    if at_rest is not None and list(at_rest.shape) == shape:
        unmoved = np.where(np.isfinite(at_rest), at_rest, 0).ravel()

    levels = len(steps)
    finest = levels - 1
    fitted_steps = np.array(steps[first_fitted:], dtype=float)
    fitted_levels = slice(first_fitted, levels)
    fitted_changes = slice(levels + first_fitted, K)

    biases = []
    orders = []
    findings = []
    for entry, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        # Rounding is relative to the values, and tol to what the integrals have added to them.
        spread = se[entry, finest] * samples**0.5
        value_size = np.hypot(mean[finest], spread)
        move = np.hypot(mean[finest] - unmoved[entry], spread)
        floor = max(_ROUNDING * value_size, moments.tol * move)
        changes = _select(mean, covariance, fitted_changes, samples, floor)
        errors = None
        if exact is not None:
            errors = _select(mean - exact[entry], covariance, fitted_levels, samples, floor)

        fit = fit_changes(fitted_steps, changes)
        shown = fit if errors is None else fit_errors(fitted_steps, errors)
        evidence = Evidence(
            mean=mean[finest],
            se=se[entry, finest],
            lowest=moments.lowest.item(entry),
            highest=moments.highest.item(entry),
            random=moments.random,
            changes=changes,
            fit=fit,
            errors=errors,
        )
        biases.append(fit.bias)
        orders.append((shown.order, shown.low, shown.high))
        findings.append(finding(evidence))

    def as_observed(values: Any) -> Any:
        return np.reshape(values, shape) if shape else float(values[0])

    return Estimate(
        mean=as_observed(means[:, finest]),
        se=as_observed(se[:, finest]),
        bias=as_observed(biases),
        levels=_level_table(steps, means, se),
        orders=pd.DataFrame(orders, columns=["order", "low", "high"]).rename_axis("entry"),
        seed=seed,
        _exact=exact,
        _heading=heading,
        _findings=findings,
    )


def _select(mean: Array, covariance: Array, which: slice, samples: int, floor: float) -> Noisy:
    return Noisy(mean[which], covariance[which, which], samples, floor)


def _level_table(steps: Sequence[int], means: Array, se: Array) -> pd.DataFrame:
    """Return `Estimate.levels`, from the ``means`` and their ``se``, both (entries, K)."""
    entries = len(means)
    levels = len(steps)
    no_change = np.full(entries, np.nan)  # on the coarsest level
    columns = {
        "mean": means.T[:levels].ravel(),
        "se": se.T[:levels].ravel(),
        "change": np.append(no_change, means.T[levels:]),
        "change_se": np.append(no_change, se.T[levels:]),
    }
    index = pd.MultiIndex.from_product([steps, range(entries)], names=["N", "entry"])
    return pd.DataFrame(columns, index).reset_index()
