"""The plot of a `Solution`. It leaves global style alone, and loads Matplotlib only to draw."""

import numbers
from typing import TYPE_CHECKING

import numpy as np

from svie.problem import checks
from svie.problem.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLE_PATHS = 4
_BINS = 60
# The share of paths below each band, and the band's opacity.
_BANDS = {0.05: 0.12, 0.25: 0.2}


def plot_paths(
    ax: "Axes | None", t: Array, values: Array, name: str, component: int | None
) -> "Axes":
    """Draw ``values`` (times, components, paths) against ``t``, or a histogram if ``t`` is one."""
    _, components, paths = values.shape
    if component is not None:
        require_index("component", component, components)
    ax = axes_or_new(ax)
    drawn = range(components) if component is None else [component]
    for k in drawn:
        x = values[:, k]
        label = f"{name}[{k}]" if components > 1 else name
        finite = np.isfinite(x)
        missing = np.count_nonzero(~finite.all(axis=0))
        if missing:
            label += f" ({missing:,} of {paths:,} paths not finite)"
            x = np.where(finite, x, np.nan)
        if len(t) == 1:
            sample = x[finite]
            ax.hist(sample, bins=_BINS, density=len(sample) > 0, histtype="step", label=label)
        else:
            _fan(ax, t, x, label, alone=len(drawn) == 1)

    if len(t) > 1:
        ax.set(xlabel="t", ylabel=name)
    elif np.isnan(t[0]):
        ax.set(xlabel=name, ylabel="density")
    else:
        ax.set(xlabel=f"{name} at t = {t[0]:g}", ylabel="density")
    ax.legend()
    return ax


def _fan(ax: "Axes", t: Array, x: Array, label: str, alone: bool) -> None:
    """Draw the mean of ``x`` (times, paths), its bands and a few paths, leaving out NaNs.

    Only a fan that is ``alone`` has room in the legend to explain its parts.
    """
    if x.shape[1] == 1:
        ax.plot(t, x[:, 0], linewidth=1, label=label)
        return
    empty = np.isnan(x).all(axis=1)
    if empty.any():
        t = t[~empty]
        x = x[~empty]

    (mean,) = ax.plot(t, np.nanmean(x, axis=1), linewidth=2.2, zorder=3, label=f"mean of {label}")
    colour = mean.get_color()
    for tail, opacity in _BANDS.items():
        low, high = np.nanquantile(x, [tail, 1 - tail], axis=1).reshape(2, -1)
        band = f"{tail:.0%} to {1 - tail:.0%}" if alone else None
        ax.fill_between(t, low, high, color=colour, alpha=opacity, lw=0, label=band)
    path_colour = "0.25" if alone else colour
    lines = ax.plot(t, x[:, :_SAMPLE_PATHS], color=path_colour, linewidth=0.6, alpha=0.7)
    if alone:
        lines[0].set_label("sample paths")


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be Matplotlib axes, but got {checks.brief(ax)}.")
    return ax


def require_index(name: str, value: object, count: int) -> None:
    """Refuse a ``value`` that picks none of ``count`` things to draw."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value not in range(count):
        raise ValueError(f"{name} must be from 0 to {count - 1}, but got {value!r}.")
