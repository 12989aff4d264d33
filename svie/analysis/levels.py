"""Setting up one method on nested meshes, as a study and an expectation both do."""

from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.arrays import Array, Indices
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError
from svie.problem.kernels import CONSTANT
from svie.problem.noise import GROUP, Seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, make_scheme
from svie.schemes.milstein import NeedsNoiseMesh
from svie.schemes.scheme import Setting
from svie.solver.driver import drive
from svie.solver.reducers import Keep
from svie.solver.workers import Workers

# A trial run only asks whether the noise commutes, so its kernels may be rough.
_TRIAL_TOL = 1e-3


def step_counts(steps: Any) -> list[int]:
    """Return the levels' numbers of steps, rising."""
    if isinstance(steps, str) or not np.iterable(steps):
        raise TypeError(
            f"steps must be a list such as [64, 128, 256], but got {checks.brief(steps)}."
        )
    counts = sorted(checks.count("Each of steps", n, checks.MOST_STEPS) for n in steps)
    if not counts or len(set(counts)) < len(counts):
        raise ValueError(
            f"steps must list different numbers of steps, but got {checks.brief(counts)}."
        )
    return counts


def require_nested(counts: list[int]) -> None:
    """Refuse levels whose meshes do not all lie in the finest one's."""
    misfits = [n for n in counts if counts[-1] % n]
    if misfits:
        raise ValueError(
            f"Each of steps must divide the largest, {counts[-1]}, but {misfits[0]} does not."
        )


def level_nodes(fine: Array, steps: int) -> Indices:
    """Return where the nodes of a level with so many ``steps`` lie in the mesh ``fine``."""
    stride = (len(fine) - 1) // steps
    return np.arange(0, len(fine), stride)


def needs_noise_mesh(equation: Equation, mesh: Array, implicit: bool, seed: Seed) -> bool:
    """Whether Milstein's iterated integrals need increments finer than those on ``mesh``.

    They do unless the noise kernels are constant and the noises commute. The scheme itself tests
    the second as it goes, so it is tried on a few paths.
    """
    problem = Problem(equation, mesh.item(-1), mesh)
    if any(kernel != CONSTANT for kernel in problem.noise_kernels):
        return True
    if problem.m == 1:
        return False
    nodes = np.arange(len(mesh))
    scheme = make_scheme("milstein", Setting(problem, mesh, None, nodes, _TRIAL_TOL, implicit))
    source = Source(problem, mesh, seed, range(GROUP))
    keep_start = Keep(problem, nodes[:1], GROUP, share=True)
    one_thread = Workers(1, executor=None, progress=False)
    try:
        drive([scheme], source, keep_start, one_thread, compiled=False)
    except NeedsNoiseMesh:
        return True
    except SolverError:
        pass  # the real run will report it
    return False


def method_name(method: Method, implicit: bool, trapezoid: bool) -> str:
    """Return what a display calls the method."""
    if callable(method):
        return str(getattr(method, "__name__", type(method).__name__))
    name = f"trapezoid {method}" if trapezoid else method
    return f"implicit {name}" if implicit else name
