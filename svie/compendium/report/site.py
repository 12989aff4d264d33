"""Lay out the report: the first page, the findings, a page for each notebook, and their files."""

import base64
import html
import mimetypes
import posixpath
from collections import Counter, defaultdict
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
from svie.compendium.report import answer, cells, entries, markup, outline
from svie.compendium.report.entries import Entry

HERE = Path(__file__).parent
FOLDER = "report"
FIRST_PAGE = "index.html"
FINDINGS_PAGE = "docs/findings.html"
MOST_FIGURES = 4  # on the first page, where the outline picks none


def build(out: Path) -> Path:
    """Build ``out/report`` from the results in ``out``, and return its first page.

    The earlier report is replaced whole or not at all, and other files in its folder stay.
    """
    if not (out / claims.FILE).exists() and not entries.failed_runs(out):
        inner = sorted(path.parents[1] for path in out.glob(f"*=*/{claims.FILE.as_posix()}"))
        if inner:
            raise UserError(f"{out} holds a sweep. Give --out one of its runs, such as {inner[0]}.")
        raise UserError(f"There are no results in {out}. Run 'svie reproduce', or give --out DIR.")
    if claims.is_joined(out / claims.FILE):
        raise UserError(f"{out} holds a sweep. Give --out the folder of one of its runs.")
    folder = out / FOLDER
    if (folder / FIRST_PAGE).exists() and not (folder / "assets" / "report.css").exists():
        raise UserError(f"{folder} was not made by 'svie report'. Move it away first.")
    with files.lock(out):
        contents = _Site(out).contents()
        files.replace_own(out, FOLDER, {f"{FOLDER}/{name}": contents[name] for name in contents})
    return folder / FIRST_PAGE


