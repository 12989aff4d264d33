"""Each scheme against its formula as a plain loop."""

import formulas
import numpy as np
import pytest
from formulas import SHAPES
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")


@pytest.mark.parametrize("steps", [1, 2, 3, 7, 8, 9, 31, 32, 33, 64, 65, 127, 128, 129, 257])
def test_euler_at_every_edge_of_a_block(steps):
    case, mesh = formulas.case("scalar"), svie.graded_mesh(steps, 2)
    dW = case.increments(mesh, 1)
    expected = formulas.euler(case, mesh, dW)
    assert_allclose(case.solve(mesh, dW, method="em"), expected, atol=1e-11)
    assert_allclose(case.solve(mesh, dW, tol=1e-13), expected, atol=1e-11)
    assert_allclose(case.solve(mesh, dW), expected, atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("tol", [0, 1e-13])
def test_euler_for_every_shape_on_an_irregular_mesh(shape, implicit, tol):
    case = formulas.case(shape)
    mesh = np.append(0, np.random.default_rng(0).uniform(0.001, 0.02, 140).cumsum())
    dW = case.increments(mesh, 3)
    expected = formulas.euler(case, mesh, dW, implicit)
    assert_allclose(case.solve(mesh, dW, tol=tol, implicit=implicit), expected, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("implicit", [False, True])
def test_averaged_euler_takes_the_noise_kernels_mean(shape, implicit):
    case = formulas.case(shape, beta=0.3)
    mesh = svie.graded_mesh(70, 2)
    dW = case.increments(mesh, 3)
    expected = formulas.euler(case, mesh, dW, implicit, averaged=True)
    assert_allclose(case.solve(mesh, dW, method="averaged", implicit=implicit), expected, atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tol", [0, 1e-13])
@pytest.mark.parametrize("steps, parts", [(5, 15), (35, 2), (2, 70), (40, 1)])
def test_milstein_with_a_singular_noise_kernel(shape, tol, steps, parts):
    case, fine = formulas.case(shape, beta=0.3), svie.graded_mesh(steps * parts, 1.5)
    dW = case.increments(fine, 2)
    found = case.solve(fine[::parts], dW, method="milstein", noise_mesh=fine, tol=tol)
    assert_allclose(found, formulas.milstein(case, fine, dW, parts), atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("steps, parts", [(40, 1), (35, 3), (2, 70)])
def test_milstein_at_beta_zero_with_levy_areas(shape, steps, parts):
    case, fine = formulas.case(shape, beta=0), svie.graded_mesh(steps * parts, 1.5)
    dW = case.increments(fine, 2)
    found = case.solve(fine[::parts], dW, method="milstein", noise_mesh=fine, tol=1e-13)
    assert_allclose(found, formulas.regular_milstein(case, fine, dW, parts), atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [[0, 100], [0, 1, 33, 34, 64, 97, 100], [0, 5, 40]])
def test_a_noise_mesh_gives_the_sums_of_its_increments(shape, nodes):
    case, fine = formulas.case(shape), svie.graded_mesh(100, 2)
    dW = case.increments(fine, 3)
    summed = np.diff(np.concatenate([0 * dW[:1], dW.cumsum(axis=0)])[nodes], axis=0)
    expected = formulas.euler(case, fine[nodes], summed)
    assert_allclose(case.solve(fine[nodes], dW, noise_mesh=fine), expected, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_hybrid_is_euler_when_the_noise_kernel_is_regular(shape):
    case, mesh = formulas.case(shape, beta=0), svie.graded_mesh(40)
    dW = case.increments(mesh, 2)
    assert_allclose(
        case.solve(mesh, dW, method="hybrid"), formulas.euler(case, mesh, dW), atol=1e-7
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "beta, formula", [(0, formulas.regular_milstein), (0.3, formulas.milstein)]
)
def test_milstein_with_a_given_derivative_in_its_documented_shape(shape, beta, formula):
    case, fine = formulas.case(shape, beta=beta), svie.graded_mesh(12)
    given = case.with_derivative()
    dW = case.increments(fine, 2)
    found = given.solve(fine[::3], dW, method="milstein", noise_mesh=fine)
    assert_allclose(found, formula(case, fine, dW, 3), rtol=0, atol=1e-13)
