"""Verdicts on a study's orders, and on every number of a printed error table."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svie.analysis.study import Study
from svie.compendium import Record, paper, say, verdicts
from svie.compendium.paper.error_tables import KINDS, ErrorTable

# With fewer paths, four standard errors of an entry come to a fifth of it.
FEWEST_PATHS = 250
# Printing errors to five digits and orders to four moves a fitted order by less than this.
_ROUNDING = 2e-4


class Comparison(NamedTuple):
    """One of our numbers held against the printed one."""

    name: str
    r: float
    expected: str
    verdict: str
    evidence: str


def record_orders(
    record: Record, claim: str, study: Study, paths: int, resolution: float, **parameters: Any
) -> None:
    """Record the claim that ``study`` reaches the predicted orders, at T and at its worst node."""
    end, worst = study.orders.assign(se=study.order_se).itertuples()
    known = np.isfinite(end.theory)
    parts = [
        verdicts.reaches(row.order, row.theory, row.se, resolution=resolution, paths=paths)
        for row in (end, worst)
    ]
    predicted = f"predicted {end.theory:.3g} and {worst.theory:.3g}" if known else "none predicted"
    record.claim(
        claim,
        expected="supported" if known else "inconclusive",
        verdict=verdicts.all_of(parts),
        evidence=f"The order is {end.order:.3f} ± {end.se:.3f} at T and {worst.order:.3f} ± "
        f"{worst.se:.3f} at the worst node; {predicted}.",
        **parameters,
    )


def record_comparison(
    record: Record, name: str, table: ErrorTable, paths: int, misprinted: Collection[float] = ()
) -> None:
    """Record `compare` as the claims of notebook ``name``, and display a summary."""
    found = compare(table, paths, misprinted)
    for claim, r, expected, verdict, evidence in found:
        record.claim(f"{name}.{claim}", expected=expected, verdict=verdict, evidence=evidence, r=r)

    counts = Counter(comparison.verdict for comparison in found)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in sorted(counts))
    summary = f"**{len(found)} comparisons:** {tally}."

    # Each has the shape (rows of the table, 2), for the error at T and at the worst node.
    ours = table.errors[["err_end", "err_max"]].to_numpy()
    se = table.errors[["err_end_se", "err_max_se"]].to_numpy()
    printed = table.errors[["printed_end", "printed_max"]].to_numpy()
    if paths >= FEWEST_PATHS and np.isfinite(printed).any():
        largest_gap = np.nanmax(np.abs(ours / printed - 1))
        band = verdicts.BAND * _se_of_difference(np.nanmedian(se / printed), paths)
        summary += (
            f" The errors are within {largest_gap:.1%} of the printed ones; a typical entry "
            f"would differ if it were off by {band:.1%}."
        )
    say(summary)


def compare(table: ErrorTable, paths: int, misprinted: Collection[float] = ()) -> list[Comparison]:
    """Compare each error and order of ``table``, from a run of ``paths`` paths, with the print.

    A printed order must also be the fit of the errors above it; ``misprinted`` lists the gradings
    where it is expected not to be, and there ours is compared with that fit as well.
    """
    found = []
    for (r, N), row in table.errors.iterrows():
        for kind in KINDS:
            error, se, printed = row[[f"err_{kind}", f"err_{kind}_se", f"printed_{kind}"]]
            ours = f"Ours is {error:.3e} ± {se:.1e}"
            judged = _judge(error - printed, se, paths, ours, f"printed {printed:.4e}")
            found.append(Comparison(f"r{r:g}_n{N}_{kind}", r, *judged))
    for (r, error), row in table.orders.iterrows():
        name = f"r{r:g}_order_{error.removeprefix('err_')}"
        found += _compare_order(name, r, row, paths, misprinted=r in misprinted)
    return found


def _compare_order(
    name: str, r: float, row: pd.Series, paths: int, misprinted: bool
) -> list[Comparison]:
    """Compare an order with the print, and if that is not the fit of its errors, with the fit."""
    order, se, printed, refit = row[["order", "se", "printed", "refit"]]
    ours = f"Our order is {order:.3f} ± {se:.3f}"
    expected, verdict, evidence = _judge(order - printed, se, paths, ours, f"printed {printed:.4f}")
    if misprinted and np.isfinite(printed):
        expected = "differs"
    if abs(printed - refit) > _ROUNDING:
        why = f"The order is printed as {printed:.4f}, but the errors above it fit {refit:.4f}."
        judged = _judge(order - refit, se, paths, ours, f"fit of the printed errors, {refit:.4f}")
        with_print = Comparison(name, r, expected, "differs", why)
        return [with_print, Comparison(f"{name}_refit", r, *judged)]
    return [Comparison(name, r, expected, verdict, evidence)]


def _judge(gap: float, se: float, paths: int, ours: str, theirs: str) -> tuple[str, str, str]:
    """Return the expected verdict, the verdict and the evidence on a gap from a printed number."""
    if np.isnan(gap):
        evidence = f"{ours}; the preprint prints no value for these parameters."
        return "inconclusive", "inconclusive", evidence
    if paths < FEWEST_PATHS:
        evidence = f"{ours} against the {theirs}; a verdict needs {FEWEST_PATHS} paths."
        return "reproduced", "inconclusive", evidence
    distance = abs(gap) / _se_of_difference(se, paths)
    verdict = "reproduced" if distance <= verdicts.BAND else "differs"
    evidence = f"{ours}, {distance:.1f} standard errors of the difference from the {theirs}."
    return "reproduced", verdict, evidence


def _se_of_difference(se: float, paths: int) -> float:
    """Add the preprint's noise to ours. It gives none, so ours is scaled to its paths."""
    return se * np.sqrt(1 + paths / paper.PATHS)
