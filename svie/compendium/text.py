"""Escapes that keep a user's text from being read as Markdown, HTML or a spreadsheet formula."""

import csv
import io
import re
from collections.abc import Iterable

_MATH = r"\$\$.+?\$\$|\$[^$]+\$"
_CODE = r"(?P<ticks>`+).+?(?P=ticks)"
# A spreadsheet evaluates a cell that starts with one of =+-@, unless it is a signed number.
_FORMULA = re.compile(r"'*(?![+-][\d.]+(?:[eE][+-]?\d+)?$)[=+\-@\t\r]")
# What Markdown would act on. An underscore inside a word is harmless.
_SPECIAL = r"[<&$\\\[\n*`|~]|(?<![^\W_])_|_(?![^\W_])"
_ENTITIES = {"<": "&lt;", "&": "&amp;", "$": "&#36;", "\\": "&#92;", "[": "&#91;", "\n": " "}


def markdown_text(text: str, *, keep_math: bool = False) -> str:
    """Return Markdown, fit for a table's cell, that renders as ``text``."""

    def escape(match: re.Match[str]) -> str:
        found = match[0]
        if len(found) > 1:  # a formula, whose bars would end the cell
            return found.replace(r"\|", r"\Vert ").replace("|", r"\vert ")
        return _ENTITIES.get(found, "\\" + found)

    return re.sub(f"{_MATH}|{_SPECIAL}" if keep_math else _SPECIAL, escape, text)


def without_html(markdown: str) -> str:
    """Turn the HTML tags of ``markdown`` into text, leaving its code and formulas alone."""
    return re.sub(
        f"{_CODE}|{_MATH}|<(?=[A-Za-z/!?])",
        lambda match: "&lt;" if match[0] == "<" else match[0],
        markdown,
        flags=re.DOTALL,
    )


def to_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return "'" + text if _FORMULA.match(text) else text


def from_cell(cell: str) -> str:
    """Undo `to_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    """Return the text of a CSV file with these rows, the same on every system."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
