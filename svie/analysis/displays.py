"""What the results of studies share when they are shown as text, HTML or LaTeX."""

import html
import math
from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from svie.analysis.latex import decimal, scientific


class Displayed(ABC):
    """A result that shows itself as a title, a table and notes."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _table(self) -> pd.DataFrame: ...

    @abstractmethod
    def _notes(self) -> list[str]: ...

    def __repr__(self) -> str:
        title = " ".join(self._title().split())  # a SeedSequence takes several lines
        return "\n".join([title, self._table().to_string(), *self._notes()])

    def _repr_html_(self) -> str:
        title = _paragraph(self._title())
        table = self._table().to_html(border=0)
        notes = map(_paragraph, self._notes())
        return "\n".join([title, table, *notes])


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def plain(value: float, spec: str = ".3f") -> str:
    """Return ``value`` as text in the format ``spec``, or a dash if it is missing."""
    return "-" if math.isnan(value) else format(value, spec)


def with_errors(values: pd.DataFrame, se: pd.DataFrame, latex: bool) -> pd.DataFrame:
    """Return the cells "value ± standard error", for frames with a row for each N."""

    def cell(value: float, se: float) -> str:
        if latex:
            return rf"{scientific(value)} $\pm$ {scientific(se, 1)}"
        return f"{plain(value, '.3e')} ± {plain(se, '.1e')}"

    cells = np.frompyfunc(cell, 2, 1)(values.to_numpy(), se.to_numpy())
    steps = values.index
    labels = steps.rename("$N$") if latex else [f"N = {n}" for n in steps]
    return pd.DataFrame(cells, labels, values.columns)


def order_rows(orders: pd.DataFrame, latex: bool) -> pd.DataFrame:
    """Return a column for each row of ``orders``: the order, its interval, and any theory."""
    cells = orders.map(decimal if latex else plain)
    low = cells.pop("low")
    high = cells.pop("high")
    interval = "[" + low + ", " + high + "]" if latex else low + " to " + high
    # A missing interval is one dash, as its lower end is.
    interval = interval.where(orders["low"].notna(), low)
    cells.insert(1, r"95\% interval" if latex else "95% interval", interval)
    return cells.T
