"""Redoing a step of the compiled loop on NumPy, with the user's own functions."""

import operator
from typing import NamedTuple

import numpy as np

from svie.compiled.symbols import NotCompilable
from svie.history.weights import Span
from svie.problem.checks import Array
from svie.schemes.stepwise import Drawn, Stepwise


class Step(NamedTuple):
    """What the loop made of step ``n``, from the state ``x``."""

    n: int
    x: Array
    drawn: Drawn
    values: Array
    """(2, d, paths): the new cell's, for the drift and the noise."""
    total: Array
    """The sum over the past."""
    result: Array


def spot_check(scheme: Stepwise, span: Span, step: Step) -> None:
    """Raise NotCompilable, unless NumPy finds the same values for the cell and the same result."""
    past = _KnownPast(step.total)
    result = scheme.step(operator.itemgetter(step.n), step.x, step.drawn, past)
    size = _largest(step.x) + _largest(step.result)
    # A gap counts if it is large both for the value and, once weighted, for the state.
    gaps = np.abs(past.values - step.values)
    weighted = gaps * np.abs(_own_weights(span, step.n, scheme.weights.length))
    close = (gaps <= 1e-6 * _largest(step.values)) | (weighted <= 1e-11 * size)
    if not (close.all() and (np.abs(result - step.result) <= 1e-9 * size).all()):
        raise NotCompilable(
            f"a coefficient gave other values at t = {scheme.starts[step.n]:.6g} than when "
            "it was traced: it must not draw, keep state or depend on the number of paths"
        )


class _KnownPast:
    """Notes the values that it is given, and answers with the loop's own sum."""

    def __init__(self, total: Array) -> None:
        self._total = total

    def add(self, *values: Array) -> Array:
        self.values = np.array(values)
        return self._total.copy()


def _own_weights(span: Span, n: int, panel_length: int) -> Array:
    """Return the weights of cell ``n``'s two values in the sum at its end."""
    panels, _, steps, columns = span.sums.shape
    panel, step = divmod(n - span.first * panel_length, steps)
    column = columns - 2 * (steps - step)
    return span.sums[panel % panels, :, step, column : column + 2].T[..., None]


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=-1, keepdims=True))
