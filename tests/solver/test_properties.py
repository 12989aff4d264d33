"""Identities that hold for every mesh, exponent and shape."""

import formulas
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma, gammainc

import svie

pytestmark = pytest.mark.filterwarnings(
    "ignore::svie.AccuracyWarning", "ignore::svie.StabilityWarning"
)

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
alphas = st.sampled_from([-1, 0, 1e-12, 0.999]) | st.floats(-1, 0.999)
betas = st.sampled_from([-1, 0, 1e-12, 0.499]) | st.floats(-1, 0.499)
methods = st.sampled_from(["fast_em", "milstein", "hybrid"])
shapes = st.sampled_from(formulas.SHAPES)


@st.composite
def meshes(draw):
    steps, T = draw(st.integers(1, 200)), draw(st.floats(0.01, 2))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    graded = svie.graded_mesh(steps, draw(st.floats(0.5, 8)), T)
    wild = np.append(0, (10 ** rng.uniform(-9, 0, steps)).cumsum())
    # Pairs of nodes one rounding apart, as np.union1d leaves them.
    twins = np.union1d(graded, np.nextafter(graded[1:][rng.random(steps) < 0.5], 0))
    return draw(st.sampled_from([graded, wild / wild[-1] * T, twins]))


@st.composite
def kernels(draw, most):
    """A tempered power, which may be cut off, and its integral from 0."""
    a, c = 1 - draw(st.floats(-1, most)), draw(st.floats(0.1, 50))
    end = draw(st.just(np.inf) | st.floats(0.001, 1))
    return (
        lambda u: u ** (a - 1) * np.exp(-c * u) * (u < end),
        lambda t: gamma(a) * gammainc(a, c * np.minimum(t, end)) / c**a,
    )


def halved(mesh):
    return np.union1d(mesh, (mesh[1:] + mesh[:-1]) / 2)


@seeded
@given(meshes(), alphas, betas, shapes, methods)
def test_fast_equals_direct(mesh, alpha, beta, shape, method):
    case = formulas.case(shape, alpha, beta)
    equation = svie.Equation(
        case.equation.drift,
        lambda t, x: case.equation.diffusion(t, x / 10),  # gentle, so that errors do not grow
        **{name: getattr(case.equation, name) for name in ("alpha", "beta", "x0", "noise_dim")},
    )
    options = dict(method=method, noise_mesh=halved(mesh), paths=2, seed=0)
    direct, fast = (svie.solve(equation, mesh, tol=tol, **options).x for tol in (0, 1e-11))
    assert_allclose(fast, direct, atol=1e-8)


@seeded
@given(meshes(), alphas, betas, methods, st.sampled_from([0, 1e-14]), st.booleans(), st.booleans())
def test_a_constant_drift_is_exact(mesh, alpha, beta, method, tol, implicit, trapezoid):
    equation = svie.Equation(lambda t, x: 3, lambda t, x: 0, alpha=alpha, beta=beta, x0=0)
    options = dict(method=method, noise_mesh=halved(mesh), tol=tol, implicit=implicit)
    x = svie.solve(equation, mesh, seed=0, trapezoid=trapezoid, **options).x[:, 0]
    assert_allclose(x, 3 * mesh ** (1 - alpha) / (1 - alpha), rtol=1e-12)


@settings(seeded, max_examples=20)
@given(meshes(), kernels(0.95), kernels(0.45), methods, st.booleans(), st.booleans())
def test_fast_equals_direct_for_any_kernels(mesh, drift, noise, method, implicit, trapezoid):
    equation = svie.Equation(
        lambda t, x: np.cos(x[::-1]) / 100,
        lambda t, x: np.cos(x / 10)[:, None],
        drift_kernel=[drift[0], 0.5],
        noise_kernel=[-0.25, noise[0]],
        x0=1,
        noise_dim=1,
    )
    options = dict(method=method, noise_mesh=halved(mesh), implicit=implicit, trapezoid=trapezoid)
    direct, fast = (svie.solve(equation, mesh, tol=tol, seed=0, **options).x for tol in (0, 1e-9))
    assert_allclose(fast, direct, atol=1e-7)


@settings(seeded, max_examples=20)
@given(meshes(), kernels(0.95), methods, st.booleans(), st.booleans())
def test_a_constant_drift_gives_the_integral_of_any_kernel(
    mesh, kernel, method, implicit, trapezoid
):
    equation = svie.Equation(lambda t, x: 1, lambda t, x: 0, drift_kernel=kernel[0], beta=0, x0=0)
    x = svie.solve(
        equation, mesh, method=method, implicit=implicit, trapezoid=trapezoid, tol=1e-10
    ).x
    assert_allclose(x[:, 0], kernel[1](mesh), rtol=1e-9, atol=1e-11)


@settings(seeded, max_examples=6)
@given(meshes(), shapes, methods, st.integers(2000, 2200))
def test_blocks_and_workers_change_nothing(mesh, shape, method, paths):
    mesh = mesh[:36]  # more than a panel

    def run(paths, workers):
        options = dict(method=method, noise_mesh=halved(mesh), paths=paths, seed=0)
        return svie.solve(formulas.case(shape).equation, mesh, workers=workers, **options).x

    two_blocks = run(paths, 1)
    assert_array_equal(run(paths, 3), two_blocks)
    assert_allclose(run(1300, 1), two_blocks[..., :1300], atol=1e-7)


@pytest.mark.slow
def test_a_later_block_is_right_when_the_weights_are_too_many_to_keep():
    equation = svie.Equation(lambda t, x: -x, lambda t, x: np.cos(x), alpha=0.3, beta=0.1, x0=1)
    mesh = svie.graded_mesh(4096, 2)
    dW = svie.brownian_increments(mesh, 2000, seed=0)
    options = dict(method="em", save_at=1, compiled=False)
    together = svie.solve(equation, mesh, dW=dW, **options).x
    assert_allclose(together[:, -1:], svie.solve(equation, mesh, dW=dW[:, -1:], **options).x)


@settings(seeded, max_examples=20)
@given(meshes(), shapes, st.data())
def test_save_at_and_observe_pick_from_the_whole_solution(mesh, shape, data):
    kept = sorted(data.draw(st.sets(st.integers(0, len(mesh) - 1), min_size=1)))
    equation, options = formulas.case(shape).equation, dict(paths=3, seed=0)
    whole = svie.solve(equation, mesh, **options).x
    part = svie.solve(equation, mesh, save_at=mesh[kept], **options)
    assert_array_equal(part.t, mesh[kept])
    assert_array_equal(part.x, whole[kept])
    seen = svie.solve(
        equation, mesh, save_at=mesh[kept], observe=lambda t, x: x.max(0) + t[0], **options
    )
    assert seen.x is None
    assert_array_equal(seen.observed, whole[kept].max(axis=0) + mesh[kept[0]])
