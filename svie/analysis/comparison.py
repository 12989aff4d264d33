"""Several convergence studies in one table and one figure."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from svie.analysis.displays import Displayed
from svie.analysis.latex import escape, tabular
from svie.analysis.study import Study
from svie.problem import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        from svie.analysis.plots import plot_comparison

        return plot_comparison(self.studies, ax, error)

    def to_latex(self) -> str:
        """Return the errors and orders as a ``tabular`` that needs no package."""
        blocks = [pd.concat(study._parts(latex=True)) for study in self.studies.values()]
        columns = max((block.columns for block in blocks), key=len)
        for name, block in zip(self.studies, blocks, strict=True):
            labels = [escape(name), *[""] * (len(block) - 1)], block.index
            block.index = pd.MultiIndex.from_arrays(labels, names=["method", "$N$"])
        return tabular(*(block.reindex(columns=columns, fill_value="--") for block in blocks))

    def _title(self) -> str:
        norms = sorted({f"L^{study._design.p:g}" for study in self.studies.values()})
        return f"Comparison: {' and '.join(norms)} errors ± standard error"

    def _table(self) -> pd.DataFrame:
        return pd.concat({name: study._table() for name, study in self.studies.items()}).fillna("-")

    def _notes(self) -> list[str]:
        studies = self.studies.items()
        return [f"{name}: {text}" for name, s in studies for text in [s._title(), *s._notes()]]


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
    # pandas would spread a tuple over several levels of the index.
    named = {str(name) if isinstance(name, tuple) else name: s for name, s in studies.items()}
    return Comparison(
        named,
        pd.concat({name: s.errors for name, s in named.items()}, names=["method", "N"]),
        pd.concat({name: s.orders for name, s in named.items()}, names=["method", "error"]),
    )
