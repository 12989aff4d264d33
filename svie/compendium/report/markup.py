"""Turn Markdown with formulas into HTML, in which whatever a user typed stays text."""

import html
from collections.abc import Callable
from typing import Any

from markupsafe import Markup
from mistune.plugins.table import table_in_list, table_in_quote
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

# Maps a link as it was written to its address in the report, or to None if the report lacks it.
Resolver = Callable[[str], str | None]

_ALLOWED_TAGS = {"<br>", "<br/>", "<br />", "<sub>", "</sub>", "<sup>", "</sup>"}
PICTURES = ("image/png", "image/jpeg", "image/gif")
_OUTSIDE_LINKS = ("http://", "https://", "mailto:")


def nowhere(url: str) -> None:
    """Resolve no link, so that only its text is left."""


def markdown(source: str, resolve: Resolver = nowhere) -> Markup:
    """Render Markdown with formulas."""
    parser = MarkdownWithMath(renderer=_Renderer(resolve))
    parser.use(table_in_list)
    parser.use(table_in_quote)
    return Markup(with_scrolling_tables(parser.render(source)))


def inline(source: str, resolve: Resolver = nowhere) -> Markup:
    """Render one line of Markdown, without the paragraph around it."""
    paragraph = str(markdown(source, resolve)).strip()
    return Markup(paragraph.removeprefix("<p>").removesuffix("</p>"))


def with_scrolling_tables(page: str) -> str:
    """Let a wide table scroll by itself, instead of widening the page."""
    opened = page.replace("<table", '<div class="scroll"><table')
    return opened.replace("</table>", "</table></div>")


class _Renderer(IPythonRenderer):
    """Jupyter's renderer, with links into the report and HTML shown as text.

    It marks each formula with the class ``math``, so that MathJax leaves other dollar signs alone.
    """

    def __init__(self, resolve: Resolver) -> None:
        super().__init__(escape=False, allow_harmful_protocols=False, exclude_anchor_links=True)
        self.resolve = resolve

    def inline_math(self, body: str) -> str:
        formula = body.strip("`")  # GitHub's way to write one: $`x`$
        return rf'<span class="math">\({html.escape(formula)}\)</span>'

    def block_math(self, body: str) -> str:
        return rf'<span class="math display">\[{html.escape(body)}\]</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")

    def block_code(self, code: str, info: str | None = None) -> str:
        if info == "math":
            return self.block_math(code)
        return super().block_code(code, info)

    def inline_html(self, html: str) -> str:
        return html if html in _ALLOWED_TAGS else self.escape_html(html)

    def block_html(self, html: str) -> str:
        is_comment = html.startswith("<!--")
        return "" if is_comment else f"<p>{self.escape_html(html)}</p>"

    def heading(self, text: str, level: int, **attrs: Any) -> str:
        """Give a heading the anchors that it has in Jupyter and on GitHub, so both links work."""
        in_jupyter = Markup(text).striptags().replace(" ", "-")
        on_github = "".join(c for c in in_jupyter.lower() if c.isalnum() or c in "-_")
        inner = f'<span id="{on_github}">{text}</span>'
        return f'<h{level} id="{html.escape(in_jupyter)}">{inner}</h{level}>\n'

    def link(self, text: str, url: str, title: str | None = None) -> str:
        address = url if url.startswith(_OUTSIDE_LINKS) else self.resolve(url)
        if address is None or address.startswith("data:"):  # which browsers do not open
            return text
        return super().link(text, address, title)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        address = self.resolve(url)
        return text if address is None else super().image(text, address, title)
