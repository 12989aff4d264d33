"""Show results as explicitly formatted text, which is what nbval can compare."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from svie.compendium.live import session
from svie.compendium.text import markdown_text, without_html

if TYPE_CHECKING:
    import pandas as pd

Format = str | Callable[[Any], str]


def say(markdown: str) -> None:
    """Display Markdown, formulas included. HTML tags in it appear as text."""
    text = without_html(markdown)
    display_bundle({"text/markdown": text}, text)


def show(frame: pd.DataFrame, formats: Mapping[Any, Format] | Format | None = None) -> None:
    """Display every row and column of ``frame``.

    ``formats`` maps columns and index levels to a format such as ``".3e"`` or to a function, or
    is one format for all floats. Other floats get four digits, and a missing value a dash. Text
    appears as written, except that ``$...$`` is a formula.
    """
    import pandas as pd

    frame = with_index_as_columns(frame)
    by_column = formats if isinstance(formats, Mapping) else {}
    fallback = ".4g" if formats is None or isinstance(formats, Mapping) else formats
    if unknown := [name for name in by_column if name not in frame.columns]:
        raise ValueError(f"formats names {unknown}, but the columns are {list(frame.columns)}")

    def cell(value: Any, column: Any) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return "–"
        spec = by_column.get(column)
        is_float = isinstance(value, Real) and not isinstance(value, Integral)
        if spec is None and is_float:
            spec = fallback
        if callable(spec):
            return spec(value)
        return str(value) if spec is None or isinstance(value, str) else format(value, spec)

    def heading(column: Any) -> str:
        return " ".join(map(str, column)) if isinstance(column, tuple) else str(column)

    header = [heading(column) for column in frame.columns]
    rows = [list(map(cell, row, frame.columns)) for row in frame.itertuples(index=False)]
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    show_rows(header, rows, numeric, keep_math=True)


def show_rows(
    header: list[str], rows: list[list[str]], right: list[bool], *, keep_math: bool = False
) -> None:
    """Display a table of text, with the columns marked in ``right`` aligned to the right."""
    lines = [[markdown_text(cell, keep_math=keep_math) for cell in row] for row in [header, *rows]]
    lines.insert(1, ["--:" if flush else ":--" for flush in right])
    table = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    display_bundle({"text/markdown": table}, table)


def with_index_as_columns(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Move the index into the columns, unless it only counts the rows."""
    table = frame.to_frame() if frame.ndim == 1 else frame
    index = table.index
    if not any(name is not None for name in index.names):
        if index.dtype.kind in "iu":  # integers
            return table
        table = table.rename_axis([""] * index.nlevels)
    return table.reset_index(allow_duplicates=True)


def display_bundle(
    bundle: dict[str, str], plain: str, metadata: dict[str, Any] | None = None
) -> None:
    """Send ``bundle`` to the notebook, or print ``plain`` where there is none."""
    if session.shell() is None:
        print(plain)
    else:
        from IPython.display import display

        display(bundle, raw=True, metadata=metadata)
