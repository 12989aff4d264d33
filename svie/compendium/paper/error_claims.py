"""Verdicts on a study's orders, and on every number of a printed error table."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from svie.analysis.study import Study
from svie.compendium import Record, paper, say, verdicts
from svie.compendium.paper.error_tables import KINDS, ErrorTable

# With fewer paths, four standard errors of an entry come to a fifth of it.
FEWEST_PATHS = 250
# Printing errors to five digits and orders to four moves a fitted order by less than this.
_ROUNDING = 2e-4


class Check(NamedTuple):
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
    end, worst = rows = list(study.orders.assign(se=study.order_se).itertuples())
    known = np.isfinite(end.theory)
    record.claim(
        claim,
        expected="supported" if known else "inconclusive",
        verdict=verdicts.all_of(
            verdicts.reaches(row.order, row.theory, row.se, resolution=resolution, paths=paths)
            for row in rows
        ),
        evidence=f"The order is {end.order:.3f} ± {end.se:.3f} at T and {worst.order:.3f} ± "
        f"{worst.se:.3f} at the worst node; "
        + (f"predicted {end.theory:.3g} and {worst.theory:.3g}." if known else "none predicted."),
        **parameters,
    )


def record_comparison(
    record: Record, name: str, table: ErrorTable, paths: int, misprinted: Collection[float] = ()
) -> None:
    """Record `compare` as the claims of notebook ``name``, and display a summary."""
    found = compare(table, paths, misprinted)
    for claim, r, expected, verdict, evidence in found:
        record.claim(f"{name}.{claim}", expected=expected, verdict=verdict, evidence=evidence, r=r)
    counts = sorted(Counter(check.verdict for check in found).items())
    summary = f"**{len(found)} comparisons:** " + ", ".join(f"{n} {word}" for word, n in counts)
    ours, se, printed = (
        table.errors[[pattern.format(kind) for kind in KINDS]].to_numpy()
        for pattern in ("err_{}", "err_{}_se", "printed_{}")
    )
    if paths >= FEWEST_PATHS and np.isfinite(printed).any():
        band = verdicts.BAND * np.nanmedian(se / printed) * np.sqrt(1 + paths / paper.PATHS)
        summary += (
            f". The errors are within {np.nanmax(np.abs(ours / printed - 1)):.1%} of the printed "
            f"ones; a typical entry would differ if it were off by {band:.1%}"
        )
    say(summary + ".")


def compare(table: ErrorTable, paths: int, misprinted: Collection[float] = ()) -> list[Check]:
    """Compare each error and order of ``table``, from a run of ``paths`` paths, with the print.

    A printed order must also be the fit of the errors above it; ``misprinted`` lists the gradings
    where it is expected not to be, and there ours is compared with that fit as well.
    """
    checks = []
    for (r, N), row in table.errors.iterrows():
        for kind in KINDS:
            ours, se, printed = row[[f"err_{kind}", f"err_{kind}_se", f"printed_{kind}"]]
            words = f"Ours is {ours:.3e} ± {se:.1e}", f"printed {printed:.4e}"
            checks += [Check(f"r{r:g}_n{N}_{kind}", r, *_judge(ours - printed, se, paths, *words))]

    for (r, error), row in table.orders.iterrows():
        order, se, printed, refit = row[["order", "se", "printed", "refit"]]
        name, ours = f"r{r:g}_order_{error[4:]}", f"Our order is {order:.3f} ± {se:.3f}"
        found = Check(name, r, *_judge(order - printed, se, paths, ours, f"printed {printed:.4f}"))
        if r in misprinted and np.isfinite(printed):
            found = found._replace(expected="differs")
        if abs(printed - refit) > _ROUNDING:
            why = f"The order is printed as {printed:.4f}, but the errors above it fit {refit:.4f}."
            checks += [found._replace(verdict="differs", evidence=why)]
            fit = f"fit of the printed errors, {refit:.4f}"
            found = Check(f"{name}_refit", r, *_judge(order - refit, se, paths, ours, fit))
        checks += [found]
    return checks


def _judge(gap: float, se: float, paths: int, ours: str, theirs: str) -> tuple[str, str, str]:
    """Return the expected verdict, the verdict and the evidence on a gap from a printed number."""
    if np.isnan(gap):
        evidence = f"{ours}; the preprint prints no value for these parameters."
        return "inconclusive", "inconclusive", evidence
    if paths < FEWEST_PATHS:
        evidence = f"{ours} against the {theirs}; a verdict needs {FEWEST_PATHS} paths."
        return "reproduced", "inconclusive", evidence
    # The preprint gives no standard errors. Its own are taken to be ours, scaled to its paths.
    distance = abs(gap) / (se * np.sqrt(1 + paths / paper.PATHS))
    evidence = f"{ours}, {distance:.1f} standard errors of the difference from the {theirs}."
    return "reproduced", "reproduced" if distance <= verdicts.BAND else "differs", evidence
