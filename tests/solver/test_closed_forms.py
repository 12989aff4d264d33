"""The schemes against solutions and moments that are known exactly."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erfcx

import svie

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("implicit", [False, True])
def test_relaxation_converges_to_the_mittag_leffler_function(implicit):
    equation = svie.Equation(
        lambda t, x: -x / math.sqrt(math.pi), lambda t, x: 0, alpha=0.5, beta=0, x0=1
    )
    errors = [
        svie.solve(equation, svie.graded_mesh(n, 2), implicit=implicit).x[-1, 0] - erfcx(1)
        for n in (256, 1024)
    ]
    assert abs(errors[1]) < 2e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_milstein_is_the_classical_scheme_for_geometric_brownian_motion():
    equation = svie.Equation(lambda t, x: x / 10, lambda t, x: x / 2, alpha=0, beta=0, x0=2)
    mesh = svie.graded_mesh(500)
    dW = svie.brownian_increments(mesh, 50, seed=0)
    x = svie.solve(equation, mesh, method="milstein", dW=dW).x[-1]
    assert_allclose(
        x, 2 * np.prod(1 + 0.1 / 500 + dW / 2 + (dW**2 - 1 / 500) / 8, axis=0), rtol=1e-9
    )
    assert_allclose(x, 2 * np.exp(0.1 - 0.125 + dW.sum(axis=0) / 2), rtol=2e-3)


def test_one_milstein_step_has_three_terms_of_the_chaos_series():
    H = 0.4
    equation = svie.Equation(lambda t, x: 0, lambda t, x: x, alpha=0, beta=0.5 - H, x0=1)
    terms = [math.gamma(2 * H) ** k / math.gamma(2 * H * k + 1) for k in range(4)]
    options = dict(method="milstein", noise_mesh=svie.graded_mesh(256), paths=100_000, seed=0)
    squares = svie.solve(equation, [0, 1], **options).x[-1] ** 2
    assert_mean(squares, sum(terms[:3]))
    assert 8 * squares.std() / np.sqrt(squares.size) < min(
        terms[2:]
    )  # it tells 3 terms from 2 or 4


def test_commuting_noise_needs_no_noise_mesh_and_other_noise_does():
    def equation(diffusion, **options):
        return svie.Equation(lambda t, x: 0, diffusion, alpha=0.3, beta=0, x0=[1, 2], **options)

    fine = svie.graded_mesh(64)
    dW = svie.brownian_increments(fine, 500, seed=0, noise_dim=2)
    for commuting in (
        equation(lambda t, x: np.cos(x)),
        equation(lambda t, x: [[x[0], x[0] / 3], [x[1] / 7, -x[1]]], noise_dim=2),
    ):
        alone = svie.solve(
            commuting, fine[::4], method="milstein", dW=dW.reshape(16, 4, 2, -1).sum(1)
        )
        helped = svie.solve(commuting, fine[::4], method="milstein", dW=dW, noise_mesh=fine)
        assert_allclose(alone.x, helped.x, rtol=1e-6, atol=1e-6)
    for other in (
        equation(lambda t, x: [1, x[0]]),
        equation(lambda t, x: [[1, 0], [0, x[0] * (t > 0.9)]], noise_dim=2),
    ):
        with pytest.raises(ValueError, match="needs a noise_mesh.*does not commute"):
            svie.solve(other, fine, method="milstein", seed=0)


def test_milstein_calls_the_coefficients_on_its_own_mesh_only():
    times, fine = set(), svie.graded_mesh(640)

    def coefficient(t, x):
        times.add(t)
        return np.cos(x) / 4

    equation = svie.Equation(coefficient, coefficient, alpha=0.5, beta=0.2, x0=1)
    svie.solve(equation, fine[::80], method="milstein", noise_mesh=fine, paths=5, seed=0)
    assert times == set(fine[:-1:80])


@pytest.mark.parametrize("parts", [1, 3, 40])
@pytest.mark.parametrize("shared", [True, False])
def test_a_hybrid_step_has_the_exact_joint_law(parts, shared):
    betas, T = np.array([0.45, 0, 0.2, 0.45]), 0.3
    equation = svie.Equation(
        lambda t, x: 0, lambda t, x: 1, alpha=0, beta=betas, x0=0, noise_dim=1 if shared else None
    )
    fine = svie.graded_mesh(parts, 2, T)
    x = svie.solve(equation, [0, T], method="hybrid", noise_mesh=fine, paths=60_000, seed=0).x[-1]
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        power = 1 - betas[i] - betas[j]
        assert_mean(x[i] * x[j], T**power / power if shared or i == j else 0)


def test_hybrid_keeps_the_variance_and_the_memory_that_euler_loses():
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0.43, x0=0)
    options = dict(paths=30_000, seed=0, save_at=[0.25, 1])
    early, late = svie.solve(equation, svie.graded_mesh(100, 2), method="hybrid", **options).x
    assert_mean(late**2, 1 / 0.14)
    assert_mean(
        early * late, quad(lambda s: (1 - s) ** -0.43, 0, 0.25, weight="alg", wvar=(0, -0.43))[0]
    )
    assert svie.solve(equation, svie.graded_mesh(100, 2), **options).x[-1].var() < 0.6 / 0.14


@pytest.mark.parametrize("noise_dim", [None, 1])
def test_hybrid_is_coupled_across_meshes(noise_dim):
    equation = svie.Equation(
        lambda t, x: 0, lambda t, x: 1, alpha=0, beta=[0.43, 0.3], x0=0, noise_dim=noise_dim
    )
    fine = svie.graded_mesh(256)
    coarse, exact = (
        svie.solve(equation, mesh, method="hybrid", noise_mesh=fine, paths=2000, seed=0).x[-1]
        for mesh in (fine[::16], fine)
    )
    # Only the older cells differ: what the average leaves of the kernel on each of them.
    edges = np.arange(1, 17) / 16
    for k, beta in enumerate(equation.beta):
        whole = np.diff(edges ** (1 - 2 * beta)) / (1 - 2 * beta)
        left = (whole - 16 * (np.diff(edges ** (1 - beta)) / (1 - beta)) ** 2).sum()
        assert np.mean((coarse[k] - exact[k]) ** 2) == pytest.approx(left, rel=0.25)


@pytest.mark.parametrize("beta", [0, 0.2])
@pytest.mark.parametrize("s, origin", [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
@pytest.mark.parametrize("x0", [0, 1])
def test_milsteins_differences_suit_any_units_and_origin(s, origin, x0, beta):
    def solve(s, origin, **derivative):
        equation = svie.Equation(
            lambda t, x: 0,
            lambda t, x: np.hypot(s, x - origin),
            alpha=0,
            beta=beta,
            x0=origin + s * x0,
            **derivative,
        )
        options = dict(method="milstein", noise_mesh=svie.graded_mesh(512), paths=50, seed=0)
        return (svie.solve(equation, svie.graded_mesh(32), **options).x - origin) / s

    exact = solve(1, 0, diffusion_derivative=lambda t, x: x / np.hypot(1, x))
    within = 1e-3 if origin else 1e-7
    assert_allclose(solve(s, origin), exact, rtol=within, atol=within)


@pytest.mark.parametrize("s", [1, 1e-9, 1e9])
@pytest.mark.parametrize("x0", [0, 1e-9, 1e-3, 1, np.pi])
@pytest.mark.parametrize("g", [np.cos, lambda x: 1 + 1e-7 * x, lambda x: 1e-6 * np.exp(-x * x)])
def test_noise_that_commutes_is_not_refused_where_its_slope_is_small(g, x0, s):
    def solve(second):
        equation = svie.Equation(
            lambda t, x: 0,
            lambda t, x: [s * g(x / s), s * second(x / s)],
            alpha=0,
            beta=0,
            x0=s * x0,
            noise_dim=2,
        )
        return svie.solve(equation, svie.graded_mesh(50, 3), method="milstein", paths=9, seed=0)

    assert np.isfinite(solve(lambda x: 0.3 * g(x)).x).all()
    if g is np.cos:
        with pytest.raises(ValueError, match="does not commute"):
            solve(lambda x: 0.3 * g(x) + 1e-3)
