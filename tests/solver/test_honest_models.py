"""Textbook models, on steps that resolve them, get no warning."""

import numpy as np
import pytest
from scipy.special import gamma

import svie

pytestmark = pytest.mark.filterwarnings("error")


def root(x):
    return np.sqrt(np.maximum(x, 0))


def heston_drift(t, x):
    return [-x[1] / 2, 2 * (0.04 - x[1]) / gamma(0.6)]


def heston_diffusion(t, x):
    return [[-0.7 * root(x[1]), 0.7 * root(x[1])], [0.3 * root(x[1]), 0]]


def van_der_pol(t, x):
    return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]


def lotka_volterra(t, x):
    return [x[0] * (1 - x[1]), x[1] * (x[0] - 1)]


def kuramoto(t, x):
    return 2 * np.sin(x[None] - x[:, None]).mean(axis=1) + np.linspace(-1, 1, 8)[:, None]


def cauchy(rng, mesh, paths):
    return np.diff(mesh)[:, None] * rng.standard_cauchy((len(mesh) - 1, paths))


def model(drift, diffusion=lambda t, x: 1, alpha=0, x0=1.0, **options):
    return svie.Equation(drift, diffusion, alpha=alpha, beta=0, x0=x0, **options)


# With each, the steps and T.
MODELS = {
    "Heston": (model(heston_drift, heston_diffusion, [0, 0.4], [0, 0.04], noise_dim=2), 256, 1),
    "double well": (model(lambda t, x: x - x**3, lambda t, x: 0.7, x0=0), 1000, 50),
    "logistic": (model(lambda t, x: 2 * x * (1 - x), lambda t, x: x / 5, 0.2, 0.1), 200, 10),
    "van der Pol": (model(van_der_pol, lambda t, x: [0, 0.3], x0=[2, 0]), 2000, 20),
    "pendulum": (model(lambda t, x: [x[1], -np.sin(x[0]) - x[1] / 2], x0=[3, 0]), 1000, 30),
    "Lotka-Volterra": (model(lotka_volterra, lambda t, x: x / 20, 0.1, [1.5, 1]), 1000, 15),
    "Kuramoto": (model(kuramoto, lambda t, x: 0.3, x0=np.arange(8)), 400, 10),
    "washboard": (model(lambda t, x: 1 - 2 * np.pi * np.cos(2 * np.pi * x)), 1000, 5),
    "dry friction": (model(lambda t, x: -np.sign(x), lambda t, x: 0.1, 0.3, 0.1), 1024, 1),
    "threshold": (model(lambda t, x: np.where(x > 0, -2 * x, 1 - x), alpha=0.2), 100, 1),
    "Bessel": (model(lambda t, x: 2 / x), 512, 1),
    "Brownian bridge": (model(lambda t, x: -x / (1.01 - t), x0=0), 128, 1),
    "fractional oscillator": (model(lambda t, x: -x, alpha=-0.8), 1000, 20),
    "Cauchy flights": (model(lambda t, x: -np.tanh(3 * x), alpha=0.3, noise=cauchy), 64, 1),
}


@pytest.mark.parametrize("paths, trapezoid", [(1, False), (100, False), (5, True)])
@pytest.mark.parametrize("name", MODELS)
def test_no_warning(name, paths, trapezoid):
    equation, steps, T = MODELS[name]
    mesh = svie.graded_mesh(steps, T=T)
    x = svie.solve(equation, mesh, paths=paths, trapezoid=trapezoid, seed=0).x
    assert np.isfinite(x).all()
