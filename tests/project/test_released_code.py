"""Copies of the released notebooks, and results pickled by a release, still work.

Commit 5801a29 made the files in ``saved_by_0_1``, and c398e3e those in ``saved_by_c398e3e``.
Never regenerate them.
"""

import ast
import inspect
import json
import os
import pickle
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import svie
from svie.compendium import claims, files

ROOT = Path(__file__).parents[2]
SAVED = Path(__file__).with_name("saved_by_0_1")
SECOND = Path(__file__).with_name("saved_by_c398e3e")
FIELDS = json.loads((SAVED / "pickled.json").read_bytes())
SECOND_FIELDS = json.loads((SECOND / "pickled.json").read_bytes())
PICKLED_BY_NEWER_PANDAS = int(pd.__version__.split(".")[0]) < 3


def words(path):
    return [line.split() for line in path.read_text().splitlines()]


def label(path):
    return f"{path.parent.name}-{path.stem}"


# Each name that any released notebook takes from the package, with the keywords that it passes.
@pytest.mark.parametrize(
    "line", words(SAVED / "names.txt") + words(SECOND / "names.txt"), ids=lambda line: line[0]
)
def test_a_name_that_a_notebook_used_resolves_and_takes_its_keywords(line):
    name, *keywords = line
    found = pkgutil.resolve_name(name)
    if keywords:
        inspect.signature(found).bind_partial(**dict.fromkeys(keywords))


def test_every_released_claim_keeps_its_id_and_its_verdict():
    stored = {row.claim: row.verdict for row in claims.read(ROOT / claims.FILE)}
    released = dict(words(SECOND / "claims.txt"))
    assert {claim: stored.get(claim) for claim in released} == released


@pytest.mark.parametrize("line", words(SECOND / "parameters.txt"), ids=lambda line: line[0])
def test_a_released_notebook_keeps_its_parameters(line):
    name, *released = line
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    (source,) = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    assert set(released) <= {statement.targets[0].id for statement in ast.parse(source).body}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted([*SAVED.glob("*.py"), *SECOND.glob("*.py")]), ids=label)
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
    verdicts = words(script.with_name("verdicts.txt"))
    released = {claim: v for claim, v in verdicts if claim.startswith(f"{script.stem}.")}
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


@pytest.mark.skipif(PICKLED_BY_NEWER_PANDAS, reason="pandas 3 pickled its tables")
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


@pytest.mark.skipif(PICKLED_BY_NEWER_PANDAS, reason="pandas 3 pickled its tables")
@pytest.mark.parametrize("name", SECOND_FIELDS)
def test_a_result_pickled_by_the_second_release_loads_whole(name):
    result = pickle.loads((SECOND / f"{name}.pickle").read_bytes())
    numbers = re.compile(r"\d\.\d+(?:e[-+]\d+)?").findall
    for field, stored in SECOND_FIELDS[name].items():
        if field == "repr":
            assert set(numbers(stored)) <= set(numbers(repr(result)))
            assert set(numbers(stored)) <= set(numbers(result._repr_html_()))
        elif field == "latex":
            assert result.to_latex() == stored
        elif isinstance(found := getattr(result, field), pd.DataFrame):
            assert found.reset_index().to_json(orient="split", double_precision=15) == stored
        else:
            np.testing.assert_array_equal(found, stored)
    assert result.plot(Figure().subplots()).has_data()
