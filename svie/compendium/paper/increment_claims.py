"""Judge a bound on the increments of a `Relaxation`, whose gaps cannot shrink for ever."""

import numpy as np
from scipy.special import gamma

from svie.compendium.paper.linear_claims import check_range, checked_case
from svie.compendium.verdicts import Growth, bounded, fit_slope
from svie.exact.relaxation import Relaxation
from svie.problem.checks import Array

SLACK = 0.02


def checked_relaxation(alpha: float, beta: float, rate: float, x0: float) -> Relaxation:
    """Return the equation, if its squared increments before t = 0.6 fit in double precision."""
    checked_case(alpha, beta)
    check_range("x0", x0, -1e150, 1e150)
    # For a negative rate the solution grows like x0 exp(c t), with c^a = -rate Gamma(a).
    fastest = (350 - np.log(max(abs(x0), 1))) / 0.6
    check_range("rate", rate, -(fastest ** (1 - alpha)) / gamma(1 - alpha), 1e100)
    return Relaxation(alpha, beta, rate, x0)


def check_increments(
    model: Relaxation, s: Array, gaps: Array, ratio: Array, *, drift_only: bool = False
) -> Growth:
    """Decide whether ``ratio``, the increments from ``s`` over a bound, is bounded as gaps shrink.

    A verdict stands only if it survives the two effects that tilt the slope at a finite gap. Their
    sizes are worked out from the equation, and not from the increments or the bound.
    """
    growth = bounded(1 / gaps, ratio, slack=SLACK)
    s, gaps = s[-3:], gaps[-3:]
    if growth.verdict == "refuted":
        doubtful = growth.slope - _saturation(model, gaps[0]) <= SLACK
    else:
        doubtful = growth.slope + _masking(model, s, gaps, drift_only) > SLACK
    # The change of the mean is a difference, which rounding can swamp.
    rounding = np.finfo(float).eps * np.abs(model.x0 * model.damping(s, 0.0))
    doubtful |= bool(np.any(rounding > 0.01 * model.increment(s, s + gaps, drift_only=drift_only)))
    return growth._replace(verdict="inconclusive") if doubtful else growth


def _saturation(model: Relaxation, gap: float) -> float:
    """Bound what a restoring drift takes from the exponent of an increment.

    It damps each power by about 1 / (1 + z), z = rate Gamma(a) gap^a, and its pull on the noise by
    as much again. Each factor lowers the exponent by a z / (1 + z).
    """
    a = 1 - model.alpha
    z = max(model.rate, 0) * gamma(a) * gap**a
    return float(2 * a * z / (1 + z))


def _masking(model: Relaxation, s: Array, gaps: Array, drift_only: bool) -> float:
    """Estimate what smoother terms add to the exponent, while they still outweigh the roughest."""
    a, H = 1 - model.alpha, 0.5 - model.beta
    later = np.maximum(s, 1e-300)
    drift = later**a * np.expm1(a * np.log1p(gaps / later)) / a if s.any() else gaps**a / a
    noise = gaps ** min(a + H, 1) / a if drift_only else gaps**H
    terms = [abs(model.rate * model.x0) * drift, (abs(model.rate) if drift_only else 1) * noise]
    if model.rate < 0:  # the solution grows, and with it the slope of its smooth part
        rise = np.diff(model.damping([0.49, 0.5], 0.0)).item() / 0.01
        terms.append(np.hypot(model.x0, 1) * rise * gaps)
    roughest = min(fit_slope(gaps, term).value for term in (drift, noise))
    return fit_slope(gaps, np.hypot.reduce(terms)).value - roughest
