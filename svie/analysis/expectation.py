"""An expectation, with its sampling error and its bias."""

from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from svie.analysis.estimate import Estimate, summarise
from svie.analysis.levels import level_setting, method_name, needs_noise_mesh, step_counts
from svie.analysis.means import Means
from svie.diagnostics.watch import warn
from svie.problem import checks
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError, StabilityWarning
from svie.problem.mesh import graded_mesh, locate
from svie.problem.noise import SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, make_scheme
from svie.solver.driver import drive
from svie.solver.reducers import Observer
from svie.solver.workers import Workers

_HALVINGS = 4


def expectation(
    equation: Equation,
    observe: Observer,
    steps: int | Iterable[int],
    *,
    method: Method = "hybrid",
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
    method : str or callable
        As in `solve`. The finest mesh is the noise mesh of all.
    r, T : float
        The grading and the final time of every mesh.
    paths : int
    save_at : array_like, optional
        The nodes that ``observe`` gets, all on the coarsest mesh. Default: each mesh's own.
    antithetic : bool
        Give every second path the start and the mirrored normals of the one before. ``paths`` is
        then even and counts both, and the standard errors are those of the pairs' means.
    exact : array_like, optional
        The true value. The orders are then those of the errors against it.
    seed, tol, implicit, trapezoid, compiled, workers, executor, progress
        As in `solve`.

    Returns
    -------
    Estimate
        With ``mean``, ``se``, ``bias``, ``levels``, ``orders``, ``seed``, ``plot()`` and
        ``to_latex()``. The bias is a guide to sign and size, and no bound.
    """
    counts = _levels(steps)
    fine = graded_mesh(counts[-1], r, T)
    problem = Problem(equation, fine.item(-1), fine)
    pool, seed = Workers(workers, executor, progress), as_seed(seed)
    check_methods({"method": method}, tol, implicit, trapezoid)
    paths, antithetic = checks.count("paths", paths), checks.flag("antithetic", antithetic)
    if antithetic and paths % 2:
        raise ValueError(f"With antithetic=True, paths must be even, but got {paths}.")
    exact = None if exact is None else checks.reals("exact", exact).copy()

    settings = [level_setting(problem, fine, n, tol, implicit, trapezoid) for n in counts]
    kept = [np.arange(n + 1) for n in counts]
    if save_at is not None:
        kept = [
            locate("save_at", save_at, s.mesh, f"the mesh with N = {s.steps}") for s in settings
        ]
    schemes = [make_scheme(method, setting, stream=k) for k, setting in enumerate(settings)]
    source = Source(problem, fine, seed, range(paths), antithetic=antithetic)
    reducer = Means(settings, kept, observe, antithetic, exact)
    advice = f"The levels are N = {counts}: give steps as a list to leave out the coarse ones."
    try:
        outcome = drive(schemes, source, reducer, pool, compiled)
    except SolverError as error:
        raise SolverError(f"{error} {advice}" if len(counts) > 1 else str(error)) from None
    # Only the finest level is meant to be accurate, but an unstable one would spoil the fits.
    *coarse, finest = faults = outcome.faults[: len(counts)]
    unstable = [any(isinstance(w, StabilityWarning) for w in found) for found in faults]
    stable = max((k + 1 for k in range(len(coarse)) if unstable[k]), default=0)
    warn(finest)
    if stable and not unstable[-1]:
        warn([StabilityWarning(f"{outcome.instability()[0]} {advice}")])

    title = (
        f"Expectation by {method_name(method, implicit, trapezoid)} with r = {r:g} and "
        f"N = {counts[-1]}: {paths:,} paths{' in antithetic pairs' * antithetic}, seed {seed!r}"
    )
    if outcome.why_not:
        title += f"; not compiled, because {outcome.why_not}"
    remarks = [f"The fits leave out N = {counts[:stable]}, as unstable."] if stable else []
    if method == "milstein" and needs_noise_mesh(problem, settings[0].mesh, implicit, seed):
        remarks += [
            "The bias leaves out the error of Milstein's noise mesh, which all levels share."
        ]
    tolerance = getattr(schemes[-1], "tol", 0)
    return summarise(counts, stable, outcome.total, tolerance, exact, seed, (title, *remarks))


def _levels(steps: int | Iterable[int]) -> list[int]:
    if not np.iterable(steps):
        finest = checks.count("steps", steps, checks.MOST_STEPS)
        steps = [finest // 2**k for k in range(_HALVINGS + 1) if finest % 2**k == 0]
    counts = step_counts(steps)
    if misfits := [n for n in counts if counts[-1] % n]:
        raise ValueError(
            f"Each of steps must divide the largest, {counts[-1]}, but {misfits[0]} does not."
        )
    return counts
