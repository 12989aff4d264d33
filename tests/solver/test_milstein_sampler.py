"""Milstein with beta above 0 and no noise mesh: against a plain loop, and against exact moments."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import formulas
import numpy as np
import pytest
from formulas import SHAPES
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import dblquad

import svie
from svie.compendium.paper import example
from svie.history.subcells import double_mean
from svie.problem.noise import Normals, Stream
from svie.problem.problem import Problem
from svie.schemes.milstein_sampler import MilsteinSampler, open_parts
from svie.schemes.scheme import Setting

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")


@pytest.fixture
def subcells(monkeypatch):
    """Return a function that fixes the number of sub-cells."""
    return lambda M: monkeypatch.setattr(MilsteinSampler, "subcells", lambda self: M)


def milstein(equation, mesh, **options):
    return svie.solve(equation, mesh, method="milstein", **{"seed": 0} | options).x


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


def draws(mesh, M, m, paths):
    """Return the sub-cells' increments, z and xi that the seed 0 gives."""
    steps = len(mesh) - 1
    normals = Normals(0, Stream.EXTRA, range(paths), (M + 1 + m) * m).draw(np.ones(steps))
    normals = normals.reshape(steps, -1, m, paths)
    free = normals[:, :M] * np.sqrt(np.diff(mesh) / M)[:, None, None, None]
    whole = svie.brownian_increments(mesh, paths, seed=0, noise_dim=m)
    dW = free - free.mean(axis=1, keepdims=True) + whole[:, None] / M
    return dW.reshape(-1, m, paths), normals[:, M], normals[:, M + 1 :]


def one_beta(shape):
    case = formulas.case(shape)
    return formulas.Case(replace(case.equation, beta=0.2), case.d, case.m).with_derivative()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("steps, M, implicit", [(40, 1, False), (12, 3, True), (3, 29, False)])
def test_it_is_its_formula_on_an_irregular_mesh(shape, steps, M, implicit, subcells):
    subcells(M)
    case = one_beta(shape)
    mesh = np.append(0, np.random.default_rng(0).uniform(0.001, 0.02, steps).cumsum())
    expected = formulas.sampled_milstein(case, mesh, *draws(mesh, M, case.m, 3), implicit)
    for tol in 0, 1e-13:
        found = milstein(case.equation, mesh, paths=3, tol=tol, implicit=implicit)
        assert_allclose(found.reshape(expected.shape), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("implicit", [False, True])
def test_the_trapezoid_rule_changes_the_drift_alone(implicit):
    # It is exact for a drift that is linear in t, so that drift may as well be a forcing.
    options = dict(diffusion=lambda t, x: np.cos(x), alpha=0.5, beta=0.2, x0=1.0)
    drifting = svie.Equation(lambda t, x: t, **options)
    forced = svie.Equation(lambda t, x: 0, forcing=lambda t: 4 / 3 * t**1.5, **options)
    mesh = svie.graded_mesh(70, 2)
    found = milstein(drifting, mesh, paths=5, trapezoid=True, implicit=implicit)
    assert_allclose(found, milstein(forced, mesh, paths=5), atol=1e-6)


def test_near_beta_zero_it_is_the_classical_scheme_on_the_seeds_increments():
    mesh = svie.graded_mesh(300, 2)
    dW = svie.brownian_increments(mesh, 70, seed=0)
    classical = milstein(example(0.3, 0), mesh, dW=dW)
    assert_allclose(milstein(example(0.3, 1e-9), mesh, paths=70), classical, atol=1e-6)


@pytest.mark.parametrize("r, T", [(1, 1e-12), (40, 1), (3, 1e3)])
def test_the_fast_sum_is_the_direct_one_on_extreme_meshes(r, T):
    equation = svie.Equation(lambda t, x: 0, lambda t, x: np.cos(x) / 50, alpha=0, beta=0.1, x0=0)
    mesh = svie.graded_mesh(60, r, T)
    direct = milstein(equation, mesh, paths=4, tol=0)
    scale = mesh[1:, None] ** 0.4
    fast = milstein(equation, mesh, paths=4, tol=1e-12)
    assert_allclose(fast[1:] / scale, direct[1:] / scale, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "gap, earlier, later", [(0.5, 1, 2), (1, 1e-12, 1e-13), (1, 1e-12, 3), (1, 9e-4, 9e-4)]
)
def test_the_double_mean_keeps_its_digits(gap, earlier, later):
    expected, _ = dblquad(lambda a, b: (gap + a * earlier + b * later) ** -0.4, 0, 1, 0, 1)
    found = double_mean(0.4, *np.array([[gap], [earlier], [later]]))
    assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    "H, M, expected",
    [
        (0.4, 1, (0.124226, 0.102339, 0.833333)),
        (0.25, 1, (0.471405, 0.415133, 1.154701)),
        (0.25, 2, (0.398220, 0.361625, 0.975562)),
        (0.1, 2, (1.392355, 1.332287, 1.914211)),
    ],
)
def test_the_open_parts(H, M, expected):
    assert_allclose(formulas.sampler_constants(0.5 - H, M), expected, atol=1e-6)
    assert_allclose(open_parts(0.5 - H, M), expected, atol=1e-6)


