"""The scoreboard, ``tables/claims.csv``: a row per claim."""

import codecs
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
_REMEDY = "Restore the file, or delete it and run the notebooks again."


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
        return self.verdict == "inconclusive" and self.expected != "inconclusive"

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
    header = _find_header(lines)
    if header is None:
        raise UserError(f"{path} has no header with {', '.join(Claim._fields)}. {_REMEDY}")

    body = lines[header.line :]
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    try:
        rows = ([from_cell(cell.strip()) for cell in row] for row in reader)
        return [_claim(cells, header.names) for cells in rows if any(cells)]
    except csv.Error as error:
        line = header.line + reader.line_num
        raise UserError(f"{path}, line {line}: {error}. {_REMEDY}") from None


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


class _Header(NamedTuple):
    line: int  # counted from 1
    delimiter: str
    names: list[str]


def _find_header(lines: list[str]) -> _Header | None:
    """Find the headings, above which a spreadsheet may have put a title."""
    for number, line in enumerate(lines, start=1):
        delimiter = max(",;\t|", key=line.count)
        names = [name.strip(' "\r\n').lower() for name in line.split(delimiter)]
        if set(Claim._fields) <= set(names):
            return _Header(number, delimiter, names)
    return None


def _claim(cells: list[str], names: list[str]) -> Claim:
    """Make a claim of a row. A spreadsheet may have added empty columns."""
    too_few = len(cells) < len(names) - names.count("")
    too_many = any(cells[len(names) :])
    if too_few or too_many:
        raise csv.Error(f"{len(cells)} cells under {len(names)} headings")
    named = dict(zip(names, cells, strict=False))
    claim = Claim(*(named.get(field, "") for field in Claim._fields))
    claim = claim._replace(expected=claim.expected.lower(), verdict=claim.verdict.lower())
    for word in (claim.expected, claim.verdict):
        if word not in VERDICTS:
            raise csv.Error(f"{word!r} is not one of {', '.join(VERDICTS)}")
    return claim


def _decode(data: bytes) -> str:
    """Decode a CSV file in any of the three encodings in which Excel saves one."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
