"""Copies of the notebooks of version 0.1, and results pickled by it, still work.

Commit 5801a29 made the files in ``saved_by_0_1``. Never regenerate them.
"""

import inspect
import json
import os
import pickle
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import svie
from svie.compendium import claims, files

SAVED = Path(__file__).with_name("saved_by_0_1")
# Each name that any released notebook takes from the package, with the keywords that it passes.
NAMES = {n: rest for n, *rest in map(str.split, (SAVED / "names.txt").read_text().splitlines())}
VERDICTS = dict(map(str.split, (SAVED / "verdicts.txt").read_text().splitlines()))
FIELDS = json.loads((SAVED / "pickled.json").read_bytes())


@pytest.mark.parametrize("name", NAMES)
def test_a_name_that_a_notebook_used_resolves_and_takes_its_keywords(name):
    found = pkgutil.resolve_name(name)
    if NAMES[name]:
        inspect.signature(found).bind_partial(**dict.fromkeys(NAMES[name]))


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(SAVED.glob("*.py")), ids=lambda path: path.stem)
def test_a_notebooks_code_runs_and_reaches_the_same_verdicts(script, tmp_path):
    run = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ
        | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1", files.OUT_VARIABLE: str(tmp_path)},
        capture_output=True,
        encoding="utf-8",
    )
    assert run.returncode == 0, run.stderr
    released = {claim: v for claim, v in VERDICTS.items() if claim.startswith(f"{script.stem}.")}
    assert released == {row.claim: row.verdict for row in claims.read(tmp_path / claims.FILE)}
    assert (tmp_path / "tables" / f"{script.stem}.csv").exists()
    assert (tmp_path / "figures" / f"{script.stem}.pdf").exists()


def unpickled(name):
    return pickle.loads((SAVED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "seed", "mean"),
    [("solution", 1, "0.6546"), ("system", 2, "0.9173"), ("observed", 3, "1.232")],
)
def test_a_pickled_solution_loads_whole(name, seed, mean):
    solution = unpickled(name)
    assert isinstance(solution, svie.Solution)
    assert getattr(solution.seed, "entropy", solution.seed) == seed
    for field, stored in FIELDS[name].items():
        np.testing.assert_array_equal(getattr(solution, field), stored)
    assert mean in repr(solution) and mean in solution._repr_html_()
    assert solution.plot(Figure().subplots()).has_data()


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="pandas 3 pickled its tables")
def test_a_pickled_study_loads_whole():
    study = unpickled("study")
    assert isinstance(study, svie.Study) and study.seed == 4
    for field, stored in FIELDS["study"].items():
        assert getattr(study, field).to_dict("split") == stored
    for shown in (repr(study), study._repr_html_()):
        assert all(text in shown for text in ("fast_em", "9.289e-02", "0.712", "100 paths"))
    for kind in ("order", "time"):
        assert study.plot(Figure().subplots(), kind=kind).has_data()
    numbers = re.compile(r"\d\.\d+(?:e-\d+)?").findall
    assert numbers(study.to_latex()) == numbers((SAVED / "study.tex").read_text())
