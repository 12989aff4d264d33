"""``svie new`` and ``compendium.toml``, as the author of another paper meets them."""

import base64
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
import tiny
from bs4 import BeautifulSoup
from lab import Lab
from tiny import CLAIM, TABLE, results, svie

from svie.compendium import Record, claims, layout, notebooks
from svie.compendium.runner.cli import main

SECTION = '[[sections]]\nheading = "First"\nnotebooks = ["table_*"]\n'


@pytest.fixture
def paper(tmp_path, monkeypatch, capsys):
    """A new compendium with its own ``table_1``, entered at a subfolder."""
    assert main(["new", str(tmp_path / "paper")]) == 0
    capsys.readouterr()
    tiny.write(tmp_path / "paper", "table_1", TABLE, CLAIM)
    (tmp_path / "paper/drafts").mkdir()
    monkeypatch.chdir(tmp_path / "paper/drafts")
    return tmp_path / "paper"


def listed(capsys):
    assert main(["list"]) == 0
    return [line.split()[0] for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    "title", ['<b>"A" & \\alpha</b> $x$ # = @TITLE@', "Grönwall \U0001d6fc", "می\u200cشود"]
)
def test_the_title_is_kept_as_typed(tmp_path, title):
    assert main(["new", str(tmp_path), "--title", title]) == 0
    assert layout.enclosing(tmp_path).title == title


@pytest.mark.parametrize("title", [" ", "a\x7f", "a\udcff"], ids=ascii)
def test_a_title_that_is_no_text_writes_nothing(tmp_path, title):
    assert main(["new", str(tmp_path), "--title", title]) == 2
    assert not list(tmp_path.iterdir())


def test_new_overwrites_nothing(tmp_path):
    own = [tmp_path / "README.md", tmp_path / "notebooks/convergence.ipynb"]
    (tmp_path / "notebooks").mkdir()
    for path in own:
        path.write_text("mine")
    assert main(["new", str(tmp_path)]) == 0
    assert main(["new", str(tmp_path), "--title", "Another"]) == 2
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert layout.enclosing(tmp_path).title == tmp_path.name


def test_the_list_has_its_notebooks_alone_in_the_order_of_its_sections(paper, capsys):
    assert listed(capsys) == ["convergence", "table_1"]
    (paper / "compendium.toml").write_text(f'title = "Mine"\n{SECTION}')
    assert listed(capsys) == ["table_1", "convergence"]
    assert main(["reproduce", "table_2"]) == 2


def test_a_shipped_template_is_fetched_into_its_notebooks(paper, capsys):
    assert main(["copy", "your_equation"]) == 0
    assert (paper / "notebooks/beyond/your_equation.ipynb").exists()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-8-sig", "\r\n")]
)
def test_the_file_may_be_saved_as_on_windows(paper, encoding, newline):
    file = paper / "compendium.toml"
    file.write_text(f'title = "Itô"\n{SECTION}', encoding, newline=newline)
    assert layout.current().title == "Itô"
    assert layout.current().sections == [("First", ["table_*"])]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"", "title"),
        (b'titel = "A"', "titel"),
        (b"title = 3", "title"),
        (b"# Mine\ntitle = Mine", "line 2"),
        (b'# Mine\ntitle = "open', "line 2"),
        (b'title = "A"\ntitle = "B"\n', "line 2"),
        (rb'title = "$\alpha$"', "backslash"),
        (rb'title = "$\beta$"', "backslash"),
        (rb'title = "On $\tau$"', "backslash"),
        ("title = “A”".encode(), "straight quotes"),
        ('\ntitle = "Itô"'.encode("cp1252"), "line 2, is not UTF-8"),
        ('title = "A"'.encode("utf-16"), "UTF-8"),
        (b'title = "A"\n[sections]', "sections"),
        (b'title = "A"\n[[sections]]\nheading = "B"', "sections[1].notebooks"),
        (b'title = "A"\n[[sections]]\nheading = "B"\nnotebooks = "c"', "sections[1].notebooks"),
        (b'title = "A"\n[parameters]\npaths = 5', "parameters.paths"),
    ],
)
@pytest.mark.parametrize("command", ["list", "reproduce"])
def test_a_mistake_names_its_key_or_line(paper, capsys, command, content, named):
    (paper / "compendium.toml").write_bytes(content)
    assert main(command.split()) == 2
    message = capsys.readouterr().err
    assert "compendium.toml" in message and named in message


@pytest.mark.parametrize(
    ("lines", "slip", "meant"),
    [
        (SECTION.replace("table_*", "tabel_1"), "sections[1].notebooks", "table_1"),
        ("[parameters]\ntabel_1 = { paths = 5 }", "tabel_1", "table_1"),
        ("[parameters]\ntable_1 = { pahts = 5 }", "pahts", "paths"),
    ],
)
def test_a_name_that_fits_nothing_is_pointed_out(paper, capsys, lines, slip, meant):
    (paper / "compendium.toml").write_text(f'title = "Mine"\n{lines}')
    assert main(["list"]) == 0
    message = capsys.readouterr().err
    assert slip in message and f"{meant}?" in message


