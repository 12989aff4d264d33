"""Trials that catch a diffusion or a noise which is well-formed, but not what its author meant."""

from contextlib import suppress
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.exceptions import Singular
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.problem.source import Source


def rehearse(problem: Problem, x: Array) -> None:
    """Try the coefficients on more paths, if the P of ``x`` (d, P) could hide a wrong shape."""
    if x.shape[-1] not in (1, problem.d, problem.m):
        return
    telling_paths = min({2, 3, 4} - {problem.d, problem.m})
    wider = np.repeat(x[:, :1], telling_paths, axis=1)
    for coefficient in problem.drift, problem.diffusion, problem.derivative:
        if coefficient:
            with suppress(Singular):  # the run may not need it at t = 0
                coefficient(0.0, wider)


def check_noise_axis(source: Source) -> None:
    """Warn if a system's diffusion gives one number for all of a component's noises."""
    problem = source.problem
    if problem.diagonal or problem.d == 1 or problem.m == 1:
        return
    for t in source.mesh[0], source.mesh[len(source.mesh) // 2]:
        try:
            with np.errstate(all="ignore"):
                x = source.block(source.paths[:GROUP]).start() + problem.forcing(float(t))
                g = problem.equation.diffusion(float(t), x)
        except Exception:  # the run will report it, if it matters
            continue
        is_list = isinstance(g, list | tuple) or np.ndim(g) == 1
        if any(map(_is_a_number_but_zero, g if is_list else [g])):
            checks.warn(
                f"diffusion gives one number where noise_dim={problem.m} asks for a row of "
                f"{problem.m}, so every noise drives that component alike. For one noise each, "
                "return np.diag([...]), or leave out noise_dim. If you mean it, write the row out."
            )
            return


def check_other_noise(source: Source) -> None:
    """Warn of a user's noise that does not draw from the generator that it is given."""
    if source.dW is not None:
        return
    problem = source.problem
    distinct = {id(noise): k for k, noise in enumerate(problem.noises) if noise is not None}
    for k in distinct.values():
        rng = np.random.default_rng(0)
        untouched = _state(rng)
        drawn = source.draw_other_noise(k, rng).copy()
        if not np.array_equal(drawn, source.draw_other_noise(k, np.random.default_rng(0))):
            fault = "the seed does not fix the paths"
        elif _state(rng) == untouched:
            fault = f"the same {GROUP} paths repeat, since it is called for {GROUP} at a time"
        else:
            continue
        checks.warn(
            f"noise(rng, mesh, paths) does not draw from rng, so {fault}. Write "
            "rng.normal(size=(len(mesh) - 1, paths)) and its like, or give fixed increments as dW."
        )


def _is_a_number_but_zero(entry: Any) -> bool:
    is_number = not isinstance(entry, list | tuple) and np.ndim(entry) == 0
    return bool(is_number and entry)


def _state(rng: np.random.Generator) -> tuple[Any, ...]:
    """Return what changes when ``rng`` draws or spawns."""
    seed_sequence: Any = rng.bit_generator.seed_seq
    return rng.bit_generator.state, seed_sequence.n_children_spawned
