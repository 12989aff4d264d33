"""Sweeps, and the parameter ``out``."""

import csv
import subprocess
import sys

import pytest
import tiny
from tiny import CLAIM, TABLE, svie

from svie.compendium import Record, files
from svie.compendium.files import UserError
from svie.compendium.runner import plan
from svie.compendium.runner.cli import main

PARAMETERS = tiny.PARAMETERS + '\nalpha = 0.5\nr = [1.0, 2.0]\nout = ""'
RECORD = 'record = Record("NAME", out, paths=paths)'


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.chdir(tiny.checkout(tmp_path))
    tiny.write(tmp_path, "a", RECORD, "1 / alpha", TABLE, CLAIM, parameters=PARAMETERS)
    tiny.write(tmp_path, "b", CLAIM)
    return tmp_path


def rows(path, *columns):
    lines = csv.DictReader(path.read_text("utf-8").splitlines())
    return [tuple(row[column] for column in columns) for row in lines]


@pytest.mark.slow
def test_a_product_is_joined_and_a_failing_value_leaves_the_others_whole(root):
    line = "reproduce a --sweep alpha -1/4 0 --sweep paths 3 6e0 --out all --jobs 2"
    text = svie(root, *line.split(), status=1)
    assert "a alpha=0.0 paths=3 FAILED: cell [5] (1 / alpha): ZeroDivisionError" in text
    assert "2 of 4 notebooks ran" in text
    assert (root / "all/alpha=-0.25/paths=6/tables/a.csv").read_text() == "label,third\nplain,2\n"
    assert (root / "all/alpha=0.0/paths=3/failed/a.ipynb").exists()
    assert (root / "all/tables/a.csv").read_text().split() == [
        "sweep_alpha,sweep_paths,label,third",
        "-0.25,3,plain,1",
        "-0.25,6,plain,2",
    ]

    svie(root, "reproduce", "b", "--sweep", "label", "=1/2", "--out", "all")
    assert (root / "all/label==1%2F2/notebooks/b.ipynb").exists()
    assert rows(root / "all/tables/claims.csv", "sweep_paths", "sweep_label", "evidence") == [
        ("3", "", "plain 3"),
        ("6", "", "plain 6"),
        ("", "'=1/2", "'=1/2 5"),
    ]
    assert "joins the runs of a sweep" in svie(root, "reproduce", "b", "--out", "all", status=2)


@pytest.mark.parametrize(
    ("name", "typed", "folders"),
    [
        ("alpha", ["0.30", "3/10", "1"], ["alpha=0.3", "alpha=1.0"]),
        ("r", ["2", "[1, 3]"], ["r=2.0", "r=1.0,3.0"]),
        ("label", ["../up", "x**2"], ["label=..%2Fup", "label=x%2A%2A2"]),
    ],
)
def test_a_folder_is_named_by_the_parsed_value(root, name, typed, folders):
    runs = plan.runs(["a"], {}, {name: typed}, None)
    assert [run.out for run in runs] == [root / f"results/sweep_{name}" / f for f in folders]


