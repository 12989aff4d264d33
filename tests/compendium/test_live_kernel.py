"""Notebooks as JupyterLab runs them: in a kernel that stays, one cell at a time, in any order."""

import shutil
import subprocess
import sys

import nbformat
import pytest
import tiny
from in_process import NOTEBOOKS
from lab import Lab

from svie.compendium import claims

pytestmark = pytest.mark.slow

CELLS = {
    "parameters": 'alpha = 1\npaths = 1\nsteps = [1, 2]\nout = ""',
    "record": """
import numpy as np
import pandas as pd
from svie.compendium import Record
record = Record("your_equation", out, alpha=alpha, steps=steps)
steps = np.array(steps)
""",
    "model": "def model():\n    return alpha * paths * scale",
    "compute": "scale = 10\nresult = model()",
    "derive": "frame = pd.DataFrame({'x': [result]})",
    "save": """
record.table(frame)
record.claim("first", expected="supported", verdict="supported", evidence=f"{result}")
""",
    "finish": """
record.claim("your_equation.last", expected="refuted", verdict="refuted", evidence="")
record.finish()
""",
}
ALL = list(CELLS)
FROM_RECORD = ALL[1:]
BELOW_RECORD = ALL[2:]
LAST = ["derive", "save", "finish"]


class Notebook(Lab):
    """The notebook of `CELLS`, in a front end that does or does not send the cells' ids."""

    sends_ids = True

    def __init__(self, path):
        super().__init__(path)
        self.cells = dict(CELLS)
        self.results = path.parent / "results"

    def run(self, *cells, status="ok"):
        """Run cells of the notebook by name, or new ones by source, and return what they showed."""
        shown = ""
        for cell in cells:
            cell_id = cell if self.sends_ids else None
            shown += self.execute(self.cells.get(cell, cell), cell_id, status)
        return shown

    def edit(self, cell, old, new):
        assert old in self.cells[cell]
        self.cells[cell] = self.cells[cell].replace(old, new)

    def saved(self, name=None):
        """Return the number in the table, and the value of alpha beside each claim."""
        name = name or self.path.stem
        number = (self.results / "tables" / f"{name}.csv").read_text().split()[1]
        rows = [row for row in claims.read(self.results / claims.FILE) if row.notebook == name]
        return int(number), [row.parameters.split(",")[0] for row in rows]


def saved_with(alpha, number):
    return number, [f"alpha={alpha}"] * 2


ORIGINAL = saved_with(1, 10)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with Notebook(tmp_path_factory.mktemp("lab") / "logistic.ipynb") as notebook:
        notebook.sends_ids = False  # which leaves the guard less to go by
        yield notebook


@pytest.fixture
def lab(kernel):
    """The notebook after "Run all", in a kernel that may have run anything before."""
    kernel.cells = dict(CELLS)
    assert "Not saved" not in kernel.run(*ALL)
    assert kernel.saved() == ORIGINAL
    return kernel


def assert_refused(lab, *cells, naming=""):
    shown = lab.run(*cells)
    assert "Not saved" in shown and "run all cells" in shown
    assert naming in shown
    assert lab.saved() == ORIGINAL


@pytest.mark.parametrize("name", ["alpha", "paths"])
@pytest.mark.parametrize(
    "rerun",
    [
        BELOW_RECORD,
        ["record", "save", "finish"],
        ["record", *LAST],
        ["finish"],
        ["record", "finish"],
    ],
    ids=["old record", "old numbers", "derived from old", "only finish", "old table"],
)
def test_a_partial_rerun_after_a_change_saves_nothing(lab, name, rerun):
    lab.edit("parameters", f"{name} = 1", f"{name} = 2")
    assert_refused(lab, "parameters", *rerun)
    assert "Not saved" not in lab.run(*FROM_RECORD)
    assert lab.saved() == saved_with(2 if name == "alpha" else 1, 20)


