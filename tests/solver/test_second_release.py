"""A seed keeps its paths: released_c398e3e.json holds what that commit returns for these runs."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import svie

# The runs ask for the first. A kernel's sum may change within it, and the states with that.
TOL, ALLOWED = 1e-10, 2e-9


def scalar(**kernels):
    return svie.Equation(
        lambda t, x: -0.4 * np.sin(x) + t,
        lambda t, x: np.cos(x / 2),
        x0=1.0,
        diffusion_derivative=lambda t, x: -np.sin(x / 2) / 2,
        **kernels,
    )


def tempered(u):
    return u**-0.3 * np.exp(-2 * u)


EQUATIONS = {
    "power": scalar(alpha=0.6, beta=0.2),
    "ito": scalar(alpha=0.3, beta=0),
    "rising": scalar(alpha=-0.5, beta=-0.25),
    "tempered": scalar(drift_kernel=tempered, noise_kernel=lambda u: u**-0.1 * np.exp(-u)),
    "kink": scalar(drift_kernel=lambda u: np.maximum(0.37 - u, 0), beta=0.1),
    "system": svie.Equation(
        lambda t, x: [x[1], -x[0]],
        lambda t, x: [[1, x[1] / 4], [np.cos(x[0]), 0.5]],
        drift_kernel=[tempered, 0.2],
        noise_kernel=[0.1, lambda u: np.exp(-u)],
        x0=lambda rng, paths: rng.normal(size=(2, paths)),
        noise_dim=2,
        forcing=lambda t: [np.sin(t), 1],
        diffusion_derivative=lambda t, x: [[[0, 0], [0, 0.25]], [[-np.sin(x[0]), 0], [0, 0]]],
    ),
}
DRIFTS = {
    "explicit": {},
    "implicit": {"implicit": True},
    "trapezoid": {"trapezoid": True},
    "implicit-trapezoid": {"implicit": True, "trapezoid": True},
    "compiled": {"compiled": True},
    "compiled-trapezoid": {"compiled": True, "trapezoid": True},
}


def paths(name, method, drift):
    parts = 1 if method == "fast_em" else 2
    fine = svie.graded_mesh(100 * parts, 2)
    options = {"method": method, "noise_mesh": fine, "seed": 7, "tol": TOL, **DRIFTS[drift]}
    return svie.solve(EQUATIONS[name], fine[::parts], paths=70, **options).x[[33, -1]][..., [0, 69]]


def expectation(name, **options):
    def observe(t, x):
        return np.stack([x[-1] ** 2, x.max(axis=0)])

    found = svie.expectation(EQUATIONS[name], observe, 64, paths=2100, seed=5, tol=TOL, **options)
    return np.concatenate([found.mean, found.se, found.levels["mean"]], axis=None)


def study(method="fast_em", **options):
    options |= {"r": 1.5, "paths": 300, "seed": 3, "tol": TOL}
    return svie.convergence_study(EQUATIONS["power"], [8, 16, 32], method=method, **options)


def numbers(result):
    return np.append(result.errors, result.orders[["order", "low", "high"]])


RUNS = {
    f"{name}-{method}-{drift}": partial(paths, name, method, drift)
    for name, method, drift in itertools.product(
        EQUATIONS, ("fast_em", "hybrid", "milstein"), DRIFTS
    )
    if not (method == "milstein" and "compiled" in drift and name != "ito")
}
RUNS |= {
    "expectation": partial(expectation, "power"),
    "expectation-antithetic": partial(expectation, "power", antithetic=True, r=2),
    "expectation-compiled": partial(expectation, "tempered", compiled=True),
    "expectation-system": partial(expectation, "system", method="fast_em", save_at=[0.5, 1]),
    "expectation-milstein": partial(expectation, "power", method="milstein"),
    "study-sup": lambda: numbers(study(sup=True, p=3)),
    "study-trapezoid": lambda: numbers(study("hybrid", trapezoid=True, compiled=True)),
    "study-rates": lambda: study().rates.to_numpy()[-1],
    "compare": lambda: numbers(svie.compare({"EM": study(), "hybrid": study("hybrid")})),
}


@pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")
@pytest.mark.parametrize("name", RUNS)
def test_the_release_is_repeated(name):
    if "compiled" in name or name == "study-trapezoid":
        pytest.importorskip("numba")
    released = json.loads(Path(__file__).with_name("released_c398e3e.json").read_text())[name]
    assert np.ravel(RUNS[name]()) == pytest.approx(released, abs=ALLOWED)
