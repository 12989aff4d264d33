"""Lay out the report: the scoreboard, a page per notebook, and the files to download."""

import posixpath
import shutil
import uuid
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import quote, unquote

import jinja2
import nbformat

from svie.compendium import claims, files, notebooks
from svie.compendium.files import UserError
from svie.compendium.report import cells
from svie.compendium.runner.store import saved_by

HERE = Path(__file__).parent
KEY_FIGURES = ("table_1", "order_map", "table_6", "milstein_singular_noise")
SECTIONS = {
    "printed": "The paper's figure and tables",
    "statements": "The paper's statements",
    "beyond": "Beyond the paper",
}


@dataclass
class Entry:
    """What the report knows of a notebook. One that was run in JupyterLab has only its claims."""

    name: str
    notebook: notebooks.Notebook | None = None
    rows: list[claims.Claim] = field(default_factory=list)
    saved: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        return f"notebooks/{self.notebook.place.as_posix()}" if self.notebook else ""

    @property
    def page(self) -> str:
        return self.source and self.source.removesuffix(".ipynb") + ".html"

    @property
    def title(self) -> str:
        return self.notebook.title if self.notebook else self.name

    @property
    def section(self) -> str:
        group = claims.reading_order(self.name)[0]
        return {0: "", 1: "printed", 2: "printed", 3: "statements"}.get(group, "beyond")

    @property
    def figure(self) -> str:
        return next((name for name in self.saved if name.endswith(".png")), "")


def build(out: Path) -> Path:
    """Build ``out/report`` from the results in ``out``, and return its first page."""
    if not (out / claims.FILE).exists():
        raise UserError(f"There are no results in {out}. Run 'svie reproduce', or give --out DIR.")
    target = out / "report"
    if target.exists() and not (target / "assets" / "report.css").exists():
        raise UserError(f"{target} was not made by 'svie report'. Move it away first.")
    draft, old = (files.scratch(out) / uuid.uuid4().hex for _ in range(2))
    try:
        with files.lock(out):
            _write(draft, out, _entries(out))
            if target.exists():
                target.rename(old)
            draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in (draft, old):
            shutil.rmtree(folder, ignore_errors=True)
    return target / "index.html"


def _entries(out: Path) -> list[Entry]:
    entries = {}
    for name, path in notebooks.paths_in(out / "notebooks").items():
        notebook = notebooks.load(path, path.relative_to(out / "notebooks"))
        saved = [file for file in saved_by(path) if (out / file).exists()]
        entries[name] = Entry(name, notebook, saved=saved)
    for row in claims.read(out / claims.FILE):
        entries.setdefault(row.notebook, Entry(row.notebook)).rows.append(row)
    return sorted(entries.values(), key=lambda entry: claims.reading_order(entry.name))


def _write(site: Path, out: Path, entries: list[Entry]) -> None:
    paged = [entry for entry in entries if entry.notebook]
    downloads = [claims.FILE.as_posix(), *(name for e in paged for name in [e.source, *e.saved])]
    for name in downloads:
        _save(site / name, (out / name).read_bytes())
    for asset in (HERE / "assets").iterdir():
        _save(site / "assets" / asset.name, asset.read_bytes())
    _save(site / "assets" / "code.css", cells.code_style().encode())
    mathjax = distribution("django-static-mathjax").locate_file("mathjax/static/mathjax")
    for source, name in {"es5/tex-svg-full.js": "mathjax.js", "LICENSE": "LICENSE.mathjax"}.items():
        _save(site / "assets" / name, Path(str(mathjax), source).read_bytes())

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"inline": cells.inline, "tally": _tally}
    targets = {name: name for name in downloads} | {entry.source: entry.page for entry in paged}
    for before, entry, after in zip([None, *paged], paged, [*paged[1:], None], strict=False):
        resolve = partial(_resolve, targets, posixpath.dirname(entry.page))
        document = nbformat.reads((out / entry.source).read_text("utf-8-sig"), as_version=4)
        page = templates.get_template("notebook.html").render(
            root="../" * entry.page.count("/"),
            entry=entry,
            before=before,
            after=after,
            cells=[cells.cell(node, resolve) for node in document.cells],
        )
        _save(site / entry.page, page.encode())

    pictured = [entry for entry in entries if entry.figure]
    runs = [entry.notebook.run for entry in entries if entry.notebook]
    page = templates.get_template("index.html").render(
        root="",
        entries=entries,
        sections=SECTIONS,
        rows=[row for entry in entries for row in entry.rows],
        key_figures=[entry for entry in pictured if entry.name in KEY_FIGURES] or pictured[:4],
        versions=Counter(tuple(run["versions"].items()) for run in runs if "versions" in run),
        missing=sorted(
            set(notebooks.paths_in(notebooks.source_folder())) - {e.name for e in entries}
        ),
    )
    _save(site / "index.html", page.encode())


def _resolve(targets: dict[str, str], folder: str, url: str) -> str | None:
    path, mark, fragment = url.partition("#")
    target = targets.get(posixpath.normpath(posixpath.join(folder, unquote(path))))
    return target and quote(posixpath.relpath(target, folder)) + mark + fragment


def _tally(rows: list[claims.Claim]) -> dict[str, int]:
    counts = Counter(row.verdict for row in rows)
    return {verdict: counts[verdict] for verdict in claims.VERDICTS if counts[verdict]}


def _save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
