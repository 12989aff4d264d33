"""The one writer of LaTeX tables, and the cells that go in them."""

import itertools
import math
import unicodedata

import pandas as pd

_GREEK = "αβγδεζηθικλμνξπρστυφχψω", "ΓΔΘΛΞΠΣΥΦΨΩ"
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{
        letter: "$\\" + case(unicodedata.name(letter).split()[-1]).replace("amda", "ambda") + "$"
        for letters, case in zip(_GREEK, (str.lower, str.capitalize), strict=True)
        for letter in letters
    },
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "±": r"$\pm$",
    "−": "$-$",
}


def escape(label: object) -> str:
    """Return LaTeX that prints a user's ``label`` as it reads, on one line."""
    text = " ".join(str(label).split()).translate(str.maketrans(_ESCAPES))
    # At the start of a row, the row before would take [ or * for an option of its \\.
    return "{}" * text.startswith(("[", "*")) + text


def scientific(value: float, digits: int = 3) -> str:
    """Return ``value`` as text like 2.717e-03, or a dash if it is missing."""
    return "--" if math.isnan(value) else f"{value:.{digits}e}".replace("-", "$-$", int(value < 0))


def decimal(value: float, digits: int = 3) -> str:
    """Return ``value`` with a proper minus sign, or a dash if it is missing."""
    return "--" if math.isnan(value) else f"${value:.{digits}f}$"


def tabular(*parts: pd.DataFrame, caption: str | None = None) -> str:
    """Return a table of ``parts``, one below the other, with a rule between them.

    Cells, labels and ``caption`` are LaTeX source: pass a user's text through `escape`. The first
    part gives the headings, which are its index's names and its columns. Of two levels of columns,
    the outer one spans its groups. With a ``caption`` the result is a ``table`` for the package
    booktabs; without one it is a bare ``tabular`` that needs no package.
    """
    corner, columns = [name or "" for name in parts[0].index.names], parts[0].columns
    floats = caption is not None
    top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if floats else [r"\hline"] * 3

    def row(*cells: object) -> str:
        return " & ".join(map(str, cells)) + r" \\"

    lines = [rf"\begin{{tabular}}{{{'l' * (len(corner) - 1)}r{'c' * len(columns)}}}", top]
    if columns.nlevels > 1:
        spans, rules, end = [], [], len(corner)
        for name, group in itertools.groupby(columns.get_level_values(0)):
            start, end = end + 1, end + len(list(group))
            spans.append(rf"\multicolumn{{{end - start + 1}}}{{c}}{{{name}}}")
            rules.append((r"\cmidrule(lr)" if floats else r"\cline") + f"{{{start}-{end}}}")
        lines += [row(*[""] * len(corner), *spans), " ".join(rules)]
    lines.append(row(*corner, *columns.get_level_values(-1)))
    for part in parts:
        lines += [middle, *itertools.starmap(row, part.reset_index(allow_duplicates=True).values)]
    lines += [bottom, r"\end{tabular}"]
    if floats:
        style = r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"
        lines = [
            r"\begin{table}",
            style,
            rf"\caption{{{caption}}}\smallskip",
            *lines,
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])
