"""Whether a coefficient has side effects, which a compiled run would leave out."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from svie.compiled.symbols import NotCompilable
from svie.problem.checks import Array
from svie.problem.problem import Problem


def require_pure(problem: Problem, x: Array) -> None:
    """Refuse coefficients that count, log or draw: a call at ``x`` changes what they refer to."""
    for coefficient in filter(None, (problem.drift, problem.diffusion, problem.derivative)):
        function, states = getattr(problem.equation, coefficient.name), []
        for _ in range(2):  # the first call may fill a cache
            with suppress(Exception), np.errstate(all="ignore"):  # the run will report that
                coefficient(0.0, x)
            states.append(_state(function))
        if states[0] != states[1]:
            raise NotCompilable(f"{coefficient.name} has side effects: it counts, logs or draws")


def _state(function: Callable[..., Any]) -> list[bytes]:
    """Return pickles of what a function refers to, less large arrays and what has no pickle."""
    import cloudpickle

    values, pickles = [function], []
    with suppress(Exception):
        found = inspect.getclosurevars(function)
        values += [*found.nonlocals.values(), *found.globals.values()]
    for value in values:
        with suppress(Exception):
            pickles.append(
                cloudpickle.dumps(value, 5, lambda data: memoryview(data).nbytes < 2**16)
            )
    return pickles