@pytest.mark.parametrize(
    "change",
    [
        "alpha = 3",
        "alpha *= 3",
        "alpha, paths = 3, 1",
        "alpha = other = 3",
        "print(alpha := 3)",
        "[alpha := k for k in [3]]",
        "for alpha in [3]:\n    pass",
        "globals().update(alpha=3)",
        "def set_it():\n    global alpha\n    alpha = 3\nset_it()",
        "%time alpha = 3",
        "alpha *= 3\nresult = model()",
    ],
)
def test_a_parameter_changed_in_any_way_needs_a_new_record_and_new_numbers(lab, change):
    lab.run(change)
    assert_refused(lab, *BELOW_RECORD, naming="`alpha`")
    assert "Not saved" not in lab.run(*FROM_RECORD)
    assert lab.saved() == saved_with(3, 30)


@pytest.mark.parametrize(
    "change",
    ["steps[0] = 7", "steps *= 2", "same = steps\nsame.fill(0)", "paths += 1", "del paths"],
)
def test_a_change_in_place_or_a_deletion_is_a_change(lab, change):
    assert_refused(lab, change, "record", *LAST)


def test_a_change_is_seen_in_the_cell_that_makes_it(lab):
    assert_refused(lab, "alpha *= 3\nrecord.table(pd.DataFrame({'x': [model()]}))")


def test_constants_that_replace_others_are_parameters_too(lab):
    lab.edit("parameters", "paths = 1\nsteps = [1, 2]", "size = 1")
    lab.edit("record", ", steps=steps)\nsteps = np.array(steps)", ", size=size)")
    lab.edit("model", "paths", "size")
    assert "Not saved" not in lab.run(*ALL)
    lab.edit("parameters", "size = 1", "size = 5")
    assert_refused(lab, "parameters", "record", *LAST, naming="`size`")


@pytest.mark.parametrize(
    "derive",
    [
        "frame = pd.DataFrame({'x': [result for _ in range(1)]})",
        "frame = pd.DataFrame({'x': list(map(lambda _: result, [0]))})",
        "def make():\n    return pd.DataFrame({'x': [result]})\nframe = make()",
        "%%time\nframe = pd.DataFrame({'x': [result]})",
        "frame = frame.copy()",
        "frame['y'] = 0",
        "if 'frame' not in dir():\n    frame = None",
        "try:\n    frame = 1 / 0\nexcept ZeroDivisionError:\n    pass",
    ],
)
def test_an_old_result_is_known_however_it_is_passed_on(lab, derive):
    lab.edit("parameters", "alpha = 1", "alpha = 2")
    lab.run("parameters", "record", "model", derive)
    assert_refused(lab, "record.table(frame * 2)", "finish", naming="`alpha`")


@pytest.mark.parametrize("failure", ["1 / 0\n{}", "{}\nraise KeyboardInterrupt", "{} +"])
def test_a_cell_that_failed_has_not_been_rerun(lab, failure):
    lab.edit("parameters", "alpha = 1", "alpha = 2")
    lab.run("parameters", "record", "model")
    lab.run(failure.format(CELLS["compute"]), status="error")
    assert_refused(lab, *LAST)


def test_numbers_from_before_an_edit_to_a_function_are_not_saved(lab):
    lab.edit("model", "return alpha", "return 7 * alpha")
    assert_refused(lab, "model", *LAST, naming="`model`")
    assert_refused(lab, "compute", "save", "finish", naming="`result`")
    assert "Not saved" not in lab.run(*LAST)
    assert lab.saved() == saved_with(1, 70)


@pytest.mark.parametrize("change", ["own.k = 7", "Model.k = 7", "Base.k = 7"])
def test_numbers_from_before_a_change_to_an_own_object_or_its_class_are_not_saved(lab, change):
    lab.cells["model"] = """
class Base:
    k = 1
class Model(Base):
    def value(self):
        return self.k * alpha * 10
own = Model()
model = own.value
"""
    assert "Not saved" not in lab.run(*ALL, "import copy\ncopy.deepcopy(own)", *LAST)
    assert_refused(lab, change, *LAST)
    assert "Not saved" not in lab.run("compute", *LAST)
    assert lab.saved() == saved_with(1, 70)


