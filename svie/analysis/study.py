"""What `convergence_study` returns, and how it is made from the levels' sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from svie.analysis import study_notes
from svie.analysis.axes import legend_prefix
from svie.analysis.displays import Displayed, order_rows, with_errors
from svie.analysis.error_sums import CLASSES, ErrorSums, Point, fit_order
from svie.analysis.latex import tabular
from svie.analysis.study_plots import PLACES, plot_against_steps, plot_against_time
from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.noise import Seed
from svie.solver.solution_plot import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Design(NamedTuple):
    """How a study was set up, for its displays. It is pickled, so a new field goes last."""

    method: str
    reference: str
    reference_steps: int
    reference_errs: bool
    """False for a user's reference, which may be exact."""
    r: float
    paths: int
    p: float
    exact: tuple[tuple[int, str], ...] = ()
    """The N and the name of each error that is within rounding or the kernels' tolerance."""
    against_next: bool = False
    """Whether each N has its own reference, with 2N steps. The finest has ``reference_steps``."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """Strong errors and orders of a scheme.

    Attributes
    ----------
    errors : DataFrame
        Indexed by ``N``: ``err_end`` at T and ``err_max`` at the worst node, with the standard
        errors ``err_end_se`` and ``err_max_se``. ``sup=True`` adds ``err_sup`` and ``err_sup_se``.
    orders : DataFrame
        Indexed by the errors' names: the fitted ``order``, a 95% interval from ``low`` to
        ``high``, and the paper's ``theory`` (NaN where it has none). The interval covers sampling
        noise only, and not the bias from a near reference. Errors within rounding or ``tol`` are
        left out of the fit, so an exact scheme's order is NaN. ``theory`` holds for coefficients
        that are Lipschitz in x, smoother for Milstein, and regular enough in t, as the forcing
        must be. It is given without checking that.
    pointwise : DataFrame
        The ``error`` and its ``se`` for each ``N`` and node ``t``.
    seed : int or SeedSequence
        The seed that repeats the study.
    """

    errors: pd.DataFrame
    orders: pd.DataFrame
    pointwise: pd.DataFrame
    seed: Seed
    _design: Design

    @property
    def order_se(self) -> pd.Series:
        """The standard error of each of `orders`."""
        freedom = min(self._design.paths, CLASSES) - 1
        width = self.orders["high"] - self.orders["low"]
        se = width / (2 * stdtrit(freedom, 0.975))
        return se.rename("se")

    @property
    def rates(self) -> pd.DataFrame:
        """The order of each error between successive levels, indexed by the finer ``N``."""
        errors = self._inexact_errors()
        fall = -np.log(errors).diff()
        rates = fall.div(np.log(errors.index).diff(), axis=0)
        return rates.iloc[1:]

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "order", label: str | None = None
    ) -> "Axes":
        """Draw the errors against N (``kind="order"``) or time (``"time"``); return the axes.

        ``label`` starts each entry of the legend, to tell studies on the same axes apart. Bars and
        bands reach two standard errors to each side.
        """
        checks.choice("kind", kind, ("order", "time"))
        ax = axes_or_new(ax)
        prefix = legend_prefix(label)
        if kind == "order":
            for style, (name, fit) in enumerate(self.orders.iterrows()):
                plot_against_steps(ax, self.errors, fit, prefix + PLACES[name], style)
        else:
            plot_against_time(ax, self.pointwise, prefix)
        ax.set_ylabel(f"$L^{{{self._design.p:g}}}$ error")
        return ax

    def to_latex(self) -> str:
        """Return the errors and orders as a ``tabular`` that needs no package."""
        return tabular(*self._parts(latex=True))

    def _inexact_errors(self) -> pd.DataFrame:
        """Return a column for each error, with NaN where it is within rounding or ``tol``."""
        errors = self.errors[list(self.orders.index)].replace(0, np.nan)
        for n, name in self._design.exact:
            errors.loc[n, name] = np.nan
        return errors

    def _parts(self, latex: bool = False) -> list[pd.DataFrame]:
        """Return the cells of the errors, and those of the orders below them."""
        names = list(self.orders.index)
        se = self.errors[[f"{name}_se" for name in names]]
        parts = [with_errors(self.errors[names], se, latex), order_rows(self.orders, latex)]
        headings = [_symbol(name) for name in names] if latex else names
        return [part.set_axis(headings, axis=1) for part in parts]

    def _title(self) -> str:
        design = self._design
        steps = "2N steps" if design.against_next else f"N = {design.reference_steps}"
        return (
            f"Study of {design.method} with r = {design.r:g}, against {design.reference} with "
            f"{steps}: L^{design.p:g} errors ± standard error, "
            f"{design.paths:,} paths, seed {self.seed!r}"
        )

    def _table(self) -> pd.DataFrame:
        return pd.concat(self._parts())

    def _notes(self) -> list[str]:
        design = self._design
        if len(design.exact) == len(self.errors) * len(self.orders):
            return ["The scheme is exact, to rounding or `tol`, so it has no order."]
        notes = study_notes.left_out(design.exact)
        if design.reference_errs and design.against_next:
            notes.append(study_notes.AGAINST_NEXT)
        elif design.reference_errs:
            same_method = design.method == design.reference
            steps = self.errors.index.to_numpy()
            notes += study_notes.near_reference(
                steps, self.orders, design.reference_steps, same_method
            )
        measured = self.errors.assign(**self._inexact_errors())
        # The luck of the largest estimate is reckoned in standard errors, so it needs sure ones.
        few_paths = study_notes.few_paths(measured, design.paths, design.p)
        notes += few_paths or study_notes.flat_error(measured, self.pointwise)
        return notes + study_notes.conditions(self.orders)


def _symbol(name: str) -> str:
    """Return an error's name in LaTeX."""
    place = name.removeprefix("err_")
    return rf"$\mathrm{{err}}_{{\mathrm{{{place}}}}}$"


def summarise(
    meshes: Sequence[Array],
    levels: Sequence[ErrorSums],
    theory: tuple[float, float],
    seed: Seed,
    design: Design,
) -> Study:
    """Turn each level's sums into a Study. A row after the last node is that of the supremum."""
    table: dict[int, dict[str, float]] = {}
    points: dict[str, list[Point]] = {}
    curves = []
    exact = []
    for mesh, sums in zip(meshes, levels, strict=True):
        nodes = len(mesh)
        n = nodes - 1
        error, se = sums.errors()
        curves.append(pd.DataFrame({"N": n, "t": mesh, "error": error[:nodes], "se": se[:nodes]}))

        rows = {"err_end": n, "err_max": int(error[:nodes].argmax())}
        if len(error) > nodes:
            rows["err_sup"] = nodes
        table[n] = {}
        for name, row in rows.items():
            table[n] |= {name: error[row], f"{name}_se": se[row]}
            fitted = points.setdefault(name, [])
            inexact = sums.inexact_at_end if name == "err_end" else sums.inexact_anywhere
            if inexact:
                fitted.append(Point(n, sums, row))
            else:
                exact.append((n, name))

    errors = pd.DataFrame(list(table.values()), index=pd.Index(list(table), name="N"))
    fits = [fit_order(fitted) for fitted in points.values()]
    orders = pd.DataFrame(fits, index=list(points), columns=["order", "low", "high"])
    orders["theory"] = pd.Series(theory, index=["err_end", "err_max"])
    pointwise = pd.concat(curves, ignore_index=True)
    return Study(errors, orders, pointwise, seed, design._replace(exact=tuple(exact)))
