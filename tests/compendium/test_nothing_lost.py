"""A run replaces only what an earlier run of the same notebook has left."""

import json
import shutil

import nbformat
import pandas as pd
import pytest
import tiny
from tiny import CLAIM, TABLE, results, svie

from svie.compendium import Record
from svie.compendium.runner.cli import main

pytestmark = pytest.mark.slow
COPY = "results/notebooks/a_1.ipynb"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A checkout whose notebook has been run in place, and into results/."""
    root = tiny.checkout(tmp_path_factory.mktemp("finished"))
    meanwhile = """
    import os, shutil
    if os.path.exists("../edited"):
        shutil.copy("../edited", "../results/notebooks/a_1.ipynb")
    """
    tiny.write(root, "a_1", TABLE, 'record.table(pd.DataFrame({"x": [1]}), "b")', meanwhile, CLAIM)
    svie(root, "reproduce")
    svie(root, "reproduce", "-p", "paths", 6)
    return root


@pytest.fixture
def root(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "copy"))
    return tmp_path / "copy"


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    return path.read_bytes()


def test_an_untouched_copy_is_replaced_without_a_word(root):
    text = svie(root, "reproduce", "--out", "results")
    assert "kept" not in text and not (root / "results/kept").exists()
    assert "paths = 5 (was 6)" in text


def test_an_edited_copy_is_still_protected_after_it_has_been_run(root):
    shutil.copy(root / "notebooks/a_1.ipynb", root / COPY)
    edit(root / COPY, "# About", "# Mine")
    svie(root, "reproduce", COPY)
    before = results(root / "results")
    assert "has edits" in svie(root, "reproduce", "a_1", "--out", "results", status=2)
    assert results(root / "results") == before and b"# Mine" in before["notebooks/a_1.ipynb"]


@pytest.mark.parametrize(
    ("old", "new"),
    [("paths = 5", "%time paths = 5"), ("paths = 5", "paths = = 5"), ('"cells": [', "<<<<<<<")],
    ids=["magic", "typo", "damaged"],
)
def test_a_copy_that_cannot_be_understood_is_kept(root, capsys, old, new):
    edited = edit(root / COPY, old, new)
    assert main(["reproduce", "--out", "results"]) == 2
    assert "has edits" in capsys.readouterr().err
    assert (root / COPY).read_bytes() == edited


def test_a_copy_that_is_saved_while_the_original_runs_is_kept(root):
    edited = edit(shutil.copy(root / COPY, root / "edited"), "# About", "# Mine")
    assert "has edits" in svie(root, "reproduce", "--out", "results", status=1)
    assert (root / COPY).read_bytes() == edited
    assert "has edits" in (root / "results/failed/a_1.ipynb").read_text("utf-8")


def test_an_edited_cell_of_given_values_is_not_dropped(root, capsys):
    edited = edit(root / COPY, "paths = 6", "paths = 7")
    assert main(["reproduce", COPY]) == 2
    assert "injected-parameters" in capsys.readouterr().err
    assert (root / COPY).read_bytes() == edited


def test_in_doubt_a_notebook_is_set_aside(root):
    """Changed metadata, and a failed notebook that someone has been working in."""
    retagged = edit(root / COPY, '"parameters"\n', '"parameters", "mine"\n')
    (root / "results/failed").mkdir()
    debugged = edit(shutil.copy(root / COPY, root / "results/failed/a_1.ipynb"), "# About", "# Bug")
    assert svie(root, "reproduce", "--out", "results").count("is kept as") == 2
    assert {path.read_bytes() for path in root.glob("results/kept/*/*")} == {retagged, debugged}


def test_a_run_in_place_keeps_metadata_ids_and_attachments(root):
    path = root / "notebooks/a_1.ipynb"
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.authors = ["me"]
    notebook.metadata.kernelspec.name = "my-environment"
    notebook.cells[0].attachments = {"a.png": {"image/png": "AAAA"}}
    notebook.cells[1].source = "%config Completer.greedy = False\n" + notebook.cells[1].source
    notebook.cells[2].metadata.slideshow = {"slide_type": "skip"}
    notebook.cells[2].id = "mine"
    nbformat.write(notebook, path)
    before = json.loads(path.read_bytes())
    svie(root, "reproduce")
    after = json.loads(path.read_bytes())
    del before["metadata"]["svie"], after["metadata"]["svie"]
    assert after == before


@pytest.mark.parametrize(("name", "message"), [("a_1_b", "notebook a_1"), ("claims", "Rename it")])
def test_a_copy_named_like_the_file_of_another_is_refused(root, capsys, name, message):
    shutil.copy(root / "notebooks/a_1.ipynb", root / f"notebooks/{name}.ipynb")
    before = results(root)
    assert main(["reproduce", name]) == 2
    assert message in capsys.readouterr().err
    assert results(root) == before


def test_a_notebook_cannot_reach_the_file_of_another_through_a_suffix(root):
    tiny.write(root, "a", TABLE, 'record.table(pd.DataFrame({"x": [2]}), "1")')
    before = results(root)
    assert "belongs to the notebook a_1" in svie(root, "reproduce", "a", status=1)
    assert results(root) == before


def test_a_copy_does_not_delete_the_files_that_it_lists_from_its_original(root):
    shutil.copy(root / "notebooks/a_1.ipynb", root / "notebooks/a.ipynb")
    before = results(root)
    svie(root, "reproduce", "a")
    assert results(root).keys() > before.keys()


def test_two_records_in_one_notebook_and_a_forgotten_finish_lose_nothing(root):
    second = """
    second = Record("second")
    second.claim("late", expected="supported", verdict="supported", evidence="")
    """
    tiny.write(root, "both", TABLE, CLAIM, second)
    tiny.write(root, "clash", TABLE, second, 'second.table(pd.DataFrame({"x": [1]}))')
    text = svie(root, "reproduce", "both", "clash", status=1)
    assert "'clash' and 'second' both make tables/clash.csv" in text
    saved = (root / "tables/claims.csv").read_text()
    assert "both.as_printed" in saved and "both.late" in saved


def test_a_run_of_papermills_output_says_that_it_leaves_the_injected_values_out(root):
    document = nbformat.read(tiny.write(root, "run_7", CLAIM), as_version=4)
    injected = nbformat.v4.new_code_cell("paths = 7", metadata={"tags": ["injected-parameters"]})
    document.cells.insert(2, injected)
    nbformat.write(document, root / "elsewhere.ipynb")
    text = svie(root, "reproduce", "elsewhere.ipynb")
    assert "plain 5" in text and "injected-parameters was left out" in text


def test_a_table_saved_outside_the_runner_stays_and_is_named_as_another_runs(root):
    Record("a_1", root).table(pd.DataFrame({"x": [1]}), "by_hand")
    assert "outside svie reproduce: tables/a_1_by_hand.csv" in svie(root, "reproduce", "a_1")
    assert (root / "tables/a_1_by_hand.csv").exists()
