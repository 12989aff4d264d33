"""What `convergence_study` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from svie.analysis.displays import Displayed, order_rows, with_errors
from svie.analysis.latex import tabular
from svie.analysis.moments import ErrorSums, fit_order
from svie.problem.checks import Array
from svie.problem.noise import GROUP, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A likely bias of the order from this size on is pointed out.
_NOTABLE_BIAS = 0.02
# So is a likely excess of err_max of this many standard errors.
_NOTABLE_EXCESS = 1.5


class Design(NamedTuple):
    """How a study was set up, for its displays."""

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
        ``high``, and the paper's ``theory`` (NaN where it has none). That assumes Lipschitz
        coefficients, smoother for Milstein, and regular enough in t. The interval covers sampling
        noise only, and not the bias from a near reference. Errors within rounding or ``tol`` are
        left out of the fit, so an exact scheme's order is NaN.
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
        freedom = min(self._design.paths, GROUP) - 1
        width = self.orders["high"] - self.orders["low"]
        return (width / (2 * stdtrit(freedom, 0.975))).rename("se")

    @property
    def rates(self) -> pd.DataFrame:
        """The order of each error between successive levels, indexed by the finer ``N``."""
        errors = self.errors[list(self.orders.index)].replace(0, np.nan)
        for n, name in self._design.exact:
            errors.loc[n, name] = np.nan
        return -np.log(errors).diff().div(np.log(errors.index).diff(), axis=0).iloc[1:]

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "order", label: str | None = None
    ) -> "Axes":
        """Draw the errors against N (``kind="order"``) or time (``"time"``); return the axes.

        ``label`` starts each entry of the legend, to tell studies on the same axes apart.
        """
        from svie.analysis.plots import plot_study

        return plot_study(self, ax, kind, label)

    def to_latex(self) -> str:
        """Return the errors and orders as a ``tabular`` that needs no package."""
        return tabular(*self._parts(latex=True))

    def _title(self) -> str:
        design = self._design
        return (
            f"Study of {design.method} with r = {design.r:g}, against {design.reference} with "
            f"N = {design.reference_steps}: L^{design.p:g} errors ± standard error, "
            f"{design.paths:,} paths, seed {self.seed!r}"
        )

    def _parts(self, latex: bool = False) -> list[pd.DataFrame]:
        names = list(self.orders.index)
        errors = self.errors[names], self.errors[[f"{name}_se" for name in names]]
        parts = [with_errors(*errors, latex), order_rows(self.orders, latex)]
        heads = [rf"$\mathrm{{err}}_{{\mathrm{{{name[4:]}}}}}$" for name in names]
        return [part.set_axis(heads if latex else names, axis=1) for part in parts]

    def _table(self) -> pd.DataFrame:
        return pd.concat(self._parts())

    def _notes(self) -> list[str]:
        exact = self._design.exact
        if len(exact) == len(self.errors) * len(self.orders):
            return ["The scheme is exact, to rounding or `tol`, so it has no order."]
        where = ", ".join(f"{name} at N = {n}" for n, name in exact)
        notes = [f"Left out of the fit as exact, to rounding or `tol`: {where}."] if exact else []
        return notes + self._near_reference() + self._flat_error()

    def _flat_error(self) -> list[str]:
        """Point out an err_max that is the luckiest of many equal estimates."""
        excess = 0.0
        for n, curve in self.pointwise.groupby("N"):
            top, se = self.errors.loc[n, ["err_max", "err_max_se"]]
            if se > 1e-6 * top and (n, "err_max") not in self._design.exact:
                # Independent estimates differ by sqrt(2) se, so this counts those near the top.
                near = curve["error"][curve["error"] > top - 5 * se]
                rivals = min(1 + (near.diff() ** 2).sum() / (2 * se**2), len(near))
                excess = max(excess, ndtri((rivals - 0.375) / (rivals + 0.25)))  # Blom's mean
        if excess < _NOTABLE_EXCESS:
            return []
        return [
            "The error is nearly flat in time, so err_max, the largest of many noisy estimates, "
            f"may be about {excess:.0f} standard errors too high. More paths shrink that."
        ]

    def _near_reference(self) -> list[str]:
        steps, design = self.errors.index.to_numpy(), self._design
        order = self.orders["theory"].fillna(self.orders["order"])["err_end"]
        ratios = design.reference_steps / steps[steps < design.reference_steps]
        if not (design.reference_errs and len(ratios) > 1 and order > 0):
            return []
        # The reference shares part of each level's error: what is left is about this fraction.
        seen = np.sqrt(1 - ratios ** (-2 * order))
        bias = np.polyfit(np.log(ratios), np.log(seen), 1)[0]
        if bias < _NOTABLE_BIAS:
            return []
        # Another method's reference has an error of its own, which flattens the slope instead.
        way = "upward" if design.method == design.reference else "either way"
        return [
            f"The reference is only {ratios[-1]:g} times finer than the last level, which may bias "
            f"the order at T {way} by about {bias:.2f}. The interval leaves that out: "
            "raise reference_steps."
        ]


def summarise(
    steps: Sequence[int],
    levels: Sequence[ErrorSums],
    fine: Array,
    theory: tuple[float, float],
    seed: Seed,
    design: Design,
) -> Study:
    """Turn each level's sums into a Study. A row after the last node is that of the supremum."""
    rows: list[dict[str, float]] = []
    curves, exact = [], []
    fitted: dict[str, list[tuple[int, ErrorSums, int]]] = {}
    for n, level in zip(steps, levels, strict=True):
        error, se = level.estimate()
        t = fine[:: design.reference_steps // n]
        curves.append(pd.DataFrame({"N": n, "t": t, "error": error[: n + 1], "se": se[: n + 1]}))
        places = {"err_end": n, "err_max": int(error[: n + 1].argmax())}
        places |= {"err_sup": n + 1} if len(error) > n + 1 else {}
        rows.append({})
        for name, place in places.items():
            rows[-1] |= {name: error[place], f"{name}_se": se[place]}
            fitted.setdefault(name, [])
            if level.inexact[0 if name == "err_end" else 1]:
                fitted[name].append((n, level, place))
            else:
                exact.append((n, name))
    errors = pd.DataFrame(rows, index=pd.Index(steps, name="N"))
    orders = pd.DataFrame(map(fit_order, fitted.values()), list(fitted), ["order", "low", "high"])
    orders["theory"] = [*theory, np.nan][: len(orders)]
    pointwise = pd.concat(curves, ignore_index=True)
    return Study(errors, orders, pointwise, seed, design._replace(exact=tuple(exact)))
