"""The pathwise error, the views of a study, and comparisons."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("error")

SCALAR = svie.Equation(lambda t, x: -x / 4, lambda t, x: np.cos(x), alpha=0.7, beta=0.1, x0=1)
SYSTEM = svie.Equation(
    lambda t, x: -x[::-1] / 9, lambda t, x: np.cos(x), alpha=[0.5, 0.2], beta=0.1, x0=[1, 2]
)
RELEASED = Path(__file__).parents[1] / "project" / "saved_by_0_1"
AWKWARD = ["[a]_b & 5% #1 {x} ~^\\input{no} <|>", "_$x^{$", "*α = −0.3 ± Γλ\n\nnext", "$r = 2$"]


@pytest.fixture(scope="module")
def studies():
    options = dict(paths=200, seed=0, reference_steps=256)
    return {
        "EM": svie.convergence_study(SCALAR, [8, 16, 32], **options),
        "mine": svie.convergence_study(SCALAR, [4, 16], method="hybrid", sup=True, **options),
    }


@pytest.mark.parametrize(
    "equation, p, observe",
    [(SCALAR, 2, None), (SYSTEM, 3, None), (SYSTEM, 1, lambda t, x: x[:, 1])],
)
def test_the_pathwise_error_is_that_of_the_stored_paths(equation, p, observe):
    options, steps = dict(paths=2100, seed=1, observe=observe), [5, 20, 40]
    study = svie.convergence_study(equation, steps, reference_steps=120, p=p, sup=True, **options)
    fine = svie.graded_mesh(120)

    def paths_on(n):
        solution = svie.solve(equation, fine[:: 120 // n], noise_mesh=fine, **options)
        return (solution.observed if observe else solution.x).reshape(n + 1, -1, 2100)

    for n in steps:
        powers = np.linalg.norm(paths_on(120)[:: 120 // n] - paths_on(n), axis=1).max(axis=0) ** p
        error = powers.mean() ** (1 / p)
        se = powers.std(ddof=1) / 2100**0.5 * error ** (1 - p) / p
        assert_allclose(study.errors.loc[n, ["err_sup", "err_sup_se"]], [error, se], rtol=1e-7)
    slope = np.polyfit(np.log(steps), np.log(study.errors["err_sup"]), 1)[0]
    assert study.orders.loc["err_sup", "order"] == pytest.approx(-slope)
    assert np.isnan(study.orders.loc["err_sup", "theory"])
    plain = svie.convergence_study(equation, steps, reference_steps=120, p=p, **options)
    assert plain.errors.equals(study.errors.iloc[:, :4]) and plain.pointwise.equals(study.pointwise)


def test_rates_are_the_orders_between_successive_levels(studies):
    errors, rates = studies["mine"].errors, studies["mine"].rates
    assert rates.index.name == "N" and list(rates.index) == [16]
    assert list(rates) == ["err_end", "err_max", "err_sup"]
    assert_allclose(rates.loc[16], np.log2(errors.loc[4] / errors.loc[16])[rates.columns] / 2)


def test_order_se_is_the_scatter_of_the_order():
    runs = [svie.convergence_study(SCALAR, [2, 8], paths=300, seed=k) for k in range(100)]
    scatter = np.std([run.orders.loc["err_end", "order"] for run in runs])
    assert np.mean([run.order_se["err_end"] for run in runs]) == pytest.approx(scatter, rel=0.25)
    assert runs[0].order_se.index.equals(runs[0].orders.index)


def constant(**changes):
    return svie.Equation(lambda t, x: 1, lambda t, x: 1, **dict(alpha=0.5, beta=0, x0=1) | changes)


@pytest.mark.parametrize(
    "equation, options",
    [
        (constant(), {}),
        (constant(), dict(method="em", sup=True)),
        (constant(), dict(tol=1e-3, r=2)),
        (constant(), dict(observe=lambda t, x: 1e6 * x)),
        (constant(x0=1e9), {}),
        (constant(alpha=[0, 0.9], x0=[0, 1]), dict(method="milstein")),
        (
            svie.Equation(
                lambda t, x: -x,
                lambda t, x: 0,
                alpha=0.5,
                beta=0,
                x0=1,
                forcing=lambda t: 2 * t**0.5,
            ),
            {},
        ),
    ],
)
def test_an_exact_scheme_has_no_order(equation, options):
    study = svie.convergence_study(equation, [32, 64, 128], paths=50, seed=0, **options)
    assert study.orders[["order", "low", "high"]].isna().all(axis=None)
    assert study.rates.isna().all(axis=None) and study.order_se.isna().all()
    assert "exact, to rounding or `tol`" in repr(study) and "bias" not in repr(study)
    study.plot(Figure().subplots())


@pytest.mark.parametrize(
    "drift, options",
    [
        (lambda t, x: t, dict(x0=1e9)),
        (lambda t, x: 1e-20 * t, dict(x0=0)),
        (lambda t, x: t, dict(x0=0, forcing=lambda t: 1e9 * t)),
        (lambda t, x: [1e9, t], dict(x0=[0, 0])),
    ],
)
def test_a_small_error_is_not_taken_for_none(drift, options):
    equation = svie.Equation(drift, lambda t, x: 0, alpha=0, beta=0, **options)
    study = svie.convergence_study(equation, [8, 16], reference_steps=1024, paths=2, seed=0)
    assert study.orders.loc["err_end", "order"] == pytest.approx(1, abs=0.03)


def test_a_level_that_is_the_reference_to_its_tolerance_is_left_out():
    options = dict(method="em", reference_method="fast_em", reference_steps=256, paths=50, seed=0)
    study = svie.convergence_study(SCALAR, [8, 16, 256], **options)
    assert_allclose(study.orders, svie.convergence_study(SCALAR, [8, 16], **options).orders)
    assert "err_end at N = 256" in repr(study)


def test_an_error_that_is_flat_in_time_is_pointed_out():
    flat = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0.3, x0=0)
    study = svie.convergence_study(flat, [128], paths=1000, seed=0)
    assert study.errors["err_max"].item() == study.pointwise["error"].max()
    assert "flat in time" in repr(study) and "flat in time" in study._repr_html_()
    growing = svie.Equation(lambda t, x: 0, lambda t, x: x, alpha=0, beta=0, x0=1)
    assert "flat" not in repr(svie.convergence_study(growing, [128], paths=1000, seed=0))


def test_labelled_studies_share_axes(studies):
    ax = Figure().subplots()
    for name, study in studies.items():
        study.plot(ax, label=name)
    entries = [text.get_text().split(":")[0] for text in ax.get_legend().get_texts()]
    assert entries[::2] == ["EM, at T", "mine, at T", "mine, worst on each path"]
    assert list(ax.get_xticks()) == [4, 8, 16, 32]
    over_time = studies["EM"].plot(Figure().subplots(), kind="time", label="EM")
    assert over_time.lines[0].get_label() == "EM, N = 8"


def test_a_comparison_holds_and_shows_every_study(studies):
    both = svie.compare(studies)
    assert both.errors.index.names == ["method", "N"]
    ax = both.plot(Figure().subplots(), error="err_max")
    for bars, (name, study) in zip(ax.containers, studies.items(), strict=True):
        assert both.errors.loc[name].dropna(axis=1).equals(study.errors)
        assert_allclose(bars[0].get_ydata().astype(float), study.errors["err_max"])
        for text in repr(both), both._repr_html_(), both.to_latex():
            assert all(f"{error:.3e}" in text for error in study.errors["err_end"])
            assert name in text and "nan" not in text.lower()
    with pytest.raises(ValueError, match="error must be one of 'err_end', 'err_max', but"):
        both.plot(ax, error="err_sup")
    assert list(svie.compare({(1, 2): studies["EM"]}).errors.index.unique(0)) == ["(1, 2)"]


@pytest.mark.parametrize("bad", [{}, [1], {"EM": 1}])
def test_only_named_studies_are_compared(bad):
    with pytest.raises((TypeError, ValueError), match="^studies must"):
        svie.compare(bad)


def test_labels_stay_text(studies):
    many = svie.compare(dict.fromkeys([*AWKWARD, "<script>"], studies["EM"]))
    ax = many.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 5
    assert "<script>" not in many._repr_html_() and r"\input" not in many.to_latex()


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="pandas 3 pickled its tables")
def test_results_pickled_by_the_release_have_the_new_views(studies):
    study, system = (
        pickle.loads((RELEASED / f"{n}.pickle").read_bytes()) for n in ("study", "system")
    )
    assert np.isfinite(study.rates).all(axis=None) and (study.order_se > 0).all()
    assert study.plot(Figure().subplots(), label="old").has_data()
    assert "9.289e-02" in svie.compare({"old": study, **studies}).to_latex()
    assert_allclose(system.summary()["mean"], system.x.mean(axis=-1).ravel())
