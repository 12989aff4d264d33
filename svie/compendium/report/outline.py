"""What a compendium wants on its report's first page: ``[report]`` in ``compendium.toml``.

Every key is optional, and every value is shown as text. Only ``equation`` is TeX.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from svie.compendium import layout
from svie.compendium.files import UserError


@dataclass(frozen=True)
class Statement:
    """A statement that the compendium tests, and what its findings say of it."""

    label: str
    notebook: str
    finding: str  # supported or refuted
    claims: Sequence[str] = ("as_printed",)  # those that test it as it stands
    why: str = ""
    counterexample: str = ""  # a heading of its notebook
    repairs: Sequence[str] = ()  # notebooks, each with "#A heading" if wanted


@dataclass(frozen=True)
class Highlight:
    """A result of the compendium's own."""

    label: str
    notebook: str
    text: str


@dataclass(frozen=True)
class Outline:
    """The compendium's side of the report. The defaults are those of a report without one."""

    title: str = "Results"
    subject: str = ""  # the line under the title
    link: str = ""  # where that line leads
    about: str = ""
    equation: str = ""
    findings: Path | None = None  # a page of Markdown, whose summary stands above its sections
    caveat: str = ""  # stands with the findings, the highlights and the proofs
    guide: str = ""  # the notebook to read first
    proofs: Sequence[str] = ()  # notebooks that are pages of the site even if they were not run
    key_figures: Sequence[str] = ()  # notebooks whose first figure is shown
    printed_numbers: str = ""  # a pattern for the claims that compare with a printed number
    printed_numbers_are: str = "printed numbers"
    statements: Sequence[Statement] = ()
    highlights: Sequence[Highlight] = ()

    def unknown_notebooks(self, known: Container[str]) -> list[tuple[str, str]]:
        """Return each key that names a notebook outside ``known``, with that name."""
        repairs = [repair for statement in self.statements for repair in statement.repairs]
        named = {
            "guide": [self.guide] if self.guide else [],
            "proofs": self.proofs,
            "key_figures": self.key_figures,
            "highlights.notebook": [highlight.notebook for highlight in self.highlights],
            "statements.notebook": [statement.notebook for statement in self.statements],
            "statements.repairs": [repair.partition("#")[0] for repair in repairs],
        }
        return [(key, name) for key in named for name in named[key] if name not in known]


_KEYS = {
    "subject": str,
    "link": str,
    "about": str,
    "equation": str,
    "findings": str,
    "caveat": str,
    "guide": str,
    "proofs": list[str],
    "key_figures": list[str],
    "printed_numbers": str,
    "printed_numbers_are": str,
    "statements": list[dict],
    "highlights": list[dict],
}
_STATEMENT_KEYS = {
    "label": str,
    "notebook": str,
    "finding": str,
    "claims": list[str],
    "why": str,
    "counterexample": str,
    "repairs": list[str],
}
_HIGHLIGHT_KEYS = {"label": str, "notebook": str, "text": str}


def read(compendium: layout.Compendium | None) -> Outline:
    """Return the outline of ``compendium``, or raise a `UserError` that names the wrong key."""
    if compendium is None:
        return Outline()
    file = compendium.file
    table = dict(compendium.report)
    layout.check_table(table, _KEYS, file, where="report")
    if "link" in table and not table["link"].startswith(("http://", "https://")):
        raise UserError(f"{file}: report.link must start with https://, got {table['link']!r}.")
    if "findings" in table:
        table["findings"] = file.parent / table["findings"]
        if not table["findings"].is_file():
            raise UserError(f"{file}: report.findings names {table['findings']}, which is missing.")
    table["statements"] = [_statement(item, file) for item in table.get("statements", [])]
    table["highlights"] = [_highlight(item, file) for item in table.get("highlights", [])]
    return Outline(compendium.title, **table)


def _statement(table: dict[str, Any], file: Path) -> Statement:
    where = "report.statements"
    required = ("label", "notebook", "finding")
    layout.check_table(table, _STATEMENT_KEYS, file, where=where, required=required)
    if table["finding"] not in ("supported", "refuted"):
        raise UserError(
            f'{file}: {where}.finding must be "supported" or "refuted", got {table["finding"]!r}.'
        )
    return Statement(**table)


def _highlight(table: dict[str, Any], file: Path) -> Highlight:
    required = tuple(_HIGHLIGHT_KEYS)
    layout.check_table(table, _HIGHLIGHT_KEYS, file, where="report.highlights", required=required)
    return Highlight(**table)
