"""Sample paths of an equation on one mesh."""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.equation import Equation
from svie.problem.mesh import as_mesh, locate
from svie.problem.noise import Seed, SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, default_method, make_scheme
from svie.schemes.scheme import Scheme, Setting
from svie.schemes.user import UserScheme
from svie.solver.driver import drive
from svie.solver.memory import refusing_memory_errors
from svie.solver.reducers import Keep, Observe, Observer, Reducer
from svie.solver.solution import Solution
from svie.solver.workers import Workers


def solve(
    equation: Equation,
    mesh: ArrayLike,
    *,
    method: Method | None = None,
    paths: int | None = None,
    seed: SeedLike = None,
    dW: ArrayLike | None = None,
    noise_mesh: ArrayLike | None = None,
    save_at: ArrayLike | None = None,
    observe: Observer | None = None,
    antithetic: bool = False,
    tol: float | None = None,
    implicit: bool = False,
    trapezoid: bool = False,
    compiled: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Solution:
    """Simulate paths of ``equation``, whose kernels carry no 1/Γ factor.

    Parameters
    ----------
    equation : Equation
    mesh : array_like
        Strictly increasing times from 0, such as `graded_mesh` returns.
    method : {"fast_em", "em", "averaged", "milstein", "hybrid"} or callable, optional
        Default: "fast_em", or "averaged" for an equation with a ``noise`` of its own.
        With H = 1/2 - beta:

        - "em" (3.6) and "fast_em" (3.12) have order H at T, and differ only in the default ``tol``.
        - "averaged" takes the noise kernel's mean over each cell, and assumes nothing of the noise.
        - "milstein" (3.13) has order min(1 - alpha + H, 2H). For one beta in (0, 1/2) it samples
          its iterated integrals. It needs a ``noise_mesh`` for other noise kernels, for ``dW``
          unless beta is 0, and at beta = 0 for a noise that does not commute.
        - "hybrid" integrates the last cell's singularity exactly: use it when H is small.
        - Your own scheme is a function ``(equation, mesh, sample) -> x``, as in
          `convergence_study`.
    paths : int, optional
        Default: as many as ``dW`` has, else 1, or one antithetic pair.
    seed : int, SeedSequence or Generator, optional
        Path k is the same for any ``paths``, to rounding, and bit for bit for any workers.
    dW : array_like, optional
        The increments on ``noise_mesh``, time first and paths last. A random x0 and the hybrid
        scheme need a ``seed`` as well, from which they draw what ``dW`` does not hold. So give
        each ``dW`` its own seed: runs that share one are correlated.
    noise_mesh : array_like, optional
        A mesh that contains ``mesh``, on which the noise is drawn. Default: ``mesh``.
    save_at : array_like, optional
        The nodes to keep, increasing. Default: all.
    observe : callable, optional
        A function ``(t, x)`` of the kept times and one block's states that returns an array with
        paths last. The results are joined as `Solution.observed`, and no states are stored.
    antithetic : bool
        Give every second path the start and the mirrored normals of the one before. ``paths`` is
        then even and counts both, and the standard errors are those of the pairs' means. All
        noise must be Brownian, and drawn from the seed.
    tol : float, optional
        The relative error allowed in the kernels, for a cost of about N log N. 0 sums the past
        directly, for N². Default: 0 for "em", else 1e-8. Your own scheme gets it through
        ``sample.history()``.
    implicit : bool
        Take the drift at each cell's right end, by Newton's method. It cures a stiff drift.
    trapezoid : bool
        Interpolate the drift linearly on each cell. Its right end is predicted and corrected once,
        or solved for with ``implicit``. It shrinks the drift's error, not the noise's.
    compiled : bool, optional
        Whether to run the compiled loop, which needs numba and gives the same paths, to rounding.
        Default: if the run is long enough to pay, and the equation allows it. True raises a
        ValueError with the reason if it cannot.
    workers : int, optional
        Threads; default: all cores at hand. With ``executor``, give its number of workers:
        twice as many tasks are in flight at most, and 64 by default.
    executor : concurrent.futures.Executor, optional
        Where to run the blocks of paths instead.
    progress : bool, optional
        Default: a bar after a few seconds, in a terminal or a live notebook.

    Raises
    ------
    SolverError
        If a state is not finite, or an implicit step has no trustworthy root.

    Warns
    -----
    StabilityWarning
        If the longest step is too long for the drift to be stable.
    AccuracyWarning
        If the method misses the noise's variance at T by over a tenth.
    UserWarning
        If a kernel has no fast sum, and its direct sum will be slow.
    """
    times = as_mesh("mesh", mesh)
    fine = None if noise_mesh is None else as_mesh("noise_mesh", noise_mesh)
    problem = Problem(equation, times.item(-1), times if fine is None else fine)
    method = default_method(problem, method, "fast_em")
    check_methods({"method": method}, implicit, trapezoid)
    pool = Workers(workers, executor, progress)

    every_node = np.arange(len(times))
    kept = every_node if save_at is None else locate("save_at", save_at, times, "mesh")
    nodes = every_node if fine is None else locate("mesh", times, fine, "noise_mesh")
    free_path = dW is None and noise_mesh is None
    setting = Setting(problem, times, fine, nodes, tol, implicit, trapezoid, free_path=free_path)

    antithetic = checks.flag("antithetic", antithetic)
    if paths is not None:
        paths = checks.count("paths", paths)
    if dW is not None:
        dW = _given_increments(dW, setting, paths)
        paths = dW.shape[-1]
    paths = paths or (2 if antithetic else 1)
    reducer: Reducer
    if observe is None:
        reducer = Keep(problem, kept, paths, share=executor is None)
    else:
        reducer = Observe(problem, kept, paths, times[kept], observe)

    with refusing_memory_errors():
        scheme = make_scheme(method, setting)
        seed = _seed(seed, scheme, dW)
        source = Source(problem, setting.fine, seed, range(paths), dW, antithetic, whole_mesh=fine)
        outcome = drive([scheme], source, reducer, pool, compiled)
    checks.warn(*outcome.warnings[0])
    x = outcome.total if observe is None else None
    observed = None if observe is None else outcome.total
    return Solution(times[kept], x, seed, observed, outcome.compiled, outcome.why_not, antithetic)


def _given_increments(dW: ArrayLike, setting: Setting, paths: int | None) -> Array:
    """Return the user's increments up to the mesh's last node, as (steps, m, paths)."""
    problem = setting.problem
    given = checks.reals("dW", dW)
    steps = setting.steps if setting.noise_mesh is None else len(setting.noise_mesh) - 1
    leading = (steps, *problem.noise_shape)
    if given.shape[:-1] != leading or not given.size:
        sizes = ", ".join(map(str, leading))
        axes = "noises, paths" if problem.noise_shape else "paths"
        is_turned = given.ndim == len(leading) + 1 and len(given) != steps and steps in given.shape
        hint = " Is it transposed?" if is_turned else ""
        raise ValueError(
            f"dW has shape {given.shape}, but needs ({sizes}, paths): steps of the noise mesh, "
            f"{axes}.{hint}"
        )
    if paths not in (None, given.shape[-1]):
        raise ValueError(f"paths is {paths}, but dW has {given.shape[-1]}: leave paths out.")
    return given.reshape(steps, problem.m, -1)[: setting.nodes[-1]]


def _seed(seed: SeedLike, scheme: Scheme, dW: Array | None) -> Seed | None:
    """Return the seed that repeats the run, or None if ``dW`` is all that is random."""
    if seed is not None or dW is None:
        return as_seed(seed)
    if scheme.problem.random_start:
        raise ValueError("dW needs a seed beside it, because x0 is random: give both.")
    if scheme.extra_normals:
        raise ValueError(
            "dW needs a seed beside it, because method='hybrid' draws more normals: give both."
        )
    return as_seed(None) if isinstance(scheme, UserScheme) else None  # for sample.rng