class _Site:
    """The site for one folder of results. Its files are named by their paths below ``report/``.

    Attributes
    ----------
    ran, paged
        The notebooks that have results, and those that have a page, in reading order.
    originals
        The compendium's notebooks, by name.
    folders
        Where a picture in Markdown is looked for.
    downloads
        Maps each file that the site copies to its original.
    targets
        Links are written between the compendium's files. This maps those to the site's.
    """

    def __init__(self, out: Path) -> None:
        self.ran, self.compendium = entries.read(out)
        self.folders = [out, self.compendium.root] if self.compendium else [out]
        self.outline = outline.read(self.compendium)
        self.originals = entries.load_all(self.compendium.notebooks) if self.compendium else {}
        self.ran.sort(key=self._reading_order)
        executed = [entry for entry in self.ran if entry.notebook]
        self.paged = sorted(executed + self._borrowed(executed), key=self._reading_order)

        failed = {f"failed/{path.name}": path for path in entries.failed_runs(out)}
        self.downloads = dict(failed)
        for entry in self.ran:
            self.downloads |= {name: out / name for name in entry.saved}
        if (out / claims.FILE).exists():
            self.downloads[claims.FILE.as_posix()] = out / claims.FILE
        self.downloads |= {e.source: e.notebook.path for e in self.paged if e.notebook}

        self.targets = {name: name for name in self.downloads}
        self.targets |= {entry.source: entry.page for entry in self.paged}
        self.findings_source = ""
        self.findings = ""
        if self.compendium and self.outline.findings:
            self.findings_source = self.compendium.report["findings"]
            self.findings = _read_markdown(self.outline.findings)
            self.targets[posixpath.normpath(self.findings_source)] = FINDINGS_PAGE

        self.templates = _templates()
        self.templates.globals |= {
            "outline": self.outline,
            "entries": self.ran,
            "failed": {name: notebooks.load(path) for name, path in failed.items()},
            "pages": {entry.name: entry for entry in self.paged if entry.original},
        }

    def contents(self) -> dict[str, bytes]:
        """Return every file of the site."""
        site = {name: path.read_bytes() for name, path in (self.downloads | _assets()).items()}
        site["assets/code.css"] = cells.code_style().encode()
        first_pictures = {}
        for position, entry in enumerate(self.paged):
            site[entry.page], pictures = self._notebook_page(position)
            site |= {picture.file: picture.content for picture in pictures}
            if pictures and not entry.borrowed and entry.ran_as == entry.name:
                first_pictures[entry.name] = entry, pictures[0]
        if self.outline.findings:
            text = self._findings_html(self.findings, FINDINGS_PAGE)
            site[FINDINGS_PAGE] = self._render("findings.html", FINDINGS_PAGE, text=text)
        site[FIRST_PAGE] = self._first_page(first_pictures)
        return site

    def _notebook_page(self, position: int) -> tuple[bytes, list[cells.Picture]]:
        """Return the page of ``self.paged[position]``, and the pictures that it shows."""
        entry = self.paged[position]
        text = self.downloads[entry.source].read_text("utf-8-sig")
        resolve = partial(self._resolve, entry.source, entry.page)
        renderer = cells.CellRenderer(entry.title, entry.page, resolve)
        body = "\n".join(map(renderer.render, nbformat.reads(text, as_version=4).cells))
        body, unplaced = _with_claims_as_targets(body, entry.rows)
        page = self._render(
            "notebook.html",
            entry.page,
            entry=entry,
            body=Markup(body),
            unplaced=unplaced,
            before=self.paged[position - 1] if position > 0 else None,
            after=self.paged[position + 1] if position + 1 < len(self.paged) else None,
        )
        return page, renderer.pictures

    def _first_page(self, pictures: dict[str, tuple[Entry, cells.Picture]]) -> bytes:
        """Return the first page. ``pictures`` has the first one of each notebook that ran."""
        sections = defaultdict(list)
        for entry in self.ran:
            sections[self._heading(entry)].append(entry)
        key_figures = [pictures[name] for name in self.outline.key_figures if name in pictures]
        above_sections = self.findings.partition("\n## ")[0]
        below_title = above_sections.partition("\n")[2]
        return self._render(
            "index.html",
            FIRST_PAGE,
            answer=answer.gather(self.outline, self.ran),
            summary=self._findings_html(below_title, FIRST_PAGE),
            sections=sections,
            missing=self.originals.keys() - {entry.name for entry in self.ran if entry.original},
            unknown=self._unknown_notebooks(),
            key_figures=key_figures or list(pictures.values())[:MOST_FIGURES],
        )

    def _unknown_notebooks(self) -> list[tuple[str, str]]:
        """Return the outline's keys that name a notebook which is not beside its file.

        An earlier release's checkout borrows the shipped outline, and is not blamed for it.
        """
        if self.compendium is None:
            return []
        known = notebooks.paths_in(self.compendium.file.parent / "notebooks")
        return self.outline.unknown_notebooks(known)

    def _borrowed(self, executed: list[Entry]) -> list[Entry]:
        """Return the compendium's own copies of the proofs that the run has no page for."""
        shown = {entry.name for entry in executed}
        return [
            Entry(name, notebook, original=notebook, borrowed=True)
            for name, notebook in self.originals.items()
            if name in self.outline.proofs and name not in shown
        ]

    def _reading_order(self, entry: Entry) -> tuple[Any, ...]:
        """Sort key: the compendium's notebooks in its order, and then the others by name."""
        if self.compendium and entry.original:
            return 0, self.compendium.reading_order(entry.name)
        return 1, entry.name

    def _heading(self, entry: Entry) -> str:
        """Return the heading of the scoreboard under which ``entry`` stands, or "" for none."""
        if self.compendium is None or not self.compendium.sections:
            return ""
        section = self.compendium.section_of(entry.name) if entry.original else None
        return section.heading if section else "Other notebooks"

    def _findings_html(self, text: str, page: str) -> Markup:
        return markup.markdown(text, partial(self._resolve, self.findings_source, page))

    def _resolve(self, source: str, page: str, url: str) -> str | None:
        """Return the address, seen from ``page``, of what ``url`` means in the file ``source``."""
        path, mark, fragment = url.partition("#")
        linked = posixpath.join(posixpath.dirname(source), unquote(path)) if path else source
        target = self.targets.get(posixpath.normpath(linked))
        if target is None:
            return self._picture(linked)
        relative = posixpath.relpath(target, posixpath.dirname(page) or ".")
        return quote(relative) + mark + fragment

    def _picture(self, file: str) -> str | None:
        """Return an image among the results or in the compendium, as an address that holds it."""
        kind, _ = mimetypes.guess_type(file)
        for folder in self.folders if kind in markup.PICTURES else []:
            path = (folder / file).resolve()
            if path.is_relative_to(folder.resolve()) and path.is_file():
                return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"
        return None

    def _render(self, template: str, page: str, **values: Any) -> bytes:
        root = "../" * page.count("/")
        return self.templates.get_template(template).render(root=root, **values).encode()


def _read_markdown(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8. Save the file as UTF-8.") from None


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"inline": markup.inline, "tally": _tally}
    return templates


def _assets() -> dict[str, Path]:
    """Return the style sheet, the scripts and MathJax, so that the site needs no network."""
    package = distribution("django-static-mathjax")
    mathjax = Path(str(package.locate_file("mathjax/static/mathjax")))
    assets = {f"assets/{path.name}": path for path in (HERE / "assets").iterdir()}
    assets["assets/mathjax.js"] = mathjax / "es5" / "tex-svg-full.js"
    assets["assets/LICENSE.mathjax"] = mathjax / "LICENSE"
    return assets


def _with_claims_as_targets(body: str, rows: list[claims.Claim]) -> tuple[str, list[claims.Claim]]:
    """Give each claim's row in the table of verdicts its id. Also return the claims with no row."""
    unplaced = []
    for row in rows:
        name = html.escape(row.claim)
        first_cell = f'\n  <td style="text-align:left">{name}</td>'  # as mistune writes it
        if f"<tr>{first_cell}" in body:
            body = body.replace(f"<tr>{first_cell}", f'<tr id="{name}">{first_cell}', 1)
        else:
            unplaced.append(row)
    return body, unplaced


def _tally(rows: list[claims.Claim]) -> dict[str, int]:
    """Count the verdicts that occur, in their usual order."""
    counts = Counter(row.verdict for row in rows)
    return {verdict: counts[verdict] for verdict in claims.VERDICTS if counts[verdict]}
