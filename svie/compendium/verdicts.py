"""The rules that turn measurements into verdicts.

Every rule allows ``BAND`` standard errors for sampling noise and a stated ``slack`` for what is
left of the pre-asymptotic regime. A run is too small to tell when its band is wider than the
``resolution`` asked for. That depends on the size of the noise and not on where the estimate
fell, so that another seed does not turn a verdict into ``inconclusive``.

A measurement of NaN means "cannot tell", and is ``inconclusive``. An infinite one is an error.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

BAND = 4.0
FEWEST_PATHS = 100  # below this a standard error is itself too noisy to build a band on
_SLOWEST_SHRINKING = 0.95  # of the successive falls of a slope that is dying out


class Slope(NamedTuple):
    """A fitted exponent and its standard error."""

    value: float
    se: float


class Growth(NamedTuple):
    """Whether a ratio stays bounded, and the exponent with which it grows at the largest sizes."""

    verdict: str
    slope: float
    se: float


def fit_slope(x: ArrayLike, y: ArrayLike, se: ArrayLike = 0.0) -> Slope:
    """Fit ``y = C * x**slope`` by least squares in the logarithms.

    ``se`` holds the standard errors of ``y``, taken as independent. The slope is NaN unless every
    ``y`` is positive, and every rule below calls a NaN ``inconclusive``.
    """
    x = np.asarray(x, dtype=float)
    y = _measured(y)
    if x.ndim != 1 or x.shape != y.shape or np.unique(x).size < 2 or not np.all(x > 0):
        raise ValueError(f"a slope needs two or more distinct x > 0 and a y for each, got {x}, {y}")
    if not np.all(y > 0):
        return Slope(np.nan, np.nan)
    centred = np.log(x) - np.log(x).mean()
    weights = centred / (centred @ centred)
    slope = weights @ np.log(y)
    slope_se = np.linalg.norm(weights * np.asarray(se) / y)  # that of log y is se / y
    return Slope(float(slope), float(slope_se))


def bounded(
    sizes: ArrayLike,
    ratios: ArrayLike,
    se: ArrayLike = 0.0,
    *,
    slack: float = 0.02,
    resolution: float = 0.1,
    paths: int | None = None,
) -> Growth:
    """Decide whether ``ratios`` (error over bound) stay bounded as the increasing ``sizes`` grow.

    Bounded means a slope of at most ``slack`` over the last three sizes. A ratio that climbs to
    its limit has a positive slope too, so noise-free growth is ``refuted`` only if it is not
    dying out, and is ``inconclusive`` otherwise. Space the sizes geometrically.
    """
    sizes = np.asarray(sizes, dtype=float)
    ratios = _measured(ratios)
    se = np.broadcast_to(se, ratios.shape)
    slope = fit_slope(sizes[-3:], ratios[-3:], se[-3:])
    verdict = reaches(-slope.value, 0.0, slope.se, slack=slack, resolution=resolution, paths=paths)
    if verdict == "refuted" and not se.any() and _final_slope(sizes, ratios) <= slack:
        verdict = "inconclusive"
    return Growth(verdict, *slope)


def reaches(
    order: float,
    predicted: float,
    se: float = 0.0,
    *,
    slack: float = 0.02,
    resolution: float = 0.1,
    paths: int | None = None,
) -> str:
    """Decide whether a measured order is at least the predicted one."""
    return _decide(predicted - _measured(order), se, slack, resolution, paths)


def matches(
    order: float,
    predicted: float,
    se: float = 0.0,
    *,
    slack: float = 0.02,
    resolution: float = 0.1,
    paths: int | None = None,
) -> str:
    """Decide whether a measured order equals the predicted one, as it does for a sharp bound."""
    return _decide(abs(_measured(order) - predicted), se, slack, resolution, paths)


def agrees(
    estimate: ArrayLike,
    value: ArrayLike,
    se: ArrayLike,
    *,
    slack: ArrayLike = 0.0,
    resolution: ArrayLike | None = None,
    paths: int | None = None,
) -> str:
    """Decide whether Monte Carlo estimates all agree with the values they should have.

    ``se`` is the standard error of the difference, so it includes any noise in ``value``.
    ``slack`` and ``resolution`` are absolute; the resolution defaults to a quarter of ``value``.
    """
    estimate = _measured(estimate)
    value = _measured(value)
    if resolution is None:
        resolution = np.abs(value) / 4
    gaps = np.abs(estimate - value)
    entries = np.broadcast(gaps, se, slack, resolution)
    return all_of(_decide(gap, noise, room, limit, paths) for gap, noise, room, limit in entries)


def holds(condition: ArrayLike) -> str:
    """Give the verdict, measured or expected, on a condition that must be true throughout."""
    return "supported" if np.all(condition) else "refuted"


def all_of(verdicts: Iterable[str]) -> str:
    """Combine the verdicts on the parts of one claim: a single failure decides."""
    found = set(verdicts)
    for verdict in ("refuted", "differs", "inconclusive", "supported", "reproduced"):
        if verdict in found:
            return verdict
    return "inconclusive"


def for_printed(verdict: str) -> str:
    """Reword a verdict for a printed or published number."""
    return {"supported": "reproduced", "refuted": "differs"}.get(verdict, verdict)


def _measured(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if np.isinf(array).any():
        raise ValueError(
            f"a measurement is infinite, so the run has diverged or overflowed: {array}"
        )
    return array


def _decide(excess: Any, se: float, slack: float, resolution: float, paths: int | None) -> str:
    """Judge a measurement that is ``excess`` on the wrong side of what was claimed."""
    too_few = paths is not None and paths < FEWEST_PATHS
    resolved = BAND * se <= resolution  # false for a NaN
    if too_few or np.isnan(excess) or not resolved:
        return "inconclusive"
    return holds(excess <= slack + BAND * se)


def _final_slope(sizes: np.ndarray, ratios: np.ndarray) -> float:
    """Estimate where falling local slopes end up, by Aitken's extrapolation of the last three."""
    local = np.diff(np.log(ratios[-4:])) / np.diff(np.log(sizes[-4:]))
    if local.size < 3 or local[-1] >= local[-2]:
        return float(local[-1])
    earlier, later = -np.diff(local)
    # The falls to come form a geometric series, also if they have not begun to shrink.
    shrink = min(later / earlier, _SLOWEST_SHRINKING) if earlier > 0 else _SLOWEST_SHRINKING
    still_to_fall = later * shrink / (1 - shrink)
    return float(local[-1] - still_to_fall)
