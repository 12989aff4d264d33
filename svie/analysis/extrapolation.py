"""Fitting the law mean(N) = limit + C N^-order to noisy means."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, stdtrit

from svie.problem.checks import Array

_ORDERS = np.linspace(-10, 20, 601)[:, None]
_ONE = np.abs(_ORDERS - 1).argmin()
# A power law holds only roughly, so no value counts as known to better than this share of it.
_MISFIT = 0.1
# Changes that fall faster are a transient dying out, and say nothing of what remains.
_STEEPEST = 6


class Fit(NamedTuple):
    """An order, its 95% interval for sampling noise, and the bias on the finest mesh."""

    order: float = np.nan
    low: float = np.nan
    high: float = np.nan
    bias: float = np.nan


class Noisy(NamedTuple):
    """Estimates for rising N, from so many ``samples``. Sizes below ``floor`` mean nothing."""

    values: Array
    covariance: Array
    samples: int
    floor: float

    @property
    def se(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def visible(self) -> Array:
        """The sign of each value that noise alone would reach once in a hundred times, else 0."""
        margin = stdtrit(self.samples - 1, 0.995) * self.se + self.floor
        return np.asarray(np.sign(self.values) * (np.abs(self.values) > margin))


def fit_errors(steps: Array, errors: Noisy) -> Fit:
    """Return the order of the errors against a known limit."""
    return _fit(errors, _last_run(errors), steps**-_ORDERS)


def fit_changes(steps: Array, changes: Noisy) -> Fit:
    """Return the order and the bias that the changes between successive levels point to."""
    gaps = np.diff(np.log(steps))

    def law(order: Array | float) -> Array:
        """Return the changes for a bias of -1 / order. This form is smooth through order 0."""
        return np.asarray((steps[1:] / steps[-1]) ** -order * gaps * exprel(order * gaps))

    # The last two changes are nearest to the law. A third steadies the fit, if it agrees with them.
    run = _last_run(changes)[-3:]
    fit, steadier = (_fit(changes, places, law(_ORDERS)) for places in (run[-2:], run))
    agrees = abs(steadier.order - fit.order) <= fit.high - fit.low  # four standard errors
    fit, run = (steadier, run) if agrees else (fit, run[-2:])
    if fit.order > _STEEPEST:
        return Fit()
    # An order within its own standard error of 0 would give a bias of any size.
    order = max(fit.order, (fit.high - fit.low) / 4)
    if not (fit.high > 0 and order > 0):
        return fit
    # Changes that are hidden still say that they are small.
    shape, seen, se = (array[run[0] :] for array in (law(order), changes.values, changes.se))
    weights = shape / (np.hypot(se + changes.floor, _MISFIT * seen) / abs(seen[0])) ** 2
    return fit._replace(bias=float(-(weights @ seen) / (weights @ shape) / order))


def _last_run(noisy: Noisy) -> list[int]:
    """Return the places of the visible values, from the last that they change sign."""
    signs = noisy.visible
    places = np.flatnonzero(signs)
    turns = np.flatnonzero(np.diff(signs[places])) + 1
    return list(places[max(turns, default=0) :])


def _fit(noisy: Noisy, run: list[int], laws: Array) -> Fit:
    """Find the order whose row of ``laws`` has the log-log slope of the values in ``run``."""
    if len(run) < 2:
        return Fit()
    values, logs = noisy.values[run], np.log(laws[:, run])
    relative = noisy.covariance[np.ix_(run, run)] / values[:, None] / values
    weights = 1 / (relative.diagonal() + _MISFIT**2)
    places = logs[_ONE + 1] - logs[_ONE]  # how each logarithm moves with the order: about -log N
    slope = weights * (places - np.average(places, weights=weights))
    half = stdtrit(noisy.samples - 1, 0.975) * np.sqrt(max(slope @ relative @ slope, 0))
    found = slope @ np.log(np.abs(values)) + np.array([0, -half, half])
    return Fit(*np.interp(found, logs @ slope, _ORDERS[:, 0]).tolist())
