"""Calling a user's coefficient, and differentiating it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem import slips
from svie.problem.arrays import Array
from svie.problem.shapes import conform

_FLOAT = np.dtype(float)
# Keeps a difference quotient finite where the step is 0.
_SMALLEST_WIDTH = 1e-300


class Coefficient:
    """The drift, the diffusion or its derivative, as a function of states (d, P).

    The user's ``function`` sees a scalar equation's states as (P,). For one path it returns the
    shape ``returns``, whose ``axes`` an error names.

    A result may be the user's own buffer: use it before the next call.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[float, Any], Any],
        is_system: bool,
        returns: tuple[int, ...],
        axes: str,
    ) -> None:
        self.name = name
        self._function = function
        self._is_system = is_system
        self._returns = returns
        self._axes = axes
        # Of a result, less the paths. It always has an axis of components.
        self.shape = returns if is_system else (1, *returns)

    def __call__(self, t: float, x: Array) -> Array:
        if isinstance(t, np.floating):
            t = float(t)
        state = x if self._is_system else x[0]
        paths = x.shape[1]
        try:
            # A copy, so that a function that writes to its argument cannot reach the history.
            value = self._function(t, state.copy())
        except slips.ERRORS as error:
            slips.explain_states(self.name, error, state.shape)
            self._explain_time(error, t, state)
            raise

        is_ready = (
            type(value) is np.ndarray
            and value.dtype is _FLOAT
            and value.shape == (*self._returns, paths)
        )
        if not is_ready:
            try:
                value = conform(self.name, value, self._returns, paths, self._axes, like=x)
            except TypeError as error:
                self._explain_time(error, t, state)
                raise
        result: Array = value if self._is_system else value[None]
        return result

    def _explain_time(self, error: Exception, t: float, state: Array) -> None:
        slips.explain_time(self.name, error, t, lambda time: self._function(time, state.copy()))


def differentiate(function: Coefficient, t: float, x: Array, steps: Array) -> Array:
    """Return central differences of ``function`` at ``x`` (d, P), with the ``steps`` (d, P).

    The result is (*function.shape, d, P): the component that is moved is the last axis but one.
    """
    # Allocated first, so that too large a one fails at once.
    slopes = np.empty_like(x, shape=(*function.shape, *x.shape))
    for k in range(len(x)):
        above = x.copy()
        above[k] += steps[k]
        below = x.copy()
        below[k] -= steps[k]
        rise = function(t, above).copy() - function(t, below)
        slopes[..., k, :] = rise / np.maximum(above[k] - below[k], _SMALLEST_WIDTH)
    return slopes
