"""The LaTeX tables: their cells, that users' labels stay text, and that they compile and fit."""

import dataclasses
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from test_comparisons import AWKWARD, SCALAR

import svie
from svie.analysis.latex import escape, power_of_ten, tabular

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def studies():
    options = dict(paths=200, seed=0, reference_steps=256)
    return {
        "EM": svie.convergence_study(SCALAR, [8, 16, 32], **options),
        "hybrid": svie.convergence_study(SCALAR, [4, 16], method="hybrid", sup=True, **options),
    }


def body(table):
    """Return the cells of each row that starts with an N."""
    rows = [line.removesuffix(r" \\").split(" & ") for line in table.splitlines()]
    return {int(n): cells for n, *cells in rows if n.isdigit()}


def number(cell):
    return float(cell.strip("$}").replace(r"\times10^{", "e"))


@pytest.mark.parametrize("error", ["err_end", "err_max"])
def test_the_wide_table_has_each_methods_errors_and_successive_orders(studies, error):
    rows = body(svie.compare(studies).to_latex(wide=True, error=error))
    em = studies["EM"].errors[error]
    hybrid = studies["hybrid"].errors[error]
    assert list(rows) == [4, 8, 16, 32]
    em_order = np.log2(em[8] / em[16])
    hybrid_order = np.log2(hybrid[4] / hybrid[16]) / 2
    expected = [em[16], em_order, hybrid[16], hybrid_order]
    assert [number(cell) for cell in rows[16]] == pytest.approx(expected, rel=0.02)
    dashes = {n: [cell == "--" for cell in cells] for n, cells in rows.items()}
    assert dashes[4] == [True, True, False, True]
    assert dashes[8] == [False, True, True, True]


@pytest.mark.parametrize(
    "value, cell",
    [
        (0.1912, r"$1.91\times10^{-1}$"),
        (9.996e-11, r"$1.00\times10^{-10}$"),
        (25, r"$2.50\times10^{1}$"),
        (0, "$0$"),
        (np.nan, "--"),
    ],
)
def test_a_power_of_ten(value, cell):
    assert power_of_ten(value) == cell


@pytest.mark.parametrize("wide", [False, True])
def test_names_are_text_unless_they_are_said_to_be_latex(studies, wide):
    comparison = svie.compare({r"$\theta$-EM": studies["EM"]})
    assert r"\theta" not in comparison.to_latex(wide=wide)
    assert r"$\theta$-EM" in comparison.to_latex(wide=wide, escape=False)


def test_escaping():
    assert escape("[5% α_1") == r"{}[5\% $\alpha$\_1"


@pytest.mark.parametrize(
    "options, cause",
    [(dict(wide=True, error="err_sup"), "must be one of"), (dict(error="err_max"), "wide=True")],
)
def test_an_error_that_cannot_be_shown_is_refused(studies, options, cause):
    with pytest.raises(ValueError, match=cause):
        svie.compare(studies).to_latex(**options)


def test_the_writer_spans_groups_of_columns():
    columns = pd.MultiIndex.from_tuples([("a", "x"), ("a", "y"), ("b", "x")])
    errors = pd.DataFrame([["1", "2", "3"]], pd.Index([8], name="$N$"), columns)
    lines = tabular(errors, errors.set_axis(["order"]), caption="Text.").splitlines()
    assert lines[3:-2] == [
        r"\begin{tabular}{rccc}",
        r"\toprule",
        r" & \multicolumn{2}{c}{a} & \multicolumn{1}{c}{b} \\",
        r"\cmidrule(lr){2-3} \cmidrule(lr){4-4}",
        r"$N$ & x & y & x \\",
        r"\midrule",
        r"8 & 1 & 2 & 3 \\",
        r"\midrule",
        r"order & 1 & 2 & 3 \\",
        r"\bottomrule",
    ]


def compile_article(folder, tables, size="10pt"):
    """Typeset each table as a paragraph, with no package, and return pdflatex's log."""
    text = "\n\\bigskip\\par\n".join(tables)
    source = rf"\documentclass[{size}]{{article}}\begin{{document}}{text}\end{{document}}"
    (folder / "main.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return run.stdout


@pytest.mark.system
def test_every_table_compiles_whatever_its_labels(studies, tmp_path):
    comparison = svie.compare(dict.fromkeys(AWKWARD, studies["EM"]) | studies)
    one_entry = svie.expectation(SCALAR, lambda t, x: x[-1], 32, seed=0)
    two_entries = svie.expectation(SCALAR, lambda t, x: x, 32, save_at=[0.5, 1], seed=0)
    results = [comparison, studies["hybrid"], one_entry, two_entries]
    tables = [result.to_latex() for result in results]
    compile_article(tmp_path, [*tables, comparison.to_latex(wide=True)])


@pytest.mark.system
@pytest.mark.parametrize("size", ["10pt", "11pt", "12pt"])
def test_three_methods_fit_an_articles_width(studies, tmp_path, size):
    em = studies["EM"]
    usual = svie.compare({"Euler-Maruyama": em, "hybrid": studies["hybrid"], "Milstein": em})
    # The widest cells: N of five digits, exponents of two, and negative orders.
    errors = (1e-10 * em.errors[::-1]).set_axis([4096, 8192, 16384])
    extreme = dataclasses.replace(em, errors=errors)
    names = ["implicit trapezoid Euler-Maruyama", "MILSTEIN, GRADED", "a scheme of my own"]
    widest = svie.compare(dict.fromkeys(names, extreme))
    tables = [usual.to_latex(wide=True), r"\noindent" + widest.to_latex(wide=True)]
    log = compile_article(tmp_path, tables, size)
    assert not re.findall("Overfull.*", log)
