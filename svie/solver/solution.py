"""What `solve` returns."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from svie.problem.checks import Array
from svie.problem.noise import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 6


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
        each path as a histogram.
        """
        from svie.analysis.plots import plot_solution

        return plot_solution(self, ax, component)

    def __repr__(self) -> str:
        title, rows = self._summary()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        title, (head, *body) = self._summary()
        rows = ["<th>" + "</th><th>".join(head) + "</th>"]
        rows += ["<td>" + "</td><td>".join(row) + "</td>" for row in body]
        return f"<p>{html.escape(title)}</p><table><tr>{'</tr><tr>'.join(rows)}</tr></table>"

    def _summary(self) -> tuple[str, list[list[str]]]:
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
        rows = [["", "mean", "standard error", "standard deviation"]]
        for index in np.ndindex(last.shape[:-1]):
            if len(rows) > _ROWS:
                rows.append(["..."] * 4)
                break
            spread = last[index].std(ddof=1) if paths > 1 else np.nan
            numbers = f"{last[index].mean():.4g}", f"{spread / paths**0.5:.2g}", f"{spread:.4g}"
            cells = [text.replace("nan", "-") for text in numbers]
            rows.append([f"{label}{list(index) if index else ''}", *cells])
        return title, rows
