"""Runs that would be wrong in silence warn or stop, and sound ones stay quiet."""

import pickle
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymittagleffler import mittag_leffler
from scipy.special import gamma

import svie
from svie.diagnostics.growth import stability_limit

pytestmark = pytest.mark.filterwarnings("error")


def run(drift, alpha, steps=128, x0=1.0, noise=0.0, beta=0, T=1, **options):
    equation = svie.Equation(drift, lambda t, x: noise, alpha=alpha, beta=beta, x0=x0)
    return svie.solve(equation, svie.graded_mesh(steps, T=T), seed=0, **options).x


def unstable(*arguments, **options):
    with pytest.warns(svie.StabilityWarning) as caught:
        x = run(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return x, caught[0].message


def test_the_limit_has_the_tabulated_values():
    limits = [stability_limit(1 - alpha) for alpha in (0, 0.5, 0.7, 0.8, 0.9, 0.95)]
    assert_allclose(limits, [2, 1.3154, 1.1638, 1.1022, 1.0480, 1.0233], atol=5e-5)


def test_a_symmetric_system_without_memory_is_held_to_eulers_limit():
    """Its modes are real, so none oscillates, however the components' shares in them round."""
    rng = np.random.default_rng(0)
    for d in rng.integers(2, 11, 200):
        root = rng.normal(size=(d, d))
        matrix = root @ root.T
        matrix *= 2.6 * 16 / np.linalg.eigvalsh(matrix).max()
        _, warning = unstable(lambda t, x, A=matrix: -A @ x, 0, 16, x0=np.ones(d))
        assert warning.steps == 21  # the least N with 2.6 * 16 / N < 2


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9])
def test_the_warning_starts_where_the_scheme_starts_to_grow(alpha):
    a = 1 - alpha
    rate = stability_limit(a) * a * 512**a
    assert abs(run(lambda t, x: -0.98 * rate * x, alpha, 512)[-1]) < 1
    assert abs(unstable(lambda t, x: -1.02 * rate * x, alpha, 512)[0][-1]) > 100


def test_the_innocent_drift_warns_once_and_implicit_cures_it():
    x, warning = unstable(lambda t, x: -x, 0.9, paths=6000)
    assert abs(x[-1, 0]) > 1e90
    assert "Use implicit=True" in str(warning)
    assert warning.steps == pytest.approx((10 / 1.0480) ** 10, rel=1e-3)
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
    steps = unstable(drift, alpha, 64, x0)[1].steps
    assert np.abs(run(drift, alpha, steps, x0)[-1]).max() < 50
    unstable(drift, alpha, int(0.8 * steps), x0)


@pytest.mark.parametrize("steps", [128, 700])
@pytest.mark.parametrize("start, end", [(0.6, 2), (0.8, 2), (0.97, 2), (0.3, 0.36), (0.8, 0.9)])
def test_a_drift_that_turns_stiff_is_caught_along_the_run(start, end, steps):
    _, warning = unstable(lambda t, x: -x - 40 * x * (start < t < end), 0.5, steps, noise=0.1)
    assert warning.steps == pytest.approx((2 * 41 / 1.3154) ** 2, rel=0.01)  # for the stiff part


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
    assert "implicit" not in str(unstable(lambda t, x: x, 0.9)[1])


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


def spiral(rate, turn, copies=1):
    """The drift whose eigenvalues are rate ± i turn, and a start for it."""
    matrix = np.kron(np.eye(copies), [[rate, -turn], [turn, rate]])
    return (lambda t, x: matrix @ x), np.tile([1, 0], copies)


@pytest.mark.parametrize("copies", [1, 2, 5])
@pytest.mark.parametrize(
    "rate, turn, alpha",
    [(30, 0, 0), (30, 0.1, 0), (30, 30, 0), (5, 30, 0), (30, 20, 0.5), (-30, 300, -0.5)],
)
def test_a_spiral_that_outruns_the_step_is_refused_and_not_sent_there(rate, turn, alpha, copies):
    drift, x0 = spiral(rate, turn, copies)
    with pytest.raises(svie.SolverError, match="step 1, .*false root"):
        run(drift, alpha, 10, x0, implicit=True)
    assert "implicit" not in str(unstable(drift, alpha, 10, x0)[1])


@pytest.mark.parametrize("copies", [1, 5])
@pytest.mark.parametrize(
    "rate, turn, alpha", [(0, 1e4, 0), (-1, 300, 0), (30, 40, 0.5), (30, 10, 0.9), (-1e4, 0, -1)]
)
def test_a_spiral_that_truly_decays_is_left_to_the_implicit_step(rate, turn, alpha, copies):
    """With memory, a mode grows only within the angle (1 - alpha) π/2 of the positive axis."""
    drift, x0 = spiral(rate, turn, copies)
    assert np.abs(run(drift, alpha, 10, x0, implicit=True)).max() <= 1
    assert "Use implicit=True" in str(unstable(drift, alpha, 10, x0)[1])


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


