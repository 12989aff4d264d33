"""An expectation, with its sampling error and its bias."""

from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from svie.analysis.estimate import Estimate, summarise
from svie.analysis.levels import (
    level_nodes,
    method_name,
    needs_noise_mesh,
    refuse_too_large,
    step_counts,
)
from svie.analysis.means import Means
from svie.diagnostics.watch import warn
from svie.problem import checks
from svie.problem.checks import Indices
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError, StabilityWarning
from svie.problem.mesh import graded_mesh, locate
from svie.problem.noise import SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, default_method, make_scheme
from svie.schemes.scheme import Setting
from svie.solver.driver import Outcome, drive
from svie.solver.reducers import Observer
from svie.solver.workers import Workers

# One number of steps stands for itself and so many halvings.
_HALVINGS = 4


def expectation(
    equation: Equation,
    observe: Observer,
    steps: int | Iterable[int],
    *,
    method: Method | None = None,
    r: float = 1.0,
    T: float = 1.0,
    paths: int = 10_000,
    seed: SeedLike = None,
    save_at: ArrayLike | None = None,
    antithetic: bool = False,
    exact: ArrayLike | None = None,
    tol: float | None = None,
    implicit: bool = False,
    trapezoid: bool = False,
    compiled: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate E observe(t, x), its standard error, and its bias from the changes between meshes.

    All meshes run on the same paths, and the memory does not grow with ``paths``.

    Parameters
    ----------
    equation : Equation
    observe : callable
        A function ``(t, x)`` of the kept times and one block's states, as in `solve`. It returns
        finite values with paths last, each from its own path alone. Any leading axes must be the
        same on every mesh.
    steps : int or sequence of int
        The numbers of steps N, which must divide the largest. One number stands for itself and up
        to four halvings. The bias needs three or more.
    method : str or callable, optional
        As in `solve`. Default: "hybrid", or "averaged" if the equation has a ``noise`` of its own.
        The finest mesh is the noise mesh of all.
    r, T : float
        The grading and the final time of every mesh.
    paths : int
    save_at : array_like, optional
        The nodes that ``observe`` gets, all on the coarsest mesh. Default: each mesh's own.
    antithetic : bool
        Give every second path the start and the mirrored normals of the one before. ``paths`` is
        then even and counts both, and the standard errors are those of the pairs' means. All
        noise must be Brownian.
    exact : array_like, optional
        The true value. The orders, and what the display says of the two errors, then come from
        the errors against it.
    seed, tol, implicit, trapezoid, compiled, workers, executor, progress
        As in `solve`.

    Returns
    -------
    Estimate
        With ``mean``, ``se``, ``bias``, ``levels``, ``orders``, ``seed``, ``plot()`` and
        ``to_latex()``. The bias is a guide to sign and size, and no bound.
    """
    counts = _level_counts(steps)
    pool = Workers(workers, executor, progress)
    seed = as_seed(seed)
    paths = checks.count("paths", paths)
    antithetic = checks.flag("antithetic", antithetic)
    if antithetic and paths % 2:
        raise ValueError(f"With antithetic=True, paths must be even, but got {paths}.")
    if exact is not None:
        exact = checks.reals("exact", exact).copy()

    with refuse_too_large():
        fine = graded_mesh(counts[-1], r, T)
        problem = Problem(equation, fine.item(-1), fine)
        method = default_method(problem, method, usual="hybrid")
        check_methods({"method": method}, tol, implicit, trapezoid)
        settings = [
            Setting(problem, fine[nodes], fine, nodes, tol, implicit, trapezoid)
            for nodes in (level_nodes(fine, n) for n in counts)
        ]
        kept = [_kept_nodes(setting, save_at) for setting in settings]
        schemes = [make_scheme(method, setting, stream=k) for k, setting in enumerate(settings)]

    source = Source(problem, fine, seed, range(paths), antithetic=antithetic)
    reducer = Means(settings, kept, observe, antithetic, exact)
    advice = f"The levels are N = {counts}: give steps as a list to leave out the coarse ones."
    try:
        outcome = drive(schemes, source, reducer, pool, compiled)
    except SolverError as error:
        raise SolverError(f"{error} {advice}" if len(counts) > 1 else str(error)) from None
    first_stable = _first_stable(outcome)
    warn(_warnings(outcome, advice))

    pairs = " in antithetic pairs" if antithetic else ""
    title = (
        f"Expectation by {method_name(method, implicit, trapezoid)} with r = {r:g} and "
        f"N = {counts[-1]}: {paths:,} paths{pairs}, seed {seed!r}"
    )
    if outcome.why_not:
        title += f"; not compiled, because {outcome.why_not}"
    remarks = []
    if first_stable:
        remarks.append(f"The fits leave out N = {counts[:first_stable]}, as unstable.")
    if method == "milstein" and needs_noise_mesh(equation, settings[0].mesh, implicit, seed):
        remarks.append(
            "The bias leaves out the error of Milstein's noise mesh, which all levels share."
        )
    tolerance = getattr(schemes[-1], "tol", 0)
    heading = (title, *remarks)
    return summarise(counts, first_stable, outcome.total, tolerance, exact, seed, heading)


def _level_counts(steps: int | Iterable[int]) -> list[int]:
    """Return the levels' numbers of steps, rising, each of which divides the last."""
    if not np.iterable(steps):
        finest = checks.count("steps", steps, checks.MOST_STEPS)
        divisors = (2**k for k in range(_HALVINGS + 1))
        steps = [finest // divisor for divisor in divisors if finest % divisor == 0]
    counts = step_counts(steps)
    misfits = [n for n in counts if counts[-1] % n]
    if misfits:
        raise ValueError(
            f"Each of steps must divide the largest, {counts[-1]}, but {misfits[0]} does not."
        )
    return counts


def _kept_nodes(setting: Setting, save_at: ArrayLike | None) -> Indices:
    """Return the nodes of a level that ``observe`` gets."""
    if save_at is None:
        return np.arange(len(setting.mesh))
    return locate("save_at", save_at, setting.mesh, f"the mesh with N = {setting.steps}")


def _first_stable(outcome: Outcome) -> int:
    """Return the level after the last coarse one that is unstable."""
    *coarse, _ = outcome.faults
    unstable = [level for level, faults in enumerate(coarse) if _unstable(faults)]
    return max(unstable, default=-1) + 1


def _warnings(outcome: Outcome, advice: str) -> list[Warning]:
    """Return the finest level's warnings, and a coarser one's instability with the ``advice``.

    Only the finest level is meant to be accurate, but an unstable one would spoil the fits.
    """
    finest = outcome.faults[-1]
    if _unstable(finest) or not outcome.instability():
        return finest
    (warning,) = outcome.instability()
    warning.args = (f"{warning} {advice}", *warning.args[1:])
    return [*finest, warning]


def _unstable(faults: list[Warning]) -> bool:
    return any(isinstance(fault, StabilityWarning) for fault in faults)
