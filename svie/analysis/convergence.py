"""Strong errors and orders against a finer solution on the same paths."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Literal

from svie.analysis.errors import Errors
from svie.analysis.levels import (
    level_nodes,
    method_name,
    needs_noise_mesh,
    require_nested,
    step_counts,
)
from svie.analysis.study import Design, Study, summarise
from svie.analysis.theory import NO_THEORY, theory_for
from svie.problem import checks
from svie.problem.equation import Equation
from svie.problem.mesh import graded_mesh
from svie.problem.noise import SeedLike, as_seed
from svie.problem.problem import Problem
from svie.problem.source import Source
from svie.schemes.methods import Method, check_methods, default_method, make_scheme
from svie.schemes.scheme import Setting
from svie.solver.driver import drive
from svie.solver.memory import refusing_memory_errors
from svie.solver.reducers import Observer
from svie.solver.workers import Workers

# The default reference has so many steps for each of the finest level's,
_FINER = 8
# and at least so many in all, if Milstein takes its iterated integrals from the reference's mesh.
_FINE_FOR_MILSTEIN = 2**14
# With reference_steps="next", each level's own reference is so many times finer.
_NEXT = 2


def convergence_study(
    equation: Equation,
    steps: Iterable[int],
    *,
    method: Method | None = None,
    r: float = 1.0,
    T: float = 1.0,
    reference_steps: int | Literal["next"] | None = None,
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
        The numbers of steps N to measure. Each must divide ``reference_steps``, or with "next" the
        largest.
    method : str or callable, optional
        A method of `solve`. Default: "fast_em", or "averaged" if the equation has a ``noise`` of
        its own. Your own scheme is a function ``(equation, mesh, sample) -> x``. It is called once
        for each block of paths and mesh, perhaps on several threads, and returns every node, time
        first. ``sample`` has ``dW`` (on ``mesh``), ``x0``, ``rng``, ``noise_mesh``, ``fine_dW``
        and ``history()``, whose sums follow ``tol``.
    r, T : float
        The grading and the final time of every mesh.
    reference_steps : int or "next", optional
        Default: 8 times the largest of ``steps``, doubled up to 2**14 or more where Milstein needs
        a noise mesh, which is then the reference's mesh. "next" compares each N with 2N steps.
        Each level then sees the same share of its true error, so the order has no bias from a near
        reference. The noise is drawn on the finest mesh, or on that default if Milstein needs it.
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

    Returns
    -------
    Study
        With ``errors``, ``orders``, ``pointwise``, ``rates``, ``seed``, ``plot()`` and
        ``to_latex()``. The ``theory`` beside each order holds for coefficients that are Lipschitz
        in x, smoother for Milstein, and regular enough in t. None of that is checked.
    """
    counts = step_counts(steps)
    pool = Workers(workers, executor, progress)
    seed = as_seed(seed)
    paths = checks.count("paths", paths)
    implicit = checks.flag("implicit", implicit)
    sup = checks.flag("sup", sup)
    p = checks.number("p", p)
    if p < 1:
        raise ValueError(f"p must be at least 1, but got {p:g}.")
    if observe is not None:
        checks.function("observe", observe, "t, x")

    def milstein_needs_finer() -> bool:
        coarsest = graded_mesh(counts[0], r, T)
        uses_milstein = "milstein" in (method, reference_method)
        return uses_milstein and needs_noise_mesh(equation, coarsest, implicit, seed)

    # The noise is drawn on the mesh `fine`, which contains all the others.
    against_next = isinstance(reference_steps, str)
    if against_next:
        checks.choice("reference_steps", reference_steps, ["next"])
        require_nested(counts)
        fine_steps = _NEXT * counts[-1]
        if milstein_needs_finer():
            fine_steps = _default_reference(counts[-1], for_milstein=True)
    elif reference_steps is None:
        fine_steps = _default_reference(counts[-1], for_milstein=milstein_needs_finer())
    else:
        fine_steps = checks.count("reference_steps", reference_steps)
    checks.count("reference_steps", fine_steps, checks.MOST_STEPS)
    with refusing_memory_errors():
        fine = graded_mesh(fine_steps, r, T)
        problem = Problem(equation, fine.item(-1), fine)

    method = default_method(problem, method, usual="fast_em")
    reference_method = _reference_method(problem, method, reference_method)
    methods = {"method": method, "reference_method": reference_method}
    check_methods(methods, implicit, trapezoid)
    _require_finer(fine_steps, counts, same_method=method == reference_method)

    reference_counts = [_NEXT * n if against_next else fine_steps for n in counts]
    runs, references = _plan(counts, reference_counts, same_method=method == reference_method)
    schemes = []
    with refusing_memory_errors():
        for index, (argument, n) in enumerate(runs):
            nodes = level_nodes(fine, n)
            setting = Setting(problem, fine[nodes], fine, nodes, tol, implicit, trapezoid)
            # Each run of a user's function draws from a stream of its own, counted from 0.
            stream = index if callable(method) else index - len(counts)
            schemes.append(make_scheme(methods[argument], setting, argument, stream))

    source = Source(problem, fine, seed, range(paths))
    outcome = drive(schemes, source, Errors(schemes, references, observe, p, sup), pool, compiled)
    checks.warn(*outcome.instability())

    design = Design(
        method=method_name(method, implicit, trapezoid),
        reference=method_name(reference_method, implicit, trapezoid),
        reference_steps=reference_counts[-1],
        reference_errs=not callable(reference_method),
        r=r,
        paths=paths,
        p=p,
        against_next=against_next,
    )
    theory = NO_THEORY if implicit or trapezoid else theory_for(problem, method, r)
    meshes = [scheme.setting.mesh for scheme in schemes[: len(counts)]]
    return summarise(meshes, outcome.total, theory, seed, design)


