"""What the results of studies share when they are shown as text, HTML or LaTeX."""

import html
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
        title = " ".join(self._title().split())
        return "\n".join([title, self._table().to_string(), *self._notes()])

    def _repr_html_(self) -> str:
        title, *notes = (f"<p>{html.escape(text)}</p>" for text in [self._title(), *self._notes()])
        return "\n".join([title, self._table().to_html(border=0), *notes])


def with_errors(values: pd.DataFrame, se: pd.DataFrame, latex: bool) -> pd.DataFrame:
    """Return the cells "value ± standard error", for frames with a row for each N."""

    def cell(value: float, se: float) -> str:
        if latex:
            return rf"{scientific(value)} $\pm$ {scientific(se, 1)}"
        return f"{value:.3e} ± {se:.1e}".replace("nan", "-")

    steps = values.index
    labels = steps.rename("$N$") if latex else [f"N = {n}" for n in steps]
    return pd.DataFrame(np.frompyfunc(cell, 2, 1)(values.values, se.values), labels, values.columns)


def order_rows(orders: pd.DataFrame, latex: bool) -> pd.DataFrame:
    """Return a column for each row of ``orders``: the order, its interval, and any theory."""
    text = orders.map(decimal if latex else lambda value: f"{value:.3f}".replace("nan", "-"))
    low, high = text.pop("low"), text.pop("high")
    if latex:
        text.insert(1, r"95\% interval", ("[" + low + ", " + high + "]").replace("[--, --]", "--"))
    else:
        text.insert(1, "95% interval", (low + " to " + high).replace("- to -", "-"))
    return text.T
