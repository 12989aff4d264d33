"""A seed keeps its paths: released.json holds what commit 5801a29 returns for these runs."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import svie

METHODS = ("em", "fast_em", "milstein", "hybrid")


def scalar(beta):
    return svie.Equation(
        lambda t, x: -0.4 * np.sin(x) + t,
        lambda t, x: np.cos(x / 2),
        alpha=0.6,
        beta=beta,
        x0=1.0,
        diffusion_derivative=lambda t, x: -np.sin(x / 2) / 2,
    )


def shared_noise(beta):
    return svie.Equation(
        lambda t, x: [x[1], -x[0], -x[2] / 2],
        lambda t, x: [[1, x[1] / 4], [np.cos(x[0]), 0.5], [0.2, x[2] / 3]],
        alpha=[0.0, 0.3, 0.5],
        beta=beta,
        x0=lambda rng, paths: rng.normal(size=(3, paths)),
        noise_dim=2,
        forcing=lambda t: [np.sin(t), 0, 1],
    )


def own_noises(beta):
    return svie.Equation(
        lambda t, x: -x[::-1] / 2, lambda t, x: np.cos(x[::-1]), alpha=0.2, beta=beta, x0=[1, 2]
    )


EQUATIONS = {
    "scalar": scalar(0.2),
    "ito": scalar(0),
    "shared": shared_noise([0.3, 0, 0.1]),
    "shared_ito": shared_noise(0),
    "own": own_noises([0, 0.25]),
    "own_ito": own_noises(0),
}


def paths(equation, method, implicit, parts, r):
    fine = svie.graded_mesh(100 * parts, r)
    options = {"method": method, "implicit": implicit, "noise_mesh": fine, "seed": 7}
    return svie.solve(equation, fine[::parts], paths=70, **options).x[[33, -1]][..., [0, 69]]


def jittered(equation, mesh, sample):
    x = sample.x0 + np.cumsum([0 * sample.x0, *sample.dW], axis=0)
    return x + mesh[1] * sample.rng.normal(size=x.shape)


def study(equation, **options):
    result = svie.convergence_study(equation, [8, 16, 32], r=1.5, paths=2100, seed=3, **options)
    return np.append(result.errors, result.orders[["order", "low", "high"]])


RUNS = {
    f"{name}-{method}-implicit={implicit}-parts={parts}-r={r}": partial(
        paths, EQUATIONS[name], method, implicit, parts, r
    )
    for name, method, implicit, (parts, r) in itertools.product(
        EQUATIONS, METHODS, (False, True), ((1, 2), (3, 1))
    )
    if method == "milstein" or "ito" not in name
}
RUNS |= {
    f"study-{method}": partial(study, scalar(0.1), method=method, reference_steps=256)
    for method in METHODS
}
RUNS["study-system"] = partial(study, EQUATIONS["shared"], method="hybrid", p=3)
RUNS["study-observed"] = partial(study, EQUATIONS["own"], observe=lambda t, x: x[:, 1])
RUNS["study-user"] = partial(study, scalar(0), method=jittered, reference_method="fast_em")


@pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")
@pytest.mark.parametrize("name", RUNS)
def test_the_release_is_repeated(name):
    released = json.loads(Path(__file__).with_name("released.json").read_text())[name]
    # Difference quotients of the diffusion amplify rounding.
    differenced = "milstein" in name and name.startswith(("shared", "own"))
    assert RUNS[name]().ravel() == pytest.approx(released, abs=1e-8 if differenced else 1e-11)