def test_following_the_advice_ends_at_the_right_solution():
    """The solution is √t, along which the drift is stiffest at T."""
    equation = svie.Equation(
        lambda t, y: -(y**3),
        lambda t, y: 0,
        alpha=0.5,
        beta=0,
        x0=0,
        forcing=lambda t: t**0.5 + 3 * np.pi * t**2 / 8,
    )
    for steps in 700, 4979:
        for _ in range(3):
            try:
                y = svie.solve(equation, svie.graded_mesh(steps, T=7), save_at=7).x.item()
                break
            except (svie.StabilityWarning, svie.SolverError) as fault:
                steps = fault.steps
        else:
            pytest.fail("the advice creeps")
        assert y == pytest.approx(7**0.5, abs=1e-3)
        assert steps < 3 * 7136  # where z at T meets the limit


def test_the_advice_allows_for_a_drift_that_grows_stiffer():
    steps = unstable(lambda t, x: -(8 + 20 * t) * x, 0.5, 64)[1].steps
    assert steps == pytest.approx((2 * 28 / 1.3154) ** 2, rel=0.03)


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9])
def test_the_trapezoid_rule_has_its_own_limit(alpha):
    a = 1 - alpha
    rate = (1 + a) * a * 512**a
    assert abs(run(lambda t, x: -0.99 * rate * x, alpha, 512, trapezoid=True)[-1]) < 1
    x, warning = unstable(lambda t, x: -1.01 * rate * x, alpha, 512, trapezoid=True)
    assert abs(x[-1]) > 100 and warning.steps == int(512 * 1.01 ** (1 / a)) + 1
    assert abs(run(lambda t, x: -9 * rate * x, alpha, 512, trapezoid=True, implicit=True)[-1]) < 1


@pytest.mark.parametrize(
    "kernel, rate, options, cure",
    [
        (-1, 400, {}, dict(trapezoid=True)),
        (-0.5, 3000, {}, dict(implicit=True)),
        (-1, 1e4, dict(trapezoid=True), dict(implicit=True)),
        (-1, 1e5, dict(trapezoid=True, implicit=True), dict(trapezoid=False)),
        (lambda u: u, 400, {}, dict(trapezoid=True)),
        (lambda u: u, 1e5, dict(trapezoid=True, implicit=True), dict(trapezoid=False)),
        (lambda u: u**-0.4 * np.exp(-2 * u), 30, {}, dict(implicit=True)),
        (lambda u: u**-0.4 * np.exp(-2 * u), 30, dict(trapezoid=True), dict(implicit=True)),
        (lambda u: -np.exp(-u), -200, {}, dict(implicit=True)),
    ],
)
def test_any_kernel_is_judged_and_both_cures_work(kernel, rate, options, cure):
    equation = svie.Equation(
        lambda t, x: -rate * x, lambda t, x: 0, drift_kernel=[kernel], beta=0, x0=1
    )

    def peak(steps, **changes):
        return np.abs(svie.solve(equation, svie.graded_mesh(steps), **options | changes).x).max()

    ((name, value),) = cure.items()
    with pytest.warns(svie.StabilityWarning, match=f"Use {name}={value}") as caught:
        assert peak(64) > 2  # the solution itself stays within 1
    steps = caught[0].message.steps
    assert peak(steps) < 2.1 and peak(64, **cure) < 2.1
    with pytest.warns(svie.StabilityWarning):
        peak(int(0.8 * steps))


@pytest.mark.parametrize(
    "kernel, drift",
    [
        ([lambda u: u * np.exp(-u)], lambda t, x: -4 * x),
        ([0, lambda u: np.exp(-u)], lambda t, x: [x[1], -x[0]]),
        ([lambda u: (u > 1) * 1.0], lambda t, x: -x / 2),
        ([lambda u: 0], lambda t, x: -x),
    ],
)
def test_oscillations_that_a_kernel_damps_are_silent(kernel, drift):
    equation = svie.Equation(drift, lambda t, x: 0, drift_kernel=kernel, beta=0, x0=1)
    assert np.abs(svie.solve(equation, svie.graded_mesh(500, T=50)).x).max() < 2


