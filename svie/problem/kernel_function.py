"""Calling the function that a user gives as a kernel, and checking what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem.checks import Array
from svie.problem.shapes import real_result
from svie.problem.slips import explain_caret


class KernelFunction:
    """A function of the lag, or of (t, s). It gets flat arrays of one length, which are its own."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        if isinstance(function, np.vectorize):  # it would cut all values to the type of the first
            function = np.vectorize(function.pyfunc, [float], signature=function.signature)
        self._function = function

    def __call__(self, *arguments: Array) -> Array:
        """Return the function's values, in the shape to which the arguments broadcast."""
        points = np.broadcast_arrays(*arguments)
        size = points[0].size
        if not size:
            return np.zeros(points[0].shape)
        each = "lag" if len(points) == 1 else "pair (t, s)"
        try:
            with np.errstate(all="ignore"):
                result = self._function(*(array.flatten() for array in points))
        except (TypeError, ValueError) as error:
            explain_caret(self.name, error)
            error.add_note(
                f"{self.name} gets arrays, with an entry for each {each}: write np.exp for "
                "math.exp, np.where for if."
            )
            raise
        values = real_result(self.name, result)
        if values.shape not in ((), (size,)):
            raise ValueError(
                f"{self.name} returned shape {values.shape}, but needs {(size,)}: a value for each "
                f"{each}. For a system, give a list with a kernel for each component."
            )
        return np.broadcast_to(values, size).reshape(points[0].shape)

    def require_finite(self, values: Array, *arguments: Array) -> None:
        """Refuse the kernel, unless its ``values`` at these arguments are all finite."""
        wrong = ~np.isfinite(values)
        if not wrong.any():
            return
        point = [np.broadcast_to(array, values.shape)[wrong][0] for array in arguments]
        if len(point) == 1:
            place = f"the lag {point[0]:.6g}, but must be finite at every lag in (0, T]"
        else:
            place = f"t = {point[0]:.6g}, s = {point[1]:.6g}, but must be finite for 0 < s < t ≤ T"
        raise ValueError(f"{self.name} returned {values[wrong][0]} at {place}.")
