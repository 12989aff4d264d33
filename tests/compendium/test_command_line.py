"""What the command line understands, and what it refuses before anything runs."""

import contextlib
import json
import shutil

import pytest
import tiny

from svie.compendium import notebooks
from svie.compendium.files import UserError
from svie.compendium.runner import jobs, plan
from svie.compendium.runner.cli import main
from svie.compendium.runner.parameters import convert
from svie.compendium.settings import Parameter, declared


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.chdir(tiny.checkout(tmp_path))
    tiny.write(tmp_path, "table_1", seconds=20)
    tiny.write(tmp_path, "lemma_3_10", seconds=90)
    tiny.write(tmp_path, "lemma_3_9", tags=["exclusive"])
    tiny.write(tmp_path, "beyond/system", parameters="alpha = 0.9  # exponent")
    tiny.write(tmp_path, ".ipynb_checkpoints/table_1-checkpoint")
    return tmp_path


def test_list_shows_the_notebooks_in_reading_order_and_their_parameters(root, capsys):
    assert main(["list"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names == ["table_1", "lemma_3_9", "lemma_3_10", "system"]
    assert main(["list", "table_1"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[:3] == [
        "table_1: About table_1",
        "paths = 5 how many",
        "label = 'plain' a text, with a = sign",
    ]


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("Table-1", "table_1"),
        ("table1", "table_1"),
        ("Lemma 3.10", "lemma_3_10"),
        ("table_1.ipynb", "table_1"),
        ("notebooks/table_1.ipynb", "table_1"),
        ("notebooks\\table_1.ipynb", "table_1"),
        ("beyond/system", "system"),
    ],
)
def test_a_name_may_be_spelt_loosely(root, word, name):
    assert [notebook.name for notebook in notebooks.choose([word, name])] == [name]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reproduce -p pths 100", "no chosen notebook has a parameter 'pths'. did you mean paths?"),
        ("reproduce table_1 -p alpha 0.5", "has a parameter 'alpha'"),
        ("reproduce -p alpha 0,9", "without commas, such as 0.9"),
        ("reproduce -p paths=2.5", "needs a whole number, got '2.5'"),
        ("reproduce -p paths", "needs a name and a value"),
        ("reproduce -p paths --out x", "needs a name and a value"),
        ("reproduce -p paths 1 -p paths 2", "given twice"),
        ("reproduce --jobs 0", "at least 1"),
        ("reproduce tabel_1", "did you mean table_1?"),
        ("reproduce mine/table_1.ipynb", "there is no file mine/table_1.ipynb"),
        ("list nothing", "there is no notebook 'nothing'"),
        ("report", "there are no results"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(root, capsys, line, message):
    before = sorted(root.rglob("*"))
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err.lower()
    assert sorted(root.rglob("*")) == before


@pytest.mark.parametrize("content", ["", "<<<<<<< HEAD", "[]", '{"cells": [3]}'])
def test_a_damaged_notebook_is_named(root, capsys, content):
    (root / "notebooks" / "table_1.ipynb").write_text(content)
    assert main(["reproduce"]) == 2
    assert "table_1.ipynb is not a Jupyter notebook" in capsys.readouterr().err


def test_a_damaged_scoreboard_stops_the_run_and_is_kept(root, capsys):
    (root / "tables").mkdir()
    (root / "tables" / "claims.csv").write_text("my notes\n")
    assert main(["reproduce"]) == 2
    assert "claims.csv has no header" in capsys.readouterr().err
    assert (root / "tables" / "claims.csv").read_text() == "my notes\n"


def test_a_parameter_reaches_only_the_notebooks_that_declare_it(root):
    runs = plan.runs(["table_1", "system"], {"alpha": "0", "label": "-x"}, {}, None)
    assert [run.values for run in runs] == [{"label": "-x"}, {"alpha": 0.0}]


def test_the_exclusive_notebook_goes_first_and_then_the_longest(root):
    queue = jobs.in_queue_order(plan.runs([], {}, {}, None))
    assert [run.label for run in queue] == ["lemma_3_9", "lemma_3_10", "table_1", "system"]


def test_an_edited_copy_is_never_overwritten(root, capsys):
    assert main(["copy", "--out", "mine/notebooks"]) == 0
    copy = root / "mine/notebooks/beyond/system.ipynb"
    assert copy.read_bytes() == (root / "notebooks/beyond/system.ipynb").read_bytes()
    edited = copy.read_text().replace("0.9", "0.3")
    copy.write_text(edited)
    assert main(["copy", "--out", "mine/notebooks"]) == 2
    assert main(["reproduce", "system", "--out", "mine"]) == 2
    assert "has edits that this run would overwrite" in capsys.readouterr().err
    assert copy.read_text() == edited
    assert notebooks.choose([str(copy)])[0].parameters["alpha"].default == "0.3"


def test_two_notebooks_of_one_name_are_refused(root):
    shutil.copy(root / "notebooks/table_1.ipynb", root / "notebooks/beyond")
    with pytest.raises(UserError, match="have the same name"):
        notebooks.choose([])


@pytest.mark.parametrize(
    ("default", "typed", "value"),
    [
        ("5000", "1e4", 10000),
        ("5000", "10_000", 10000),
        ("2 ** 13", "2^10", 1024),
        ("0", str(2**100 + 1), 2**100 + 1),
        ("0.9", "1", 1.0),
        ("0.9", "1/4", 0.25),
        ("2 ** (-20)", "2**-3", 0.125),
        ("1e-06", "1e-3", 0.001),
        ("0.9", "\N{MINUS SIGN}.5", -0.5),
        ("True", "false", False),
        ("'x'", "007", "007"),
        ("(64, 128)", "8,16", [8, 16]),
        ("[64, 128]", "[8, 2**4]", [8, 16]),
        ("[1, 2.5]", "3", [3.0]),
        ("['em']", "em,milstein", ["em", "milstein"]),
        ("[(0.5, 0.1)]", "[(0.3, 0)]", [[0.3, 0.0]]),
        ("None", "2.5", 2.5),
        ("2 ** 16", "2 ** 16", 65536),
        ("2 ** 16", "3 * 2^4", 48),
        ("2 ** (-20)", "2 ** (-20)", 2**-20),
        ("0.9", "1 - 1 / 4", 0.75),
        ("[64, 128]", "[2 ** 4, 2 ** 5]", [16, 32]),
        ("[64, 128]", "8 2 ** 4", [8, 16]),
        ("[0.5]", "1 -2", [1.0, -2.0]),
        ("[0.5]", "(1, -2)", [1.0, -2.0]),
        ("['em', 2]", "['x', 3]", ["x", 3]),
        ("[]", "[]", []),
        ("None", "2 ** -2", 0.25),
        ("None", "2024-11-12", "2024-11-12"),
    ],
)
def test_a_value_takes_the_kind_of_its_default(default, typed, value):
    assert json.dumps(convert("x", typed, Parameter(default, ""))) == json.dumps(value)


@pytest.mark.parametrize(
    ("default", "typed"),
    [
        ("5000", "10,000"),
        ("5000", "many"),
        ("5000", ""),
        ("5000", "9**99999999999"),
        ("0.9", "nan"),
        ("0.9", "1e999"),
        ("0.9", "1/0"),
        ("True", "maybe"),
        ("5000", "True"),
        ("5000", "9 ** 9 ** 9"),
        ("0.9", "(-1) ** 0.5"),
        ("{}", "{1: }"),
        ("[1.0, 2.0]", "2,5"),
        ("[1, 2]", "[]"),
        ("[(0.5, 0.1)]", "0.5"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(default, typed):
    with pytest.raises(UserError, match="-p x needs"):
        convert("x", typed, Parameter(default, ""))


def test_every_shipped_default_can_be_typed_as_it_is_listed():
    for notebook in notebooks.choose([]):
        for name, parameter in notebook.parameters.items():
            with contextlib.suppress(NameError):
                value = eval(parameter.default, {})
                typed = value if isinstance(value, str) else parameter.default
                assert json.dumps(convert(name, typed, parameter)) == json.dumps(value)


def test_parameters_are_read_with_their_comments():
    source = 'a = "é # ="  # one\n# two\nb: int = 2\nc = [\n    1,\n]  # three\nd = 4'
    assert declared(source) == {
        "a": ("'é # ='", "one"),
        "b": ("2", "two"),
        "c": ("[1]", "three"),
        "d": ("4", ""),
    }
