"""Join the tables and claims of a sweep's runs, with a column ``sweep_NAME`` for each parameter."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from svie.compendium import claims, files, ownership
from svie.compendium.files import UserError
from svie.compendium.runner.plan import NotebookRun
from svie.compendium.text import csv_text, from_cell, to_cell


class _Column(NamedTuple):
    """A table may repeat a heading, so each goes with the number of its earlier uses."""

    heading: str
    repeats: int = 0


_Row = dict[_Column, str]


def check(runs: list[NotebookRun]) -> None:
    """Refuse, before the work, a folder whose main tables the joined ones would replace."""
    for run in runs:
        if run.swept:
            _refuse_unjoined(run.root, [claims.FILE.as_posix(), f"tables/{run.notebook.name}.csv"])


def join(root: Path, runs: list[NotebookRun]) -> None:
    """Put the tables and claims of these finished runs in place of their notebooks' in ``root``."""
    by_notebook = defaultdict(list)
    for run in runs:
        by_notebook[run.notebook.name].append(run)

    with files.lock(root):
        joined = {name: _joined_tables(own_runs) for name, own_runs in by_notebook.items()}
        for tables in joined.values():
            _refuse_unjoined(root, [claims.FILE.as_posix(), *tables])
        for name, tables in joined.items():
            # This removes a table that only earlier values gave: it would pass for one of these.
            files.replace_own(root, f"sweep-{name}", tables)
        _join_claims(root, runs)


def _refuse_unjoined(root: Path, tables: Iterable[str]) -> None:
    for table in tables:
        path = root / table
        if path.exists() and not claims.is_joined(path):
            raise UserError(f"{path} is not as a sweep left it. Choose another --out.")


def _joined_tables(runs: list[NotebookRun]) -> dict[str, bytes]:
    """Map each CSV file of one notebook's runs to the rows of them all."""
    tables: dict[str, list[_Row]] = defaultdict(list)
    for run in runs:
        for file in ownership.saved_by(run.target):
            if file.endswith(".csv"):
                tables[file] += _labelled_rows(run, file)
    return {file: _text(rows).encode() for file, rows in tables.items() if rows}


def _join_claims(root: Path, runs: list[NotebookRun]) -> None:
    """Replace the claims of the runs' notebooks, and keep those of the others."""
    path = root / claims.FILE
    names = {run.notebook.name for run in runs}
    rows = [row for row in _read(path) if _notebook(row) not in names]
    for run in runs:
        labelled = _labelled_rows(run, claims.FILE.as_posix())
        rows += [row for row in labelled if _notebook(row) == run.notebook.name]
    if rows:
        files.write_whole(path, _text(rows))
    else:
        path.unlink(missing_ok=True)


def _labelled_rows(run: NotebookRun, file: str) -> list[_Row]:
    """Return the rows of one of the run's tables, with its swept values in front."""
    point = {_Column(claims.SWEPT + name): to_cell(text) for name, text in run.swept.items()}
    return [point | row for row in _read(run.out / file)]


def _notebook(row: _Row) -> str:
    return from_cell(row.get(_Column("notebook"), ""))


def _read(path: Path) -> list[_Row]:
    if not path.exists():
        return []
    text = path.read_bytes().decode(errors="replace")
    reader = csv.reader(io.StringIO(text, newline=""))
    header = next(reader, [])
    columns = [_Column(heading, header[:k].count(heading)) for k, heading in enumerate(header)]
    return [dict(zip(columns, row, strict=False)) for row in reader]


def _text(rows: list[_Row]) -> str:
    """Write the rows under all the headings that any of them has, the sweep's first."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    columns.sort(key=lambda column: not column.heading.startswith(claims.SWEPT))
    header = [column.heading for column in columns]
    body = [[row.get(column, "") for column in columns] for row in rows]
    return csv_text([header, *body])
