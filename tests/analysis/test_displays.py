import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("error")

MESH = svie.graded_mesh(20)


def equation(x0=1.0):
    return svie.Equation(lambda t, x: -x / 20, lambda t, x: np.cos(x), alpha=0.9, beta=0.1, x0=x0)


@pytest.fixture
def ax():
    before = dict.copy(mpl.rcParams)
    yield Figure().subplots()
    assert dict.copy(mpl.rcParams) == before


@pytest.fixture(scope="module")
def study():
    return svie.convergence_study(equation(), [8, 16, 32], paths=200, seed=0)


def test_a_solution_shows_its_mean_and_quantiles(ax):
    solution = svie.solve(equation([1, 2]), MESH, paths=200, seed=0)
    assert solution.plot(ax, component=1) is ax
    assert_allclose(ax.lines[0].get_ydata(), solution.x[:, 1].mean(axis=1))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(solution.x[:, 1], 0.95, axis=1).max())
    for text in repr(solution), solution._repr_html_():
        assert f"{solution.x[-1, 1].mean():.4g}" in text and "200 paths" in text
    with pytest.raises(ValueError, match="component must be from 0 to 1"):
        solution.plot(ax, component=2)


@pytest.mark.parametrize(
    "x0, options, label",
    [
        (1, dict(paths=1), "x"),
        (np.ones(9), dict(paths=5), "x"),
        (1, dict(paths=50, save_at=[1]), "density"),
        (1, dict(paths=50, observe=lambda t, x: x.max(axis=0) > 1.2), "density"),
        (1, dict(paths=50, observe=lambda t, x: x**2), "observed"),
    ],
)
def test_every_kind_of_solution_displays(ax, x0, options, label):
    solution = svie.solve(equation(x0), MESH, seed=0, **options)
    assert solution.plot(ax).get_ylabel() == label
    assert len(repr(solution).splitlines()) < 10 and "nan" not in repr(solution)


def test_a_study_draws_its_errors(ax, study):
    assert study.plot(ax) is ax
    assert_allclose(ax.containers[1][0].get_ydata().astype(float), study.errors["err_max"])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    over_time = study.plot(Figure().subplots(), kind="time")
    assert_allclose(over_time.lines[2].get_ydata(), study.pointwise.query("N == 32")["error"][1:])


def test_a_study_prints_every_error_and_order(study):
    for text in repr(study), study._repr_html_(), study.to_latex():
        assert all(f"{error:.3e}" in text for error in study.errors["err_max"])
        assert f"{study.orders.loc['err_end', 'low']:.3f}" in text


def test_a_near_reference_is_pointed_out_and_a_far_one_is_not(study):
    assert "only 8 times finer" in repr(study) and "bias" in study._repr_html_()
    assert "bias" not in repr(
        svie.convergence_study(equation(), [8, 16], reference_steps=2048, paths=9)
    )


def test_a_schemes_name_stays_text():
    def scheme(equation, mesh, sample):
        return np.ones((len(mesh), len(sample.x0)))

    scheme.__name__ = "<script>"
    study = svie.convergence_study(
        equation(), [8, 16], method=scheme, reference_method="em", paths=9
    )
    assert "&lt;script&gt;" in study._repr_html_() and "<script>" not in study._repr_html_()


def test_a_summary_has_a_row_for_each_time_and_component():
    solution = svie.solve(equation([1, 2]), MESH, paths=200, seed=0, save_at=[0.5, 1])
    summary, x = solution.summary(), solution.x[1, 0]
    assert " ".join(summary) == "t component mean se sd q05 q25 q50 q75 q95"
    assert summary[["t", "component"]].values.tolist() == [[0.5, 0], [0.5, 1], [1, 0], [1, 1]]
    sd, quantiles = x.std(ddof=1), np.quantile(x, [0.05, 0.25, 0.5, 0.75, 0.95])
    assert_allclose(summary.iloc[2, 2:], [x.mean(), sd / 200**0.5, sd, *quantiles])
    assert svie.solve(equation(), MESH, seed=0).summary()["se"].isna().all()


def hitting_time(level):
    return lambda t, x: np.where(x > level, t[:, None], np.inf).min(axis=0)


@pytest.mark.parametrize(
    "observe",
    [
        hitting_time(1.2),
        hitting_time(99),
        lambda t, x: np.where(x[-1] > 1.2, -np.inf, np.where(x[-1] < 0, np.nan, x[-1])),
        lambda t, x: np.where(x > 1.2, x, np.inf),
        lambda t, x: x + np.inf,
    ],
)
def test_values_that_are_not_finite_are_counted(ax, observe):
    solution = svie.solve(equation(), MESH, paths=300, seed=0, observe=observe)
    rows = ~np.isfinite(solution.observed.reshape(-1, 300))
    assert "paths not finite" in solution._repr_html_()
    assert repr(solution).splitlines()[2].endswith(f" {rows[0].sum()}")
    solution.plot(ax).figure.draw_without_rendering()
    assert f"{rows.any(axis=0).sum()} of 300" in ax.get_legend().get_texts()[0].get_text()
    assert len(solution.summary()) == len(rows)


def test_a_hitting_time_keeps_its_median():
    solution = svie.solve(equation(), MESH, paths=301, seed=0, observe=hitting_time(1.0))
    (row,), times = solution.summary().itertuples(), np.sort(solution.observed)
    assert (row.mean, row.q95, row.q50) == (np.inf, np.inf, times[150]) and times[150] < 1
    assert np.isnan(row.t) and f"{times[times < 2].mean():.4g}" in repr(solution)
