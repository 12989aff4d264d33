"""The many ways to write a coefficient give the same paths, or a clear error."""

import dataclasses
import math
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svie

MESH = svie.graded_mesh(40)


def run(drift, diffusion=lambda t, x: 1.0, paths=3, method="fast_em", x0=1.0, **options):
    equation = svie.Equation(drift, diffusion, alpha=0.3, beta=0, x0=x0, **options)
    return svie.solve(equation, MESH, paths=paths, seed=0, method=method).x


def halve_in_place(t, x):
    x /= 2
    return x


def into_one_buffer(function, local=threading.local()):  # noqa: B008
    def reusing(t, x):
        buffer = vars(local).setdefault(x.shape, np.empty(x.shape))
        buffer[...] = function(t, x)
        return buffer

    return reusing


@pytest.mark.parametrize("method", ["fast_em", "milstein", "hybrid"])
@pytest.mark.parametrize(
    "odd, plain",
    [
        (lambda t, x: 2, lambda t, x: np.full_like(x, 2)),
        (lambda t, x: np.full(len(x), 2), lambda t, x: np.full_like(x, 2)),
        (lambda t, x: [math.sin(value) for value in x], lambda t, x: np.sin(x)),
        (lambda t, x: x > 1.1, lambda t, x: np.where(x > 1.1, 1.0, 0.0)),
        (lambda t, x: x, lambda t, x: x.copy()),
        (halve_in_place, lambda t, x: x / 2),
        (into_one_buffer(lambda t, x: np.cos(x)), lambda t, x: np.cos(x)),
    ],
)
def test_scalar_coefficients(odd, plain, method):
    assert_allclose(run(odd, odd, method=method), run(plain, plain, method=method), rtol=1e-9)


@pytest.mark.parametrize("paths", [1, 2, 3])
@pytest.mark.parametrize(
    "diffusion",
    [
        lambda t, x: [[1, 0.5], [0, x[0]]],
        lambda t, x: (np.array([1, 0.5]), [0, x[0]]),
        lambda t, x: np.array([[1, 0.5], [0, x[0]]], dtype=object),
    ],
)
def test_leading_axes_are_components_also_when_paths_equal_d_and_m(diffusion, paths):
    def full(t, x):
        one = np.ones_like(x[0])
        return np.array([[one, one / 2], [0 * one, x[0]]])

    options = dict(x0=[1, 2], noise_dim=2)
    expected = run(lambda t, x: np.array([[1], [-1]]) + 0 * x, full, 7, **options)
    found = run(lambda t, x: np.array([1, -1]), diffusion, paths, **options)
    assert_allclose(found, expected[..., :paths], atol=1e-13)


@pytest.mark.parametrize("paths", [1, 2, 5])
@pytest.mark.parametrize(
    "drift, x0, message",
    [
        (lambda t, x: math.sin(x), 1, "drift gets an array of paths"),
        (lambda t, x: 1 if x > 0 else 0, 1, "drift gets an array of paths"),
        (lambda t, x: max(x, 0), 1, "drift gets an array of paths"),
        (lambda t, x: None, 1, "drift returned None"),
        (lambda t, x: 1j * x, 1, "drift returned complex"),
        (lambda t, x: "x", 1, "drift returned 'x'"),
        (lambda t, x: [x[0], None], [1, 2], "drift returned None"),
        (lambda t, x: x[0], [1, 2], r"drift returned shape \(\d,\), but needs \(2, \d\)"),
        (lambda t, x: x.T, [1, 2], r"drift returned shape \(\d, 2\), but needs \(2, \d\)"),
        (lambda t, x: [1, 2, 3], [1, 2], "drift returned a list of 3"),
    ],
)
def test_a_wrong_coefficient_is_named_for_any_number_of_paths(drift, x0, message, paths):
    with pytest.raises((TypeError, ValueError), match=message):
        run(drift, x0=x0, paths=paths)


def test_a_wrong_diffusion_names_noise_dim():
    with pytest.raises(
        ValueError, match=r"diffusion returned shape \(2, 7\).*\(2, 3, 7\).*noise_dim=3"
    ):
        run(lambda t, x: 0, lambda t, x: x, 7, x0=[1, 2], noise_dim=3)


