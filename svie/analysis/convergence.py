"""Strong errors and orders against a finer solution on the same paths."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor

from svie.analysis.errors import Errors
from svie.analysis.levels import level_setting, method_name, needs_noise_mesh, step_counts
from svie.analysis.study import Design, Study, summarise
from svie.analysis.theory import ANALYSED, predicted_orders
from svie.diagnostics.watch import warn
from svie.problem import checks
from svie.problem.equation import Equation
from svie.problem.kernels import Power
from svie.problem.mesh import graded_mesh
from svie.problem.noise import SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, make_scheme
from svie.schemes.scheme import Setting
from svie.solver.driver import drive
from svie.solver.reducers import Observer
from svie.solver.workers import Workers

_FINE_FOR_MILSTEIN = 2**14


def convergence_study(
    equation: Equation,
    steps: Iterable[int],
    *,
    method: Method = "fast_em",
    r: float = 1.0,
    T: float = 1.0,
    reference_steps: int | None = None,
    reference_method: Method | None = None,
    paths: int = 5000,
    p: float = 2,
    sup: bool = False,
    seed: SeedLike = None,
    observe: Observer | None = None,
    tol: float | None = None,
    implicit: bool = False,
    trapezoid: bool = False,
    compiled: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Study:
    """Measure the errors (E |x_ref(t_n) - x_n|^p)^(1/p) on graded meshes, and their orders.

    Parameters
    ----------
    equation : Equation
    steps : sequence of int
        The numbers of steps N to measure. Each must divide ``reference_steps``.
    method : str or callable
        A method of `solve`, or your own scheme ``(equation, mesh, sample) -> x``. That is called
        once for each block of paths and mesh, perhaps on several threads, and returns every
        node, time first. ``sample`` has ``dW`` (on ``mesh``), ``x0``, ``rng``, ``noise_mesh`` and
        ``fine_dW``.
    r, T : float
        The grading and the final time of every mesh.
    reference_steps : int, optional
        Default: 8 times the largest of ``steps``, doubled up to 2**14 or more where Milstein needs
        a noise mesh, which is then the reference's mesh.
    reference_method : str or callable, optional
        Default: ``method``. Your own scheme needs one, since a wrong scheme converges to itself.
        An exact solution fits here, and ``reference_steps`` may then be the largest of ``steps``.
    paths : int
    p : float
        The norm's exponent, at least 1. Components are combined by the Euclidean norm.
    sup : bool
        Also measure ``err_sup``, (E max_n |x_ref(t_n) - x_n|^p)^(1/p), with the maximum inside.
    observe : callable, optional
        A function ``(t, x)`` of a whole mesh and a block's states. It returns the quantity whose
        error is wanted, time first and paths last.
    seed, tol, implicit, trapezoid, compiled, workers, executor, progress
        As in `solve`, for the levels and the reference alike.
    """
    problem, counts = Problem(equation, checks.positive("T", T)), step_counts(steps)
    pool, seed = Workers(workers, executor, progress), as_seed(seed)
    paths, implicit = checks.count("paths", paths), checks.flag("implicit", implicit)
    if (p := checks.number("p", p)) < 1:
        raise ValueError(f"p must be at least 1, but got {p:g}.")
    if observe is not None:
        checks.function("observe", observe, "t, x")
    reference_method = _reference_method(method, reference_method)
    options = tol, implicit, trapezoid
    check_methods({"method": method, "reference_method": reference_method}, *options)
    if reference_steps is None:
        reference_steps = 8 * counts[-1]
        if "milstein" in (method, reference_method) and needs_noise_mesh(
            problem, graded_mesh(counts[0], r, T), implicit, seed
        ):
            reference_steps <<= max(math.ceil(math.log2(_FINE_FOR_MILSTEIN / reference_steps)), 0)
    reference_steps = checks.count("reference_steps", reference_steps, checks.MOST_STEPS)
    _require_finer(reference_steps, counts, same_method=method == reference_method)
    fine = graded_mesh(reference_steps, r, T)
    problem = Problem(equation, fine.item(-1), fine)  # its kernels now show all that fine resolves

    def setting(n: int) -> Setting:
        return level_setting(problem, fine, n, *options)

    schemes = [make_scheme(method, setting(n), stream=k) for k, n in enumerate(counts)]
    stream = len(counts) if callable(method) else 0
    schemes += [make_scheme(reference_method, setting(reference_steps), "reference_method", stream)]
    source = Source(problem, fine, seed, range(paths))
    reducer = Errors(schemes, observe, p, checks.flag("sup", sup))
    outcome = drive(schemes, source, reducer, pool, compiled)
    warn(outcome.instability())

    theory = math.nan, math.nan
    if method in ANALYSED and r >= 1 and not (implicit or trapezoid):
        match [*set(problem.drift_kernels), *set(problem.noise_kernels)]:
            case [Power(alpha), Power(beta)] if alpha >= 0 and beta >= 0:
                theory = predicted_orders(alpha, beta, r, str(method))
    names = (
        method_name(method, implicit, trapezoid),
        method_name(reference_method, implicit, trapezoid),
    )
    design = Design(*names, reference_steps, not callable(reference_method), r, paths, p)
    return summarise(counts, outcome.total, fine, theory, seed, design)


def _reference_method(method: Method, reference: Method | None) -> Method:
    if reference is None and callable(method):
        raise ValueError(
            "Your own method needs a reference_method, such as 'fast_em' or an exact solution, "
            "because a wrong scheme would converge to itself."
        )
    return method if reference is None else reference


def _require_finer(reference: int, counts: list[int], same_method: bool) -> None:
    if misfits := [n for n in counts if reference % n]:
        common = math.lcm(*counts)
        raise ValueError(
            f"Each of steps must divide reference_steps={reference}, but {misfits[0]} does not: "
            f"reference_steps={-(-max(reference, 8 * counts[-1]) // common) * common} would work."
        )
    if same_method and reference == counts[-1]:
        raise ValueError(
            f"reference_steps={reference} is the largest of steps, which would be compared with "
            f"itself: use {8 * reference}, or another reference_method."
        )
