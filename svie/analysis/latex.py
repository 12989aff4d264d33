"""The one writer of LaTeX tables, and the cells that go in them."""

import itertools
import math
import unicodedata

import pandas as pd

MISSING = "--"

# The letters for which LaTeX has a command. The other capitals look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1]
    name = name.lower().replace("lamda", "lambda")  # as Unicode spells it
    if letter.isupper():
        name = name.capitalize()
    return f"$\\{name}$"


_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{letter: _greek_command(letter) for letter in _GREEK},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "±": r"$\pm$",
    "−": "$-$",
}


def escape(label: object) -> str:
    """Return LaTeX that prints a user's ``label`` as it reads, on one line."""
    one_line = " ".join(str(label).split())
    return shielded(one_line.translate(str.maketrans(_ESCAPES)))


def shielded(source: str) -> str:
    """Return LaTeX ``source`` that may start a row, where [ and * would be options of ``\\\\``."""
    return "{}" + source if source.startswith(("[", "*")) else source


def scientific(value: float, digits: int = 3) -> str:
    """Return ``value`` as text like 2.717e-03, or a dash if it is missing."""
    if math.isnan(value):
        return MISSING
    sign = "$-$" if value < 0 else ""
    return f"{sign}{abs(value):.{digits}e}"


def power_of_ten(value: float, digits: int = 2) -> str:
    """Return ``value`` as papers print it, such as 1.91 × 10⁻¹, or a dash if it is missing."""
    if not math.isfinite(value):
        return MISSING
    if value == 0:
        return "$0$"
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$"


def decimal(value: float, digits: int = 3) -> str:
    """Return ``value`` with a proper minus sign, or a dash if it is missing."""
    return MISSING if math.isnan(value) else f"${value:.{digits}f}$"


def tabular(*parts: pd.DataFrame, caption: str | None = None, alignment: str | None = None) -> str:
    """Return a table of ``parts``, one below the other, with a rule between them.

    Cells, labels and ``caption`` are LaTeX source: pass a user's text through `escape`. The first
    part gives the headings, which are its index's names and its columns. Of two levels of columns,
    the outer one spans its groups. With a ``caption`` the result is a ``table`` for the package
    booktabs; without one it is a bare ``tabular`` that needs no package. ``alignment`` replaces
    its preamble, in which the cells are centred.
    """
    if caption is None:
        top = middle = bottom = r"\hline"
        group_rule = r"\cline"
    else:
        top = r"\toprule"
        middle = r"\midrule"
        bottom = r"\bottomrule"
        group_rule = r"\cmidrule(lr)"
    corner = [name or "" for name in parts[0].index.names]
    columns = parts[0].columns
    if alignment is None:
        alignment = "l" * (len(corner) - 1) + "r" + "c" * len(columns)

    lines = [rf"\begin{{tabular}}{{{alignment}}}", top]
    if columns.nlevels > 1:
        lines += _group_headings(columns.get_level_values(0), len(corner), group_rule)
    lines.append(_row(*corner, *columns.get_level_values(-1)))
    for part in parts:
        lines.append(middle)
        labelled = part.reset_index(allow_duplicates=True)
        lines += [_row(*cells) for cells in labelled.to_numpy()]
    lines += [bottom, r"\end{tabular}"]

    if caption is not None:
        lines = [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{caption}}}\smallskip",
            *lines,
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _row(*cells: object) -> str:
    return " & ".join(map(str, cells)) + r" \\"


def _group_headings(groups: pd.Index, skipped: int, rule: str) -> list[str]:
    """Return a row with a heading over each run of equal ``groups``, and a rule under each.

    The first ``skipped`` columns of the table hold the rows' labels.
    """
    headings = [""] * skipped
    rules = []
    last = skipped
    for name, members in itertools.groupby(groups):
        width = len(list(members))
        first = last + 1
        last += width
        headings.append(rf"\multicolumn{{{width}}}{{c}}{{{name}}}")
        rules.append(f"{rule}{{{first}-{last}}}")
    return [_row(*headings), " ".join(rules)]
