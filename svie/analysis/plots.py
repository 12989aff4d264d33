"""Plots of solutions, studies and expectations. They leave global style alone."""

import itertools
import numbers
from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import NullLocator

from svie.analysis.estimate import Estimate
from svie.analysis.study import Study
from svie.problem import checks
from svie.problem.checks import Array
from svie.solver.solution import Solution

_SAMPLE_PATHS = 4
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>p"
_PLACES = {"err_end": "at T", "err_max": "worst node", "err_sup": "worst on each path"}


def plot_solution(solution: Solution, ax: Axes | None, component: int | None) -> Axes:
    """See `Solution.plot`."""
    name, (t, values) = "observed" if solution.x is None else "x", solution._series()
    count = values.shape[1]
    if component is not None:
        _require_index("component", component, count)
    ax = _axes(ax)
    for k in range(count) if component is None else [component]:
        label = f"{name}[{k}]" if count > 1 else name
        finite = np.isfinite(values[:, k])
        if missing := np.count_nonzero(~finite.all(axis=0)):
            label += f" ({missing:,} of {finite.shape[1]:,} paths not finite)"
        if len(t) == 1:
            sample = values[0, k, finite[0]]
            ax.hist(sample, bins=60, density=len(sample) > 0, histtype="step", label=label)
        else:
            x = np.where(finite, values[:, k], np.nan) if missing else values[:, k]
            _fan(ax, t, x, label, explain=count == 1 or component is not None)
    if len(t) == 1:
        ax.set(xlabel=name if np.isnan(t[0]) else f"{name} at t = {t[0]:g}", ylabel="density")
    else:
        ax.set(xlabel="t", ylabel=name)
    ax.legend()
    return ax


def _fan(ax: Axes, t: Array, x: Array, label: str, explain: bool) -> None:
    if x.shape[1] == 1:
        ax.plot(t, x[:, 0], linewidth=1, label=label)
        return
    if not (some := ~np.isnan(x).all(axis=1)).all():
        t, x = t[some], x[some]
    (mean,) = ax.plot(t, np.nanmean(x, axis=1), linewidth=2.2, zorder=3, label=f"mean of {label}")
    for tail, opacity in (0.05, 0.12), (0.25, 0.2):
        low, high = np.nanquantile(x, [tail, 1 - tail], axis=1).reshape(2, -1)
        band = f"{tail:.0%} to {1 - tail:.0%}" if explain else None
        ax.fill_between(t, low, high, color=mean.get_color(), alpha=opacity, lw=0, label=band)
    colour = "0.25" if explain else mean.get_color()
    samples = ax.plot(t, x[:, :_SAMPLE_PATHS], color=colour, linewidth=0.6, alpha=0.7)
    if explain:
        samples[0].set_label("sample paths")


def plot_study(study: Study, ax: Axes | None, kind: str, label: str | None) -> Axes:
    """See `Study.plot`. Bars and bands are two standard errors wide on each side."""
    checks.choice("kind", kind, ("order", "time"))
    ax, start = _axes(ax), "" if label is None else f"{_legible(label)}, "
    if kind == "order":
        for k, name in enumerate(study.orders.index):
            _order(study, ax, name, start + _PLACES[name], k)
    else:
        _times(study, ax, start)
    ax.set_ylabel(f"$L^{{{study._design.p:g}}}$ error")
    return ax


def plot_comparison(studies: Mapping[Hashable, Study], ax: Axes | None, error: str) -> Axes:
    """See `Comparison.plot`."""
    shared = [name for name in _PLACES if all(name in s.errors for s in studies.values())]
    checks.choice("error", error, shared)
    ax = _axes(ax)
    for k, (name, study) in enumerate(studies.items()):
        _order(study, ax, error, _legible(name), k)
    norms = ", ".join(sorted({f"$L^{{{s._design.p:g}}}$" for s in studies.values()}))
    ax.set_ylabel(f"{norms} error, {_PLACES[error]}")
    return ax


