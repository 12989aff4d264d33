"""What `solve` returns."""

import html
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from svie.problem.checks import Array
from svie.problem.noise import Seed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ROWS = 6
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
    """

    t: Array
    x: Array | None
    seed: Seed | None
    observed: Array | None = None
    compiled: bool = False
    _why_not_compiled: str = ""

    def plot(self, ax: "Axes | None" = None, *, component: int | None = None) -> "Axes":
        """Draw a few paths, the mean, and the 5-95% and 25-75% bands; return the axes.

        A system's components are drawn together unless ``component`` picks one. After
        ``observe``, a result with a row for each time is drawn the same way, and one number for
        each path as a histogram. Values that are not finite are left out, and counted.
        """
        from svie.analysis.plots import plot_solution

        return plot_solution(self, ax, component)

    def summary(self) -> "pd.DataFrame":
        """Return the statistics over the paths, with a row for each ``t`` and ``component``.

        They are ``mean``, its standard error ``se``, the standard deviation ``sd``, and the
        quantiles ``q05``, ``q25``, ``q50``, ``q75`` and ``q95``. After ``observe`` they are those
        of its result, and ``t`` is NaN unless that has a row for each time. Infinite values count,
        so the mean of a hitting time may be inf beside a finite median.
        """
        import pandas as pd

        t, values = self._series()
        _, count, paths = values.shape
        columns = {"t": t.repeat(count), "component": np.tile(np.arange(count), len(t))}
        with np.errstate(invalid="ignore", over="ignore"):
            # One time at a time, so that no copy of all the paths is made.
            sd = np.ravel(
                [x.std(axis=1, ddof=1) if paths > 1 else x[:, 0] * np.nan for x in values]
            )
            columns |= {"mean": values.mean(axis=2).ravel(), "se": sd / paths**0.5, "sd": sd}
            quantiles = np.hstack([_quantiles(x) for x in values])
        names = [f"q{percent:02}" for percent in _PERCENTS]
        return pd.DataFrame(columns | dict(zip(names, quantiles, strict=True)))

    def _series(self) -> tuple[Array, Array]:
        """Return the times, or one NaN, and what was kept, as (times, components, paths)."""
        values = np.asarray(self.observed if self.x is None else self.x, dtype=float)
        t = self.t if values.ndim > 1 and len(values) == len(self.t) else np.full(1, np.nan)
        return t, values.reshape(len(t), -1, values.shape[-1])

    def __repr__(self) -> str:
        title, rows = self._display()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        title, (head, *body) = self._display()
        rows = ["<th>" + "</th><th>".join(head) + "</th>"]
        rows += ["<td>" + "</td><td>".join(row) + "</td>" for row in body]
        return f"<p>{html.escape(title)}</p><table><tr>{'</tr><tr>'.join(rows)}</tr></table>"

    def _display(self) -> tuple[str, list[list[str]]]:
        """Return a title, and a table of the statistics at the last time or of the observed."""
        if self.x is None:
            assert self.observed is not None
            name, values, last = "observed", self.observed, self.observed
        else:
            name, values, last = "x", self.x, self.x[-1]
        paths = values.shape[-1]
        seed = " ".join(repr(self.seed).split())
        title = (
            f"Solution: {paths:,} path{'s' * (paths > 1)} at {len(self.t):,} "
            f"time{'s' * (len(self.t) > 1)} up to t = {self.t[-1]:g}; "
            f"{name} has shape {values.shape}; seed {seed}"
        )
        if self._why_not_compiled:
            title += f"; not compiled, because {self._why_not_compiled}"
        label = name if self.x is None else f"x({self.t[-1]:g})"
        rows = [["", "mean", "standard error", "standard deviation", "paths not finite"]]
        for index in itertools.islice(np.ndindex(last.shape[:-1]), _ROWS):
            finite = last[index][np.isfinite(last[index])]
            with np.errstate(over="ignore", invalid="ignore"):
                mean = finite.mean() if len(finite) else np.nan
                spread = finite.std(ddof=1) if len(finite) > 1 else np.nan
            numbers = f"{mean:.4g}", f"{spread / max(len(finite), 1) ** 0.5:.2g}", f"{spread:.4g}"
            cells = [text.replace("nan", "-") for text in numbers]
            rows.append(
                [f"{label}{list(index) if index else ''}", *cells, f"{paths - len(finite):,}"]
            )
        if any(row[-1] != "0" for row in rows[1:]):
            title += "; the statistics are over the finite values"
        else:
            rows = [row[:-1] for row in rows]
        return title, rows + [["..."] * len(rows[0])] * (last.size > _ROWS * paths)


def _quantiles(x: Array) -> Array:
    quantiles = np.percentile(x, _PERCENTS, axis=1)
    if np.isnan(quantiles).any():  # interpolation fails next to an infinite value
        nearest = np.percentile(x, _PERCENTS, axis=1, method="nearest")
        return np.where(np.isnan(quantiles), nearest, quantiles)
    return quantiles
