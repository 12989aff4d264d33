"""Turn a notebook's cells and their outputs into HTML."""

import base64
import html
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import nh3
from markupsafe import Markup
from nbconvert.filters import strip_ansi
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from svie.compendium.report.markup import PICTURES, Resolver, markdown, with_scrolling_tables


class Picture(NamedTuple):
    """An image among a notebook's outputs, and its file in the site."""

    file: str
    content: bytes
    alt: str


class CellRenderer:
    """Renders the cells of one notebook, and collects their `pictures`.

    ``page`` is the notebook's file in the site. The pictures are named after it.
    """

    def __init__(self, title: str, page: str, resolve: Resolver) -> None:
        self._title = title
        self._page = PurePosixPath(page)
        self._resolve = resolve
        self.pictures: list[Picture] = []

    def render(self, cell: NotebookNode) -> str:
        """Render a cell with its outputs."""
        if cell.cell_type == "markdown":
            pasted = _attachments(cell)
            return markdown(cell.source, lambda url: pasted.get(unquote(url)) or self._resolve(url))
        if cell.cell_type != "code" or not cell.source.strip():
            return ""
        code = highlight(cell.source, PythonLexer(), HtmlFormatter(cssclass="code"))
        if cell.metadata.get("jupyter", {}).get("source_hidden"):
            code = f'<details class="code"><summary>Code</summary>{code}</details>'
        outputs = [f'<div class="output">{self._output(output)}</div>' for output in cell.outputs]
        return "\n".join([code, *outputs])

    def _output(self, output: NotebookNode) -> str:
        """Render the richest form of an output that can be shown without running a script."""
        data = output.get("data", {})
        if "text/markdown" in data:
            return markdown(data["text/markdown"], self._resolve)
        if "image/png" in data:
            return self._picture(data, output.metadata.get("image/png", {}))
        if "text/html" in data:
            return with_scrolling_tables(nh3.clean(data["text/html"]))
        if "text/latex" in data:
            return markdown(data["text/latex"])
        traceback = "\n".join(output.get("traceback", []))
        text = data.get("text/plain") or output.get("text") or traceback
        return f"<pre>{html.escape(strip_ansi(text))}</pre>"

    def _picture(self, data: dict[str, str], metadata: dict[str, Any]) -> str:
        number = len(self.pictures) + 1
        alt = metadata.get("alt")
        file_label = data.get("text/plain")  # what `Record.figure` puts in for a missing alt
        if not alt or alt == file_label:
            without_tex = self._title.replace("$", "").replace("\\", "")
            alt = f"Plot {number} of the notebook: {without_tex}"
        file = self._page.with_suffix(f".{number}.png")
        self.pictures.append(Picture(str(file), base64.b64decode(data["image/png"]), alt))
        tag = Markup('<a href="{file}"><img src="{file}" width="{width}" alt="{alt}"></a>')
        return tag.format(file=quote(file.name), width=metadata.get("width", ""), alt=alt)


def _attachments(cell: NotebookNode) -> dict[str, str]:
    """Map the address of each picture that was pasted into a cell to one that holds it."""
    return {
        f"attachment:{name}": f"data:{kind};base64,{content}"
        for name, forms in cell.get("attachments", {}).items()
        for kind, content in forms.items()
        if kind in PICTURES
    }


def code_style() -> str:
    """Return the style sheet for highlighted code."""
    return str(HtmlFormatter(style="friendly").get_style_defs(".code"))
