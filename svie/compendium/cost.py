"""What the memory of an Euler run costs, counted and not timed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svie.problem.equation import Equation
from svie.problem.mesh import as_mesh
from svie.problem.model import Model
from svie.solver.euler import Euler
from svie.solver.methods import kernel_tolerance
from svie.solver.scheme import Setting


class Cost(NamedTuple):
    """Counts for one path."""

    multiplications: int
    """In the sums over the past: the entries of the matrices that the run applies."""
    exponentials: int
    """The terms that both kernels share; 0 for the direct sum."""
    kernel_error: float
    """The largest relative error of either kernel over the lags where the terms are used."""


def memory_cost(equation: Equation, mesh: ArrayLike, tol: float) -> Cost:
    """Return the cost of the memory that ``solve(equation, mesh, tol=tol)`` runs."""
    model, times = Model(equation), as_mesh("mesh", mesh)
    setting = Setting(model, times, None, np.arange(len(times)), kernel_tolerance(tol, "em"), False)
    memory, total = Euler(setting).memory, 0
    for index in range(-(-memory.steps // memory.length)):
        weights, _, decay, fold = memory.block(index)
        steps, columns = weights.shape[1:]
        # A step never touches the cells after its own.
        total += steps * columns - len(memory.kernels) * steps * (steps - 1) // 2
        total += sum(part[0].size for part in (decay, fold) if part is not None)
    if memory.direct:
        return Cost(model.d * total, 0, 0.0)
    rates, weights, _ = memory.exponentials
    lags = np.geomspace(memory.shortest_lag, times[-1], 4000)
    exponents = np.stack([kernel.exponents for kernel in memory.kernels], axis=1)
    ratio = weights @ np.exp(-rates[..., None] * lags) * lags ** exponents[..., None]
    return Cost(model.d * total, memory.terms, float(np.abs(ratio - 1).max()))
