"""Turn a notebook's cells into HTML, in which whatever a user typed stays text."""

import base64
import html
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import quote

import nh3
from markupsafe import Markup
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

# Maps a link in a notebook to its address in the report, or to None if the report lacks it.
Resolver = Callable[[str], str | None]


class _Renderer(IPythonRenderer):
    """Marks the formulas, so that MathJax leaves every other dollar sign alone."""

    def __init__(self, resolve: Resolver) -> None:
        super().__init__(escape=False, allow_harmful_protocols=False, exclude_anchor_links=True)
        self.resolve = resolve

    def inline_math(self, body: str) -> str:
        return rf'<span class="math">\({html.escape(body.strip("`"))}\)</span>'

    def block_math(self, body: str) -> str:
        return rf'<span class="math display">\[{html.escape(body)}\]</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")

    def block_code(self, code: str, info: str | None = None) -> str:
        return self.block_math(code) if info == "math" else super().block_code(code, info)

    def inline_html(self, html: str) -> str:
        return html if re.fullmatch(r"<br ?/?>|</?su[bp]>", html) else self.escape_html(html)

    def block_html(self, html: str) -> str:
        return "" if html.startswith("<!--") else f"<p>{self.escape_html(html)}</p>"

    def heading(self, text: str, level: int, **attrs: Any) -> str:
        anchor = re.sub(r"<.*?>", "", text).replace(" ", "-").replace('"', "")
        on_github = re.sub(r"&\w+;|[^\w-]", "", anchor).lower()  # the first is Jupyter's
        return f'<h{level} id="{anchor}"><span id="{on_github}">{text}</span></h{level}>\n'

    def link(self, text: str, url: str, title: str | None = None) -> str:
        address = url if re.match(r"https?://|mailto:", url) else self.resolve(url)
        return text if address is None else super().link(text, address, title)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        address = self.resolve(url)
        return text if address is None else super().image(text, address, title)


def markdown(source: str, resolve: Resolver = lambda url: None) -> Markup:
    """Render Markdown with formulas."""
    return Markup(_scrolling(MarkdownWithMath(renderer=_Renderer(resolve)).render(source)))


def inline(source: str, resolve: Resolver = lambda url: None) -> Markup:
    """Render one line of Markdown, without the paragraph around it."""
    return Markup(str(markdown(source, resolve)).strip().removeprefix("<p>").removesuffix("</p>"))


class Picture(NamedTuple):
    """An image among a notebook's outputs, and its file in the site."""

    file: str
    content: bytes
    alt: str


class Page:
    """Renders the cells of one notebook, and collects their pictures."""

    def __init__(self, title: str, address: str, resolve: Resolver) -> None:
        self.title, self.address, self.resolve = title, PurePosixPath(address), resolve
        self.pictures: list[Picture] = []

    def cell(self, node: NotebookNode) -> str:
        """Render a cell with its outputs."""
        if node.cell_type == "markdown":
            return markdown(node.source, self.resolve)
        if node.cell_type != "code" or not node.source.strip():
            return ""
        code = highlight(node.source, PythonLexer(), HtmlFormatter(cssclass="code"))
        if node.metadata.get("jupyter", {}).get("source_hidden"):
            code = f'<details class="code"><summary>Code</summary>{code}</details>'
        return "\n".join(
            [code, *(f'<div class="output">{self._output(o)}</div>' for o in node.outputs)]
        )

    def _output(self, output: NotebookNode) -> str:
        data = output.get("data", {})
        if "text/markdown" in data:
            return markdown(data["text/markdown"], self.resolve)
        if "image/png" in data:
            return self._picture(data, output.metadata.get("image/png", {}))
        if "text/html" in data:
            return _scrolling(nh3.clean(data["text/html"]))
        if "text/latex" in data:
            return markdown(data["text/latex"])
        text = (
            data.get("text/plain") or output.get("text") or "\n".join(output.get("traceback", []))
        )
        return f"<pre>{html.escape(strip_ansi(text))}</pre>"

    def _picture(self, data: dict[str, str], noted: dict[str, Any]) -> str:
        number, alt = len(self.pictures) + 1, noted.get("alt")
        if not alt or alt == data.get("text/plain"):  # its file's name
            alt = f"Plot {number} of the notebook: " + re.sub(r"[$\\]", "", self.title)
        file = self.address.with_suffix(f".{number}.png")
        self.pictures.append(Picture(str(file), base64.b64decode(data["image/png"]), alt))
        return Markup('<a href="{0}"><img src="{0}" width="{1}" alt="{2}"></a>').format(
            quote(file.name), noted.get("width", ""), alt
        )


def code_style() -> str:
    """Return the style sheet for highlighted code."""
    return str(HtmlFormatter(style="friendly").get_style_defs(".code"))


def _scrolling(text: str) -> str:
    """Let a wide table scroll by itself, instead of widening the page."""
    return text.replace("<table", '<div class="scroll"><table').replace(
        "</table>", "</table></div>"
    )