def test_a_users_own_error_passes_through():
    with pytest.raises(KeyError, match="rate"):
        run(lambda t, x: {}["rate"])
    with pytest.raises(ValueError, match="^could not convert"):
        run(lambda t, x: float("one"))


@pytest.mark.parametrize("paths", [1, 2, 3, 70])
@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: np.array([-x[0], 0.0]),
        lambda t, x: np.stack([x[1], 1]),
        lambda t, x: np.array([1.0, 2.0]) * x,
        lambda t, x: np.eye(2) @ x + np.ones(2),
        lambda t, x: x @ np.eye(2),
        lambda t, x: np.zeros(2).__setitem__(0, x[1]),
    ],
)
def test_a_system_written_for_one_path_is_told_of_the_path_axis(drift, paths):
    with pytest.raises(ValueError, match=r"drift failed on x of shape \(2, \d+\).*path axis.*None"):
        run(drift, x0=[1, 2], paths=paths)


@pytest.mark.parametrize("paths", [1, 3])
@pytest.mark.parametrize("name", ["drift", "diffusion"])
@pytest.mark.parametrize(
    "function, t",
    [
        (lambda t, x: t**-0.3, 0),
        (lambda t, x: np.power(t, -0.3), 0),
        (lambda t, x: x / t, 0),
        (lambda t, x: math.log(t), 0),
        (lambda t, x: abs(t - 0.5) ** -0.3, 0.5),
        (lambda t, x: np.abs(t - 0.5) ** -0.3, 0.5),
    ],
)
def test_a_singular_time_is_named(function, t, name, paths):
    with pytest.raises(svie.SolverError, match=f"{name} is infinite at t = {t},") as caught:
        run(**{"drift": lambda t, x: 0, name: function}, paths=paths)
    assert "more steps" not in str(caught.value)


def test_an_implicit_drift_is_needed_at_the_end_and_not_at_the_start():
    def solve(drift):
        equation = svie.Equation(drift, lambda t, x: 0, alpha=0, beta=0, x0=0)
        return svie.solve(equation, svie.graded_mesh(500, 2), implicit=True).x[-1, 0]

    assert solve(lambda t, x: t**-0.3) == pytest.approx(1 / 0.7, rel=0.01)
    with pytest.raises(svie.SolverError, match="drift is infinite at t = 1,"):
        solve(lambda t, x: np.power(1 - t, -0.3))


def test_a_singular_forcing_is_named_and_can_be_caught_as_before():
    with pytest.raises(ZeroDivisionError, match="forcing is infinite at t = 0,"):
        run(lambda t, x: 0, forcing=lambda t: t**-0.3)


@pytest.mark.parametrize(
    "swapped", [lambda x, t: 0, lambda y, t, k=1: 0, lambda v, time: 0, lambda x, _: 0]
)
def test_names_that_put_the_state_first_are_warned_of(swapped):
    with pytest.warns(UserWarning, match=r"diffusion takes .* diffusion\(t, x\)") as caught:
        run(lambda t, x: 0, swapped)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "plain", [lambda s, y: 0, lambda _, x: 0, lambda x, y: 0, lambda t, T: 0, lambda *both: 0]
)
def test_other_names_are_not(plain):
    assert np.isfinite(run(plain)).all()


def test_time_is_a_float():
    seen = set()
    run(lambda t, x: seen.add(type(t)) or 0)
    assert seen == {float}


def test_an_equation_is_immutable_and_can_be_varied():
    x0 = np.array([1.0, 2.0])
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 0, alpha=0.5, beta=0, x0=x0)
    x0[:] = 0
    assert_array_equal(equation.x0, [1, 2])
    with pytest.raises(dataclasses.FrozenInstanceError):
        equation.alpha = 0
    with pytest.raises(ValueError, match="read-only"):
        equation.x0[0] = 0
    assert svie.solve(dataclasses.replace(equation, x0=3), [0, 1]).x.tolist() == [[3], [3]]


def test_one_start_serves_all_components():
    equation = svie.Equation(lambda t, x: 1, lambda t, x: 0, alpha=[0, 0.5], beta=0, x0=1)
    assert_allclose(svie.solve(equation, [0, 1]).x[-1], [[2], [3]])
