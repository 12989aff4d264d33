"""Whether a coefficient draws, counts or logs. A compiled run would leave that out."""

import pickle
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from svie.compiled.exceptions import NotCompilable
from svie.diagnostics.reach import could_draw, generator_states, pickles, referred_to
from svie.problem.arrays import Array
from svie.problem.coefficients import Coefficient
from svie.problem.problem import Problem

# A generator that is made in each call leaves no state behind.
_MAKERS = (np.random.default_rng, np.random.Generator, np.random.RandomState, random.Random)


@contextmanager
def without_draws(reached: Mapping[Coefficient, list[Any]]) -> Iterator[None]:
    """Refuse coefficients that draw random numbers when they are called within this block.

    Each comes with all that it refers to. A rare jump shows in no few values, but it moves its
    generator on. A library may use a global one.
    """
    for coefficient, values in reached.items():
        if any(map(_makes_a_generator, values)):
            raise NotCompilable(f"{coefficient.name} makes a random generator")

    everything = [value for values in reached.values() for value in values]
    if not could_draw(everything):
        yield
        return

    def states() -> tuple[Any, ...]:
        numpys = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
        return numpys, random.getstate(), generator_states(everything)

    before = states()
    yield
    if states() != before:
        raise NotCompilable("a coefficient draws random numbers")


def _makes_a_generator(value: Any) -> bool:
    return isinstance(value, random.SystemRandom) or any(value is maker for maker in _MAKERS)


def require_pure(problem: Problem, coefficient: Coefficient, times: Array, x: Array) -> None:
    """Refuse a coefficient whose calls, at two ``times`` and ``x``, change what it refers to."""
    function = getattr(problem.equation, coefficient.name)
    states = []
    for t in times:  # the first call may fill a cache
        with suppress(Exception), np.errstate(all="ignore"):  # the run will report that
            coefficient(t, x)
        states.append(pickles(referred_to(function)))
    if states[0] != states[1]:
        raise NotCompilable(f"{coefficient.name} has side effects: it counts, logs or draws")
