"""Compare stored numbers with fresh ones: tightly, or to a share of their standard error."""

import csv
import itertools
import math
import re
from decimal import Decimal

RELATIVE = 2e-5  # two units in the sixth digit, which is the last that a CSV file holds
ROUNDING = 1e-12  # differences below this come from the CPU and the BLAS kernel
NUMBER = re.compile(r"([+-]?\d+\.\d+(?:e[+-]?\d+)?|[+-]?\d+e[+-]\d+)")
PLUS_MINUS = re.compile(r"[%$ ]*(±|\\pm)[$ ]*")
ERROR_HEADING = re.compile(r"(^|[_ ])(se|s\.e\.|standard error)$|^±")


def same_text(stored, fresh, share_of=lambda number: 0, error=0.0):
    """Compare rounded numbers in text exactly, except those at rounding level or with a share.

    Such a number may move by one unit in its last digit, plus that share of its standard error.
    This is the number after its ``±``, or else ``error``.
    """
    ours, theirs = NUMBER.split(stored), NUMBER.split(fresh)
    if ours[::2] != theirs[::2]:
        return False
    for i in range(1, len(ours), 2):
        a, b, allowed = Decimal(ours[i]), Decimal(theirs[i]), Decimal(ROUNDING)
        if share := share_of(theirs[i]):
            if i + 2 < len(ours) and PLUS_MINUS.fullmatch(ours[i + 1]):
                its_error = ours[i + 2]
            else:
                its_error = ours[i] if PLUS_MINUS.fullmatch(ours[i - 1]) else error
            last_digit = min(a.as_tuple().exponent, b.as_tuple().exponent)
            allowed += Decimal(share) * Decimal(its_error) + Decimal(1).scaleb(last_digit)
        if abs(a - b) > allowed:
            return False
    return True


def standard_errors(header, row):
    """Give each cell the next standard error in its row, or else the last; 0 if there is none."""
    found = {
        i: float(number[0])
        for i, (heading, cell) in enumerate(zip(header, row, strict=False))
        if ERROR_HEADING.search(heading.strip()) and (number := NUMBER.search(cell))
    }
    last = max(found, default=None)
    return [found.get(next((j for j in found if j >= i), last), 0.0) for i in range(len(row))]


def line_differences(name, stored, fresh, share_of=lambda number: 0):
    """Compare lines of text, which may hold Markdown or LaTeX tables."""
    found, header = [], []
    for a, b in itertools.zip_longest(stored, fresh, fillvalue="(nothing)"):
        ours, theirs = re.split("[|&]", a), re.split("[|&]", b)
        if any(ERROR_HEADING.search(cell.strip()) for cell in ours) or not a.strip():
            header = ours
        cells = zip(ours, theirs, itertools.repeat(share_of), standard_errors(header, ours))
        if len(ours) != len(theirs) or not all(itertools.starmap(same_text, cells)):
            found.append(f"{name}: stored {a!r}, computed {b!r}")
    return found


def same_value(stored, fresh, leeway):
    """Compare two cells of a CSV file."""
    try:
        numbers = float(stored), float(fresh)
    except ValueError:
        return stored == fresh
    whole = not NUMBER.search(stored + " " + fresh)
    allowed = ROUNDING if whole else ROUNDING + leeway
    return stored == fresh or math.isclose(*numbers, rel_tol=RELATIVE, abs_tol=allowed)


def csv_differences(stored, fresh, share=0):
    """Compare two CSV files, apart from their timings."""
    ours, theirs = (list(csv.reader(p.read_text("utf-8").splitlines())) for p in (stored, fresh))
    if ours[0] != theirs[0] or list(map(len, ours)) != list(map(len, theirs)):
        return [f"{stored.name}: the rows or columns differ"]
    return [
        f"{stored.name}, line {line}, {column}: stored {a}, computed {b}"
        for line, rows in enumerate(zip(ours, theirs, strict=True), start=1)
        for column, a, b, error in zip(
            ours[0], *rows, standard_errors(ours[0], rows[0]), strict=True
        )
        if not column.startswith("seconds") and not same_value(a, b, share * error)
    ]
