"""Whether a user's function draws random numbers that the run's seed does not fix."""

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from svie.diagnostics.trials import attempt, differ, near_start, trial_nodes
from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.problem.source import Source

_GENERATORS = np.random.Generator, np.random.RandomState


def warn_of_random_start(problem: Problem, paths: int) -> None:
    """Warn of a random x0 that does not draw from the generator that it is given."""
    if not problem.random_start:
        return
    groups = 3 if paths > GROUP else 1
    first, *later = np.split(problem.start(0, range(groups * GROUP)), groups, axis=1)
    again = problem.start(0, range(GROUP))
    if not np.array_equal(first, again, equal_nan=True):
        fault = "the seed does not fix the starts"
    elif later and _repeats(first, later):
        fault = f"the same {GROUP} starts repeat, since it is called for {GROUP} paths at a time"
    else:
        return
    checks.warn(
        f"x0(rng, paths) does not draw from rng, so {fault}. Write rng.normal(size=paths), "
        "or rng.choice(data, paths) to start from data."
    )


def _repeats(first: Array, later: list[Array]) -> bool:
    """Whether a component varies within the ``first`` group (d, GROUP), and later ones copy it."""
    varies = np.ptp(first, axis=1) > 0
    copied = (first == later).all(axis=(0, 2))
    return bool((varies & copied).any())


def warn_of_fixed_noise(source: Source) -> None:
    """Warn of a user's noise that does not draw from the generator that it is given."""
    if source.dW is not None:
        return
    problem = source.problem
    distinct = {id(noise): k for k, noise in enumerate(problem.noises) if noise is not None}
    for k in distinct.values():
        rng = np.random.default_rng(0)
        untouched = _progress(rng)
        drawn = source.draw_other_noise(k, rng).copy()
        if not np.array_equal(drawn, source.draw_other_noise(k, np.random.default_rng(0))):
            fault = "the seed does not fix the paths"
        elif _progress(rng) == untouched:
            fault = f"the same {GROUP} paths repeat, since it is called for {GROUP} at a time"
        else:
            continue
        checks.warn(
            f"noise(rng, mesh, paths) does not draw from rng, so {fault}. Write "
            "rng.normal(size=(len(mesh) - 1, paths)) and its like, or give fixed increments as dW."
        )


def _progress(rng: np.random.Generator) -> tuple[Any, ...]:
    """Return what changes when ``rng`` draws or spawns."""
    seed_sequence: Any = rng.bit_generator.seed_seq
    return rng.bit_generator.state, seed_sequence.n_children_spawned


def warn_of_random_coefficients(problem: Problem, mesh: Array) -> None:
    """Warn of a coefficient or a forcing that draws random numbers."""
    x = near_start(problem)
    times = mesh[trial_nodes(mesh)].tolist()
    calls: dict[str, list[Callable[[], Array]]] = {}
    for coefficient in filter(None, (problem.drift, problem.diffusion, problem.derivative)):
        calls[coefficient.name] = [partial(coefficient, t, x) for t in times]
    if problem.equation.forcing is not None:
        calls["forcing"] = [partial(problem.forcing, t) for t in times]
    functions = [getattr(problem.equation, name) for name in calls]
    generators = [np.random, random, *_generators_of(functions)]

    # All are tried together first, since reading a generator's state takes longer than a call.
    if not _draws([call for own in calls.values() for call in own], generators):
        return
    for name, own in calls.items():
        if _draws(own, generators):
            checks.warn(
                f"{name} is random: it draws numbers of its own, which the seed does not fix and "
                "which do not scale with the step. Noise belongs in the diffusion, which svie "
                "multiplies by dW, and jumps or other noise in Equation(noise=...). Draw a random "
                "constant as a component of x0."
            )


@np.errstate(all="ignore")
def _draws(calls: list[Callable[[], Array]], generators: list[Any]) -> bool:
    """Whether the ``calls``, made again, give other results or move one of the ``generators``.

    The latter shows a rare jump. The first round may fill a cache, or set a seed, so it is free to.
    """
    first = [attempt(call) for call in calls]
    before = [_state(generator) for generator in generators]
    second = [attempt(call) for call in calls]
    if before != [_state(generator) for generator in generators]:
        return True
    pairs = zip(first, second, strict=True)
    return any(a is not None and b is not None and differ(a, b) for a, b in pairs)


def _state(generator: Any) -> bytes:
    """Return what changes whenever a generator draws, or the module that stands for one."""
    if generator is np.random:
        return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    if generator is random:
        return pickle.dumps(random.getstate())
    return pickle.dumps(generator)


def _generators_of(functions: list[Any]) -> Iterator[Any]:
    """Yield the generators that the ``functions`` name: as globals, in a closure or as defaults."""
    for function in functions:
        with suppress(AttributeError, ValueError):  # it is no plain function, or a cell is empty
            values = [function.__globals__.get(name) for name in function.__code__.co_names]
            values += function.__defaults__ or ()
            values += [cell.cell_contents for cell in function.__closure__ or ()]
            yield from (value for value in values if isinstance(value, _GENERATORS))
