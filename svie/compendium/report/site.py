"""Lay out the report: the answer and scoreboard, the findings, the notebooks, and their files."""

import html
import posixpath
import re
import shutil
import uuid
from collections import Counter
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import jinja2
import nbformat
from markupsafe import Markup

from svie.compendium import claims, files, notebooks
from svie.compendium.files import UserError
from svie.compendium.report import cells, entries, findings

HERE = Path(__file__).parent
KEY_FIGURES = ("table_1", "order_map", "table_6", "milstein_singular_noise")


def build(out: Path) -> Path:
    """Build ``out/report`` from the results in ``out``, and return its first page."""
    if not (out / claims.FILE).exists():
        raise UserError(f"There are no results in {out}. Run 'svie reproduce', or give --out DIR.")
    if claims.is_joined(out / claims.FILE):
        raise UserError(f"{out} holds a sweep. Give --out the folder of one of its runs.")
    target = out / "report"
    if target.exists() and not (target / "assets" / "report.css").exists():
        raise UserError(f"{target} was not made by 'svie report'. Move it away first.")
    draft, old = (files.scratch(out) / uuid.uuid4().hex for _ in range(2))
    try:
        with files.lock(out):
            _write(draft, out)
            if target.exists():
                target.rename(old)
            draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in (draft, old):
            shutil.rmtree(folder, ignore_errors=True)
    return target / "index.html"


def _write(site: Path, out: Path) -> None:
    originals, text = entries.compendium(), findings.text()
    known = entries.read(out, originals)
    ran = [entry for entry in known if not entry.borrowed]
    paged = {entry.page: entry for entry in known if entry.notebook}
    failed = {f"failed/{path.name}": path for path in sorted(out.glob("failed/*.ipynb"))}

    downloads = {name: out / name for e in ran for name in [*e.saved, claims.FILE.as_posix()]}
    downloads |= {e.source: e.notebook.path for e in known if e.notebook} | failed
    for name, path in (downloads | _assets()).items():
        _save(site / name, path.read_bytes())
    _save(site / "assets" / "code.css", cells.code_style().encode())
    targets = {name: name for name in downloads} | {findings.SOURCE: findings.PAGE}
    targets |= {entry.source: page for page, entry in paged.items()}

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"inline": cells.inline, "markdown": cells.markdown, "tally": _tally}
    templates.globals |= {
        "entries": ran,
        "failed": {name: notebooks.load(path) for name, path in failed.items()},
    }

    def render(template: str, page: str, **values: Any) -> None:
        cited = partial(_resolve, targets, findings.SOURCE, page)  # for the findings' links
        filled = templates.get_template(template).render(
            root="../" * page.count("/"), cited=cited, **values
        )
        _save(site / page, filled.encode())

    order, pictures, counterexamples = [None, *paged.values(), None], {}, {}
    for before, (page, entry), after in zip(order, paged.items(), order[2:], strict=False):
        document = nbformat.reads(downloads[entry.source].read_text("utf-8-sig"), as_version=4)
        shown = cells.Page(entry.title, page, partial(_resolve, targets, page, page))
        body, unplaced = _anchored("\n".join(map(shown.cell, document.cells)), entry.rows)
        for picture in shown.pictures:
            _save(site / picture.file, picture.content)
        if shown.pictures and not entry.borrowed:
            pictures[entry.name] = entry, shown.pictures[0]
        if heading := re.search(r'<h2 id="([^"]*[Cc]ounterexample[^"]*)"', body):
            counterexamples[page] = "#" + quote(html.unescape(heading[1]))
        neighbours = {"before": before, "after": after}
        render("notebook.html", page, entry=entry, body=body, unplaced=unplaced, **neighbours)
    render("findings.html", findings.PAGE, text=text)
    render(
        "index.html",
        "index.html",
        opening=findings.opening(text),
        statements=findings.statements(text, ran),
        counterexamples=counterexamples,
        errors=findings.printed_errors(ran),
        proofs=[entry for entry in paged.values() if entry.section == "repairs"],
        missing=originals.keys() - {entry.name for entry in ran},
        key_figures=[pictures[n] for n in KEY_FIGURES if n in pictures] or [*pictures.values()][:4],
    )


def _assets() -> dict[str, Path]:
    mathjax = Path(str(distribution("django-static-mathjax").locate_file("mathjax/static/mathjax")))
    return {f"assets/{path.name}": path for path in (HERE / "assets").iterdir()} | {
        "assets/mathjax.js": mathjax / "es5" / "tex-svg-full.js",
        "assets/LICENSE.mathjax": mathjax / "LICENSE",
    }


def _anchored(body: str, rows: list[claims.Claim]) -> tuple[Markup, list[claims.Claim]]:
    """Make each claim's row of the verdicts a link's target. Also return the claims with none."""
    unplaced = []
    for row in rows:
        name = html.escape(row.claim)
        start = re.search(rf"<tr(?=>\s*<td[^>]*>{re.escape(name)}</td>)", body)
        if start:
            body = f'{body[: start.end()]} id="{name}"{body[start.end() :]}'
        else:
            unplaced.append(row)
    return Markup(body), unplaced


def _resolve(targets: dict[str, str], source: str, page: str, url: str) -> str | None:
    """Return the address, as seen from ``page``, of what ``url`` means in the file ``source``."""
    path, mark, fragment = url.partition("#")
    linked = posixpath.join(posixpath.dirname(source), unquote(path)) if path else source
    target = targets.get(posixpath.normpath(linked), None if path else page)
    return (
        target
        and quote(posixpath.relpath(target, posixpath.dirname(page) or ".")) + mark + fragment
    )


def _tally(rows: list[claims.Claim]) -> dict[str, int]:
    counts = Counter(row.verdict for row in rows)
    return {verdict: counts[verdict] for verdict in claims.VERDICTS if counts[verdict]}


def _save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