def test_numbers_from_a_value_that_was_tried_and_taken_back_are_not_saved(lab):
    assert_refused(lab, "alpha = 5", "compute", "derive", "parameters", "save", "finish")


@pytest.mark.parametrize(
    "cells",
    [
        ["finish"],
        ["record", "finish"],
        ["record", "record.finish()"],
        ["parameters", "model", "compute", "save", "finish"],
        ["", "frame.describe()", "unrelated = 5", "alpha = float(alpha)", "save", "finish"],
    ],
)
def test_a_rerun_with_no_change_is_saved_and_keeps_the_claims(lab, cells):
    assert "Not saved" not in lab.run(*cells)
    assert lab.saved() == ORIGINAL


def test_running_all_may_loop_over_a_parameter_and_use_names_again(tmp_path):
    own_work = [
        "rows = []\nn = 1",
        "early = n * result\nrows.append(early)",
        "n = 2\nfor alpha in [4, 5]:\n    rows.append(model())\n    record.table(frame, 'loop')",
        "if early > 0:\n    word = 'up'\nelse:\n    word = 'down'",
        "frame = pd.DataFrame({word: [early + len(rows)]})\ndel rows",
    ]
    with Notebook(tmp_path / "logistic.ipynb") as lab:
        for alpha in (1, 2, 5):
            lab.cells["parameters"] = CELLS["parameters"].replace("alpha = 1", f"alpha = {alpha}")
            assert "Not saved" not in lab.run(*ALL[:4], "derive", *own_work, "save", "finish")
            assert lab.saved() == saved_with(alpha, 10 * alpha + 3)

        # Once that cell is deleted, its table would be left from another alpha.
        lab.cells = dict(CELLS)
        assert "tables/logistic_loop" in lab.run(*ALL)


def test_a_second_record_keeps_its_own_name_but_takes_no_table_of_the_first(lab):
    lab.run('Record("other").table(frame * 2)', 'record.table(frame, "more")')
    assert (lab.results / "tables/other.csv").read_text() == "x\n20\n"
    shown = lab.run('Record("logistic_more").table(frame * 2)', status="error")
    assert "belongs to the notebook logistic" in shown
    assert (lab.results / "tables/logistic_more.csv").read_text() == "x\n10\n"
    assert lab.saved() == ORIGINAL


def test_changes_before_the_first_finish_and_before_the_first_import_are_seen(tmp_path):
    with Notebook(tmp_path / "a.ipynb") as lab:
        lab.run("parameters", "model", "compute")
        lab.edit("parameters", "paths = 1", "paths = 2")
        assert "`paths`" in lab.run("parameters", "record", *LAST)

        assert "`alpha`" in lab.run(*ALL[:2], "alpha *= 3", *BELOW_RECORD)
        assert "`alpha`" in lab.run(*ALL[:2], "for alpha in [3]: pass", *BELOW_RECORD)

        lab.run(*ALL[:4])
        lab.edit("model", "return alpha", "return 7 * alpha")
        assert "`model`" in lab.run("model", *LAST)
        assert not (lab.results / "tables").exists()


@pytest.mark.parametrize("name", ["figure_1", "beyond/your_equation"])
def test_a_shipped_notebook_is_saved_whenever_all_of_it_is_run(name, tmp_path):
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
    with Lab(tmp_path / "copy.ipynb") as lab:
        for change in ("paths = 100", "paths = 120"):
            shown = ""
            for cell in cells:
                if "parameters" in cell.metadata.get("tags", []):
                    shown += lab.execute(f"{cell.source}\n{change}", cell.id)
                elif cell.cell_type == "code":
                    shown += lab.execute(cell.source, cell.id)
            assert "Saved in" in shown and "Not saved" not in shown


