"""Join the tables and claims of a sweep's runs, with a column ``sweep_NAME`` for each parameter."""

import csv
import io
from collections import defaultdict
from pathlib import Path

from svie.compendium import claims, files, ownership
from svie.compendium.files import UserError
from svie.compendium.runner.plan import Run
from svie.compendium.text import to_cell

Row = dict[tuple[str, int], str]  # headings may repeat, so each goes with its count so far


def check(runs: list[Run]) -> None:
    """Refuse a folder in which the joined tables would replace others."""
    for run in runs:
        for path in run.root.glob("tables/*.csv") if run.swept else []:
            name = f"tables/{path.name}"
            ours = Path(name) == claims.FILE or ownership.fits(run.notebook.name, name)
            if ours and not path.read_bytes().startswith(claims.SWEPT.encode()):
                raise UserError(f"{path} is not as a sweep left it. Choose another --out.")


def join(runs: list[Run]) -> list[Path]:
    """Write the joined tables of these finished runs, and return the folders that hold them."""
    tables: dict[Path, list[Row]] = defaultdict(list)
    for run in runs:
        point = {(claims.SWEPT + name, 0): to_cell(text) for name, text in run.swept.items()}
        name = run.notebook.name
        for file in [*map(Path, ownership.saved_by(run.target)), claims.FILE]:
            if file.suffix == ".csv":
                rows = _read(run.out / file)
                if file == claims.FILE:
                    rows = [row for row in rows if _notebook(row) == to_cell(name)]
                tables[run.root / file] += [point | row for row in rows]
    roots = sorted({run.root for run in runs})
    for root in roots:
        with files.lock(root):
            check(runs)
            ours = {to_cell(run.notebook.name) for run in runs}
            tables[root / claims.FILE][:0] = [
                row for row in _read(root / claims.FILE) if _notebook(row) not in ours
            ]
            for path, rows in tables.items():
                if rows and path.parent.parent == root:
                    files.write_whole(path, _text(rows))
    return [root / "tables" for root in roots]


def _notebook(row: Row) -> str | None:
    return row.get(("notebook", 0))


def _read(path: Path) -> list[Row]:
    text = path.read_bytes().decode(errors="replace") if path.exists() else ""
    header, *rows = [*csv.reader(io.StringIO(text, newline=""))] or [[]]
    keys = [(heading, header[:k].count(heading)) for k, heading in enumerate(header)]
    return [dict(zip(keys, row, strict=False)) for row in rows]


def _text(rows: list[Row]) -> str:
    """Write the rows under all the headings that any of them has, the sweep's first."""
    keys = [*dict.fromkeys(key for row in rows for key in row)]
    keys.sort(key=lambda key: not key[0].startswith(claims.SWEPT))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [[heading for heading, _ in keys], *([row.get(key, "") for key in keys] for row in rows)]
    )
    return text.getvalue()
