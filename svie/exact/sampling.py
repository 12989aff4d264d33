"""Measure by Monte Carlo, through `svie.solve`, the errors that are also known exactly."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svie import AccuracyWarning, Equation, brownian_increments, solve
from svie.exact.bounds import LinearModel, exact_error
from svie.exact.cells import quadrature_mesh
from svie.exact.multiplicative import Geometric
from svie.exact.relaxation import Relaxation
from svie.problem.arrays import Array

# The fine nodes of a step, by their distance to its end as a share of it. A Wiener integral needs
# them crowded at the end, where its kernel blows up.
_EVEN = np.linspace(1, 0, 257)[1:]
_CROWDED = np.linspace(1, 0, 65)[1:] ** 4
# The share of the error that the fine mesh may miss in the smooth parts.
_SMOOTH_SLACK = 0.002


def as_equation(model: LinearModel) -> Equation:
    """Return a linear model as an `Equation`."""
    if isinstance(model, Geometric):
        return _affine(model, alpha=0.0, rate=0.0, constant=0.0, slope=model.sigma)
    return _affine(model, alpha=model.alpha, rate=model.rate, constant=model.sigma, slope=0.0)


def _affine(
    model: LinearModel, alpha: float, rate: float, constant: float, slope: float
) -> Equation:
    return Equation(
        lambda t, x: -rate * x,
        lambda t, x: constant + slope * x,
        alpha=alpha,
        beta=model.beta,
        x0=model.x0,
        diffusion_derivative=lambda t, x: slope,
    )


def sampled_error(
    model: LinearModel, mesh: ArrayLike, method: str, *, paths: int, seed: int
) -> pd.DataFrame:
    """Return the solver's L2 error at every node of a short mesh, beside the exact one.

    The columns are ``t``, ``exact``, ``sampled``, ``se`` and ``slack``. The solution is built from
    the solver's Brownian path on a much finer mesh. A fine cell that is a share w of its step
    hides about w^2H of the noise, and ``slack`` allows that share of the error for it.
    """
    t = quadrature_mesh(mesh)
    h = np.diff(t)
    exact = exact_error(model, t, method)
    to_end = _EVEN if isinstance(model, Geometric) else _CROWDED
    fine = np.append(0, t[1:, None] - h[:, None] * to_end)
    equation = as_equation(model)
    dW = np.ascontiguousarray(brownian_increments(fine, paths, seed=seed))

    def run(mesh: Array, method: str) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # that error is what is measured
            found = solve(equation, mesh, method=method, dW=dW, noise_mesh=fine, save_at=t[1:])
        return np.asarray(found.x)

    if isinstance(model, Geometric):
        likelihood = _widen(dW.reshape(len(h), len(to_end), paths), h)
        solution = run(fine, "milstein")
    else:
        likelihood = np.ones(paths)
        solution = model.mean(t[1:, None]) + _cell_averages(model, t[1:], fine) @ dW
    squares = likelihood * (solution - run(t, method)) ** 2  # (nodes, paths)
    sampled = np.sqrt(squares.mean(axis=1))
    se_of_square = squares.std(axis=1) / np.sqrt(paths)
    se = se_of_square / (2 * np.where(sampled > 0, sampled, 1))

    last_fine_cell = to_end[-2]
    hidden = last_fine_cell ** (1 - 2 * model.beta) + _SMOOTH_SLACK
    columns = {"t": t[1:], "exact": exact, "sampled": sampled, "se": se, "slack": hidden * exact}
    return pd.DataFrame(columns)


def _cell_averages(model: Relaxation, times: Array, fine: Array) -> Array:
    """Average the solution's kernel at each time over each fine cell: (times, cells)."""
    lag = np.maximum(times[:, None] - fine, 0)
    b = 1 - model.beta
    # The kernel is the response to the source u^-beta, and so its integral that to u^b / b.
    integral = model.sigma * lag**b / b * (1 + model.damping(lag, -b))
    return -np.diff(integral, axis=1) / np.diff(fine)


def _widen(dW: Array, h: Array) -> Array:
    """Stretch each step's total noise in place, and return the paths' likelihood ratios.

    ``dW`` is (steps, fine cells, paths). This is importance sampling: the error is about cubic in
    that noise, so rare large values carry its mean square. A plain sample misses them, and then
    understates both the error and its own standard error.
    """
    steps, fine_cells, _ = dW.shape
    # Weighing n normals by a polynomial of degree 6 raises their mean square by 6 / n.
    stretch = np.sqrt(1 + 6 / steps)
    totals = dW.sum(axis=1)
    dW += (stretch - 1) * totals[:, None] / fine_cells
    exponent = (1 - stretch**2) * totals**2 / (2 * h[:, None])
    return np.prod(stretch * np.exp(exponent), axis=0)
