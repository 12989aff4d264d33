"""Whether a user's function draws random numbers that the run's seed does not fix."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from svie.diagnostics.reach import could_draw, generator_states, referred_to
from svie.diagnostics.trials import attempt, differ, near_start, trial_nodes
from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.problem.source import Source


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


def random_coefficients(problem: Problem, mesh: Array) -> Iterator[str]:
    """Yield a warning for each coefficient, or the forcing, that draws random numbers."""
    coefficients = filter(None, (problem.drift, problem.diffusion, problem.derivative))
    functions: dict[str, Callable[[float, Array], Array]] = {c.name: c for c in coefficients}
    if problem.equation.forcing is not None:
        functions["forcing"] = lambda t, x: problem.forcing(t)

    for name, function in functions.items():
        reached = referred_to(getattr(problem.equation, name))
        if not could_draw(reached):  # the trial would only slow a short run
            continue
        x = near_start(problem)
        calls = [partial(function, t, x) for t in mesh[trial_nodes(mesh)].tolist()]
        if _draws(calls, reached):
            yield (
                f"{name} is random: it draws numbers of its own, which the seed does not fix and "
                "which do not scale with the step. Noise belongs in the diffusion, which svie "
                "multiplies by dW, and jumps or other noise in Equation(noise=...). Draw a random "
                "constant as a component of x0."
            )


def _draws(calls: Sequence[Callable[[], Array]], reached: list[Any]) -> bool:
    """Whether the ``calls``, made again, give other results or move a generator that they reach.

    The latter shows a rare jump. The first round may fill a cache, or set a seed, so it is free to.
    """
    first = [attempt(call) for call in calls]
    before = generator_states(reached)
    second = [attempt(call) for call in calls]
    if generator_states(reached) != before:
        return True
    pairs = zip(first, second, strict=True)
    return any(a is not None and b is not None and differ(a, b) for a, b in pairs)