def test_every_name_in_our_own_file_fits():
    ours = layout.shipped()
    assert notebooks.unmatched_names(ours, notebooks.choose([], ours)) == []


@pytest.mark.slow
def test_a_plain_run_is_stored_at_the_top_and_an_edited_default_is_named(paper):
    (paper / "compendium.toml").write_text('title = "Mine"\n[parameters]\ntable_1 = { paths = 9 }')
    text = svie(paper / "drafts", "reproduce", "Table 1")
    assert "Mine" in text and "paths = 9" in text
    assert [row.claim for row in claims.read(paper / claims.FILE)] == ["table_1.as_printed"]
    assert not list((paper / "drafts").iterdir())


@pytest.mark.slow
def test_nbval_checks_a_renamed_copy_of_the_first_notebook_and_changes_no_result(paper):
    copy = paper / "notebooks/table_1.ipynb"
    shutil.move(paper / "notebooks/convergence.ipynb", copy)
    svie(paper, "reproduce")
    assert [row.verdict for row in claims.read(paper / claims.FILE)] == ["supported"]

    def nbval():
        command = [sys.executable, "-m", "pytest", "--nbval"]
        return subprocess.run(command, cwd=paper, capture_output=True, text=True)

    stored = results(paper)
    assert (run := nbval()).returncode == 0, run.stdout
    assert results(paper) == stored and not (paper / "results").exists()
    copy.write_text(copy.read_text("utf-8").replace("seed = 0", "seed = 1"), "utf-8")
    assert nbval().returncode == pytest.ExitCode.TESTS_FAILED


@pytest.mark.slow
def test_jupyterlab_saves_under_results_and_a_later_run_says_that_it_replaces_them(paper):
    cells = nbformat.read(paper / "notebooks/convergence.ipynb", 4).cells
    with Lab(paper / "drafts/table_1.ipynb") as lab:
        for cell in cells * 2:
            if cell.cell_type == "code":
                assert "Not saved" not in lab.execute(cell.source, cell.id)
    assert [row.claim for row in claims.read(paper / "results" / claims.FILE)] == ["table_1.order"]
    assert not (paper / "tables").exists()
    assert str(lab.path) in svie(paper, "reproduce", "table_1", "-p", "paths", 6)


def first_page(paper):
    assert main(["report"]) == 0
    page = BeautifulSoup((paper / "report/index.html").read_bytes(), "html.parser")
    return " ".join(page.text.split())


@pytest.mark.slow
def test_a_file_of_ones_own_with_a_results_name_is_kept_once(paper):
    (paper / "tables").mkdir()
    (paper / "tables/table_1.csv").write_text("typed by hand")
    assert "kept" in svie(paper, "reproduce", "table_1")
    assert "kept" not in svie(paper, "reproduce", "table_1", "-p", "paths", 7, "--out", paper)
    assert [path.read_text() for path in paper.glob("kept/*/*")] == ["typed by hand"]


def test_a_record_keeps_such_a_file_too(tmp_path, capsys):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/mine.csv").write_text("typed by hand")
    for value in 1, 2:
        Record("mine", tmp_path).table(pd.DataFrame({"x": [value]}))
    assert [path.read_text() for path in tmp_path.glob("kept/*/*")] == ["typed by hand"]
    assert "kept" in capsys.readouterr().err


@pytest.mark.slow
def test_the_report_follows_an_author_who_lists_illustrates_and_renames(paper):
    svie(paper, "reproduce", "table_1")
    statement = (
        '[[report.statements]]\nlabel = "Thm 1"\nnotebook = "table_1"\nfinding = "supported"'
    )
    for claim, known in ("as_printed", True), ("table_1.as_printed", True), ("order", False):
        (paper / "compendium.toml").write_text(f'title = "T"\n{statement}\nclaims = ["{claim}"]')
        page = first_page(paper)
        assert ("1 is supported" in page, "table_1.order" in page) == (known, not known)

    source = paper / "notebooks/table_1.ipynb"
    plt.imsave(source.with_name("a sketch.png"), [[0, 1]])
    picture = base64.b64encode(source.with_name("a sketch.png").read_bytes()).decode()
    notebook = nbformat.read(source, 4)
    text = "![beside](a%20sketch.png) ![pasted](attachment:image.png)"
    pasted = {"image.png": {"image/png": picture}}
    notebook.cells.append(nbformat.v4.new_markdown_cell(text, attachments=pasted))
    nbformat.write(notebook, source.with_name("renamed.ipynb"))
    source.unlink()

    page = first_page(paper)
    assert "table_1 is gone" in page and "renamed has not been run" in page
    shown = BeautifulSoup((paper / "report/notebooks/renamed.html").read_bytes(), "html.parser")
    assert [image["src"].split(",")[1] for image in shown.select("img")] == [picture] * 2
