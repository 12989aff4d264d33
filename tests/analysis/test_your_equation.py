"""The template, used as a newcomer would: by editing its functions, or by passing text."""

import numpy as np
import pandas as pd
import pytest
from in_process import run_cells

import svie

SMALL = dict(paths=200, steps=[16, 32, 64], reference_steps=512)


@pytest.fixture
def run(tmp_path):
    return lambda **changes: run_cells("beyond/your_equation", tmp_path, **SMALL | changes)


def verdict(notebook):
    claims = pd.read_csv(f"{notebook.out}/tables/claims.csv", index_col="claim")
    return claims.loc["your_equation.order"]


def test_an_edited_function_is_solved(run):
    def edit(source):
        return source.replace("rate * (1 - x)", "-gamma * x").replace("rate =", "gamma =")

    notebook = run(edit=edit, alpha=0, observe="x[-1]", diffusion=0)
    assert notebook.estimate.mean - notebook.estimate.bias == pytest.approx(3 * np.exp(-0.1))
    assert abs(notebook.estimate.bias) > 1e-4


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0.1 * (1 - x)", [0.2, -0.3]),
        (" rate * np.cos(pi * t) + k ", 2.9),
        ("lambda s, y: s * y / 9", [-1 / 9, 4 / 9]),
        (lambda t, x: -x / 9, [1 / 9, -4 / 9]),
        ("sqrt(max(x, 0)) / 9", [0, 2 / 9]),
        ("-min(x, 1, 2) / 10 / gamma(2 - alpha)", np.array([0.1, -0.1]) / 0.93304093),
        ("math.sqrt(ln(exp(x**2))) / 9", [1 / 9, 4 / 9]),
        (0, 0),
    ],
)
def test_a_parameter_replaces_the_function(run, text, expected):
    notebook = run(drift=text, k=3, until="equation")
    assert notebook.equation.drift(1.0, np.array([-1.0, 4.0])) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text, words",
    [
        ("snn(x)", "cannot use snn.*Did you mean sin"),
        ("r * x", "cannot use r"),
        ("x^2", r"write a power as x\*\*2"),
        ("2x", "no Python expression"),
    ],
)
def test_a_slip_in_the_text_gets_one_line(run, text, words):
    with pytest.raises(ValueError, match=f"^drift = .*{words}") as caught:
        run(drift=text)
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 200


@pytest.mark.parametrize(
    "right, slip, words",
    [
        ("rate * (1 - x)", "rat * (1 - x)", "'rat' is not defined.*\nIn f, line"),
        ("rate * (1 - x)", "x if x > 0 else 0", "np.where"),
        ("np.sqrt(1 + x**2) / 4", "x.nothing", "nothing.*\nIn g, line"),
        ("x.min(axis=0)", "x.mni(axis=0)", "mni.*\nIn quantity, line"),
    ],
)
def test_a_slip_in_a_function_is_told_in_short_by_its_own_cell(run, right, slip, words):
    with pytest.raises(ValueError, match=words) as caught:
        run(edit=lambda source: source.replace(right, slip), until="equation")
    assert len("\n".join(caught.value._render_traceback_()).splitlines()) < 5


@pytest.mark.parametrize("rest", ["", " alpha=alpha,"])
def test_another_kernel_is_written_as_the_page_says(run, rest):
    def edit(source):
        return source.replace("alpha=alpha,", "drift_kernel=lambda u: np.exp(-u)," + rest)

    equation = run(edit=edit, until="equation").equation
    assert equation.alpha is None
    assert equation.drift_kernel(1.0) == np.exp(-1)


@pytest.mark.parametrize(
    ("added", "changes"),
    [
        ("", dict(drift_kernel="lambda t, s: (t - s) ** -(0.2 + t / 4)")),
        ("noise=svie.fractional_noise(0.8),", dict(method="averaged", beta=0.6)),
    ],
    ids=["two times", "fractional noise"],
)
def test_it_takes_any_kernel_and_any_noise_and_predicts_no_order(run, added, changes):
    def edit(source):
        return source.replace("alpha=alpha,", f"alpha=alpha, {added}")

    notebook = run(edit=edit, figures=False, **changes)
    assert notebook.study.errors["err_end"].is_monotonic_decreasing
    assert verdict(notebook)["verdict"] == verdict(notebook)["expected"] == "inconclusive"


def test_a_function_that_text_replaces_is_not_ignored_in_silence(run, capsys):
    run(until="equation")
    assert capsys.readouterr().out == ""
    run(drift="-x", observe="x[-1]", until="equation")
    said = capsys.readouterr().out
    assert "`f`" in said and "`quantity`" in said and "`g`" not in said


def test_a_maximum_over_the_paths_is_refused(run):
    with pytest.raises(ValueError, match="mixes the paths"):
        run(diffusion="sqrt(np.max(x, 0))")


def test_only_a_stiff_drift_is_made_implicit(run, capsys):
    assert run(rate=1, until="implicit").implicit
    growing = run(drift="0.3 * x")
    assert not growing.implicit and "is no cure" in capsys.readouterr().out
    assert verdict(growing)["verdict"] == "inconclusive"
    with pytest.raises(svie.SolverError, match="an implicit drift is no cure"):
        run(drift="x**2", alpha=0.5)


@pytest.mark.parametrize(
    "changes",
    [
        dict(lipschitz=False),
        dict(drift_kernel="u**-0.4 * exp(-2 * u)", noise_kernel="exp(-u)"),
        dict(alpha=-0.5, beta=-0.25),
    ],
)
def test_the_theory_is_not_cited_where_it_does_not_apply(run, capsys, changes):
    notebook = run(**changes)
    assert notebook.study.orders["theory"].isna().all()
    assert verdict(notebook)["verdict"] == verdict(notebook)["expected"] == "inconclusive"
    said = capsys.readouterr().out
    assert "predicts" not in said and "recommended" not in said


def test_an_exact_scheme_is_not_refuted(run):
    found = verdict(run(drift=1, diffusion=1, alpha=0.5, beta=0))
    assert found["verdict"] == "inconclusive" and "exact" in found["evidence"]


def test_what_it_saves_names_its_equation(run, tmp_path):
    notebook = run(drift="rate * (x % 2)  # $5 & \\input", steps=[8, 16, 24], reference_steps=96)
    for name in "your_equation", "your_equation_expectation":
        named = pd.read_csv(tmp_path / f"tables/{name}.csv")["equation"][0]
        assert "rate * (x % 2)" in named and "rate = 0.1" in named and "alpha = 0.85" in named
        latex = (tmp_path / f"tables/{name}.tex").read_text()
        assert r"rate * (x \% 2)" in latex and r"\input" not in latex
    assert "rate * (x % 2)" in notebook.fig.get_suptitle()
