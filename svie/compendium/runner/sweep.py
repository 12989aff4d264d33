"""Join the tables and claims of a sweep's runs, with a column ``sweep_NAME`` for each parameter."""

import csv
import io
from collections import defaultdict
from pathlib import Path

from svie.compendium import claims, files, ownership
from svie.compendium.files import UserError
from svie.compendium.runner.plan import Run
from svie.compendium.text import csv_text, from_cell, to_cell

Row = dict[tuple[str, int], str]  # headings may repeat, so each goes with its count so far


def check(runs: list[Run]) -> None:
    """Refuse a folder in which the joined tables would replace others."""
    for root, name in {(run.root, run.notebook.name) for run in runs if run.swept}:
        for path in [root / claims.FILE, *_tables(root, name)]:
            if path.exists() and not claims.is_joined(path):
                raise UserError(f"{path} is not as a sweep left it. Choose another --out.")


def join(root: Path, runs: list[Run]) -> None:
    """Put the tables and claims of these finished runs in place of their notebooks' in ``root``."""
    names = {run.notebook.name for run in runs}
    with files.lock(root):
        check(runs)
        tables: dict[Path, list[Row]] = defaultdict(list)
        tables[claims.FILE] = [r for r in _read(root / claims.FILE) if _notebook(r) not in names]
        for run in runs:
            point = {(claims.SWEPT + name, 0): to_cell(text) for name, text in run.swept.items()}
            for file in map(Path, ownership.saved_by(run.target)):
                if file.suffix == ".csv":
                    tables[file] += [point | row for row in _read(run.out / file)]
            own = [r for r in _read(run.out / claims.FILE) if _notebook(r) == run.notebook.name]
            tables[claims.FILE] += [point | row for row in own]

        # A table that these values do not give would pass for one of theirs.
        outdated = {path for name in names for path in _tables(root, name)} | {root / claims.FILE}
        for other in root.glob("*=*/**/notebooks/**/*.ipynb"):
            if other.stem not in names:
                outdated -= {root / file for file in ownership.saved_by(other)}
        for file, rows in tables.items():
            if rows:
                files.write_whole(root / file, _text(rows))
                outdated.discard(root / file)
        for path in outdated:
            path.unlink(missing_ok=True)


def _tables(root: Path, name: str) -> list[Path]:
    """Return the tables in ``root`` that could be those of the notebook ``name``."""
    return [p for p in root.glob("tables/*.csv") if ownership.fits(name, f"tables/{p.name}")]


def _notebook(row: Row) -> str:
    return from_cell(row.get(("notebook", 0), ""))


def _read(path: Path) -> list[Row]:
    text = path.read_bytes().decode(errors="replace") if path.exists() else ""
    header, *rows = [*csv.reader(io.StringIO(text, newline=""))] or [[]]
    keys = [(heading, header[:k].count(heading)) for k, heading in enumerate(header)]
    return [dict(zip(keys, row, strict=False)) for row in rows]


def _text(rows: list[Row]) -> str:
    """Write the rows under all the headings that any of them has, the sweep's first."""
    keys = [*dict.fromkeys(key for row in rows for key in row)]
    keys.sort(key=lambda key: not key[0].startswith(claims.SWEPT))
    header = [heading for heading, _ in keys]
    return csv_text([header, *([row.get(key, "") for key in keys] for row in rows)])
