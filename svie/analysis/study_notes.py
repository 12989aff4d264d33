"""What a `Study` says under its table, where the numbers could mislead.

Each function returns one note or none. In ``errors``, those within rounding or ``tol`` are NaN.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from svie.analysis.few_paths import paths_that_count, too_few
from svie.problem.arrays import Indices

# A likely bias of the order from this size on is pointed out.
_NOTABLE_BIAS = 0.02
# So is a likely excess of err_max of this many standard errors.
_NOTABLE_EXCESS = 1.5
# Nodes within so many standard errors of err_max could have been the largest.
_NEAR_THE_TOP = 5
# A standard error below this share of its error is rounding: nothing is random.
_NOISELESS = 1e-6

AGAINST_NEXT = (
    "Each error is the distance to the run with 2N steps. It has the order of the true error, but "
    "not its size."
)


def left_out(exact: Sequence[tuple[int, str]]) -> list[str]:
    """Name the ``exact`` errors, each given by its N and its name."""
    if not exact:
        return []
    where = ", ".join(f"{name} at N = {n}" for n, name in exact)
    return [f"Left out of the fit as exact, to rounding or `tol`: {where}."]


def near_reference(
    steps: Indices, orders: pd.DataFrame, reference_steps: int, same_method: bool
) -> list[str]:
    """Point out a reference so near to the levels that it tilts the fit.

    If a level's error is the reference's plus a part orthogonal to it, only that part is seen. For
    a reference k times finer it is the share sqrt(1 - k^(-2 order)), which is least on the finest
    level.
    """
    order = orders["theory"].fillna(orders["order"])["err_end"]
    ratios = reference_steps / steps[steps < reference_steps]
    if not (len(ratios) > 1 and order > 0):
        return []
    share_seen = np.sqrt(1 - ratios ** (-2 * order))
    bias, _ = np.polyfit(np.log(ratios), np.log(share_seen), 1)
    if bias < _NOTABLE_BIAS:
        return []
    # Another method's reference has an error of its own, which flattens the slope instead.
    way = "upward" if same_method else "either way"
    return [
        f"The reference is only {ratios[-1]:g} times finer than the last level, which may bias "
        f"the order at T {way} by about {bias:.2f}. The interval leaves that out: "
        'raise reference_steps, or set it to "next".'
    ]


def few_paths(errors: pd.DataFrame, paths: int, p: float) -> list[str]:
    """Point out an L^p error that a few of the ``paths`` make up."""
    names = [name for name in errors if not name.endswith("_se")]
    ratios = pd.concat([errors[f"{name}_se"] / errors[name] for name in names])
    # The mean is that of |error|^p, whose relative standard error is p times the error's.
    count = paths_that_count(p * ratios.max(), paths)
    if not too_few(count, paths):
        return []
    remedy = "take more paths, or a smaller p" if p > 1 else "take more paths"
    return [
        f"A few paths make up the error (in the worst case about {count:.0f} of {paths:,}). The "
        f"errors, standard errors and intervals are then often too small: {remedy}."
    ]


def flat_error(errors: pd.DataFrame, pointwise: pd.DataFrame) -> list[str]:
    """Point out an err_max that is the luckiest of many equal estimates."""
    excess = 0.0
    for n, curve in pointwise.groupby("N"):
        top, se = errors.loc[n, ["err_max", "err_max_se"]]
        if se > _NOISELESS * top:
            excess = max(excess, _likely_excess(curve["error"], top, se))
    if excess < _NOTABLE_EXCESS:
        return []
    return [
        "The error is nearly flat in time, so err_max, the largest of many noisy estimates, "
        f"may be about {excess:.0f} standard errors too high. More paths shrink that."
    ]


def _likely_excess(error: pd.Series, top: float, se: float) -> float:
    """Return by how many standard errors the ``top`` of a noisy curve is likely to be too high."""
    near = error[error > top - _NEAR_THE_TOP * se]
    # Independent estimates differ by sqrt(2) se, so the steps between neighbours count them.
    independent = 1 + (near.diff() ** 2).sum() / (2 * se**2)
    rivals = min(independent, len(near))
    # Blom's approximation to the mean of the largest of so many standard normals.
    return float(ndtri((rivals - 0.375) / (rivals + 0.25)))


def conditions(orders: pd.DataFrame) -> list[str]:
    """Say what a predicted order takes for granted."""
    if orders["theory"].isna().all():
        return []
    return [
        "The theory assumes coefficients that are Lipschitz in x, smoother for Milstein, and "
        "regular enough in t."
    ]
