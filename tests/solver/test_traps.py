"""Runs that would be wrong in silence warn or stop, and sound ones stay quiet."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymittagleffler import mittag_leffler
from scipy.special import gamma

import svie
from svie.schemes.growth import stability_limit

pytestmark = pytest.mark.filterwarnings("error")


def run(drift, alpha, steps=128, x0=1.0, noise=0.0, beta=0, T=1, **options):
    equation = svie.Equation(drift, lambda t, x: noise, alpha=alpha, beta=beta, x0=x0)
    return svie.solve(equation, svie.graded_mesh(steps, T=T), seed=0, **options).x


def unstable(*arguments, **options):
    with pytest.warns(svie.StabilityWarning) as caught:
        x = run(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return x, str(caught[0].message)


def advised_steps(message):
    return int(re.search(r"N = (\d+) steps", str(message))[1])


def test_the_limit_has_the_tabulated_values():
    limits = [stability_limit(1 - alpha) for alpha in (0, 0.5, 0.7, 0.8, 0.9, 0.95)]
    assert_allclose(limits, [2, 1.3154, 1.1638, 1.1022, 1.0480, 1.0233], atol=5e-5)


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9])
def test_the_warning_starts_where_the_scheme_starts_to_grow(alpha):
    a = 1 - alpha
    rate = stability_limit(a) * a * 512**a
    assert abs(run(lambda t, x: -0.98 * rate * x, alpha, 512)[-1]) < 1
    assert abs(unstable(lambda t, x: -1.02 * rate * x, alpha, 512)[0][-1]) > 100


def test_the_innocent_drift_warns_once_and_implicit_cures_it():
    x, message = unstable(lambda t, x: -x, 0.9, paths=6000)
    assert abs(x[-1, 0]) > 1e90
    assert "implicit=True" in message and "N = 6.3e+09" in message
    exact = mittag_leffler(-gamma(0.1), 0.1, 1).real
    assert run(lambda t, x: -x, 0.9, implicit=True)[-1, 0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    "drift, alpha, x0",
    [
        (lambda t, x: -10 * x, 0.5, 1.0),
        (lambda t, x: [10 * x[1], -10 * x[0]], 0.5, [1, 0]),
        (lambda t, x: [x[1], -400 * x[0]], 0, [1, 0]),
        (lambda t, x: -np.linspace(0.1, 10, 50)[:, None] * x, 0.5, np.ones(50)),
    ],
)
def test_the_advised_steps_are_enough_and_not_far_too_many(drift, alpha, x0):
    steps = advised_steps(unstable(drift, alpha, 64, x0)[1])
    assert np.abs(run(drift, alpha, steps, x0)[-1]).max() < 50
    unstable(drift, alpha, int(0.8 * steps), x0)


@pytest.mark.parametrize("steps", [128, 700])
@pytest.mark.parametrize("start, end", [(0.6, 2), (0.8, 2), (0.97, 2), (0.3, 0.36), (0.8, 0.9)])
def test_a_drift_that_turns_stiff_is_caught_along_the_run(start, end, steps):
    _, message = unstable(lambda t, x: -x - 40 * x * (start < t < end), 0.5, steps, noise=0.1)
    assert start <= float(re.search(r"t = ([\d.]+):", message)[1]) <= end


@pytest.mark.parametrize(
    "drift, alpha, options",
    [
        (lambda t, x: -0.1 * np.sin(x / 2), 0.9, dict(steps=1, noise=1)),
        (lambda t, x: x - x**3, 0.3, dict(noise=1, paths=2000)),
        (lambda t, x: 3 * x, 0.5, dict(steps=512)),
        (lambda t, x: [x[1], -x[0]], 0, dict(x0=[1, 0], T=6)),
        (lambda t, x: [x[1], -4 * x[0] - x[1]], [0, 0.5], dict(x0=[1, 0], T=10, steps=512)),
        (lambda t, x: -x, 0.5, dict(x0=np.ones(40))),
        (lambda t, x: 0, 0.5, dict(x0=np.ones(40))),
    ],
)
def test_sound_runs_are_silent(drift, alpha, options):
    assert np.isfinite(run(drift, alpha, **options)).all()


def test_growth_that_a_step_cannot_follow_is_not_sent_to_implicit():
    assert "implicit" not in unstable(lambda t, x: x, 0.9)[1]


@pytest.mark.parametrize(
    "drift, x0",
    [
        (lambda t, x: x, 1.0),
        (lambda t, x: x - x**3, 0.1),
        (lambda t, x: [x[1], x[0]], [1, 0]),
        (lambda t, x: x, [1, 2, 3]),
    ],
)
def test_implicit_refuses_a_false_root(drift, x0):
    with pytest.raises(svie.SolverError, match=r"step 1, .*path 0, .*false root.*N = \d"):
        run(drift, 0.9, x0=x0, implicit=True)


def test_implicit_reports_a_step_without_a_root():
    with pytest.raises(svie.SolverError, match="step 1.*did not converge"):
        run(lambda t, x: -np.sign(x), 0.9, implicit=True)


@pytest.mark.parametrize("x0", [10.0, [10, -3], [10, -3, 0]])
@pytest.mark.parametrize(
    "drift", [lambda t, x: -(x**3), lambda t, x: -20 * np.arctan(x), lambda t, x: 1 - np.exp(x)]
)
def test_newton_solves_hard_steps(drift, x0):
    start, x = run(drift, 0.9, 1, x0, noise=1, paths=200, implicit=True)
    dW = svie.brownian_increments([0, 1], 200, seed=0, noise_dim=np.size(x0)).reshape(x.shape)
    assert_allclose(x, start + dW + 10 * drift(1, x), atol=1e-9)


def test_a_state_that_is_not_finite_is_reported_with_its_place():
    equation = svie.Equation(lambda t, x: 0, lambda t, x: np.sqrt(x), alpha=0, beta=0, x0=1)
    dW = np.zeros((50, 3000))
    dW[39, 2900] = -2
    with pytest.raises(svie.SolverError, match=r"step 41, time t = 0.82, path 2900, .* nan"):
        svie.solve(equation, svie.graded_mesh(50), dW=dW)


def test_an_overflow_says_that_the_step_is_unstable():
    with pytest.raises(svie.SolverError, match="At step .* stability limit"):
        run(lambda t, x: -x, 0.9, 1024)


def test_a_nan_is_blamed_before_the_coefficient_that_chokes_on_it():
    with pytest.raises(svie.SolverError, match="step 2"):
        run(lambda t, x: np.asarray_chkfinite(x) * (np.nan if t else 0), 0.5)


@pytest.mark.parametrize("beta, steps", [(0.43, 312), (0.25, 50), (0.25, 55), (0.1, 2), (0.1, 8)])
def test_the_accuracy_warning_starts_at_a_tenth_of_the_variance(beta, steps):
    lost = 1 - (1 - 2 * beta) * sum((k / steps) ** (-2 * beta) / steps for k in range(1, steps + 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(lambda t, x: 0, 0, steps, noise=1, beta=beta)
        run(lambda t, x: 0, 0, steps, noise=1, beta=beta, method="hybrid")
        run(lambda t, x: 0, 0, steps, noise=0, beta=beta)
    assert [warning.category for warning in caught] == [svie.AccuracyWarning] * (lost > 0.1)
    assert all(re.search(f"loses {lost:.0%}.*hybrid", str(warning.message)) for warning in caught)
