"""The findings' text, and what a run says about the paper's statements and printed errors."""

import re
from typing import NamedTuple

from svie.compendium import layout
from svie.compendium.claims import Claim
from svie.compendium.report.entries import Entry

SOURCE, PAGE = "docs/findings.md", "docs/findings.html"
# A row of the table of statements: its linked name, and three more cells.
_ROW = re.compile(
    r"^\| *\[(.+?)\]\(\S*?(\w+)\.ipynb\S*\).*?" + 3 * r"(?<!\\)\|(.*?)" + r"\|$", re.M
)


class Statement(NamedTuple):
    """A row of the findings' table of statements, with the run that tests it."""

    label: str
    found: str  # the findings' verdict: supported or refuted
    why: str
    repair: str
    entry: Entry | None

    @property
    def printed(self) -> list[Claim]:
        """The run's claims that test it as printed, and not a repair or our own solver."""
        rows = self.entry.rows if self.entry else []
        return [row for row in rows if re.fullmatch(r"\w+\.(as_printed|eq_\w+)", row.claim)]

    @property
    def status(self) -> str:
        """What the run shows. At other parameters a false statement may well pass."""
        verdicts = {row.verdict for row in self.printed}
        if not self.entry or not verdicts:
            return "missing"
        if self.entry.is_experiment:
            return "experiment"
        verdict = next((v for v in ("refuted", "inconclusive") if v in verdicts), "supported")
        return verdict if verdict == "inconclusive" or verdict in self.found else "at odds"


def text() -> str:
    """Return the findings, from the installed package or else from its checkout."""
    return (layout.shipped().file.parent / SOURCE).read_text("utf-8")


def opening(findings: str) -> str:
    """Return the answer: what stands between the title and the first section."""
    return findings.partition("\n## ")[0].partition("\n")[2]


def statements(findings: str, entries: list[Entry]) -> list[Statement]:
    """Pair each of the paper's statements with its run."""
    table = findings.partition("\n## The statements\n")[2].partition("\n#")[0]
    runs = {entry.name: entry for entry in entries}
    return [
        Statement(label, found.strip(), why.strip(), repair.strip(), runs.get(name))
        for label, name, found, why, repair in _ROW.findall(table)
    ]


def printed_errors(entries: list[Entry]) -> list[Claim]:
    """Return the run's comparisons with the errors in the paper's tables."""
    rows = [row for entry in entries for row in entry.rows]
    return [row for row in rows if re.match(r"table_\d\.r[\d.]+_n\d+_", row.claim)]
