"""Notebooks as JupyterLab runs them: in a kernel that stays, one cell at a time, in any order."""

import os
import shutil
import subprocess
import sys

import pytest
import tiny
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

from svie.compendium import claims

pytestmark = pytest.mark.slow

CELLS = {
    "parameters": 'alpha = {alpha}\npaths = {paths}\nsteps = [1, 2]\nout = ""',
    "record": """
import pandas as pd
from svie.compendium import Record
record = Record("your_equation", out, alpha=alpha)
steps = tuple(steps)
def model():
    return alpha * paths * scale
""",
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
BELOW = list(CELLS)[1:]


class ThisInterpreter(KernelManager):
    kernel_spec = KernelSpec(
        argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    )


class Lab:
    """A notebook that is open, with the kernel that a Jupyter server would start for it."""

    def __init__(self, path):
        path.touch()
        self.path, self.results = path, path.parent / "results"
        self.manager = ThisInterpreter()
        self.manager.start_kernel(cwd=path.parent, env=os.environ | {"JPY_SESSION_NAME": str(path)})
        self.client = self.manager.client()
        self.client.start_channels()
        self.client.wait_for_ready()

    def run(self, *cells, status="ok"):
        """Run cells, given by name or by source, and return all that they showed."""
        shown = []
        for cell in cells:
            reply = self.client.execute_interactive(
                CELLS.get(cell, cell), output_hook=lambda message: shown.append(message["content"])
            )
            assert reply["content"]["status"] == status, shown
        return " ".join(str(c.get("data") or c.get("evalue") or c.get("text", "")) for c in shown)

    def set(self, alpha=1, paths=1):
        self.run(CELLS["parameters"].format(alpha=alpha, paths=paths))

    def saved(self):
        table = (self.results / "tables" / f"{self.path.stem}.csv").read_text().split()[1]
        rows = claims.read(self.results / claims.FILE)
        return table, [(r.claim, r.parameters) for r in rows if r.notebook == self.path.stem]

    def close(self):
        self.client.stop_channels()
        self.manager.shutdown_kernel(now=True)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("lab") / "logistic.ipynb")
    yield lab
    lab.close()


@pytest.fixture
def lab(kernel):
    """The notebook after "Run all", in a kernel that may have run anything before."""
    kernel.set()
    assert "Not saved" not in kernel.run(*BELOW)
    assert kernel.saved() == expected(1, 1)
    return kernel


def expected(alpha, paths):
    rows = [(f"logistic.{what}", f"alpha={alpha}") for what in ("first", "last")]
    return str(10 * alpha * paths), rows


def test_each_copy_saves_under_its_own_name_and_says_where(lab):
    second = Lab(lab.path.with_name("your_equation-Copy1.ipynb"))
    try:
        second.set(alpha=2)
        shown = second.run(*BELOW)
        assert f"Saved in {second.results}" in shown and "your_equation-Copy1" in shown
        assert (second.saved()[0], lab.saved()) == ("20", expected(1, 1))
        assert not (lab.results / "tables/your_equation.csv").exists()
        second.path.unlink()
        assert "If you renamed it, restart the kernel" in second.run("finish")
    finally:
        second.close()


def test_a_duplicate_renamed_while_open_does_not_replace_the_results_of_its_former_name(lab):
    second = Lab(lab.path)
    try:
        lab.path.rename(lab.path.with_name("second.ipynb"))
        second.set(alpha=2)
        assert "Restart the kernel" in second.run("record", status="error")
        assert lab.saved() == expected(1, 1)
    finally:
        second.close()
        lab.path.touch()


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        ({"alpha": 2}, ["compute", "derive", "save", "finish"]),
        ({"paths": 2}, ["compute", "derive", "save", "finish"]),
        ({"alpha": 2}, ["record", "save", "finish"]),
        ({"paths": 2}, ["record", "derive", "save", "finish"]),
        ({"alpha": 2}, ["finish"]),
    ],
    ids=["old record", "unlisted parameter", "old numbers", "derived from old", "only finish"],
)
def test_a_partial_rerun_after_a_change_saves_nothing_and_says_what_to_do(lab, change, rerun):
    lab.set(**change)
    shown = lab.run(*rerun)
    assert f"**Not saved:** `{next(iter(change))}` changed" in shown and "Rerun every" in shown
    assert lab.saved() == expected(1, 1)
    assert "Not saved" not in lab.run(*BELOW)
    assert lab.saved() == expected(**{"alpha": 1, "paths": 1} | change)


def test_a_parameter_set_in_a_cell_of_its_own_is_a_change(lab):
    assert "Not saved" in lab.run("alpha = 3", *BELOW[1:])
    assert lab.saved() == expected(1, 1)
    lab.run(*BELOW)
    assert lab.saved() == expected(3, 1)


def test_numbers_from_a_value_that_was_tried_and_taken_back_are_not_saved(lab):
    lab.set(alpha=5)
    lab.run("compute", "derive")
    lab.set(alpha=1)
    assert "Not saved" in lab.run("save", "finish")
    assert lab.saved() == expected(1, 1)


def test_a_cell_that_was_interrupted_has_not_been_rerun(lab):
    lab.set(alpha=2)
    lab.run("record")
    lab.run("1 / 0\n" + CELLS["compute"], status="error")
    assert "Not saved" in lab.run("derive", "save", "finish")


def test_a_loop_over_a_parameter_and_an_unchanged_rerun_are_no_change(lab):
    lab.set()
    shown = lab.run("for alpha in [1, 4]:\n    pass", "alpha = float(alpha)", "save", "finish")
    assert "Not saved" not in shown


@pytest.mark.parametrize("cells", [["finish"], ["record", "finish"], ["record", "record.finish()"]])
def test_finishing_again_keeps_the_claims(lab, cells):
    lab.run(*cells)
    assert lab.saved() == expected(1, 1)


def test_a_second_record_keeps_its_own_name(lab):
    lab.run('Record("other").table(frame * 2)')
    assert (lab.results / "tables/other.csv").read_text() == "x\n20\n"
    assert lab.saved() == expected(1, 1)


def test_the_table_of_another_notebook_is_not_replaced(lab):
    lab.run('record.table(frame, "more")')
    shown = lab.run('Record("logistic_more").table(frame * 2)', status="error")
    assert "belongs to the notebook logistic" in shown
    assert (lab.results / "tables/logistic_more.csv").read_text() == "x\n10\n"


def test_a_notebook_that_it_runs_through_papermill_keeps_its_own_name(lab):
    path = tiny.write(lab.path.parent, "inner", tiny.TABLE)
    lab.run(
        f"import papermill\npapermill.execute_notebook({str(path)!r}, None, kernel_name='python3')"
    )
    assert (lab.results / "tables/inner.csv").exists()
    assert lab.saved() == expected(1, 1)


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
    lab = Lab(styled / "b.ipynb")
    try:
        lab.run(tiny.PARAMETERS, "from svie.compendium import Record\nrecord = Record('a')")
        lab.run(tiny.FIGURE)
    finally:
        lab.close()
    for name in "ab":
        assert (styled / f"results/figures/{name}.png").read_bytes() == wanted["figures/a.png"]
