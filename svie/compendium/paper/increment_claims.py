"""Judge a bound on the increments of a `Relaxation`, whose gaps cannot shrink for ever."""

import numpy as np
from scipy.special import gamma

from svie.compendium.paper.linear_claims import check_range, checked_case
from svie.compendium.verdicts import Growth, bounded, fit_slope
from svie.exact.relaxation import Relaxation
from svie.problem.arrays import Array

SLACK = 0.02  # the largest slope that counts as bounded
_LAST_TIME = 0.6  # the notebooks take no increment after it
_LARGEST_LOG = 350  # of a number whose square fits in double precision
_ROUNDING_SHARE = 0.01  # of an increment, above which rounding makes it doubtful


def checked_relaxation(alpha: float, beta: float, rate: float, x0: float) -> Relaxation:
    """Return the equation, if its squared increments before t = 0.6 fit in double precision."""
    checked_case(alpha, beta)
    check_range("x0", x0, -1e150, 1e150)
    # For a negative rate the solution grows like x0 exp(c t), with c^a = -rate Gamma(a).
    fastest = (_LARGEST_LOG - np.log(max(abs(x0), 1))) / _LAST_TIME
    lowest_rate = -(fastest ** (1 - alpha)) / gamma(1 - alpha)
    check_range("rate", rate, lowest_rate, 1e100)
    return Relaxation(alpha, beta, rate, x0)


def check_increments(
    model: Relaxation, s: Array, gaps: Array, ratio: Array, *, drift_only: bool = False
) -> Growth:
    """Decide whether ``ratio``, the increments from ``s`` over a bound, is bounded as gaps shrink.

    A verdict stands only if it survives the two effects that tilt the slope at a finite gap. Their
    sizes are worked out from the equation, and not from the increments or the bound.
    """
    growth = bounded(1 / gaps, ratio, slack=SLACK)
    # That slope was fitted to the three smallest gaps.
    s = s[-3:]
    gaps = gaps[-3:]
    if growth.verdict == "refuted":
        doubtful = growth.slope - _saturation(model, gaps[0]) <= SLACK
    else:
        doubtful = growth.slope + _masking(model, s, gaps, drift_only) > SLACK
    # The change of the mean is a difference, which rounding can swamp.
    rounding = np.finfo(float).eps * np.abs(model.x0 * model.damping(s, 0.0))
    increments = model.increment(s, s + gaps, drift_only=drift_only)
    doubtful |= bool(np.any(rounding > _ROUNDING_SHARE * increments))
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
    a = 1 - model.alpha
    H = 0.5 - model.beta

    # The mean moves like ((s + gap)^a - s^a) / a, which is written so that it does not cancel.
    if s.any():
        start = np.maximum(s, 1e-300)
        drift = start**a * np.expm1(a * np.log1p(gaps / start)) / a
    else:
        drift = gaps**a / a
    # The noise moves the solution like gap^H. The drift's integral smooths that by a.
    if drift_only:
        noise = gaps ** min(a + H, 1) / a
        noise_factor = abs(model.rate)
    else:
        noise = gaps**H
        noise_factor = 1.0

    terms = [abs(model.rate * model.x0) * drift, noise_factor * noise]
    if model.rate < 0:  # the solution grows, and with it the slope of its smooth part at t = 1/2
        rise = np.diff(model.damping([0.49, 0.5], 0.0)).item() / 0.01
        terms.append(np.hypot(model.x0, 1) * rise * gaps)
    apparent = fit_slope(gaps, np.hypot.reduce(terms)).value
    roughest = min(fit_slope(gaps, drift).value, fit_slope(gaps, noise).value)
    return apparent - roughest
