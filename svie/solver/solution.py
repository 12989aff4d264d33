"""What `solve` returns."""

import html
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from svie.problem.arrays import Array
from svie.problem.noise import Seed
from svie.solver.solution_plot import plot_paths

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# A display shows so many components.
_SHOWN = 6
_PERCENTS = 5, 25, 50, 75, 95


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Sample paths of an equation.

    Attributes
    ----------
    t : ndarray
        The kept times.
    x : ndarray or None
        The states, time first: (len(t), paths), or (len(t), d, paths). None with ``observe``.
    seed : int, SeedSequence or None
        The seed that repeats the run. None when ``dW`` was all that is random.
    observed : ndarray or None
        What ``observe`` returned, joined along the last axis.
    compiled : bool
        Whether the compiled loop made the paths.
    antithetic : bool
        Whether paths 0 and 1, 2 and 3, and so on, are mirrored pairs.
    """

    t: Array
    x: Array | None
    seed: Seed | None
    observed: Array | None = None
    compiled: bool = False
    _why_not_compiled: str = ""
    antithetic: bool = False

    def plot(self, ax: "Axes | None" = None, *, component: int | None = None) -> "Axes":
        """Draw a few paths, the mean, and the 5-95% and 25-75% bands; return the axes.

        A system's components are drawn together unless ``component`` picks one. After
        ``observe``, a result with a row for each time is drawn the same way, and one number for
        each path as a histogram. Values that are not finite are left out, and counted.
        """
        t, values = self._series()
        return plot_paths(ax, t, values, self._name, component)

    def summary(self) -> "pd.DataFrame":
        """Return the statistics over the paths, with a row for each ``t`` and ``component``.

        They are ``mean``, its standard error ``se``, the standard deviation ``sd``, and the
        quantiles ``q05``, ``q25``, ``q50``, ``q75`` and ``q95``. After ``observe`` they are those
        of its result, and ``t`` is NaN unless that has a row for each time. Infinite values count,
        so the mean of a hitting time may be inf beside a finite median. Of antithetic paths,
        ``se`` is that of the pairs' means.
        """
        import pandas as pd

        t, values = self._series()
        components = values.shape[1]
        with np.errstate(invalid="ignore", over="ignore"):
            # One time at a time, so that no copy of all the paths is made.
            columns = {
                "t": t.repeat(components),
                "component": np.tile(np.arange(components), len(t)),
                "mean": values.mean(axis=2).ravel(),
                "se": np.ravel([_se(self._samples(x)) for x in values]),
                "sd": np.ravel([_sd(x) for x in values]),
            }
            quantiles = np.hstack([_quantiles(x) for x in values])
        for percent, column in zip(_PERCENTS, quantiles, strict=True):
            columns[f"q{percent:02}"] = column
        return pd.DataFrame(columns)

    @property
    def _name(self) -> str:
        """The attribute that holds the result."""
        return "observed" if self.x is None else "x"

    @property
    def _values(self) -> Array:
        return np.asarray(self.observed if self.x is None else self.x)

    def _series(self) -> tuple[Array, Array]:
        """Return the times, or one NaN, and what was kept, as (times, components, paths)."""
        values = self._values.astype(float, copy=False)
        row_for_each_time = values.ndim > 1 and len(values) == len(self.t)
        t = self.t if row_for_each_time else np.full(1, np.nan)
        return t, values.reshape(len(t), -1, values.shape[-1])

    def _samples(self, x: Array) -> Array:
        """Return what is independent in ``x`` (..., paths): the paths, or their pairs' means."""
        return (x[..., ::2] + x[..., 1::2]) / 2 if self.antithetic else x

    def __repr__(self) -> str:
        title, rows = self._display()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        title, (head, *body) = self._display()
        rows = [_html_row(head, "th"), *(_html_row(row, "td") for row in body)]
        return f"<p>{html.escape(title)}</p><table>{''.join(rows)}</table>"

    def _display(self) -> tuple[str, list[list[str]]]:
        """Return a title, and a table of the statistics at the last time or of the observed."""
        shown = self._values if self.x is None else self.x[-1]
        label = "observed" if self.x is None else f"x({self.t[-1]:g})"
        *shape, paths = shown.shape
        rows = [["", "mean", "standard error", "standard deviation", "paths not finite"]]
        all_finite = True
        for index in itertools.islice(np.ndindex(*shape), _SHOWN):
            x = shown[index].astype(float, copy=False)
            missing = np.count_nonzero(~np.isfinite(x))
            all_finite &= missing == 0
            name = f"{label}{list(index)}" if index else label
            rows.append([name, *self._statistics(x), f"{missing:,}"])
        if shown.size > _SHOWN * paths:
            rows.append(["..."] * len(rows[0]))
        if all_finite:
            return self._title(), [row[:-1] for row in rows]
        return f"{self._title()}; the statistics are over the finite values", rows

    def _statistics(self, x: Array) -> list[str]:
        """Return the mean, its standard error and the deviation of the finite values in ``x``."""
        finite = x[np.isfinite(x)]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = finite.mean() if len(finite) else np.nan
            samples = self._samples(x)
            se = _se(samples[np.isfinite(samples)])
            cells = [f"{mean:.4g}", f"{se:.2g}", f"{_sd(finite):.4g}"]
        return [cell.replace("nan", "-") for cell in cells]

    def _title(self) -> str:
        shape = self._values.shape
        paths = _counted(shape[-1], "path")
        if self.antithetic:
            paths += " in antithetic pairs"
        times = _counted(len(self.t), "time")
        seed = " ".join(repr(self.seed).split())  # a SeedSequence takes several lines
        title = (
            f"Solution: {paths} at {times} up to t = {self.t[-1]:g}; "
            f"{self._name} has shape {shape}; seed {seed}"
        )
        if self._why_not_compiled:
            title += f"; not compiled, because {self._why_not_compiled}"
        return title


def _sd(x: Array) -> Array:
    """Return the standard deviation of ``x`` (..., paths) over the paths."""
    if x.shape[-1] < 2:
        return np.full(x.shape[:-1], np.nan)
    return np.asarray(x.std(axis=-1, ddof=1))


def _se(x: Array) -> Array:
    """Return the standard error of the mean of ``x`` (..., samples) over independent samples."""
    return _sd(x) / max(x.shape[-1], 1) ** 0.5


def _quantiles(x: Array) -> Array:
    """Return (percents, components), from ``x`` (components, paths)."""
    quantiles = np.percentile(x, _PERCENTS, axis=1)
    failed = np.isnan(quantiles)  # interpolation fails next to an infinite value
    if failed.any():
        nearest = np.percentile(x, _PERCENTS, axis=1, method="nearest")
        return np.where(failed, nearest, quantiles)
    return quantiles


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}s" if count > 1 else f"{count} {noun}"


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"
