"""The comparison with stored results notices what it should, and only that."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import nbformat
import numpy as np
import pytest
import tiny
from matplotlib.figure import Figure
from same_figures import comparable, figure_differences
from same_numbers import csv_differences, line_differences
from stored_results import PERTURB_VARIABLE, TAG, Run, differences

ROOT = Path(__file__).parents[2]
NOTEBOOK = tiny.SAMPLE / "notebooks" / "table_1.ipynb"


@pytest.mark.parametrize(
    ("name", "old", "new", "noticed"),
    [
        ("table_1.csv", "1.66667", "1.66668", False),
        ("table_1.csv", "1.66667", "1.66677", True),
        ("table_1.csv", "1.66667", "", True),
        ("table_1.csv", "third", "half", True),
        ("table_1.tex", "5", "6", True),
        ("claims.csv", "plain 5", "plain 6", True),
        ("claims.csv", "supported,supported", "supported,inconclusive", True),
    ],
)
def test_a_changed_digit_or_verdict_is_noticed(tmp_path, name, old, new, noticed):
    path = shutil.copytree(tiny.SAMPLE, tmp_path / "out") / "tables" / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert bool(differences(NOTEBOOK, tiny.SAMPLE, Run(tmp_path / "out"))) == noticed


def test_a_missing_or_extra_file_is_noticed(tmp_path):
    out = shutil.copytree(tiny.SAMPLE, tmp_path / "out")
    (out / "figures/table_1.png").rename(out / "figures/table_1_new.png")
    assert len(differences(NOTEBOOK, tiny.SAMPLE, Run(out))) == 2


def test_seconds_and_rounding_errors_are_ignored(tmp_path):
    (tmp_path / "a").write_text("seconds_fast,gap\n1.0,2e-16\n")
    (tmp_path / "b").write_text("seconds_fast,gap\n9.0,7e-15\n")
    assert csv_differences(tmp_path / "a", tmp_path / "b") == []


@pytest.mark.parametrize(
    ("stored", "fresh", "close"),
    [
        ("0.0610 ± 0.0020, +7.4%", "0.0615 ± 0.0021, +7.5%", True),
        ("0.0610 ± 0.0020", "0.0617 ± 0.0020", False),
        ("0.0610 ± 0.0020, +7.4%", "0.0610 ± 0.0020, +7.6%", False),
        ("16 steps: 0.0610 ± 0.0020", "17 steps: 0.0610 ± 0.0020", False),
        (
            "| x | se | bias |\n| 1.00 | 0.20 | 0.50 |",
            "| x | se | bias |\n| 1.05 | 0.20 | 0.55 |",
            True,
        ),
        (
            "| x | se | y | y_se |\n| 1.0 | 8.0 | 1.0 | 0.1 |",
            "| x | se | y | y_se |\n| 1.0 | 8.0 | 2.0 | 0.1 |",
            False,
        ),
    ],
)
def test_marked_text_may_move_by_a_quarter_of_its_standard_error(stored, fresh, close):
    lines = stored.splitlines(), fresh.splitlines()
    assert line_differences("text", *lines)
    assert (line_differences("text", *lines, lambda number: 0.25) == []) == close


@pytest.mark.parametrize(
    ("row", "close"), [("16,1.5,8.1,2", True), ("16,3.6,8.1,2", False), ("17,1.5,8.1,0.5", False)]
)
def test_a_marked_file_may_move_by_a_quarter_of_its_standard_errors(tmp_path, row, close):
    (tmp_path / "a").write_text("N,price,se,bias\n16,1.5,8.1,0.5\n")
    (tmp_path / "b").write_text(f"N,price,se,bias\n{row}\n")
    assert csv_differences(tmp_path / "a", tmp_path / "b")
    assert (csv_differences(tmp_path / "a", tmp_path / "b", share=0.25) == []) == close


def drawn(path, order=0.5, title="EM", factor=1.0):
    figure, steps = Figure(), 2.0 ** np.arange(4, 9)
    axes = figure.subplots()
    axes.loglog(steps, factor * steps**-order, "o-")
    axes.set(title=title, ylim=(0.01, 1))
    figure.savefig(path, dpi=150)
    return path


@pytest.mark.parametrize(
    ("kind", "change", "share", "noticed"),
    [
        ("png", {"factor": 1.003}, 0, False),
        ("png", {"factor": 1.03}, 0, True),
        ("png", {"factor": 1.03}, 0.25, False),
        ("png", {"order": 0.6}, 0.25, True),
        ("pdf", {"factor": 1.003}, 0, False),
        ("pdf", {"title": "Milstein"}, 0.25, True),
    ],
)
def test_another_figure_is_noticed_and_a_pixel_is_not(tmp_path, kind, change, share, noticed):
    paths = drawn(tmp_path / f"a.{kind}"), drawn(tmp_path / f"b.{kind}", **change)
    assert bool(figure_differences(*paths, share)) == noticed


def test_another_figure_in_a_figures_place_is_noticed(tmp_path):
    if not comparable(nbformat.read(NOTEBOOK, 4).metadata.svie.versions.matplotlib):
        pytest.skip(
            f"the sample was not drawn by this build of Matplotlib {matplotlib.__version__}"
        )
    out = shutil.copytree(tiny.SAMPLE, tmp_path / "out")
    for kind in ("png", "pdf"):
        drawn(out / f"figures/table_1.{kind}")
    assert len(differences(NOTEBOOK, tiny.SAMPLE, Run(out))) == 2


# The last bit of each increment decides `coin`, which so moves by about 1e-4.
AMPLIFIED = """
import pandas as pd, svie
dW = svie.brownian_increments([0, 1], 100, seed=0)
coin = (dW.view("int64") % 4) @ range(100) / 1e7
table = pd.DataFrame({"price": 1 + coin, "se": 0.01})
show(table, ".8f")
record.table(table)
evidence = f"{1 + coin[0]:.8f} ± 0.01"
record.claim("NAME.price", expected="supported", verdict=verdict, evidence=evidence)
"""


@pytest.mark.slow
def test_with_the_noise_perturbed_only_a_tagged_cell_passes(tmp_path):
    root = tiny.checkout(tmp_path)
    path = tiny.write(root, "coin", AMPLIFIED, "record.finish()")
    tiny.svie(root, "reproduce", "coin")

    def check():
        command = [sys.executable, "-P", "-m", "pytest", "-p", "stored_results", "-q", path]
        search = os.pathsep.join([str(ROOT), str(ROOT / "tests" / "support")])
        return subprocess.run(
            [*command, "--nbval", "--nbval-current-env", f"--rootdir={root}"],
            cwd=root,
            env=os.environ | {PERTURB_VARIABLE: "1", "PYTHONPATH": search},
            capture_output=True,
            text=True,
        ).stdout

    assert "3 failed, 2 passed" in check()  # the table shown, the verdicts shown, and the files
    document = nbformat.read(path, 4)
    document.cells[3].metadata.tags = [f"{TAG}:0.5"]
    nbformat.write(document, path)
    assert "5 passed" in check()
