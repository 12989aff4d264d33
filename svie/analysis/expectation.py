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
    require_nested,
    step_counts,
)
from svie.analysis.means import Means
from svie.problem import checks
from svie.problem.arrays import Array, Indices
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError, StabilityWarning
from svie.problem.mesh import ROUNDING, as_mesh, graded_mesh, locate
from svie.problem.noise import SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, default_method, make_scheme
from svie.schemes.scheme import Setting
from svie.solver.driver import Outcome, drive
from svie.solver.memory import refusing_memory_errors
from svie.solver.reducers import Observer
from svie.solver.workers import Workers

# One number of steps stands for itself and so many halvings.
_HALVINGS = 4
# A mesh with more than this many times its N steps is refined by save_at, and no longer by N.
_CROWDED = 1.5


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
        The times that ``observe`` gets: any in [0, T], increasing. Each mesh gains those that it
        lacks, and keeps its N in the results. Default: each mesh's own nodes.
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
    if np.ndim(paths):
        raise TypeError(
            "paths must be one number, since all levels run on the same paths. "
            + checks.recipe("multilevel Monte Carlo")
        )
    paths = checks.count("paths", paths)
    antithetic = checks.flag("antithetic", antithetic)
    if exact is not None:
        exact = checks.reals("exact", exact).copy()

    with refusing_memory_errors():
        fine, levels, kept = _nested_meshes(graded_mesh(counts[-1], r, T), counts, save_at)
        problem = Problem(equation, fine.item(-1), fine)
        method = default_method(problem, method, usual="hybrid")
        check_methods({"method": method}, implicit, trapezoid)
        settings = [
            Setting(problem, fine[nodes], fine, nodes, tol, implicit, trapezoid) for nodes in levels
        ]
        schemes = [make_scheme(method, setting, stream=k) for k, setting in enumerate(settings)]

    source = Source(problem, fine, seed, range(paths), antithetic=antithetic)
    reducer = Means(schemes, kept, observe, antithetic, exact)
    advice = f"The levels are N = {counts}: give steps as a list to leave out the coarse ones."
    try:
        outcome = drive(schemes, source, reducer, pool, compiled)
    except SolverError as error:
        if len(counts) == 1:
            raise
        raise SolverError(f"{error} {advice}", steps=error.steps) from None
    first_stable = _first_stable(outcome)
    checks.warn(*_warnings(outcome, advice))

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
    true_counts = [setting.steps for setting in settings]
    crowded = [n for n, true in zip(counts, true_counts, strict=True) if true > _CROWDED * n]
    first_fitted = first_stable
    if crowded:
        after_crowded = counts.index(crowded[-1]) + 1
        finest = len(counts) - 1  # it gives the mean, so it always stays
        first_fitted = max(first_stable, min(after_crowded, finest))
        remarks.append(
            f"With the times of save_at, the meshes have {true_counts} steps. The fits leave out "
            f"N = {crowded}, which hardly refine those times: keep N well above their number."
        )
    elif true_counts != counts:
        remarks.append(
            f"With the times of save_at, the meshes have {true_counts} steps. They refine less "
            "evenly than N does, which makes the bias and the order less sure."
        )
    if method == "milstein" and needs_noise_mesh(equation, settings[0].mesh, implicit, seed):
        remarks.append(
            "The bias leaves out the error of Milstein's noise mesh, which all levels share."
        )
    at_rest = reducer.at_rest(seed)
    heading = (title, *remarks)
    return summarise(counts, first_fitted, outcome.total, at_rest, exact, seed, heading)


def _level_counts(steps: int | Iterable[int]) -> list[int]:
    """Return the levels' numbers of steps, rising, each of which divides the last."""
    if not np.iterable(steps):
        finest = checks.count("steps", steps, checks.MOST_STEPS)
        divisors = (2**k for k in range(_HALVINGS + 1))
        steps = [finest // divisor for divisor in divisors if finest % divisor == 0]
    counts = step_counts(steps)
    require_nested(counts)
    return counts


def _with_times(mesh: Array, save_at: ArrayLike) -> Array:
    """Return ``mesh`` with those times of ``save_at`` that are no nodes of it, up to rounding."""
    times = checks.reals("save_at", save_at).ravel()
    T = mesh[-1]
    slack = ROUNDING * times
    outside = (times < 0) | (times - slack > T)
    if outside.any():
        raise ValueError(f"save_at must lie in [0, T = {T:g}], but has {times[outside][0]}.")
    nodes_below = mesh.searchsorted(times - slack, side="left")
    nodes_up_to = mesh.searchsorted(times + slack, side="right")
    lacking = times[nodes_below == nodes_up_to]
    return as_mesh("The mesh with save_at", np.union1d(mesh, lacking)) if len(lacking) else mesh


def _nested_meshes(
    graded: Array, counts: list[int], save_at: ArrayLike | None
) -> tuple[Array, list[Indices], list[Indices]]:
    """Return the finest mesh, each level's nodes in it, and which of those ``observe`` gets.

    A level has its share of the nodes of ``graded``, and all the times of ``save_at``.
    """
    shares = [level_nodes(graded, n) for n in counts]
    if save_at is None:
        return graded, shares, [np.arange(n + 1) for n in counts]
    fine = _with_times(graded, save_at)
    saved = locate("save_at", save_at, fine, "the finest mesh")
    levels = [np.union1d(fine.searchsorted(graded[share]), saved) for share in shares]
    return fine, levels, [nodes.searchsorted(saved) for nodes in levels]


def _first_stable(outcome: Outcome) -> int:
    """Return the level after the last coarse one that is unstable."""
    *coarse, _ = outcome.warnings
    unstable = [level for level, warnings in enumerate(coarse) if _unstable(warnings)]
    return max(unstable, default=-1) + 1


def _warnings(outcome: Outcome, advice: str) -> list[Warning]:
    """Return the finest level's warnings, and a coarser one's instability with the ``advice``.

    Only the finest level is meant to be accurate, but an unstable one would spoil the fits.
    """
    finest = outcome.warnings[-1]
    if _unstable(finest) or not outcome.instability():
        return finest
    (warning,) = outcome.instability()
    warning.args = (f"{warning} {advice}", *warning.args[1:])
    return [*finest, warning]


def _unstable(warnings: list[Warning]) -> bool:
    return any(isinstance(warning, StabilityWarning) for warning in warnings)
