"""Hold an error bound against three linear equations, one for each source of error."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gamma
from threadpoolctl import threadpool_limits

from svie.exact.additive import additive_error
from svie.exact.cells import check_exponents
from svie.exact.multiplicative import Geometric, multiplicative_error
from svie.exact.relaxation import Relaxation
from svie.problem.arrays import Array
from svie.problem.mesh import graded_mesh

LinearModel = Relaxation | Geometric
Bound = Callable[[pd.Series, pd.Series], pd.Series]
"""A function of t and N: an error bound without its constant."""

# For readers. The other two keys say what they are.
MODEL_NAMES = {"layer": "no noise"}


def linear_models(alpha: float, beta: float, strength: float = 0.02) -> dict[str, LinearModel]:
    """Return the equations ``layer`` (no noise), ``additive`` (x0 = 0) and ``multiplicative``.

    Side by side they are one system that meets the paper's assumptions, so a true bound holds for
    each. ``strength`` is the argument of their Mittag-Leffler functions at t = 1. A small one
    leaves the leading term of the error alone, so that its order shows on coarse meshes.
    """
    check_exponents(alpha, beta)
    rate = strength / gamma(1 - alpha)
    sigma = np.sqrt(strength / gamma(1 - 2 * beta))
    return {
        "layer": Relaxation(alpha, beta, rate, x0=1.0, sigma=0.0),
        "additive": Relaxation(alpha, beta, rate, x0=0.0, sigma=1.0),
        "multiplicative": Geometric(beta, sigma),
    }


def exact_error(model: LinearModel, mesh: ArrayLike, method: str = "em") -> Array:
    """Return the L2 error of ``"em"`` or ``"milstein"`` at every node after the first."""
    if isinstance(model, Geometric):
        return multiplicative_error(model, mesh, method)
    return additive_error(model, mesh, method)


def tabulate(
    measures: Mapping[str, Callable[[Array], Array]], steps: Iterable[int], r: float
) -> pd.DataFrame:
    """Apply each measure to each graded mesh: the columns ``equation``, ``N``, ``t``, ``error``."""
    meshes = {N: graded_mesh(N, r) for N in sorted(steps)}
    if len(meshes) < 2:
        raise ValueError(f"steps must hold two or more different N, got {list(meshes)}.")
    with threadpool_limits(1):  # the matrices are too small for threads to pay
        parts = [
            pd.DataFrame({"equation": name, "N": N, "t": mesh[1:], "error": measure(mesh)})
            for name, measure in measures.items()
            for N, mesh in meshes.items()
        ]
    return pd.concat(parts, ignore_index=True)


def model_errors(
    alpha: float, beta: float, r: float, steps: Iterable[int], method: str = "em"
) -> pd.DataFrame:
    """Tabulate a scheme's exact errors on the three `linear_models`."""
    models = linear_models(alpha, beta)
    measures = {name: partial(exact_error, model, method=method) for name, model in models.items()}
    return tabulate(measures, steps, r)


def worst_ratio(errors: pd.DataFrame, bound: Bound) -> pd.Series:
    """Return max over n of error / bound against N, for the equation where it grows fastest.

    The result is named after that equation. Each equation has a constant of its own, so a
    maximum over them would hide slow growth in one behind a large constant in another.
    """
    ratio = errors["error"] / bound(errors["t"], errors["N"])
    finite = ratio.where(ratio < np.inf)  # a bound can underflow at t_1
    ratios = errors.assign(ratio=finite)
    largest = ratios.pivot_table("ratio", index="N", columns="equation", aggfunc="max")
    last_growth = largest.iloc[-1] / largest.iloc[-2]
    return largest[last_growth.idxmax()]


def measured_orders(errors: pd.DataFrame) -> pd.DataFrame:
    """Return each equation's order at T and uniformly in time, between the two finest meshes."""
    by_mesh = errors.groupby(["N", "equation"])["error"].agg(err_end="last", err_max="max")
    coarse, fine = np.unique(errors["N"])[-2:]
    fall = by_mesh.loc[coarse] / by_mesh.loc[fine]
    return np.log(fall) / np.log(fine / coarse)


# The names that notebooks of release 0.1 import.
probes = linear_models
probe_errors = model_errors
Model = LinearModel