@pytest.mark.parametrize("d", [1, 3, 20])
@pytest.mark.parametrize("start", [1, 0])
def test_the_stability_check_does_not_depend_on_units(d, start):
    rod = np.eye(d, k=1) + np.eye(d, k=-1) - 2 * np.eye(d)
    x0, alpha = np.append(2, np.full(d - 1, start)), np.linspace(0.3, 0.2, d)

    def solve(s, rate):
        def drift(t, x):
            return rate * s[:, None] * (rod @ (x / s[:, None])) - x**3 / s[:, None] ** 2

        return run(drift, alpha, 64, x0 * s)

    advice = []
    for s in np.ones(d), np.full(d, 1e-12), 1e12 ** np.cos(np.arange(d) ** 2):
        solve(s, 0.5)
        with pytest.raises((svie.StabilityWarning, svie.SolverError)) as caught:
            solve(s, 30)
        advice.append(caught.value.steps)
    assert_allclose(advice, advice[0], rtol=0.3 if d > 12 else 0.01)


def noise_only(steps=64, parts=1, method="fast_em", **kernel):
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, x0=0, **kernel)
    fine = svie.graded_mesh(steps * parts)
    dW = np.eye(steps * parts) / np.sqrt(steps * parts)  # whose squares add up to the variance
    x = svie.solve(equation, fine[::parts], method=method, noise_mesh=fine, dW=dW, seed=0).x
    return (x[-1] ** 2).sum()


@pytest.mark.parametrize(
    "options, exact, words",
    [
        (dict(method="milstein", beta=0.43), 1 / 0.14, "averaged noise kernel loses 32%"),
        (dict(method="milstein", beta=0.43, parts=16), 1 / 0.14, "averaged noise kernel loses 22%"),
        (dict(beta=-1, steps=8), 1 / 3, "left-point noise kernel adds 20% to"),
        (dict(noise_kernel=lambda u: np.exp(-16 * u)), 1 / 32, "this kernel.* loses 23%"),
    ],
)
def test_the_accuracy_warning_gives_the_true_share(options, exact, words):
    with pytest.warns(svie.AccuracyWarning, match=f"{words}.*hybrid.*clipped square root"):
        variance = noise_only(**options)
    assert f" {abs(variance / exact - 1):.0%}" in words
    if options.get("method") != "milstein":
        noise_only(method="hybrid", **options)


@pytest.mark.parametrize("method", ["fast_em", "hybrid"])
def test_a_noise_kernel_that_the_mesh_cannot_resolve_asks_for_more_steps(method):
    with pytest.warns(svie.AccuracyWarning, match="Use more steps"):
        noise_only(8, method=method, noise_kernel=lambda u: np.sin(8 * np.pi * u) ** 2)
    noise_only(128, method=method, noise_kernel=lambda u: np.sin(8 * np.pi * u) ** 2)


def test_a_brief_instability_shows_beside_larger_and_constant_components():
    def drift(t, x):
        return [-x[0], 0, -40 * x[2] * (0.3 < t < 0.36) - x[2]]

    assert "at t = 0.3" in str(unstable(drift, 0.5, x0=[1e30, 1, 1])[1])


@pytest.mark.parametrize("forcing", [lambda t: t**-0.2, np.log, lambda t: np.nan])
def test_a_run_that_fails_at_its_start_names_the_forcing(forcing):
    equation = svie.Equation(
        lambda t, x: -x, lambda t, x: 1, alpha=0.3, beta=0, x0=1, forcing=forcing
    )
    with pytest.raises(svie.SolverError, match="forcing"):
        svie.solve(equation, svie.graded_mesh(8), paths=2)


def test_the_advised_steps_survive_a_pickle():
    _, warning = unstable(lambda t, x: -40 * x, 0, 10)
    with pytest.raises(svie.SolverError) as overflow:
        run(lambda t, x: -4000.5 * x, 0, 500)
    growing = svie.Equation(lambda t, x: 30 * x, lambda t, x: 0, alpha=0, beta=0, x0=1)
    with pytest.raises(svie.SolverError) as refusal:
        svie.expectation(growing, lambda t, x: x[-1], [10, 20], paths=2, implicit=True)
    for fault, steps in (warning, 21), (overflow.value, 2001), (refusal.value, 61):
        copy = pickle.loads(pickle.dumps(fault))
        assert (type(copy), str(copy)) == (type(fault), str(fault))
        assert copy.steps == pytest.approx(steps, abs=1)
    assert svie.StabilityWarning("of a user's own").steps is None
    assert unstable(lambda t, x: -x, 0.999, 8)[1].steps is None  # 10^3000


BOUNDED = [np.sin, np.tanh, np.arctan, lambda x: x / (1 + x * x), lambda x: np.clip(x, -1, 1)]