def test_without_names_a_sweep_takes_the_notebooks_that_have_the_parameter(root):
    assert [run.label for run in plan.runs([], {}, {"alpha": ["1"]}, None)] == ["a alpha=1.0"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a --sweep alpha", "needs a name and a value"),
        ("a --sweep alpha --out x", "needs a name and a value"),
        ("a --sweep alhpa 1", "Did you mean alpha?"),
        ("a --sweep alpha 1 many", "--sweep alpha needs a finite number, got 'many'"),
        ("a --sweep alpha 0.3,0.6", "spaces between the values"),
        ("a --sweep alpha 1 -p alpha 2", "both set it"),
        ("a --sweep out x y", "both set it"),
        ("a --sweep alpha 1 --sweep alpha 2", "given twice"),
        ("a --swe alpha 1", "in full"),
        ("a b --sweep alpha 1", "b cannot be swept over alpha"),
        ("a --sweep alpha 1 --out .", "is not as a sweep left it"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(root, capsys, line, message):
    files.write_whole(root / "tables/a.csv", "x\n1\n")
    before = sorted(root.rglob("*"))
    assert main(["reproduce", *line.split()]) == 2
    assert message in capsys.readouterr().err
    assert sorted(root.rglob("*")) == before


def test_out_starts_where_it_was_written_and_the_option_overrides_it(root):
    def folder(name, typed, option=None):
        (run,) = plan.runs([name], typed, {}, option)
        assert run.values == {}
        return run.out

    tiny.write(root, "c", RECORD, parameters=PARAMETERS.replace('out = ""', 'out = "mine"'))
    assert folder("a", {}) == root
    assert {run.out for run in plan.runs([], {"out": "x"}, {}, None)} == {root / "x"}
    assert folder("a", {"out": "x"}) == folder("c", {"out": "x"}) == root / "x"
    assert folder("c", {}) == root / "notebooks/mine"
    assert folder("c", {}, root / "y") == folder("c", {"out": "x"}, root / "y") == root / "y"


def test_an_out_that_is_not_the_records_folder_is_a_parameter_like_any_other(root):
    tiny.write(root, "c", parameters=PARAMETERS)
    (run,) = plan.runs(["c"], {"out": "x"}, {}, None)
    assert (run.values, run.out) == ({"out": "x"}, root / "results")


@pytest.mark.slow
def test_plain_papermill_saves_in_out_even_if_it_reads_it_as_a_number(root):
    command = [sys.executable, "-m", "papermill", "notebooks/a.ipynb", "a.ipynb", "-k", "python3"]
    subprocess.run([*command, "-l", "python", "-p", "out", "0.3"], check=True, capture_output=True)
    assert rows(root / "0.3/tables/claims.csv", "claim") == [("a.as_printed",)]
    assert not (root / "results").exists()


def test_a_record_does_not_write_over_the_joined_claims(root):
    files.write_whole(
        root / "tables/claims.csv", "sweep_a,notebook,claim,parameters,expected,verdict,evidence\n"
    )
    with pytest.raises(UserError, match="joins the runs of a sweep"):
        Record("a", root).finish()


@pytest.mark.slow
def test_a_sweep_over_other_values_leaves_no_joined_table_of_the_earlier_ones(root):
    extra = 'if alpha > 1:\n    record.table(pd.DataFrame({"x": [1]}), "large")'
    tiny.write(root, "a", TABLE, extra, parameters=PARAMETERS)
    tiny.write(root, "a_copy", TABLE, parameters=PARAMETERS)
    svie(root, "reproduce", "a", "a_copy", "--sweep", "alpha", "2", "--out", "all")
    assert (root / "all/tables/a_large.csv").exists()
    svie(root, "reproduce", "a", "--sweep", "alpha", "0.5", "--out", "all")
    joined = {path.name: rows(path, "sweep_alpha") for path in root.glob("all/tables/*")}
    assert joined == {"a.csv": [("0.5",)], "a_copy.csv": [("2.0",)]}
    assert (root / "all/alpha=2.0/tables/a_large.csv").exists()


@pytest.mark.slow
def test_a_second_sweep_removes_no_file_that_a_user_has_added_or_edited(root):
    extra = 'if alpha > 1:\n    record.table(pd.DataFrame({"x": [1]}), "large")'
    tiny.write(root, "a", TABLE, extra, parameters=PARAMETERS)
    svie(root, "reproduce", "a", "--sweep", "alpha", "2", "--out", "scan")
    joined = (root / "scan/tables/a.csv").read_bytes()
    own = ["tables/a_first.csv", "tables/a_large.csv", "alpha=2.0/tables/a_first.csv", "notes.txt"]
    for name in own:
        (root / "scan" / name).write_bytes(joined)
    svie(root, "reproduce", "a", "--sweep", "alpha", "0.5", "--out", "scan")
    assert [(root / "scan" / name).read_bytes() for name in own] == [joined] * len(own)


@pytest.mark.parametrize(
    ("cell", "is_folder"),
    [
        ('compendium.Record(\n    "_".join(["a", "b"]),\n    out,\n)', True),
        ('%matplotlib inline\nRecord("a", out)', True),
        ('# Record("a", out)', False),
        ('Record("a", out.upper())', False),
    ],
)
def test_out_is_the_folder_wherever_the_code_gives_it_to_a_record(root, cell, is_folder):
    tiny.write(root, "a", cell, parameters=PARAMETERS)
    (run,) = plan.runs(["a"], {"out": "there"}, {}, None)
    assert (run.out == root / "there") == is_folder
