"""The scoreboard, ``tables/claims.csv``: a row per claim."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from svie.compendium import layout
from svie.compendium.files import UserError
from svie.compendium.text import csv_text, from_cell, to_cell

FILE = Path("tables", "claims.csv")
VERDICTS = ("reproduced", "supported", "refuted", "differs", "inconclusive")
SWEPT = "sweep_"  # starts the first headings of a table that joins the runs of a sweep


class Claim(NamedTuple):
    """One row of the scoreboard."""

    notebook: str
    claim: str
    parameters: str
    expected: str
    verdict: str
    evidence: str

    @property
    def contradicts(self) -> bool:
        """Whether the verdict goes against the expected one. ``inconclusive`` never does."""
        return self.verdict != self.expected and "inconclusive" not in (self.verdict, self.expected)

    @property
    def undecided(self) -> bool:
        """Whether the verdict is ``inconclusive`` where another was expected."""
        return self.verdict == "inconclusive" != self.expected

    @property
    def is_control(self) -> bool:
        """Whether the claim was made too strong on purpose, to show that its test can fail."""
        return "control" in re.findall("[a-z]+", self.claim.removeprefix(f"{self.notebook}."))


def read(path: Path) -> list[Claim]:
    """Read a scoreboard, also one that a spreadsheet has saved. A missing file has no claims."""
    if not path.exists():
        return []
    lines = io.StringIO(_decode(path.read_bytes()), newline="").readlines()
    if not any(line.strip() for line in lines):
        return []
    remedy = "Restore the file, or delete it and run the notebooks again."
    for start, line in enumerate(lines):  # noqa: B007
        delimiter = max(",;\t|", key=line.count)
        header = [name.strip(' "\r\n').lower() for name in line.split(delimiter)]
        if set(Claim._fields) <= set(header):
            break
    else:
        raise UserError(f"{path} has no header with {', '.join(Claim._fields)}. {remedy}")
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True)
    claims = []
    try:
        for row in reader:
            cells = [from_cell(cell.strip()) for cell in row]
            if not any(cells):
                continue
            if len(cells) < len(header) - header.count("") or any(cells[len(header) :]):
                raise csv.Error(f"{len(cells)} cells under {len(header)} headings")
            named = dict(zip(header, cells, strict=False))
            claim = Claim(*(named.get(field, "") for field in Claim._fields))
            claim = claim._replace(expected=claim.expected.lower(), verdict=claim.verdict.lower())
            for word in (claim.expected, claim.verdict):
                if word not in VERDICTS:
                    raise csv.Error(f"{word!r} is not one of {', '.join(VERDICTS)}")
            claims.append(claim)
    except csv.Error as error:
        raise UserError(f"{path}, line {start + 1 + reader.line_num}: {error}. {remedy}") from None
    return claims


def merged(path: Path, notebook: str, claims: Iterable[Claim]) -> str:
    """Return the text of the scoreboard at ``path`` with one notebook's rows replaced."""
    if is_joined(path):
        raise UserError(f"{path} joins the runs of a sweep. Choose another folder for this run.")
    rows = [claim for claim in read(path) if claim.notebook != notebook] + list(claims)
    reading_order = layout.current(path.parent).reading_order
    rows.sort(key=lambda claim: reading_order(claim.notebook))
    return csv_text([Claim._fields, *(map(to_cell, row) for row in rows)])


def is_joined(path: Path) -> bool:
    """Tell whether ``path`` is a table that joins the runs of a sweep."""
    return path.exists() and path.read_bytes().startswith(SWEPT.encode())


def _decode(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