def _order(study: Study, ax: Axes, name: str, label: str, style: int) -> None:
    """Draw one error against N, with the predicted slope."""
    steps, fit = study.errors.index.to_numpy(), study.orders.loc[name]
    error, se = study.errors[name].to_numpy(), study.errors[f"{name}_se"].to_numpy()
    if not np.isnan(fit["order"]):
        label += f": {fit['order']:.2f}"
    if not np.isnan(fit["theory"]):
        label += f" ({fit['theory']:.2f})"
    line = _MARKERS[style % len(_MARKERS)] + _LINES[style % 3]  # dots are for the theory
    bars = ax.errorbar(steps, error, 2 * se, fmt=line, capsize=2, fillstyle="none", label=label)
    if not np.isnan(fit["theory"]):
        guide = error[0] * (steps / steps[0]) ** -fit["theory"]
        ax.plot(steps, guide, ":", color=bars[0].get_color(), linewidth=1)
    if error.any():
        ax.set_yscale("log", nonpositive="mask")
    _mark_steps(ax)
    known = any(drawn.get_linestyle() == ":" for drawn in ax.lines)
    ax.legend(title="order (theory, dotted)" if known else "order").set_in_layout(False)


def _times(study: Study, ax: Axes, start: str) -> None:
    for (n, curve), style in zip(study.pointwise.groupby("N"), itertools.cycle(_LINES)):
        t, error, se = curve[["t", "error", "se"]].to_numpy()[1:].T
        (line,) = ax.plot(t, error, style, label=f"{start}N = {n}")
        ax.fill_between(t, error - 2 * se, error + 2 * se, color=line.get_color(), alpha=0.2, lw=0)
    if study.errors["err_max"].any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set_xscale("log")
    ax.set_xlabel("t")
    ax.legend().set_in_layout(False)


def plot_estimate(estimate: Estimate, ax: Axes | None, entry: int, label: str | None) -> Axes:
    """See `Estimate.plot`."""
    _require_index("entry", entry, len(estimate.orders))
    ax, start = _axes(ax), "" if label is None else f"{_legible(label)}, "
    steps, mean, se = estimate.levels.query(f"entry == {entry}")[["N", "mean", "se"]].values.T
    bars = ax.errorbar(steps, mean, 2 * se, fmt="o-", capsize=2, label=f"{start}mean")
    if np.isfinite(limit := mean[-1] - np.ravel(estimate.bias)[entry]):
        ax.axhline(
            limit, linestyle="--", color=bars[0].get_color(), label=f"{start}estimated limit"
        )
    if estimate._exact is not None:
        ax.axhline(estimate._exact[entry], linestyle=":", color="k", label=f"{start}exact")
    _mark_steps(ax)
    ax.set_ylabel("expectation" + f", entry {entry}" * (len(estimate.orders) > 1))
    ax.legend()
    return ax


def _require_index(name: str, value: object, count: int) -> None:
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Integral) and 0 <= int(value) < count
    ):
        raise ValueError(f"{name} must be from 0 to {count - 1}, but got {value!r}.")


def _mark_steps(ax: Axes) -> None:
    """Put a tick at each N that has error bars, those of earlier plots too."""
    lines = [bars[0] for bars in ax.containers if isinstance(bars, ErrorbarContainer) and bars[0]]
    steps = sorted({n for line in lines for n in np.ravel(line.get_xdata()).tolist()})
    ax.set_xscale("log")
    ax.set_xticks(steps, [f"{n:.0f}" for n in steps])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlabel("steps N")


def _legible(label: object) -> str:
    """Return a label that a legend will show. It keeps its ``$`` formulas if they are valid."""
    text = f" {label}" if str(label).startswith("_") else str(label)
    try:
        MathTextParser("path").parse(" ".join(text.split()) or " ")
    except ValueError:
        return text.replace("$", r"\$")
    return text


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib axes, but got {checks.brief(ax)}.")
    return ax
