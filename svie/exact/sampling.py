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
from svie.problem.checks import Array

_SUBSTEPS = 256  # fine cells in each step
_CROWDED = np.linspace(1, 0, 65)[1:] ** 4  # distances to the end of a step, where kernels blow up


def as_equation(model: LinearModel) -> Equation:
    """Return a linear model as an `Equation`."""
    if isinstance(model, Geometric):
        alpha, rate, constant, slope = 0.0, 0.0, 0.0, model.sigma
    else:
        alpha, rate, constant, slope = model.alpha, model.rate, model.sigma, 0.0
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
    exact = exact_error(model, t, method)
    ends = np.linspace(1, 0, _SUBSTEPS + 1)[1:] if isinstance(model, Geometric) else _CROWDED
    fine = np.append(0, t[1:, None] - np.diff(t)[:, None] * ends)
    equation = as_equation(model)
    dW = np.ascontiguousarray(brownian_increments(fine, paths, seed=seed))

    def run(on: Array, scheme: str) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # that error is what is measured
            found = solve(equation, on, method=scheme, dW=dW, noise_mesh=fine, save_at=t[1:])
        return np.asarray(found.x)

    if isinstance(model, Geometric):
        weights = _widen(dW.reshape(len(exact), _SUBSTEPS, -1), np.diff(t))
        solution = run(fine, "milstein")
    else:
        weights = np.ones(paths)
        solution = model.mean(t[1:, None]) + _cell_averages(model, t[1:], fine) @ dW
    squares = weights * (solution - run(t, method)) ** 2
    sampled = np.sqrt(squares.mean(axis=1))
    hidden = ends[-2] ** (1 - 2 * model.beta) + 0.002  # the rest covers the smooth parts
    return pd.DataFrame(
        {
            "t": t[1:],
            "exact": exact,
            "sampled": sampled,
            "se": squares.std(axis=1) / np.sqrt(paths) / (2 * np.where(sampled > 0, sampled, 1)),
            "slack": hidden * exact,
        }
    )


def _cell_averages(model: Relaxation, times: Array, fine: Array) -> Array:
    """Average the solution's kernel at each time over each fine cell."""
    lag, b = np.maximum(times[:, None] - fine, 0), 1 - model.beta
    integral = model.sigma * lag**b / b * (1 + model.damping(lag, -b))
    return -np.diff(integral, axis=1) / np.diff(fine)


def _widen(dW: Array, steps: Array) -> Array:
    """Stretch each step's total noise in place, and return the paths' likelihood ratios.

    The error is about cubic in that noise, so rare large values carry its mean square. A plain
    sample misses them, and then understates both the error and its own standard error.
    """
    stretch = np.sqrt(1 + 6 / len(steps))
    totals = dW.sum(axis=1)
    dW += (stretch - 1) * totals[:, None] / dW.shape[1]
    return np.prod(stretch * np.exp((1 - stretch**2) * totals**2 / (2 * steps[:, None])), axis=0)