def _reference_method(problem: Problem, method: Method, reference: Method | None) -> Method:
    if reference is None and callable(method):
        ours = default_method(problem, None, usual="fast_em")
        raise ValueError(
            f"Your own method needs a reference_method, such as {ours!r} or an exact solution, "
            "because a wrong scheme would converge to itself."
        )
    return method if reference is None else reference


def _default_reference(finest: int, for_milstein: bool) -> int:
    """Return the reference's steps, if the levels have up to ``finest``."""
    steps = _FINER * finest
    while for_milstein and steps < _FINE_FOR_MILSTEIN:
        steps *= 2
    return steps


def _plan(
    counts: list[int], reference_counts: list[int], same_method: bool
) -> tuple[list[tuple[str, int]], list[int]]:
    """Return the runs to make, and which of them is each level's reference.

    A run is the argument that names its method, and its steps. The levels come first. None is made
    twice, so a level may be the reference of the one before.
    """
    runs = [("method", n) for n in counts]
    references = []
    for n in reference_counts:
        is_level = same_method and n in counts
        run = ("method" if is_level else "reference_method", n)
        if run not in runs:
            runs.append(run)
        references.append(runs.index(run))
    return runs, references


def _require_finer(reference: int, counts: list[int], same_method: bool) -> None:
    """Refuse a reference whose mesh does not contain every level's, or that is a level itself."""
    misfits = [n for n in counts if reference % n]
    if misfits:
        common = math.lcm(*counts)
        least = max(reference, _FINER * counts[-1])
        advised = common * math.ceil(least / common)
        raise ValueError(
            f"Each of steps must divide reference_steps={reference}, but {misfits[0]} does not: "
            f"reference_steps={advised} would work."
        )
    if same_method and reference == counts[-1]:
        raise ValueError(
            f"reference_steps={reference} is the largest of steps, which would be compared with "
            f"itself: use {_FINER * reference}, or another reference_method."
        )
