"""Installed outside the checkout, the commands work from any folder."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from tiny import results, svie

from svie.compendium import claims, notebooks

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]


def pip(python, *words):
    subprocess.run([python, "-m", "pip", "--quiet", *map(str, words)], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("svie-*.whl"))


@pytest.fixture(scope="module")
def python(tmp_path_factory, wheel):
    """A new environment with the declared dependencies and nothing else."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    pip(python, "install", "-c", ROOT / "constraints.txt", wheel)
    return python


def test_the_wheel_has_the_readme_for_a_description(wheel):
    archive = zipfile.ZipFile(wheel)
    (metadata,) = [name for name in archive.namelist() if name.endswith("/METADATA")]
    assert (ROOT / "README.md").read_bytes().strip() in archive.read(metadata)


def test_the_wheel_holds_the_notebooks_and_no_litter(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    shipped = {Path(name).stem for name in names if name.startswith("svie/_shipped/notebooks/")}
    assert shipped == set(notebooks.paths_in(ROOT / "notebooks"))
    assert {name.split("/")[0].partition("-")[0] for name in names} == {"svie"}


def test_an_author_goes_from_svie_new_to_a_report_of_their_own(python, tmp_path):
    svie(tmp_path, "new", "paper", "--title", "Rough & ready", python=python)
    paper = tmp_path / "paper"
    shutil.copy(paper / "notebooks/convergence.ipynb", paper / "notebooks/table_1.ipynb")
    svie(paper / "notebooks", "reproduce", python=python)
    svie(paper / "notebooks", "report", python=python)

    verdicts = {row.claim: row.verdict for row in claims.read(paper / claims.FILE)}
    assert verdicts == {"convergence.order": "supported", "table_1.order": "supported"}
    pages = {path.name: path.read_text("utf-8") for path in paper.glob("report/**/*.html")}
    assert set(pages) == {"index.html", "convergence.html", "table_1.html"}
    assert "Rough &amp; ready" in pages["index.html"]
    assert not re.findall("(?i)arxiv|preprint|the paper|edited copy", " ".join(pages.values()))

    pip(python, "install", "-c", ROOT / "constraints.txt", "nbval")
    stored = results(paper)
    subprocess.run([python, "-m", "pytest", "--nbval"], cwd=paper, check=True)
    assert results(paper) == stored


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_reproduces_reports_and_hands_out_notebooks(python, tmp_path, source):
    if source == "git":
        pip(python, "install", "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}")
    listed = subprocess.check_output([python.with_name("svie"), "list"], cwd=tmp_path)
    assert b"table_1 " in listed

    svie(tmp_path, "reproduce", "figure_1", python=python)
    verdicts = [(r.claim, r.verdict) for r in claims.read(tmp_path / "results" / claims.FILE)]
    stored = [r for r in claims.read(ROOT / claims.FILE) if r.notebook == "figure_1"]
    assert verdicts and verdicts == [(r.claim, r.verdict) for r in stored]

    svie(tmp_path, "copy", "table_1", python=python)
    svie(tmp_path, "reproduce", "notebooks/table_1.ipynb", "-p", "paths", 50, python=python)
    svie(tmp_path, "report", python=python)
    pages = {path.name for path in (tmp_path / "results" / "report").rglob("*.html")}
    proofs = {f"{path.stem}.html" for path in ROOT.glob("notebooks/repairs/*.ipynb")}
    assert pages == {"index.html", "findings.html", "figure_1.html", "table_1.html"} | proofs
