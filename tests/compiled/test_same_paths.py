"""The compiled path against the NumPy path, which other tests hold to the formulas."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import svie
from svie.compiled.arena import arena

pytestmark = pytest.mark.filterwarnings(
    "ignore::svie.AccuracyWarning", "ignore::svie.StabilityWarning"
)
MESH = svie.graded_mesh(70, 1.5)
MATRIX = np.array([[-1.0, 0.3], [0.2, -0.5]])


def same(equation, mesh=MESH, atol=1e-11, **options):
    options = dict(paths=70, seed=0) | options
    fast, plain = (svie.solve(equation, mesh, compiled=c, **options) for c in (True, False))
    assert (fast.compiled, plain.compiled) == (True, False)
    assert_allclose(fast.x, plain.x, rtol=0, atol=atol)


def scalar(drift=lambda t, x: t - np.sin(x), diffusion=lambda t, x: np.cos(x), **options):
    return svie.Equation(drift, diffusion, **dict(alpha=0.4, beta=0.1, x0=0.3) | options)


SHAPES = {
    "scalar": scalar(forcing=lambda t: math.sin(t) if t > 0.5 else 0),
    "scalar noises": scalar(diffusion=lambda t, x: [np.cos(x), 0.3], noise_dim=2),
    "diagonal": scalar(
        lambda t, x: MATRIX @ x, lambda t, x: np.cos(x[::-1]), x0=[1, 2], beta=[0, 0.3]
    ),
    "system": scalar(
        lambda t, x: np.array([x[1], -x[0], t - x[2]]),
        lambda t, x: [[1, np.sin(x[1])], [np.cos(x[0]), 0], [t, x[2] / 4]],
        alpha=[0, 0.2, 0.5],
        beta=[0.3, 0, 0.1],
        x0=lambda rng, paths: rng.normal(size=(3, paths)),
        noise_dim=2,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["em", "fast_em", "hybrid", "milstein"])
@pytest.mark.parametrize("trapezoid", [False, True])
@pytest.mark.parametrize("refined", [False, True])
def test_every_scheme_and_shape(shape, method, trapezoid, refined):
    equation, fine = SHAPES[shape], svie.graded_mesh(300, 1 + refined)
    mesh = fine[np.r_[0:100:3, 100:200, 200:301:20]] if refined else fine
    if method == "milstein":  # whose difference quotients amplify rounding
        equation = replace(equation, beta=0)
    options = dict(method=method, trapezoid=trapezoid, noise_mesh=fine)
    same(equation, mesh, 1e-8 if method == "milstein" else 1e-11, **options)


@pytest.mark.parametrize("paths", [1, 7, 9, 33, 64, 128, 129, 2500])
@pytest.mark.parametrize("steps", [1, 5, 32, 33, 128, 129, 700])
@pytest.mark.parametrize("tol", [0, 1e-8])
def test_every_edge_of_a_tile_a_panel_and_a_chunk(paths, steps, tol):
    same(scalar(), svie.graded_mesh(steps, 2), paths=paths, tol=tol)


@pytest.mark.parametrize("method", ["hybrid", "milstein"])
def test_a_cell_that_is_longer_than_a_chunk(method):
    fine = svie.graded_mesh(9000)
    equation = replace(SHAPES["system"], beta=0.2 * (method == "hybrid"))
    same(equation, fine[[0, 10, 8500, 8999]], 1e-8, method=method, noise_mesh=fine, paths=3)


@pytest.mark.parametrize("paths", [1, 129])
def test_whatever_fresh_memory_holds(monkeypatch, paths):
    def soiled(*shapes):
        arrays = arena(*shapes)
        for array in arrays:
            array.fill(np.nan)
        return arrays

    for module in "run", "normals":
        monkeypatch.setattr(f"svie.compiled.{module}.arena", soiled)
    same(SHAPES["system"], svie.graded_mesh(300, 2), method="hybrid", paths=paths)


@pytest.mark.parametrize("layout", [np.asfortranarray, lambda dW: dW[::-1, ::-1]])
def test_increments_in_any_layout(layout):
    same(scalar(), dW=layout(svie.brownian_increments(MESH, 70, seed=1)))


@pytest.mark.parametrize(
    "options",
    [
        dict(method="hybrid"),
        dict(method="milstein"),  # its levels stay on NumPy
        dict(observe=lambda t, x: x**2),
        dict(method=lambda equation, mesh, s: 0 * mesh[:, None] + s.x0, reference_method="em"),
    ],
)
def test_a_study(options, everything_is_long):
    options = dict(reference_steps=320, paths=2100, seed=0, **options)
    fast, plain = (
        svie.convergence_study(scalar(), [5, 20, 64], compiled=c, **options) for c in (None, False)
    )
    assert_allclose(fast.pointwise, plain.pointwise, rtol=1e-8)
    assert not fast.pointwise.equals(plain.pointwise)


def clipped_in_place(t, x):
    x[x < 0] = 0
    x *= -2
    return x


def filled(t, x):
    out = np.zeros_like(x)
    out[0] = x[1]
    out[1] -= x[0]
    return out


def guarded(t, x):
    assert np.all(np.isfinite(x))
    if (x > 100).any():
        raise ValueError
    return -x


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: 1,
        lambda t, x: t,
        lambda t, x: x,
        lambda t, x: [t, 0],
        lambda t, x: np.array([np.sin(t), 2 * t]),
        lambda t, x: np.array([1.0, 2.0]),
        lambda t, x: -(1 + 2 * (t > 0.8)) * x,
        lambda t, x: np.where(t < 0.5, -1, 0.5) * x,
        lambda t, x: np.interp(t, [0, 0.5, 1], [1, -1, 0]) * x,
        lambda t, x: np.clip(x, -0.2, 0.4) + x.clip(0) - np.clip(x, None, t),
        lambda t, x: -x * np.reciprocal(np.full_like(x, 2)) * (t < 0.5),
        lambda t, x: 1.0 * (x > 0) + (x > 0.5),
        lambda t, x: ((x > 0) & ~(x >= 0.5) | (x == 7)).astype(float) - ((x < 0) ^ (x != 1)),
        lambda t, x: np.sign(x) * np.abs(x) ** 1.5 - x**3 + 2**-x / 9,
        lambda t, x: special.erf(x) - special.expit(x) + np.arctan2(x, 1 + t) + x % 2,
        lambda t, x: -x / np.linalg.norm(x, axis=0),
        lambda t, x: (
            x.mean(axis=0) - 3 * x + x.max(axis=0, keepdims=True) - np.prod(np.sin(x), axis=0)
        ),
        lambda t, x: np.dot(MATRIX, x) + np.einsum("ij,jp->ip", MATRIX, x) + (x.T @ MATRIX).T,
        lambda t, x: np.roll(x, 1, axis=0) - np.cumsum(x, axis=0),
        lambda t, x: np.vstack([x[1], np.full_like(x[0], 0.5)]) * np.ones(x.shape),
        lambda t, x: np.sin(np.array([x[1], x[0]])) / 2,
        lambda t, x: np.polyval([-1, 0, 1], np.tanh(x)),
        lambda t, x: -x * (x > -0.5).sum(axis=0) + (x < 1).mean(axis=0) - (x < 0).cumsum(axis=0),
        lambda t, x: (x > 0).astype(int) + np.logical_xor(x > 0, x > 0.5),
        lambda t, x: np.select([x > 0.5, x > 0, t > 0.5], [-x, 1, t], 0.3),
        lambda t, x: np.fmax(np.nan_to_num(np.sqrt(x)), -1) * (t < 0.5),
        lambda t, x: np.nan_to_num(np.sign(x) / 0, posinf=-1, neginf=2) + np.isinf(1 / (x > 0)),
        lambda t, x: np.stack([np.asarray(x)[1], np.ones_like(x[0])]) * np.atleast_1d(t),
        lambda t, x: np.divide(-1, x, out=np.zeros_like(x), where=x > 0.2),
        lambda t, x: np.average(x, axis=0, weights=[1, 3]) - np.add(x > 0, x > -1, dtype=float),
        clipped_in_place,
        filled,
        guarded,
    ],
)
def test_the_ways_in_which_people_write_a_drift(drift):
    same(scalar(drift, x0=[0.3, -0.6]))


UNARY = [np.sin, np.cos, np.tanh, np.abs, np.negative, np.square, np.arctan, special.erf]
UNARY += [lambda a: np.exp(-(a**2)), lambda a: np.log(1 + a * a), lambda a: (2 + abs(a)) ** -0.7]
BINARY = [np.add, np.subtract, np.multiply, np.maximum, np.minimum, np.hypot, np.logaddexp]
BINARY += [lambda a, b: a / (1 + b**2), lambda a, b: np.where(a < b, a, (a + b) / 2)]
expressions = st.recursive(
    st.sampled_from([lambda t, x: t, lambda t, x: x, lambda t, x: x[0], lambda t, x: x[::-1]])
    | st.sampled_from([0, 1, 2, -0.5, 1e-3]).map(lambda c: lambda t, x: c),
    lambda inner: (
        st.builds(lambda op, a: lambda t, x: op(a(t, x)), st.sampled_from(UNARY), inner)
        | st.builds(
            lambda op, a, b: lambda t, x: op(a(t, x), b(t, x)),
            st.sampled_from(BINARY),
            inner,
            inner,
        )
    ),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(expressions, expressions, st.sampled_from(["fast_em", "hybrid"]), st.booleans())
def test_random_expressions(f, g, method, trapezoid):
    def tame(expression):
        return lambda t, x: np.tanh(expression(t, x) / 4) + 0 * x

    equation = scalar(tame(f), tame(g), x0=[0.3, -0.6])
    same(equation, MESH[:41], method=method, trapezoid=trapezoid, paths=5)


def test_a_changed_closure_is_never_stale():
    rate = [1.0]
    equation = scalar(lambda t, x: -rate[0] * x)
    for rate[0] in 1.0, 2.0, 0.0:  # noqa: B020
        same(equation)


def jumps(rng, mesh, paths):
    return rng.poisson(3 * np.diff(mesh)[:, None], (len(mesh) - 1, paths)) / 2


GENERAL = {
    "a kernel of the lag": dict(drift_kernel=lambda u: u**-0.4 * np.exp(-u), beta=0.1),
    "kernels of two times": dict(
        drift_kernel=lambda t, s: (t - s) ** -(0.3 + t / 4),
        noise_kernel=lambda t, s: (t - s) ** -0.2 * s**-0.1,
    ),
    "one of each kind": dict(
        drift_kernel=[lambda t, s: (t - s) ** -0.4 * (1 + s), lambda u: np.cos(9 * u)],
        beta=[0.1, 0.2],
        x0=[0.3, -0.6],
    ),
    "a kink, summed directly": dict(drift_kernel=lambda t, s: abs(t - 2 * s), beta=0),
    "fractional noise": dict(alpha=0.4, beta=0.6, noise=svie.fractional_noise(0.7)),
    "jumps": dict(alpha=0.4, beta=0.1, x0=[0.3, -0.6], noise=[None, jumps]),
}


@pytest.mark.parametrize("case", GENERAL)
@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("method, trapezoid", [("fast_em", False), ("averaged", True)])
def test_any_kernel_and_any_noise(case, implicit, method, trapezoid):
    options = dict(x0=0.3) | GENERAL[case]
    equation = svie.Equation(lambda t, x: t - x**3, lambda t, x: np.cos(x) / 4, **options)
    mesh = svie.graded_mesh(400, 1.5)
    same(equation, mesh, 1e-10, method=method, implicit=implicit, trapezoid=trapezoid, paths=130)
