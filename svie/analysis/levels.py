"""Setting up one method on nested meshes, as every study does."""

from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.exceptions import SolverError
from svie.problem.noise import GROUP, Seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, make_scheme
from svie.schemes.milstein import NeedsNoiseMesh
from svie.schemes.scheme import Setting
from svie.solver.driver import drive
from svie.solver.reducers import Keep
from svie.solver.workers import Workers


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


def level_setting(
    problem: Problem, fine: Array, steps: int, tol: float | None, implicit: bool, trapezoid: bool
) -> Setting:
    """Return the setting of the level that takes its nodes and its noise from the mesh ``fine``."""
    nodes = np.arange(0, len(fine), (len(fine) - 1) // steps)
    return Setting(problem, fine[nodes], fine, nodes, tol, implicit, trapezoid)


def needs_noise_mesh(problem: Problem, mesh: Array, implicit: bool, seed: Seed) -> bool:
    """Find out by trying Milstein without one, on a few paths."""
    nodes = np.arange(len(mesh))
    try:
        scheme = make_scheme("milstein", Setting(problem, mesh, None, nodes, 1e-3, implicit))
        if problem.m > 1:
            source = Source(problem, mesh, seed, range(GROUP))
            keep = Keep(problem, nodes[:1], GROUP, True)
            drive([scheme], source, keep, Workers(1, None, False), compiled=False)
    except NeedsNoiseMesh:
        return True
    except SolverError:
        pass  # the study itself will report it
    return False


def method_name(method: Method, implicit: bool, trapezoid: bool) -> str:
    """Return what a display calls the method."""
    if callable(method):
        return str(getattr(method, "__name__", type(method).__name__))
    return "implicit " * implicit + "trapezoid " * trapezoid + method
