"""The committed notebooks and results belong together. nbval passes a notebook that never ran."""

import base64
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import papermill
import pytest

from svie.compendium import claims, notebooks

ROOT = Path(__file__).parents[2]
PATHS = notebooks.paths_in(ROOT / "notebooks")
each_notebook = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


@each_notebook
def test_it_was_run_from_top_to_bottom_as_it_stands(path):
    stored = notebooks.load(path)
    assert stored.run.get("cells") == stored.cells, f"run: svie reproduce {path.stem}"
    document = nbformat.read(path, as_version=4)
    nbformat.validate(document)
    code = [cell for cell in document.cells if cell.cell_type == "code" and cell.source.strip()]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        assert not {"injected-parameters", "nbval-skip"} & set(cell.metadata.get("tags", []))
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr", output
            text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
            assert not re.search(r" at 0x|np\.(float|int)\d|site-packages|rows x \d+ columns", text)


@each_notebook
def test_every_parameter_has_a_comment(path):
    declared = notebooks.load(path).parameters
    assert declared or path.stem == "index"
    assert [name for name, parameter in declared.items() if not parameter.comment] == []


@each_notebook
def test_plain_papermill_sees_every_parameter(path):
    """It drops a line with a second equals sign, even in the comment."""
    assert set(papermill.inspect_notebook(str(path))) == set(notebooks.load(path).parameters)


@pytest.mark.parametrize("path", [*PATHS.values(), *ROOT.glob("docs/*.md")], ids=lambda p: p.name)
def test_no_formula_has_a_macro_that_github_bans(path):
    assert not re.findall(
        r"\\(operatorname|newcommand|DeclareMathOperator)\b", path.read_text("utf-8")
    )


@each_notebook
def test_it_is_stored_as_jupyterlab_would_save_it(path):
    document = nbformat.read(path, as_version=4)
    assert document.metadata.kernelspec.display_name == "Python 3 (ipykernel)"
    assert {"codemirror_mode", "version"} <= document.metadata.language_info.keys()
    assert nbformat.writes(document) + "\n" == path.read_text("utf-8")


@each_notebook
def test_its_stored_figures_are_those_that_it_shows(path):
    outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
    shown = [base64.b64decode(o.get("data", {}).get("image/png", "")) for o in outputs]
    saved = [name for name in notebooks.load(path).run["files"] if name.endswith(".png")]
    assert [name for name in saved if (ROOT / name).read_bytes() not in shown] == []


def test_every_stored_file_comes_from_exactly_one_notebook():
    listed = [name for path in PATHS.values() for name in notebooks.load(path).run.get("files", [])]
    stored = [*ROOT.glob("tables/[!.]*"), *ROOT.glob("figures/[!.]*")]
    assert sorted([*listed, "tables/claims.csv"]) == sorted(
        path.relative_to(ROOT).as_posix() for path in stored
    )


def test_the_scoreboard_covers_the_notebooks_and_holds_no_surprise():
    rows = claims.read(ROOT / claims.FILE)
    assert {row.notebook for row in rows} <= set(PATHS) - {"index"}
    assert {name for name in PATHS if PATHS[name].parent.name == "notebooks"} - {"index"} <= {
        row.notebook for row in rows
    }
    assert len({row.claim for row in rows}) == len(rows)
    assert [row.claim for row in rows if row.contradicts] == []


def test_the_manual_maps_every_notebook():
    manual = (ROOT / "docs" / "reproducing.md").read_text("utf-8")
    mapped = re.findall(r"\]\(\.\./(notebooks/\S+)\)", manual)
    assert sorted(ROOT / link for link in mapped) == sorted(PATHS.values())


@pytest.mark.system
@pytest.mark.parametrize("table", sorted(ROOT.glob("tables/*.tex")), ids=lambda path: path.name)
def test_the_latex_compiles(table, tmp_path):
    shutil.copy(table, tmp_path / "table.tex")
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,booktabs}"
        r"\begin{document}\input{table}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert (tmp_path / "main.pdf").exists()
