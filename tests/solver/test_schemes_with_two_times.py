"""Every scheme with kernels K(t, s), against a plain loop whose weights SciPy integrates."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import svie
from svie.problem.noise import Normals, Stream

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")

PATHS = 3
# An irregular mesh of more than two panels, so that the fast sum is used.
FINE = np.append(0, np.random.default_rng(0).uniform(0.005, 0.02, 72).cumsum())
DW = svie.brownian_increments(FINE, PATHS, seed=0)
# Cells that touch a singularity are promised to a relative 1e-6.
ATOL = 2e-6


def drift_kernel(t, s):
    return (t - s) ** -(0.3 + 0.3 * t) * np.exp(-t * s)


def noise_kernel(t, s):
    return (t - s) ** -(0.25 - 0.1 * t) * (1 + t - s / 2)


def f(t, x):
    return t - np.sin(x)


def g(t, x):
    return np.cos(x + t)


def slope(t, x):
    return -np.sin(x + t)


def equation(**noise):
    noise = noise or dict(noise_kernel=noise_kernel)
    return svie.Equation(
        f, g, diffusion_derivative=slope, drift_kernel=drift_kernel, x0=1.0, **noise
    )


@cache
def integral(kernel, t, start, end, power=1):
    return quad(lambda s: kernel(t, s) ** power, start, end, epsabs=1e-11, epsrel=1e-9)[0]


def means(t, mesh):
    """The noise kernel's mean over each cell of the mesh, seen from t."""
    whole = [integral(noise_kernel, t, *cell) for cell in zip(mesh, mesh[1:], strict=False)]
    return np.array(whole) / np.diff(mesh)


def plain_loop(t, noise_term):
    """Return the states, where noise_term(x) is the term at the node after the states x."""
    x = [np.ones(PATHS)]
    for n in range(1, len(t)):
        weights = [integral(drift_kernel, t[n], t[i], t[i + 1]) for i in range(n)]
        x.append(1 + weights @ f(t[:n, None], np.array(x)) + noise_term(np.array(x)))
    return np.array(x)


def frozen(function, x, parts):
    """The function at the last node, for each fine cell."""
    nodes = FINE[::parts][: len(x), None]
    return np.repeat(function(nodes, x), parts, axis=0)


@pytest.mark.parametrize("method", ["em", "fast_em", "averaged"])
def test_euler(method):
    def noise_term(x):
        n = len(x)
        weights = noise_kernel(FINE[n], FINE[:n])
        if method == "averaged":
            weights = means(FINE[n], FINE[: n + 1])
        return weights @ (frozen(g, x, 1) * DW[:n])

    found = svie.solve(equation(), FINE, method=method, dW=DW).x
    assert_allclose(found, plain_loop(FINE, noise_term), rtol=0, atol=ATOL)


@pytest.mark.parametrize("parts", [1, 2])
def test_hybrid(parts):
    t = FINE[::parts]
    dW = DW.reshape(-1, parts, PATHS).sum(axis=1)
    normals = Normals(0, Stream.EXTRA, range(PATHS), 1).draw(np.ones(len(DW)))[:, 0]

    def noise_term(x):
        n = len(x)
        values = g(t[:n, None], x)
        older = means(t[n], t[:n]) @ (values[:-1] * dW[: n - 1])
        # The newest cell has the fine increments, and a normal for the variance that they leave.
        first = (n - 1) * parts
        last = n * parts
        weights = means(t[n], FINE[first : last + 1])
        variance = integral(noise_kernel, t[n], t[n - 1], t[n], 2)
        variance -= weights**2 @ np.diff(FINE[first : last + 1])
        return older + values[-1] * (weights @ DW[first:last] + variance**0.5 * normals[last - 1])

    found = svie.solve(equation(), t, method="hybrid", noise_mesh=FINE, paths=PATHS, seed=0).x
    assert_allclose(found, plain_loop(t, noise_term), rtol=0, atol=ATOL)


@pytest.mark.parametrize("parts", [2, 9])
def test_milstein_on_a_noise_mesh(parts):
    def noise_term(x):
        cells = len(x) * parts
        g_dW = frozen(g, x, parts) * DW[:cells]
        U = np.array([means(FINE[k], FINE[: k + 1]) @ g_dW[:k] for k in range(cells)])
        change = U - np.repeat(U[::parts], parts, axis=0)
        corrected = g_dW + frozen(slope, x, parts) * change * DW[:cells]
        return means(FINE[cells], FINE[: cells + 1]) @ corrected

    t = FINE[::parts]
    found = svie.solve(equation(), t, method="milstein", noise_mesh=FINE, dW=DW).x
    assert_allclose(found, plain_loop(t, noise_term), rtol=0, atol=ATOL)


@pytest.mark.parametrize("beta", [0, 1e-10], ids=["classical", "sampled"])
def test_milstein_with_such_a_drift_kernel_alone(beta):
    def noise_term(x):
        dW = DW[: len(x)]
        h = np.diff(FINE)[: len(x), None]
        return np.sum(frozen(g, x, 1) * (dW + frozen(slope, x, 1) * (dW**2 - h) / 2), axis=0)

    found = svie.solve(equation(beta=beta), FINE, method="milstein", paths=PATHS, seed=0).x
    assert_allclose(found, plain_loop(FINE, noise_term), rtol=0, atol=ATOL)
