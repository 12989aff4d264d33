"""Expectations against stored paths, and their two errors against closed forms."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import erfcx, gamma, ndtr

import svie
from svie.analysis.extrapolation import Noisy, fit_changes, fit_errors

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")


def equation(f=lambda t, x: 0, g=lambda t, x: 1, alpha=0, beta=0, x0=0, **more):
    return svie.Equation(f, g, alpha=alpha, beta=beta, x0=x0, **more)


BROWNIAN = equation()
LINEAR = equation(lambda t, x: -x / 4, alpha=0.5, beta=0.3, x0=1)
SYSTEM = equation(
    lambda t, x: -x[::-1] / 9,
    lambda t, x: [[1, np.cos(x[1]), 0], [0, t, np.sin(x[0])]],
    alpha=[0.5, 0.2],
    beta=[0.1, 0.3],
    x0=lambda rng, paths: [rng.normal(size=paths), 1],
    noise_dim=3,
)


def last(t, x):
    return x[-1]


def square(t, x):
    return x[-1] ** 2


def highest(t, x):
    return x.max(axis=0)


def euler(equation, mesh, sample):
    return sample.x0 + np.cumsum([0 * sample.x0, *sample.dW], axis=0)


@pytest.mark.parametrize(
    "problem, observe, options",
    [
        (LINEAR, square, {}),
        (LINEAR, lambda t, x: x.max(axis=0) > 1.5, dict(method="milstein", implicit=True)),
        (LINEAR, lambda t, x: 1e9 + x[-1], dict(method="em", trapezoid=True)),
        (SYSTEM, lambda t, x: t[:, None, None] * x**2, dict(save_at=[0.5, 2], tol=1e-5)),
        (BROWNIAN, highest, dict(method=euler)),
    ],
)
def test_the_levels_are_those_of_the_stored_paths(problem, observe, options):
    options = dict(method="hybrid", paths=4200, seed=1) | options
    result = svie.expectation(problem, observe, [48, 8, 12], r=2, T=2, **options)
    fine, before = svie.graded_mesh(48, 2, 2), np.nan
    for n in 8, 12, 48:
        solution = svie.solve(
            problem, fine[:: 48 // n], noise_mesh=fine, observe=observe, **options
        )
        values = solution.observed.astype(float)
        rows = result.levels.query(f"N == {n}")
        for columns, sample in (["mean", "se"], values), (["change", "change_se"], values - before):
            expected = sample.mean(axis=-1), sample.std(axis=-1, ddof=1) / 4200**0.5
            assert_allclose(rows[columns].T, np.reshape(expected, (2, -1)), rtol=1e-7)
        before = values
    assert_allclose(result.mean, values.mean(axis=-1))
    assert (
        np.shape(result.mean) == np.shape(result.se) == np.shape(result.bias) == values.shape[:-1]
    )
    assert values.ndim > 1 or type(result.mean) is type(result.se) is type(result.bias) is float
    assert list(result.levels) == ["N", "entry", "mean", "se", "change", "change_se"]
    assert list(result.orders) == ["order", "low", "high"] and len(result.orders) == len(rows)


@pytest.mark.parametrize(
    "steps, levels", [(64, [4, 8, 16, 32, 64]), (20.0, [5, 10, 20]), (7, [7]), ((8, 4), [4, 8])]
)
def test_one_number_stands_for_its_halvings(steps, levels):
    assert list(svie.expectation(BROWNIAN, last, steps, paths=9).levels["N"]) == levels


@pytest.mark.parametrize("antithetic", [False, True])
def test_the_standard_error_covers_the_truth(antithetic):
    # The scheme is exact here, and a pair's payoffs are correlated by -0.47.
    options = dict(paths=400, antithetic=antithetic)
    runs = [
        svie.expectation(BROWNIAN, lambda t, x: np.maximum(x[-1], 0), 1, seed=k, **options)
        for k in range(300)
    ]
    scores = np.array([(run.mean - (2 * np.pi) ** -0.5) / run.se for run in runs])
    assert scores.std() == pytest.approx(1, abs=0.15)
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize("method", ["hybrid", "fast_em", "milstein"])
@pytest.mark.parametrize("noise_dim", [None, 3])
def test_antithetic_pairs_mirror_every_normal_and_share_their_start(method, noise_dim):
    # The solution is affine in the normals, so a pair's mean is the path without noise.
    def start(rng, paths):
        return rng.normal(size=(2, paths))

    g = 1 if noise_dim is None else np.ones((2, noise_dim))
    shared = dict(f=lambda t, x: -x / 4, alpha=0.5, beta=[0.1, 0.3], x0=start)
    noisy = equation(g=lambda t, x: g, noise_dim=noise_dim, **shared)
    still = equation(g=lambda t, x: 0, **shared)
    options = dict(method=method, paths=4302, seed=2)
    result = svie.expectation(noisy, last, [8, 16], antithetic=True, **options)
    for n in 8, 16:
        x = svie.solve(still, svie.graded_mesh(n), paths=4302, seed=2).x[-1, :, ::2]
        expected = x.mean(axis=1), x.std(axis=1, ddof=1) / 2151**0.5
        assert_allclose(result.levels.query(f"N == {n}")[["mean", "se"]].T, expected, atol=1e-8)


CLOSED_FORMS = {
    "relaxation": (equation(lambda t, x: -x / gamma(0.5), alpha=0.5, x0=1), last, erfcx(1), {}),
    "variance": (equation(lambda t, x: -x, alpha=0.5, beta=0.1), square, 0.24461, {}),
    "implicit": (
        equation(lambda t, x: -x, alpha=0.5, beta=0.1),
        square,
        0.24461,
        {"implicit": True},
    ),
    "barrier": (BROWNIAN, lambda t, x: x.max(axis=0) > 1, 2 * ndtr(-1), {}),
    "maximum": (BROWNIAN, highest, (2 / np.pi) ** 0.5, {}),
    "lost variance": (equation(beta=0.4), square, 5, {"method": "fast_em"}),
}


@pytest.mark.parametrize(
    "problem, observe, exact, options", CLOSED_FORMS.values(), ids=CLOSED_FORMS
)
def test_the_bias_has_the_sign_and_size_of_the_true_one(problem, observe, exact, options):
    result = svie.expectation(
        problem, observe, [8, 16, 32], paths=100_000, antithetic=True, seed=0, **options
    )
    assert abs(result.mean - exact) > 3 * result.se
    assert 0.5 < result.bias / (result.mean - exact) < 2
    assert "The bias dominates" in repr(result)


@pytest.mark.parametrize("steps", [[8, 16, 32, 64], [3, 10, 12, 60]])
@pytest.mark.parametrize("order", [0.07, 1, 2.5])
def test_a_power_law_is_recovered(steps, order):
    N = np.array(steps, dtype=float)
    errors = -3 * N**-order
    fit = fit_changes(N, Noisy(np.diff(errors), np.zeros((3, 3)), 100, 0))
    assert_allclose(fit, [order, order, order, errors[-1]], rtol=2e-3)
    assert fit_errors(N, Noisy(errors, np.zeros((4, 4)), 100, 0)).order == pytest.approx(order)


def test_the_interval_of_the_order_is_as_wide_as_its_scatter():
    runs = [svie.expectation(BROWNIAN, highest, [2, 4, 8], paths=2000, seed=k) for k in range(150)]
    order, low, high = np.array([run.orders.loc[0] for run in runs]).T
    assert (high - low).mean() / (2 * 1.96) == pytest.approx(order.std(), rel=0.2)


@pytest.mark.parametrize("trapezoid, order", [(False, 1), (True, 2)])
def test_with_exact_the_order_is_that_of_the_errors(trapezoid, order):
    decay = equation(lambda t, x: -x, lambda t, x: 0, x0=1)
    result = svie.expectation(decay, last, [64, 128], paths=2, exact=1 / np.e, trapezoid=trapezoid)
    assert result.orders.loc[0, "order"] == pytest.approx(order, abs=0.02)
    assert "mean - exact" in repr(result) and np.isnan(result.bias)


@pytest.mark.parametrize(
    "problem, observe, steps, paths, words",
    [
        (equation(g=lambda t, x: x, x0=1), last, 32, 500, "Noise hides the changes"),
        (equation(lambda t, x: 1, alpha=0.5), last, 512, 50, "agree, to rounding or `tol`"),
        (equation(lambda t, x: 1, lambda t, x: 0), last, 16, 50, "agree, to rounding or `tol`"),
        (
            BROWNIAN,
            lambda t, x: np.abs(np.diff(x, axis=0)).sum(axis=0),
            32,
            500,
            "no falling power law",
        ),
        (BROWNIAN, highest, [8, 16], 500, "needs three levels"),
        (BROWNIAN, highest, 9, 500, "One level"),
        (BROWNIAN, highest, 16, 1, "One sample"),
    ],
)
def test_a_bias_that_cannot_be_told_is_nan_with_its_reason(problem, observe, steps, paths, words):
    result = svie.expectation(problem, observe, steps, paths=paths, seed=0)
    assert np.isnan(result.bias)
    assert words in repr(result) and words in result._repr_html_()
    assert "nan" not in repr(result) + result.to_latex()
    result.plot(Figure().subplots())


@pytest.mark.parametrize("level", [0, 1000])
@pytest.mark.parametrize("as_forcing", [False, True])
def test_a_bias_is_not_taken_for_tol_because_the_values_are_large(level, as_forcing):
    start = dict(forcing=lambda t: level) if as_forcing else dict(x0=level)
    relaxing = equation(lambda t, x: 1 + level - x, lambda t, x: 0, **start)
    result = svie.expectation(relaxing, last, [8, 16, 32], method="fast_em", tol=1e-5, paths=2)
    assert result.bias == pytest.approx(np.exp(-1) - (31 / 32) ** 32, rel=0.1)


def em_on_our_history(equation, mesh, sample):
    past = sample.history()
    return [past.start] + [past.add(1.0, 0.0) for _ in sample.dW]


@pytest.mark.parametrize("method", ["fast_em", em_on_our_history])
@pytest.mark.parametrize("tol", [None, 1e-4])
def test_an_error_within_tol_has_no_order_in_a_scheme_of_ones_own_either(method, tol):
    rising = equation(lambda t, x: 1, lambda t, x: 0, alpha=0.5)  # x = 2 √t, on any mesh
    options = dict(method=method, tol=tol, paths=2, seed=0)
    steps = [64, 128, 256]
    mean = svie.expectation(rising, last, steps, exact=2, **options)
    study = svie.convergence_study(rising, steps, reference_method=method, **options)
    assert mean.mean != 2
    assert mean.orders["order"].isna().all() and study.orders["order"].isna().all()


def test_hidden_changes_are_given_a_size():
    result = svie.expectation(equation(g=lambda t, x: x, x0=1), last, 32, paths=500, seed=0)
    change, se = result.levels.iloc[-1][["change", "change_se"]]
    assert f"as large as {abs(change) + 2 * se:.2g}" in repr(result)


def test_it_shows_each_entry():
    levels = np.linspace(0.5, 1.4, 10)[:, None]
    result = svie.expectation(BROWNIAN, lambda t, x: x.max(axis=0) > levels, 32, seed=0, exact=0.3)
    result = pickle.loads(pickle.dumps(result))
    assert f"{result.mean[7]:.6g}" in repr(result) and "2 more entries" in repr(result)
    assert all(f"{mean:.3e}" in result.to_latex() for mean in result.levels["mean"])
    ax = result.plot(Figure().subplots(), entry=3, label="EM")
    assert_allclose(ax.lines[0].get_ydata().astype(float), result.levels["mean"][3::10])
    assert ax.lines[-2].get_ydata()[0] == result.mean[3] - result.bias[3]
    with pytest.raises(ValueError, match="entry must be from 0 to 9"):
        result.plot(ax, entry=10)


def test_the_seed_repeats_it_on_any_workers():
    first = svie.expectation(SYSTEM, square, 16, paths=9000, workers=1)
    with ThreadPoolExecutor(2) as executor:
        again = svie.expectation(SYSTEM, square, 16, paths=9000, seed=first.seed, executor=executor)
    assert again.levels.equals(first.levels)


def test_its_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        svie.expectation(BROWNIAN, highest, 4, paths=paths, seed=0, workers=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(64)  # a first call imports pandas
    assert peak(2**19) < peak(2**14) + 2**20  # the values alone would take 12 MiB


@pytest.mark.parametrize(
    "observe, message",
    [
        (lambda t, x: x[-1] - x[-1].mean(), "mixes the paths"),
        (lambda t, x: x[-1] / x.max(), "mixes the paths"),
        (lambda t, x: x[-1] > np.median(x[-1]), "mixes the paths"),
        (lambda t, x: np.sort(x[-1]), "mixes the paths"),
        (lambda t, x: np.cumsum(x[-1]), "mixes the paths"),
        (lambda t, x: [1e12 * x[-1], x[-1] - x[-1].mean()], "mixes the paths"),
        (lambda t, x: x[-1].mean(), "paths on its last axis"),
        (lambda t, x: x.max(axis=1), "paths on its last axis"),
        (lambda t, x: x, r"same shape on every mesh.*\(5,\) and \(9,\).*save_at"),
        (lambda t, x: x[:0], "returned nothing"),
        (lambda t, x: np.where(x[-1] > 1, np.nan, 0), r"returned nan for path \d+ with N = 4"),
        (lambda t, x: np.where(x[-1] > 1, np.inf, 0), "returned inf"),
    ],
)
def test_a_wrong_observe_is_refused(observe, message):
    with pytest.raises(ValueError, match=message):
        svie.expectation(BROWNIAN, observe, [4, 8], paths=500, seed=0)


def test_an_observe_may_write_to_its_states_and_round_as_it_likes():
    def average(t, x):
        x -= 1
        return np.diff(t) @ x[1:]

    assert svie.expectation(BROWNIAN, average, 16, antithetic=True).mean == pytest.approx(-1)


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(steps=[3, 8]), "must divide the largest, 8, but 3"),
        (dict(steps=0), "steps must be a whole number"),
        (dict(steps="64"), "steps must be a list"),
        (dict(antithetic=True, paths=5), "paths must be even"),
        (dict(exact=[1, 2]), r"exact has shape \(2,\)"),
        (dict(exact=np.nan), "exact must be finite"),
        (dict(method="hybird"), "Did you mean 'hybrid'"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        svie.expectation(BROWNIAN, last, **dict(steps=64, paths=10) | options)


def test_a_coarse_level_that_fails_is_blamed():
    with pytest.warns(
        svie.StabilityWarning, match=r"levels are N = \[4, 8, 16, 32, 64\]"
    ) as caught:
        result = svie.expectation(equation(lambda t, x: -20 * x, x0=1), square, 64, seed=0)
    assert [w.filename for w in caught] == [__file__]
    assert result.mean == pytest.approx(1 / (40 - 400 / 64), abs=4 * result.se)
    with pytest.raises(svie.SolverError, match="give steps as a list"):
        svie.expectation(equation(lambda t, x: -(x**3), x0=9), last, 256, paths=10, seed=0)


def test_an_unstable_level_does_not_enter_the_bias():
    # Euler's stationary variance is 1 / (2 c - c² h), and the steps with c h > 2 explode.
    stiff = equation(lambda t, x: -40 * x)
    with pytest.warns(svie.StabilityWarning):
        result = svie.expectation(stiff, square, 256, paths=20_000, seed=0)
    assert 0.5 < result.bias / (1 / (80 - 1600 / 256) - 1 / 80) < 2
    assert "leave out N = [16]" in repr(result)


def test_a_transient_gives_no_bias_and_a_hidden_change_does_not_end_the_fit():
    N, still = np.array([8.0, 16, 32, 64]), np.zeros((3, 3))
    assert np.isnan(fit_changes(N, Noisy(np.array([1e9, 1e4, 0.1]), still, 100, 0))).all()
    noisy = Noisy(np.array([4.0, 2, 1]), np.diag([0, 9, 0]), 100, 0)
    assert fit_changes(N, noisy) == pytest.approx((1, 1, 1, -1))


def test_the_compiled_loop_gives_the_same_levels():
    pytest.importorskip("numba")
    options = dict(paths=200, seed=0, antithetic=True)
    ours, plain = (
        svie.expectation(LINEAR, highest, 48, compiled=c, **options) for c in (True, False)
    )
    assert_allclose(ours.levels, plain.levels, atol=1e-12)


def test_milsteins_shared_noise_mesh_is_pointed_out():
    assert "noise mesh" in repr(svie.expectation(LINEAR, last, [8], method="milstein", paths=9))
    assert "noise mesh" not in repr(svie.expectation(BROWNIAN, last, 8, method="milstein", paths=9))
