"""A study against the same errors taken from stored paths, and against exact solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")

SCALAR = svie.Equation(
    lambda t, x: -np.sin(x) / 4, lambda t, x: np.cos(x / 2), alpha=0.7, beta=0.1, x0=1
)
SYSTEM = svie.Equation(
    lambda t, x: -x[::-1] / 9,
    lambda t, x: [[1, np.cos(x[1]), 0], [0, t, np.sin(x[0])]],
    alpha=[0.5, 0.2],
    beta=[0.1, 0.3],
    x0=lambda rng, paths: [rng.normal(size=paths), 1],
    noise_dim=3,
    forcing=lambda t: [t, 1],
)
GEOMETRIC = svie.Equation(lambda t, x: 0, lambda t, x: x / 2, alpha=0, beta=0, x0=1)


def geometric(equation, mesh, sample):
    W = np.concatenate([0 * sample.dW[:1], sample.dW.cumsum(axis=0)])
    return sample.x0 * np.exp(W / 2 - mesh[:, None] / 8)


def running_maximum(t, x):
    return np.maximum.accumulate(x, axis=0)


@pytest.mark.parametrize(
    "equation, method, p, observe, paths",
    [
        (SCALAR, "fast_em", 2, None, 2700),
        (SCALAR, "em", 1, running_maximum, 100),
        (SCALAR, "milstein", 3.5, None, 30),
        (SYSTEM, "hybrid", 4, None, 2100),
        (SYSTEM, "milstein", 2, lambda t, x: x.sum(axis=1), 100),
    ],
)
def test_errors_are_those_of_the_stored_paths(equation, method, p, observe, paths):
    options = dict(method=method, paths=paths, seed=1, observe=observe)
    study = svie.convergence_study(
        equation, [3, 20, 60], r=2, T=0.7, reference_steps=120, p=p, **options
    )
    fine = svie.graded_mesh(120, 2, 0.7)

    def paths_on(mesh):
        solution = svie.solve(equation, mesh, noise_mesh=fine, **options)
        return (solution.observed if observe else solution.x).reshape(len(mesh), -1, paths)

    reference = paths_on(fine)
    for n in 3, 20, 60:
        powers = (
            np.linalg.norm(reference[:: 120 // n] - paths_on(fine[:: 120 // n]), axis=1)[1:] ** p
        )
        error = powers.mean(axis=1) ** (1 / p)
        se = powers.std(axis=1, ddof=1) / np.sqrt(paths) * error ** (1 - p) / p
        rows = study.pointwise.query(f"N == {n}")
        assert_allclose(rows["t"], svie.graded_mesh(n, 2, 0.7))
        assert_allclose(rows[["error", "se"]], np.c_[[0, *error], [0, *se]], rtol=1e-7)
        assert_allclose(
            study.errors.loc[n], [error[-1], se[-1], error.max(), se[error.argmax()]], rtol=1e-7
        )
    slopes = np.polyfit(np.log([3, 20, 60]), np.log(study.errors[["err_end", "err_max"]]), 1)[0]
    assert_allclose(study.orders["order"], -slopes)
    assert list(study.errors) == ["err_end", "err_end_se", "err_max", "err_max_se"]
    assert list(study.orders) == ["order", "low", "high", "theory"]
    assert list(study.pointwise) == ["N", "t", "error", "se"]


def test_the_interval_is_as_wide_as_the_orders_scatter():
    # The levels' errors are strongly correlated here: a naive interval would be far too wide.
    equation = svie.Equation(
        lambda t, x: -x / 2, lambda t, x: 0.1, alpha=0, beta=0, x0=lambda rng, n: rng.normal(size=n)
    )
    studies = [svie.convergence_study(equation, [2, 4, 8], paths=400, seed=k) for k in range(200)]
    order, low, high = np.array([study.orders.iloc[0, :3] for study in studies]).T
    assert (high - low).mean() / (2 * 1.96) == pytest.approx(order.std(), rel=0.2)
    assert 0.89 <= np.mean((low < order.mean()) & (order.mean() < high)) < 1


@pytest.mark.parametrize("method, order", [("em", 0.5), ("milstein", 1)])
def test_classical_orders_against_an_exact_solution(method, order):
    study = svie.convergence_study(
        GEOMETRIC,
        [32, 64, 128],
        method=method,
        reference_method=geometric,
        reference_steps=128,
        seed=0,
    )
    fit = study.orders.loc["err_end"]
    assert fit["theory"] == order
    assert abs(fit["order"] - order) < fit["high"] - fit["low"] < 0.15
    assert "bias" not in repr(study)


def test_a_users_euler_scheme_gets_the_table_of_ours():
    def euler(equation, mesh, sample):
        assert_allclose(sample.fine_dW.sum(axis=0), sample.dW.sum(axis=0), atol=1e-12)
        assert len(sample.noise_mesh) == 129 and isinstance(sample.rng, np.random.Generator)
        dW = sample.dW / 2
        return sample.x0 * np.cumprod([1 + 0 * sample.x0, *(1 + dW)], axis=0)

    options = dict(reference_method="milstein", paths=2100, seed=0)
    theirs = svie.convergence_study(GEOMETRIC, [8, 16], method=euler, **options)
    ours = svie.convergence_study(GEOMETRIC, [8, 16], method="em", **options)
    assert_allclose(theirs.errors, ours.errors, rtol=1e-9)
    assert_allclose(theirs.orders.iloc[:, :3], ours.orders.iloc[:, :3], rtol=1e-9)
    assert theirs.orders["theory"].isna().all()


def test_a_users_scheme_that_overflows_is_reported():
    def broken(equation, mesh, sample):
        return geometric(equation, mesh, sample) / (mesh[:, None] - 0.5)

    with pytest.raises(svie.SolverError, match="step 2, time t = 0.5, path 0, method returned"):
        svie.convergence_study(GEOMETRIC, [4], method=broken, reference_method=geometric, paths=5)


@pytest.mark.parametrize(
    "equation, expected",
    [
        (GEOMETRIC, 32),
        (SCALAR, 16384),
        (svie.Equation(lambda t, x: 0, lambda t, x: np.cos(x), alpha=0, beta=0, x0=[1, 2]), 32),
        (svie.Equation(lambda t, x: 0, lambda t, x: [1, x[0]], alpha=0, beta=0, x0=[1, 2]), 16384),
    ],
)
def test_milsteins_reference_is_fine_only_where_it_needs_a_noise_mesh(equation, expected):
    study = svie.convergence_study(equation, [2, 4], method="milstein", paths=2, seed=0)
    assert f"N = {expected}:" in repr(study)


@pytest.mark.parametrize(
    "equation, options, expected",
    [
        (SCALAR, {}, [0.4, 0.4]),
        (SCALAR, dict(method="milstein", reference_steps=32), [0.7, 0.6]),
        (SCALAR, dict(method="milstein", reference_steps=32, r=2), [0.7, 0.7]),
        (SCALAR, dict(method="hybrid"), [np.nan] * 2),
        (SCALAR, dict(implicit=True), [np.nan] * 2),
        (SYSTEM, {}, [np.nan] * 2),
    ],
)
def test_theory_is_given_where_the_paper_has_one(equation, options, expected):
    study = svie.convergence_study(equation, [8, 16], paths=10, seed=0, **options)
    assert_allclose(study.orders["theory"], expected)


@pytest.mark.parametrize(
    "alpha, beta, method, r",
    [
        (0.9, 0.1, "em", 2),
        (0.8, 0.1, "fast_em", 1),
        (0.5, 0.1, "em", 1),
        (0.9, 0, "milstein", 3),
        (0.9, 0.1, "milstein", 2.5),
        ([0.5, 0.9], 0.1, "em", 2),
        ([0.9, 0.5], [0.1, 0.4], "em", 2),
        (0.9, np.array([0.1, 0.0]), "milstein", 3),
        (-0.5, 0.1, "milstein", 1),
        (0.9, -0.25, "em", 3.75),
        (0.9, -1, "em", 5),
    ],
)
def test_optimal_grading(alpha, beta, method, r):
    assert svie.optimal_grading(alpha, beta, method) == r


def test_the_grading_continued_to_a_smooth_noise_gives_every_node_the_order_at_T():
    equation = svie.Equation(
        lambda t, x: -x / 10, lambda t, x: np.cos(x), alpha=0.9, beta=-0.25, x0=1
    )
    uniform, graded = (
        svie.convergence_study(equation, [32, 64, 128], r=r, paths=400, seed=0).orders["order"]
        for r in (1, svie.optimal_grading(0.9, -0.25))
    )
    assert uniform["err_max"] < 0.3 and graded["err_max"] > 0.7
    assert graded["err_max"] == pytest.approx(graded["err_end"], abs=0.05)


@pytest.mark.filterwarnings("error")
def test_studies_with_nothing_to_fit_say_so_quietly():
    still = svie.Equation(lambda t, x: 0, lambda t, x: 0, alpha=0.5, beta=0, x0=1)
    exact = svie.convergence_study(still, [2, 4], paths=5)
    assert not exact.errors.to_numpy().any() and exact.orders["order"].isna().all()
    assert svie.convergence_study(SCALAR, [8], paths=5).orders["order"].isna().all()
    single = svie.convergence_study(SCALAR, [8, 16], paths=1)
    assert single.errors["err_end_se"].isna().all() and single.orders["low"].isna().all()
    assert "nan" not in repr(single) + single.to_latex()


def test_a_high_power_of_a_small_error_does_not_underflow():
    tiny = svie.Equation(lambda t, x: 1e-30 * t, lambda t, x: 0, alpha=0, beta=0, x0=0)
    study = svie.convergence_study(tiny, [4], p=100, paths=3)
    assert study.errors["err_end"].item() == pytest.approx(
        1e-30 * (1 / 8 - 1 / 64), rel=1e-9, abs=0
    )


def test_an_unstable_study_warns_once():
    stiff = svie.Equation(lambda t, x: -5 * x, lambda t, x: 1, alpha=0.5, beta=0.4, x0=1)
    with pytest.warns(RuntimeWarning) as caught:
        svie.convergence_study(stiff, [8, 16], paths=3000, seed=0)
    assert [(w.category, w.filename) for w in caught] == [(svie.StabilityWarning, __file__)]
