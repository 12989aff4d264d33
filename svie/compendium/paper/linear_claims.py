"""Turn the exact errors of linear equations into claims for `Record.claim`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from svie.compendium import Record, say, show
from svie.compendium.verdicts import agrees, all_of, bounded, fit_slope, holds
from svie.exact.bounds import MODEL_NAMES, Bound, worst_ratio
from svie.exact.cells import check_exponents
from svie.problem.checks import number
from svie.problem.mesh import SHORTEST_STEP

# Up to N = 256 a logarithm, or a slow climb to a limit, can look like a power as high as this.
SLOWEST_GROWTH = 0.07
_FLATTEST_GRADING = 0.585  # log2(3/2), at which the first step is twice the second
_UNDERFLOWING_TIME = 1e-50  # before it, a mean square error may underflow to 0
BOUND_NAMES = {
    "as_printed": "printed",
    "regime": "printed, second case",
    "regime_uniform": "printed, third case",
    "conjecture": "repaired",
    "control": "control: higher order",
    "control_order": "control: higher order",
    "control_weight": "control: higher power of t",
}


class BoundCheck(NamedTuple):
    """The largest ratio of error to bound against N, and the keywords of its claim."""

    ratio: pd.Series
    claim: dict[str, str]


def check_range(name: str, value: float, low: float, high: float) -> None:
    """Refuse a notebook's parameter before any work is done with it."""
    if not low <= number(name, value) <= high:
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}] here, but got {value:g}.")


def checked_case(alpha: float, beta: float, r: float = 1.0, *, N: int = 2) -> dict[str, float]:
    """Name the numbers of a case, if it has exact errors on meshes of up to N steps."""
    check_exponents(alpha, beta)
    check_grading("r", r, N)
    return {"alpha": alpha, "beta": beta, "r": r}


def check_grading(name: str, r: float, N: int) -> None:
    """Refuse a grading whose first of N steps underflows, or is over twice the second."""
    steepest = np.log(SHORTEST_STEP) / -np.log(max(N, 2))  # the first step is N^-r
    rounded_down = np.floor(100 * steepest) / 100
    check_range(name, r, _FLATTEST_GRADING, rounded_down)


def check_bound(errors: pd.DataFrame, bound: Bound, growth: float = 0.0) -> BoundCheck:
    """Test ``error <= C * bound(t, N)``, where theory has their ratio grow like N^growth.

    A measured slope up to 0.02 is supported and one above ``SLOWEST_GROWTH`` is refuted. The
    meshes are too coarse to tell between them, or when the predicted growth is itself that slow.

    On a graded mesh, N times the last step climbs to r, and an error of order at most 1 in that
    step climbs with it. Growth that is not predicted must exceed that climb too.
    """
    growth = max(0.0, round(growth, 9))
    ratio = worst_ratio(errors, bound)
    verdict, slope, _ = bounded(ratio.index, ratio)
    if verdict == "refuted":
        climb = _climb_of_last_step(errors) if growth == 0 else 0.0
        doubtful = slope <= SLOWEST_GROWTH + climb
    else:
        # A mean square that underflows hides the first nodes, where bounds fail.
        earliest = errors["error"][errors["t"] < _UNDERFLOWING_TIME]
        doubtful = 0 < growth <= SLOWEST_GROWTH or (earliest == 0).any()
    if doubtful:
        verdict = "inconclusive"

    equation = MODEL_NAMES.get(ratio.name, ratio.name)
    evidence = (
        f"error/bound goes from {ratio.iloc[0]:.3e} at N = {ratio.index[0]} to "
        f"{ratio.iloc[-1]:.3e} at N = {ratio.index[-1]} ({equation}), "
        f"with slope {slope:z.3f} where {growth:.3f} is predicted."
    )
    claim = {"expected": holds(growth == 0), "verdict": verdict, "evidence": evidence}
    return BoundCheck(ratio, claim)


def _climb_of_last_step(errors: pd.DataFrame) -> float:
    """Return the slope of N times the last step against N, over the three finest meshes."""

    def last_step(times: pd.Series) -> float:
        return np.diff(np.union1d(0, times))[-1]

    steps = errors.groupby("N")["t"].agg(last_step).iloc[-3:]
    N = steps.index
    return max(0.0, fit_slope(N, steps * N).value)


def show_ratios(record: Record, checks: Mapping[str, BoundCheck]) -> pd.DataFrame:
    """Save the bounds' ratios under their claims' ids; show and return them under words."""
    ratios = pd.DataFrame({name: check.ratio for name, check in checks.items()})
    record.table(ratios)
    ratios = ratios.rename(columns=BOUND_NAMES)
    show(ratios, ".3e")
    for name in "as_printed", "conjecture":
        ratio, claim = checks[name]
        change = f"its $R(N)$ changes by a factor of {ratio.iloc[-1] / ratio.iloc[0]:.2f}"
        say(f"The verdict on the {BOUND_NAMES[name]} bound is **{claim['verdict']}**; {change}.")
    return ratios


def joint_claim(parts: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Join the labelled parts of one claim: it holds if each of them does."""
    return {
        "expected": all_of(part["expected"] for part in parts.values()),
        "verdict": all_of(part["verdict"] for part in parts.values()),
        "evidence": " ".join(f"{label}: {part['evidence']}" for label, part in parts.items()),
    }


def solver_claim(sampled: pd.DataFrame, paths: int) -> dict[str, str]:
    """Claim that the solver's errors, from `sampled_error`, are the exact ones."""
    found = sampled["sampled"]
    exact = sampled["exact"]
    se = sampled["se"]
    slack = sampled["slack"]  # what the reference's own mesh may hide
    verdict = agrees(found, exact, se, slack=slack + 1e-12, resolution=exact / 2, paths=paths)
    if (slack > exact / 4).any():  # the fine mesh hides too much of a very rough noise
        verdict = "inconclusive"
    evidence = (
        f"svie.solve is compared with the exact error at {len(sampled)} nodes, and at the first "
        f"gives {found.iloc[0]:.3e} ± {se.iloc[0]:.1e} against {exact.iloc[0]:.3e}."
    )
    return {"expected": "supported", "verdict": verdict, "evidence": evidence}