@pytest.mark.parametrize(
    "options, expected",
    [
        (dict(alpha=0.3, beta=0.1), 14),
        (dict(alpha=0.3, beta=0.25), 7),
        (dict(alpha=0.3, beta=0.4), 2),
        (dict(alpha=0.9, beta=0.1), 1),
        (dict(alpha=[0.9, 0.3], beta=0.1), 14),
        (dict(drift_kernel=lambda u: u**-0.9, beta=0.1), 14),
    ],
)
def test_the_number_of_subcells(options, expected):
    equation = svie.Equation(lambda t, x: -x, lambda t, x: x, x0=1.0, **options)
    setting = Setting(Problem(equation, 1.0), svie.graded_mesh(1024), None, np.arange(1025))
    assert MilsteinSampler(setting).subcells() == expected


# The exact moments are the sampler's own, by the formula in repairs/milstein_sampler.ipynb. Each
# band is narrower than the effect of halving y, which is the smallest of the likely slips.
@pytest.mark.parametrize(
    "H, steps, M, r, exact, y_halved",
    [
        (0.25, 1, 1, 1, 64 / 27, 2.141),
        (0.1, 2, 1, 1, 21.955163, 17.965),
        (0.1, 4, 2, 2, 22.285787, 18.868),
        (0.1, 16, 1, 1, 23.431502, 20.232),
    ],
)
def test_the_second_moment_of_a_double_integral(H, steps, M, r, exact, y_halved, subcells):
    subcells(M)
    equation = svie.Equation(
        lambda t, x: 0, lambda t, x: [[1], [x[0]]], alpha=0, beta=0.5 - H, x0=[0, 0], noise_dim=1
    )
    mesh = svie.graded_mesh(steps, r)
    single, double = milstein(equation, mesh, paths=200_000, save_at=[1])[0]
    assert_mean(double**2, exact)
    assert 8 * np.std(double**2) / np.sqrt(double.size) < exact - y_halved
    if steps == 1:
        assert_mean(single**2, 1 / (2 * H))


def test_the_moments_of_noise_that_does_not_commute(subcells):
    subcells(1)
    equation = svie.Equation(
        lambda t, x: 0,
        lambda t, x: [[1, 0], [0, 1], [0, x[0]], [x[1], 0]],
        alpha=0,
        beta=0.25,
        x0=np.zeros(4),
        noise_dim=2,
    )
    x = milstein(equation, [0, 1], paths=100_000)[-1]
    assert_mean((x[2] - x[3]) ** 2, 128 / 27)
    assert_mean(x[2] * x[3], 0)


@pytest.mark.parametrize(
    "kernels",
    [dict(beta=[0.1, 0.2]), dict(beta=[0, 0.2]), dict(beta=-0.1), dict(noise_kernel=np.cos)],
)
def test_other_kernels_need_a_noise_mesh(kernels):
    equation = svie.Equation(lambda t, x: 0, lambda t, x: x, alpha=0, x0=[1, 2], **kernels)
    with pytest.raises(ValueError, match="needs a noise_mesh"):
        milstein(equation, svie.graded_mesh(4))


def test_a_given_path_needs_a_noise_mesh():
    with pytest.raises(ValueError, match="needs a noise_mesh.*given dW"):
        milstein(example(0.3, 0.1), [0, 1], dW=np.ones((1, 3)))


def test_a_seed_fixes_each_path_wherever_it_runs():
    equation = example(0.3, 0.1)
    mesh = svie.graded_mesh(20, 2)
    alone = milstein(equation, mesh, paths=4200, workers=1)
    assert_array_equal(milstein(equation, mesh, paths=4200, workers=2), alone)
    assert_allclose(milstein(equation, mesh, paths=3), alone[:, :3], atol=1e-9)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_array_equal(milstein(equation, mesh, paths=4200, executor=executor), alone)


def test_memory_does_not_grow_with_the_steps(subcells):
    subcells(4)

    def peak(steps):
        tracemalloc.start()
        milstein(example(0.3, 0.1), svie.graded_mesh(steps), paths=1024, save_at=[1], workers=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(256) < 1.3 * peak(64)


def test_studies_and_expectations_take_the_integrals_from_their_finest_mesh():
    equation = example(0.3, 0.1)
    fine = svie.graded_mesh(32)
    options = dict(paths=64, seed=0)
    coarse = milstein(equation, fine[::4], noise_mesh=fine, **options)[-1]
    reference = milstein(equation, fine, noise_mesh=fine, **options)[-1]
    study = svie.convergence_study(
        equation, [4, 8], method="milstein", reference_steps=32, **options
    )
    assert_allclose(study.errors.loc[8, "err_end"], np.mean((coarse - reference) ** 2) ** 0.5)


def test_antithetic_pairs_mirror_all_of_its_normals():
    additive = svie.Equation(lambda t, x: -x, lambda t, x: 1, alpha=0.3, beta=0.1, x0=0.0)
    x = milstein(additive, svie.graded_mesh(20, 2), paths=6, antithetic=True)
    assert x[1:].all()
    assert_allclose(x[:, ::2], -x[:, 1::2], atol=1e-12)