@pytest.mark.parametrize("shape", BOUNDED)
@pytest.mark.parametrize(
    "alpha, rate, options",
    [
        (0.5, 30, dict(noise=1, paths=500)),
        (0.5, 300, dict(noise=1, paths=100)),
        (0.5, 30, dict(noise=0)),
        (0.5, 30, dict(noise=1, paths=50, trapezoid=True)),
        (0, 400, dict(noise=1, paths=50)),
        (0.5, 30, dict(noise=1, paths=50, x0=[1.5, 2, -2])),
        (0.5, 30, dict(noise=1, paths=50, x0=np.full(20, 1.5))),
    ],
)
def test_a_bounded_drift_does_not_hide_an_instability(shape, alpha, rate, options):
    """The slopes of sin cancel in the mean, and tanh is flat at every state that the run visits."""
    x, warning = unstable(lambda t, x: -rate * shape(x), alpha, **dict(x0=1.5) | options)
    assert np.abs(x[-20:]).max() > 0.5  # the solution itself is within about 0.1 of 0
    assert warning.steps > 128


def test_the_advice_for_slopes_of_both_signs_ends_at_a_sound_run():
    steps = 128
    for _ in range(4):
        try:
            x = run(lambda t, x: -30 * np.sin(x), 0.5, steps, 1.5, noise=1, paths=100)
            break
        except svie.StabilityWarning as warning:
            steps = warning.steps
    assert x[-1].std() < 0.2  # 0.032 in the limit, and near 5 if unstable
    assert steps < 2 * (60 / 1.3154) ** 2


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: -np.cbrt(x),
        lambda t, x: -np.sign(x),
        lambda t, x: -np.abs(x) - 1,
        lambda t, x: -200 * np.tanh(x),
        lambda t, x: -100 * np.sin(x),
    ],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_chatter_and_a_stable_zigzag_are_silent(drift, noise):
    assert np.isfinite(run(drift, 0, x0=0.4, noise=noise, paths=100)).all()


@pytest.mark.parametrize("shape", [np.sign, np.cbrt, lambda x: np.sign(x) * np.sqrt(np.abs(x))])
def test_a_start_on_a_jump_or_a_cusp_is_no_instability_and_hides_none(shape):
    options = dict(x0=0.0, noise=1, paths=100)
    assert np.abs(run(lambda t, x: -shape(x), 0.3, **options)).max() < 4
    _, warning = unstable(lambda t, x: -shape(x) - 300 * x, 0, **options)
    assert 150 <= warning.steps < 600  # the line alone needs 150


def variance_at_the_end(equation, mesh):
    """That of the last component, which is linear in dW. So impulses give it, with no sampling."""
    impulse = np.zeros((len(mesh) - 1, 2, 1))
    impulse[0, 1] = np.sqrt(mesh[1])
    return np.square(svie.solve(equation, mesh, dW=impulse).x[:, -1]).sum()


@pytest.mark.parametrize(
    "damping, kernel",
    [(0, 0), (0.02, 0), (0.2, 0), (1, 0), (5, 0), (0.2, np.ones_like), (2, np.ones_like)],
)
def test_an_oscillators_variance_is_about_doubled_where_the_warnings_stop(damping, kernel):
    matrix = np.array([[0, 1], [-25, -damping]])
    equation = svie.Equation(
        lambda t, x: matrix @ x, lambda t, x: [0, 1], drift_kernel=[kernel] * 2, beta=0, x0=[0, 0]
    )
    with pytest.warns(svie.StabilityWarning) as caught:
        variance_at_the_end(equation, svie.graded_mesh(100, T=30))
    found = variance_at_the_end(equation, svie.graded_mesh(caught[0].message.steps, T=30))
    rates, vectors = np.linalg.eig(matrix)
    u = np.linspace(0, 30, 30001)
    response = (vectors[1] * np.linalg.inv(vectors)[:, 1]) @ np.exp(np.outer(rates, u))
    assert 1.5 < found / np.trapezoid(response.real**2, u) < 2.7


def test_a_slow_oscillation_is_caught_in_a_very_long_run():
    """It gains exp(ω² / 2N) = 4.7, mostly after the steps that a kernel is followed for."""
    omega = np.sqrt(2**17 * np.log(4.7))
    x, warning = unstable(lambda t, x: [omega * x[1], -omega * x[0]], 0, 2**16, [1, 0], save_at=1)
    assert np.linalg.norm(x) == pytest.approx(4.7, rel=0.01)
    assert "Use trapezoid=True" in str(warning)
    assert warning.steps == pytest.approx(omega**2 / np.log(4), rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: np.where(x > 0.5, -1, 1),
        lambda t, x: -np.sign(x),
        lambda t, x: -np.floor(4 * x),
    ],
)
def test_chatter_about_a_jump_of_the_drift_is_no_instability(drift):
    sliding = svie.Equation(drift, lambda t, x: 0.2, alpha=0.3, beta=0, x0=0.3)
    for seed in range(5):
        end = svie.solve(sliding, svie.graded_mesh(200), paths=200, seed=seed).x[-1]
        assert end.std() < 0.1  # without the drift it would be 0.2
