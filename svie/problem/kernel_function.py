"""Calling the function that a user gives as a kernel, and checking what it returns."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.shapes import real_result
from svie.problem.slips import explain_caret

# A sum such as 1 + t keeps too few digits to tell apart times that are as close as this.
_CLOSE = 1e-15


def takes_two_times(function: Any) -> bool:
    """Whether a kernel has two required arguments, and so is K(t, s)."""
    return len(_required_arguments(function)) == 2


def check_kernel_function(name: str, function: Any) -> None:
    """Refuse a function that takes neither a lag nor two times."""
    required = _required_arguments(function)
    if len(required) > 2:
        raise TypeError(
            f"{name} must be a function of (lag) or of (t, s), but takes ({', '.join(required)})."
        )
    checks.function(name, function, "t, s" if len(required) == 2 else "lag")
    if required == ["s", "t"]:
        checks.warn(
            f"{name} takes (s, t), but is called as {name}(t, s): put the later time first."
        )


def _required_arguments(function: Any) -> list[str]:
    """Return the names of the positional ones. A compiled function may not tell, and has none."""
    if isinstance(function, np.ufunc):
        return [f"x{k + 1}" for k in range(function.nin)]
    if isinstance(function, np.vectorize):
        return _required_arguments(function.pyfunc)
    if isinstance(function, functools.partial) and isinstance(function.func, np.vectorize):
        function = functools.partial(function.func.pyfunc, *function.args, **function.keywords)
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return [p.name for p in positional if p.default is p.empty]


def _giving_floats(function: Any) -> Any:
    """Mend NumPy's wrappers, which give the type of the first value, or objects."""
    if isinstance(function, functools.partial):
        return functools.partial(_giving_floats(function.func), *function.args, **function.keywords)
    if isinstance(function, np.vectorize):
        return np.vectorize(
            function.pyfunc, [float], excluded=function.excluded, signature=function.signature
        )
    if isinstance(function, np.ufunc) and function.types == ["O" * function.nin + "->O"]:
        return np.vectorize(function, [float])  # from np.frompyfunc
    return function


class KernelFunction:
    """A function of the lag, or of (t, s). It gets flat arrays of one length, which are its own."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self._function = _giving_floats(function)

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
                "math.exp and np.where for if, or wrap it in np.vectorize."
            )
            raise
        values = real_result(self.name, result)
        if values.shape not in ((), (size,)):
            raise ValueError(
                f"{self.name} returned shape {values.shape}, but needs {(size,)}: a value for each "
                f"{each}. For a system, give a list with a kernel for each component."
            )
        return np.broadcast_to(values, size).reshape(points[0].shape)

    def finite(self, *arguments: Array) -> Array:
        """Return the function's values, and refuse the kernel unless they are all finite."""
        try:
            values = self(*arguments)
        except ArithmeticError:
            values = self.or_nan(*arguments)
        self.require_finite(values, *arguments)
        return values

    def or_nan(self, *arguments: Array) -> Array:
        """Return the function's values at or next to a singularity, and NaN where it has none."""
        points = np.broadcast_arrays(*arguments)
        try:
            return self(*points)
        except (ArithmeticError, ValueError):  # Python's floats raise where NumPy's give inf
            if points[0].size == 1:
                return np.full(points[0].shape, np.nan)
        halves = zip(*(np.array_split(array.ravel(), 2) for array in points), strict=True)
        return np.concatenate([self.or_nan(*half) for half in halves]).reshape(points[0].shape)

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
            if np.isinf(values[wrong][0]) and point[0] - point[1] < _CLOSE:
                place += ". If its formula cancels there, write it in terms of t - s"
        raise ValueError(f"{self.name} returned {values[wrong][0]} at {place}.")
