"""What the memory of an Euler run costs, counted and not timed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from svie.history.convolution import Convolution
from svie.history.exponentials import Exponentials
from svie.history.weights import Weights
from svie.problem.equation import Equation
from svie.problem.kernels import Cell
from svie.problem.mesh import as_mesh
from svie.problem.problem import Problem
from svie.schemes.euler import direct_euler
from svie.schemes.scheme import Setting

# An error is measured at so many lags, or at so many nodes in each of two spacings.
_LAGS = 4000
_NODES = 50


class Cost(NamedTuple):
    """Counts for one path."""

    multiplications: int
    """In the sums over the past: the entries of the matrices that the run applies."""
    exponentials: int
    """The terms of the fast sum, which both kernels share; 0 for the direct sum."""
    kernel_error: float
    """The fast sum's largest error for either kernel, relative as ``tol`` is."""


def memory_cost(equation: Equation, mesh: ArrayLike, tol: float) -> Cost:
    """Return the cost of the memory that ``solve(equation, mesh, tol=tol)`` runs."""
    times = as_mesh("mesh", mesh)
    problem = Problem(equation, times.item(-1), times)
    weights = direct_euler(Setting(problem, times, None, np.arange(len(times)), tol)).weights
    error = 0.0
    if weights.exponentials is not None:
        error = _error_of_exponentials(weights, weights.exponentials)
    elif not weights.direct:
        error = _error_of_sums(weights)
    return Cost(problem.d * _multiplications(weights), weights.terms, error)


def _multiplications(weights: Weights) -> int:
    """Count them for one component."""
    integrals = len(weights.rules)
    live = weights.term_counts
    # A step sums the live terms, the start and the stored cells up to its own.
    step = np.arange(weights.steps)
    cells = 1 + (step if weights.direct else step % weights.length)
    in_steps = np.sum(live[step // weights.length] + 1 + integrals * cells)
    # After a panel, each new term is made of one old term or of all, and of the panel's cells.
    old_terms = 1 if weights.grids is None else live[:-1]
    in_folds = np.sum(live[1:] * (old_terms + integrals * weights.length))
    return int(in_steps + in_folds)


def _error_of_exponentials(weights: Weights, exponentials: Exponentials) -> float:
    """Return their largest relative error, over the lags at which they stand in for the powers."""
    lags = np.geomspace(weights.nearest[0], weights.mesh[-1], _LAGS)
    exact = np.array([[lags**-kernel.exponent for kernel in row] for row in weights.kernels])
    found = exponentials.weights @ np.exp(-exponentials.rates[..., None] * lags)
    return float(np.abs(found / exact - 1).max())


def _error_of_sums(weights: Weights) -> float:
    """Return the largest error in the sum of one kernel's weights, over the sum of their sizes."""
    # Path k has the value 1 in integral k, and 0 in the other.
    values = np.eye(len(weights.rules))
    past = Convolution(weights, np.zeros((len(weights.kernels), len(values))))
    nodes = np.append(np.geomspace(1, weights.steps, _NODES), np.linspace(1, weights.steps, _NODES))
    checked = set(nodes.astype(int).tolist())
    worst = 0.0
    for n in range(1, weights.steps + 1):
        sums = past.add(*values)
        if n not in checked:
            continue
        cells = Cell.before(weights.mesh[: n + 1])
        for (component, k), found in np.ndenumerate(sums):
            exact = weights.rules[k](weights.kernels[component][k], cells)
            if exact.any():
                worst = max(worst, abs(found - exact.sum()) / np.abs(exact).sum())
    return float(worst)