def test_a_notebook_that_it_runs_through_papermill_keeps_its_name_and_is_never_refused(tmp_path):
    path = tiny.write(tmp_path, "inner", "paths *= 3", tiny.TABLE)
    with Lab(tmp_path / "outer.ipynb") as lab:
        lab.execute("import papermill")
        lab.execute(f"papermill.execute_notebook({str(path)!r}, None, kernel_name='python3')")
    assert (tmp_path / "results/tables/inner.tex").read_text() == "15\n"


def test_a_duplicate_that_was_renamed_keeps_its_results_from_the_next_duplicate(tmp_path):
    duplicate = tmp_path / "your_equation-Copy1.ipynb"
    with Notebook(duplicate) as first:
        assert f"Saved in {first.results}" in first.run(*ALL)
        assert first.saved() == ORIGINAL
        duplicate.rename(tmp_path / "mine.ipynb")
        assert "If you renamed it, restart the kernel" in first.run("finish")

        second = Notebook(duplicate)
        second.edit("parameters", "alpha = 1", "alpha = 2")
        second.run("parameters")
        assert "kernel is still running" in second.run("record", status="error")
    with second:
        assert "is now " + str(tmp_path / "mine.ipynb") in second.run("record", status="error")
        duplicate.rename(tmp_path / "other.ipynb")
        assert "Restart the kernel" in second.run("record", status="error")
    assert first.saved() == ORIGINAL


def test_a_copy_in_another_folder_does_not_replace_the_results_of_its_namesake(tmp_path):
    def opened(folder, alpha):
        lab = Notebook(tmp_path / folder / "template.ipynb")
        lab.results = tmp_path / "results"
        lab.edit("parameters", 'out = ""', f"out = {str(lab.results)!r}")
        lab.edit("parameters", "alpha = 1", f"alpha = {alpha}")
        return lab

    with opened("b", alpha=2) as copy:
        copy.run(*ALL[:-2])
        with opened("a", alpha=1) as original:
            original.run(*ALL)
        for cell in ("save", "finish", "record"):
            assert str(original.path) in copy.run(cell, status="error")
        assert copy.saved() == ORIGINAL

    with opened("a", alpha=3) as restarted:
        assert "replace those of an earlier run" in restarted.run(*ALL)
        assert restarted.saved() == saved_with(3, 30)


def test_a_personal_matplotlibrc_changes_no_figure_however_the_notebook_is_run(tmp_path):
    plain, styled = tmp_path / "plain", tmp_path / "styled"
    tiny.write(plain, "a", tiny.FIGURE)
    shutil.copytree(plain, styled)
    settings = "font.family: serif\ntext.usetex: True\nsavefig.bbox: tight\nno.such.key: 1\n"
    for folder in (styled, styled / "notebooks"):
        (folder / "matplotlibrc").write_text(settings)
    tiny.svie(plain, "reproduce", "notebooks/a.ipynb")
    tiny.svie(styled, "reproduce", "notebooks/a.ipynb")
    wanted = tiny.results(plain / "results")
    assert tiny.results(styled / "results")["figures/a.pdf"] == wanted["figures/a.pdf"]
    assert "no.such.key" not in (styled / "results/notebooks/a.ipynb").read_text("utf-8")

    (styled / "results/figures/a.png").unlink()
    command = [sys.executable, "-m", "papermill", "notebooks/a.ipynb", "a.ipynb", "-k", "python3"]
    subprocess.run(command, cwd=styled, check=True, capture_output=True)
    with Lab(styled / "b.ipynb") as lab:
        lab.execute(tiny.PARAMETERS)
        lab.execute("from svie.compendium import Record\nrecord = Record('a')")
        lab.execute(tiny.FIGURE)
    for name in "ab":
        assert (styled / f"results/figures/{name}.png").read_bytes() == wanted["figures/a.png"]
