"""Several convergence studies in one table and one figure."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from svie.analysis import latex
from svie.analysis.axes import legible
from svie.analysis.displays import Displayed
from svie.analysis.study import Study
from svie.analysis.study_plots import PLACES, plot_against_steps
from svie.problem import checks
from svie.solver.solution_plot import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In the wide table, a method's two columns are about so wide, and hold a name of so many letters.
_PAIR_WIDTH = "8.5em"
_LONGEST_HEADING = 14


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Strong errors and orders of several methods.

    Attributes
    ----------
    studies : dict
        The `Study` of each method.
    errors, orders : DataFrame
        Those of the studies, indexed by ``method`` and ``N``, and by ``method`` and ``error``.
    """

    studies: dict[Hashable, Study]
    errors: pd.DataFrame
    orders: pd.DataFrame

    def plot(self, ax: "Axes | None" = None, *, error: str = "err_end") -> "Axes":
        """Draw one ``error`` of every method against N, and return the axes."""
        self._require_shared(error)
        ax = axes_or_new(ax)
        for style, (name, study) in enumerate(self.studies.items()):
            plot_against_steps(ax, study.errors, study.orders.loc[error], legible(name), style)
        norms = ", ".join(f"$L^{{{p:g}}}$" for p in self._exponents())
        ax.set_ylabel(f"{norms} error, {PLACES[error]}")
        return ax

    def to_latex(self, *, wide: bool = False, error: str = "err_end", escape: bool = True) -> str:
        """Return the errors and orders as a ``tabular`` that needs no package.

        Parameters
        ----------
        wide : bool
            Give the table that papers print: a row for each N, and for each method a column of
            errors and one of the orders between successive levels. Three methods fit the width of
            an article. Default: each study's own table, one below the other.
        error : {"err_end", "err_max", "err_sup"}
            The error that the wide table shows.
        escape : bool
            False leaves LaTeX in the methods' names alone.
        """
        as_latex = latex.escape if checks.flag("escape", escape) else str
        names = [as_latex(name) for name in self.studies]
        self._require_shared(error)
        if checks.flag("wide", wide):
            return self._wide_table(names, error)
        if error != "err_end":
            raise ValueError(f"error={error!r} needs wide=True: the other table has every error.")
        return self._long_table(names)

    def _wide_table(self, names: list[str], error: str) -> str:
        """Return the methods side by side, with dashes where one lacks an N or an order."""
        pairs = [
            pd.DataFrame(
                {
                    "error": study.errors[error].map(latex.power_of_ten),
                    "order": study.rates[error].map(lambda rate: latex.decimal(rate, 2)),
                }
            )
            for study in self.studies.values()
        ]
        table = pd.concat(pairs, axis=1, keys=[_heading(name) for name in names])
        table = table.sort_index().fillna(latex.MISSING).rename_axis("$N$")
        # One gap within a pair, two between pairs and none at the edges, to save width.
        columns = "r" + r"c@{\enspace}c" * len(pairs)
        strut = r"\rule{0pt}{2.6ex}"  # keeps the exponents off the rule above them
        alignment = "@{" + strut + "}" + columns + "@{}"
        return latex.tabular(table, alignment=alignment)

    def _long_table(self, names: list[str]) -> str:
        """Return each study's own table below the one before, under the headings of the widest."""
        parts = []
        for name, study in zip(names, self.studies.values(), strict=True):
            part = pd.concat(study._parts(latex=True))
            method = [latex.shielded(name)] + [""] * (len(part) - 1)
            part.index = pd.MultiIndex.from_arrays([method, part.index], names=["method", "$N$"])
            parts.append(part)
        columns = max((part.columns for part in parts), key=len)
        parts = [part.reindex(columns=columns, fill_value=latex.MISSING) for part in parts]
        return latex.tabular(*parts)

    def _require_shared(self, error: str) -> None:
        """Refuse an ``error`` that not every study has measured."""
        studies = self.studies.values()
        shared = [name for name in PLACES if all(name in study.errors for study in studies)]
        checks.choice("error", error, shared)

    def _exponents(self) -> list[float]:
        """Return the studies' different p."""
        return sorted({study._design.p for study in self.studies.values()})

    def _title(self) -> str:
        norms = " and ".join(f"L^{p:g}" for p in self._exponents())
        return f"Comparison: {norms} errors ± standard error"

    def _table(self) -> pd.DataFrame:
        tables = {name: study._table() for name, study in self.studies.items()}
        return pd.concat(tables).fillna("-")

    def _notes(self) -> list[str]:
        notes = []
        for name, study in self.studies.items():
            notes += [f"{name}: {text}" for text in [study._title(), *study._notes()]]
        return notes


def _heading(name: str) -> str:
    """Return the heading over a method's two columns. A long one takes several lines."""
    if len(name) <= _LONGEST_HEADING:
        return name
    return rf"\parbox[b]{{{_PAIR_WIDTH}}}{{\centering\strut\hspace{{0pt}}{name}\strut}}"


def compare(studies: Mapping[Hashable, Study]) -> Comparison:
    """Join ``studies``, such as ``{"EM": a, "mine": b}``, whose steps may differ.

    Give them the same seed and reference, so that all are measured against the same paths.
    """
    if not isinstance(studies, Mapping) or not all(isinstance(s, Study) for s in studies.values()):
        raise TypeError(
            "studies must map names to results of convergence_study, as in {'EM': a, 'mine': b}, "
            f"but got {checks.brief(studies)}."
        )
    if not studies:
        raise ValueError("studies must hold at least one study.")
    named = {}
    for name, study in studies.items():
        # pandas would spread a tuple over several levels of the index.
        named[str(name) if isinstance(name, tuple) else name] = study
    errors = {name: study.errors for name, study in named.items()}
    orders = {name: study.orders for name, study in named.items()}
    return Comparison(
        studies=named,
        errors=pd.concat(errors, names=["method", "N"]),
        orders=pd.concat(orders, names=["method", "error"]),
    )
