"""Fitting the law mean(N) = limit + C N^-order to noisy means.

This is Richardson's extrapolation with an unknown order. If the limit is known, the errors follow
a power of N. If not, the changes between levels follow the differences of that power. Either way
the law's weighted log-log slope rises with the order, so it is tabulated over a grid of orders,
and the slope of the data is looked up there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, stdtrit

from svie.problem.arrays import Array

# The grid, as a column, and its row for order 1.
_ORDERS = np.linspace(-10, 20, 601)[:, None]
_ORDER_ONE = np.abs(_ORDERS - 1).argmin()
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

    @property
    def width(self) -> float:
        """The interval's width, which is about four standard errors."""
        return self.high - self.low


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
    def margin(self) -> Array:
        """The size that noise alone gives each value once in a hundred times."""
        return np.asarray(stdtrit(self.samples - 1, 0.995) * self.se + self.floor)

    @property
    def visible(self) -> Array:
        """The sign of each value that is beyond its margin, and 0 for the others."""
        beyond = np.abs(self.values) > self.margin
        return np.asarray(np.sign(self.values) * beyond)


def fit_errors(steps: Array, errors: Noisy) -> Fit:
    """Return the order of the ``errors`` against a known limit, on levels with these ``steps``."""
    return _fit_order(errors, _usable(errors), laws=steps**-_ORDERS)


def fit_changes(steps: Array, changes: Noisy) -> Fit:
    """Return the order and the bias that the ``changes`` between successive levels point to."""
    laws = _changes_by_law(steps, _ORDERS)
    usable = _usable(changes)
    # The last two changes are nearest to the law. A third steadies the fit, if it agrees with them.
    two = _fit_order(changes, usable[-2:], laws)
    three = _fit_order(changes, usable[-3:], laws)
    third_agrees = abs(three.order - two.order) <= two.width
    fit = three if third_agrees else two
    used = usable[-3:] if third_agrees else usable[-2:]
    if fit.order > _STEEPEST:
        return Fit()

    # An order within its own standard error of 0 would give a bias of any size.
    order = max(fit.order, fit.width / 4)
    falling = fit.high > 0 and order > 0
    if not falling:
        return fit
    return fit._replace(bias=_fit_bias(steps, changes, order, first=used[0]))


def _changes_by_law(steps: Array, order: Array | float) -> Array:
    """Return the changes between levels if the bias on the finest is -1 / order.

    They are the differences of -(N / N_finest)^-order / order, in a form that is smooth through
    order 0. A column of orders gives a row for each.
    """
    log_ratios = np.diff(np.log(steps))
    relative_steps = steps[1:] / steps[-1]
    return np.asarray(relative_steps**-order * log_ratios * exprel(order * log_ratios))


def _fit_bias(steps: Array, changes: Noisy, order: float, first: int) -> float:
    """Scale the law of this ``order`` to the changes from the ``first`` on, by least squares.

    Those that noise hides take part, since they still say that they are small.
    """
    law = _changes_by_law(steps, order)[first:]
    seen = changes.values[first:]
    doubt = np.hypot(changes.se[first:] + changes.floor, _MISFIT * seen)
    weights = law / (doubt / abs(seen[0])) ** 2  # relative, so that no square underflows
    factor = (weights @ seen) / (weights @ law)
    return float(-factor / order)


def _usable(noisy: Noisy) -> list[int]:
    """Return the indices of the visible values, since the last time that they changed sign."""
    signs = noisy.visible
    visible = np.flatnonzero(signs)
    turns = np.flatnonzero(np.diff(signs[visible])) + 1
    last_turn = max(turns, default=0)
    return list(visible[last_turn:])


def _fit_order(noisy: Noisy, used: list[int], laws: Array) -> Fit:
    """Find the order whose row of ``laws`` (orders, values) has the ``used`` values' slope."""
    if len(used) < 2:
        return Fit()
    values = noisy.values[used]
    log_laws = np.log(laws[:, used])
    # The covariance of the values' logarithms, by the delta method.
    covariance = noisy.covariance[np.ix_(used, used)] / values[:, None] / values
    weights = 1 / (covariance.diagonal() + _MISFIT**2)

    # The abscissa is how each logarithm moves with the order, which is about -log N.
    abscissa = log_laws[_ORDER_ONE + 1] - log_laws[_ORDER_ONE]
    # Up to a factor, the slope is this combination of the logarithms.
    contrast = weights * (abscissa - np.average(abscissa, weights=weights))
    slope = contrast @ np.log(np.abs(values))
    se = np.sqrt(max(contrast @ covariance @ contrast, 0))
    half_width = stdtrit(noisy.samples - 1, 0.975) * se

    slopes = [slope, slope - half_width, slope + half_width]
    order, low, high = np.interp(slopes, log_laws @ contrast, _ORDERS[:, 0]).tolist()
    return Fit(order, low, high)
