"""What the memory of an Euler run costs, counted and not timed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svie.history.fitting import allowed_errors
from svie.problem.equation import Equation
from svie.problem.mesh import as_mesh
from svie.problem.problem import Problem
from svie.schemes.euler import direct_euler
from svie.schemes.scheme import Setting


class Cost(NamedTuple):
    """Counts for one path."""

    multiplications: int
    """In the sums over the past: the entries of the matrices that the run applies."""
    exponentials: int
    """The terms that both kernels share; 0 for the direct sum."""
    kernel_error: float
    """The largest error of either kernel over the lags of the terms, relative as ``tol`` is."""


def memory_cost(equation: Equation, mesh: ArrayLike, tol: float) -> Cost:
    """Return the cost of the memory that ``solve(equation, mesh, tol=tol)`` runs."""
    times = as_mesh("mesh", mesh)
    problem = Problem(equation, times.item(-1), times)
    weights = direct_euler(Setting(problem, times, None, np.arange(len(times)), tol)).weights
    count, live = len(weights.rules), weights.live
    # A step sums the live terms, the start and the stored cells up to its own.
    step = np.arange(weights.steps)
    cells = 1 + (step if weights.direct else step % weights.length)
    sums = (live[step // weights.length] + 1 + count * cells).sum()
    # After a panel, each term that lives on decays and takes in the panel's cells.
    total = problem.d * int(sums + live.sum() * (1 + count * weights.length))
    if weights.exponentials is None:
        return Cost(total, 0, 0.0)
    rates, amplitudes, _ = weights.exponentials
    lags = np.geomspace(weights.shortest_lag, times[-1], 4000)
    exact = np.array([[kernel(lags, 0 * lags) for kernel in row] for row in weights.kernels])
    fitted = amplitudes @ np.exp(-rates[..., None] * lags)
    if all(kernel.falling_power for row in weights.kernels for kernel in row):
        return Cost(total, weights.terms, float(np.abs(fitted / exact - 1).max()))
    # Any other kernel may vanish.
    allowed = [
        [allowed_errors(k, lags, k(lags, 0 * lags), tol) for k in row] for row in weights.kernels
    ]
    return Cost(total, weights.terms, tol * float((np.abs(fitted - exact) / allowed).max()))
