"""Trials that catch a coefficient that is accepted, but cannot be what its author meant."""

from contextlib import suppress
from typing import Any

import numpy as np

from svie.diagnostics.trials import attempt, near_start
from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.exceptions import Singular
from svie.problem.fractional import FractionalNoise
from svie.problem.noise import GROUP
from svie.problem.problem import Problem
from svie.problem.source import Source


def try_on_more_paths(problem: Problem, x: Array) -> None:
    """Try the coefficients on more paths, if the P of ``x`` (d, P) could hide a wrong shape."""
    if x.shape[-1] not in (1, problem.d, problem.m):
        return
    wider = np.repeat(x[:, :1], problem.telling_paths, axis=1)
    for coefficient in problem.drift, problem.diffusion, problem.derivative:
        if coefficient:
            with suppress(Singular):  # the run may not need it at t = 0
                coefficient(0.0, wider)


def warn_of_missing_noise_axis(source: Source) -> None:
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


def warn_of_divergent_integral(problem: Problem, mesh: Array) -> None:
    """Warn of a fractional noise that is too rough for the kernel, or for a g that depends on x."""
    noises = enumerate(problem.noises)
    hurst = {j: noise.H for j, noise in noises if isinstance(noise, FractionalNoise)}
    if not hurst:
        return
    with np.errstate(all="ignore"):
        g = attempt(problem.diffusion, mesh.item(len(mesh) // 2), near_start(problem))
    if g is None:
        return
    for j, H in hurst.items():
        if need := _unmet_need(problem, g, j, H):
            checks.warn(
                f"{problem.noises[j]!r} needs {need}. The sums for the noise's integral diverge "
                "as the mesh is refined, so the results have no limit."
            )
            return


def _unmet_need(problem: Problem, g: Array, j: int, H: float) -> str | None:
    """Say what noise j, with the Hurst index H, needs and lacks.

    ``g`` is the diffusion at a few distinct states: (d, P), or (d, m, P) for shared noises.
    """
    driven = [j] if problem.diagonal else range(problem.d)
    for i in driven:
        g_ij = g[i] if problem.diagonal else g[i, j]
        beta = problem.noise_kernels[i].exponent
        if beta >= H and g_ij.any():
            return f"beta < H, but the noise kernel's exponent is {beta:g}"
        # In a system, g may depend on a smoother component, which does no harm.
        depends_on_x = problem.d == 1 and np.ptp(g_ij) > 0
        if H < 0.5 and beta >= 0 and depends_on_x:
            return "a diffusion that is free of x"
    return None


def _is_a_number_but_zero(entry: Any) -> bool:
    is_number = not isinstance(entry, list | tuple) and np.ndim(entry) == 0
    return bool(is_number and entry)
