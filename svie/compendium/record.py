"""Save a notebook's tables, figures and verdicts."""

from __future__ import annotations

import base64
import io
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svie.compendium import claims, files, ownership
from svie.compendium.display import display_bundle, say, show_rows, with_index_as_columns
from svie.compendium.live import namesakes, session
from svie.compendium.live.history import History
from svie.compendium.live.ledger import Ledger
from svie.compendium.text import markdown_text, to_cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Dates and versions would make two runs differ.
_UNSTAMPED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
}

_PIXELS_PER_INCH = 100  # at which a figure is displayed

# What earlier records in this kernel have left, mostly by their folder and name.
_Place = tuple[Path, str]
_FIRST_NAME: dict[Path, str] = {}  # the name that an open notebook gave its first record
_CLAIMS: dict[_Place, tuple[str, dict[str, claims.Claim]]] = {}  # the parameters; claims by id
_LEDGERS: dict[_Place, Ledger] = {}
_MADE_BY: dict[tuple[Path, str], str] = {}  # the record behind each staged file and claim


class Record:
    """The results of one notebook.

    Files go where ``svie reproduce`` asks, or else to ``out``, or else under ``results/``.
    Creating a record also selects the compendium's Matplotlib style. In a live kernel, it saves
    nothing that was computed before a parameter changed, and says what to run again.

    Parameters
    ----------
    name
        The start of its files' names and its claims' ids. Under ``svie reproduce`` and in
        JupyterLab the stem of the notebook's file takes its place, so that a copy keeps apart.
    out
        The folder for the results, unless ``svie reproduce`` names one.
    **parameters
        The values that are listed beside every claim.
    """

    def __init__(self, name: str, out: str | Path = "", /, **parameters: Any) -> None:
        _use_style()
        self._given = _checked("name", name)
        self._parameters = parameters
        self._staged = files.NAME_VARIABLE in os.environ  # by svie reproduce
        self._notebook = None if self._staged else session.open_notebook()

        # Further records in an open notebook keep their own names.
        if self._notebook and _FIRST_NAME.setdefault(self._notebook, name) == name:
            name = self._notebook.stem
        self._name = os.environ.get(files.NAME_VARIABLE, name)
        folder = os.environ.get(files.OUT_VARIABLE) or out or files.results_folder()
        self._out = Path(str(folder)).expanduser().absolute()

        self._author = namesakes.this_author(self._out, self._notebook) if self._notebook else None
        replaced = "" if self._staged else namesakes.check(self._out, self._name, self._author)
        self._claims = self._earlier_claims()
        self._ledger = None
        if _HISTORY is not None:
            self._ledger = _LEDGERS.setdefault((self._out, self._name), Ledger(_HISTORY))
            self._guard = self._ledger.open(parameters)
        self._say_where("Results go to", replaced)

    def table(
        self, frame: pd.DataFrame, suffix: str | None = None, latex: str | None = None
    ) -> None:
        """Save ``tables/NAME[_suffix].csv`` with six digits, and ``latex`` beside it if given."""

        def as_cell(value: Any) -> Any:
            return to_cell(value) if isinstance(value, str) else value

        frame = with_index_as_columns(frame).rename(columns=as_cell)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind not in "biuf":  # neither booleans nor numbers
                frame.isetitem(position, frame.iloc[:, position].map(as_cell).to_numpy())
        text = frame.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        contents = {"csv": text}
        if latex is not None:
            contents["tex"] = latex.rstrip("\n") + "\n"
        self._save("tables", suffix, contents)

    def figure(self, figure: Figure, suffix: str | None = None, *, alt: str = "") -> None:
        """Save ``figures/NAME[_suffix].pdf`` and ``.png``, then display the figure and close it.

        ``alt`` says what it shows, for a reader who cannot see it.
        """
        import matplotlib.pyplot as plt

        images = {}
        for extension, metadata in _UNSTAMPED.items():
            image = io.BytesIO()
            figure.savefig(image, format=extension, metadata=metadata)
            images[extension] = image.getvalue()
        plt.close(figure)
        label = self._save("figures", suffix, images) + ".png"
        width = round(_PIXELS_PER_INCH * figure.get_figwidth())
        display_bundle(
            {"image/png": base64.b64encode(images["png"]).decode(), "text/plain": label},
            label,
            {"image/png": {"width": width, "alt": alt or label}},
        )

    def claim(
        self, claim: str, /, *, expected: str, verdict: str, evidence: str, **parameters: Any
    ) -> None:
        """Note the verdict on ``claim``, with any parameters that differ from the record's.

        The id gets the notebook's name in front, which ``claim`` may leave out. A second call with
        the same id replaces the first, so that a cell can be run again.
        """
        for argument, word in {"expected": expected, "verdict": verdict}.items():
            if word not in claims.VERDICTS:
                raise ValueError(f"{argument} must be one of {claims.VERDICTS}, got {word!r}")
        what = claim.removeprefix(f"{self._given}.").removeprefix(f"{self._name}.")
        row = claims.Claim(
            notebook=self._name,
            claim=f"{self._name}.{what}",
            parameters=_listed(self._parameters | parameters),
            expected=str(expected),
            verdict=str(verdict),
            evidence=" ".join(evidence.split()),
        )
        if self._is_up_to_date(row.claim):
            self._claims[row.claim] = row
        if self._staged:  # the runner keeps it even if `finish` is forgotten
            self._reserve([row.claim])
            self._write_claims(list(self._claims.values()))

    def finish(self) -> None:
        """Put the claims in ``tables/claims.csv``, keeping other notebooks' rows, and show them."""
        found = list(self._claims.values())
        if self._ledger is not None:
            up_to_date = self._ledger.finish(self._guard)
            if up_to_date is None:
                return
            found = [row for row in found if row.claim in up_to_date]

        earlier = self._write_claims(found)
        if found:
            rows = [[row.claim, row.verdict, row.expected, row.evidence] for row in found]
            show_rows(["claim", "verdict", "expected", "evidence"], rows, right=[False] * 4)
        elif earlier:
            say("No claim has been made since this record was, so the saved ones stay.")
        if surprises := [f"`{row.claim}`" for row in found if row.contradicts]:
            say(f"**Against expectation:** {', '.join(surprises)}.")
        self._say_where("Saved in")

    def _earlier_claims(self) -> dict[str, claims.Claim]:
        """Return the claims that this record adds to, by their ids.

        All records of a staged notebook make one list. In any other kernel, running the record's
        cell again with the same parameters must not forget the claims of the cells that are not.
        """
        if not self._staged and session.shell() is None:
            return {}
        place = (self._out, self._name)
        listed = "" if self._staged else _listed(self._parameters)
        if place not in _CLAIMS or _CLAIMS[place][0] != listed:
            _CLAIMS[place] = (listed, {})
        return _CLAIMS[place][1]

    def _is_up_to_date(self, item: str) -> bool:
        return self._ledger is None or self._ledger.admits(self._guard, item)

    def _save(self, folder: str, suffix: str | None, contents: Mapping[str, str | bytes]) -> str:
        """Write a file for each extension, and return their common path without it."""
        stem = self._name if suffix is None else f"{self._name}_{_checked('suffix', suffix)}"
        named = {f"{folder}/{stem}.{extension}": text for extension, text in contents.items()}
        if claims.FILE.as_posix() in named:
            raise ValueError(f"a notebook called {stem} would replace {claims.FILE}: rename it")
        if self._is_up_to_date(f"{folder}/{stem}"):
            with files.lock(self._out):
                self._reserve(list(named))
                for file, content in named.items():
                    files.write_whole(self._out / file, content)
        return f"{folder}/{stem}"

    def _write_claims(self, found: list[claims.Claim]) -> list[claims.Claim]:
        """Put ``found``, if there are any, in place of the notebook's rows, and return those."""
        path = self._out / claims.FILE
        with files.lock(self._out):
            if found and not self._staged:
                self._reserve([claims.FILE.as_posix()])
            earlier = [claim for claim in claims.read(path) if claim.notebook == self._name]
            files.write_whole(path, claims.merged(path, self._name, found or earlier))
        return earlier

    def _reserve(self, wanted: list[str]) -> None:
        """Refuse the files or claims of another notebook, or of another record in this one."""
        if not self._staged:
            namesakes.sign(self._out, self._name, self._author)
            for remark in ownership.take(self._out, self._name, wanted):
                print(f"{remark}.", file=sys.stderr)
            return
        for item in wanted:
            other = _MADE_BY.setdefault((self._out, item), self._given)
            if other != self._given:
                raise ValueError(
                    f"The records {other!r} and {self._given!r} both make {item}, since all take "
                    "the notebook's name under svie reproduce. Give one another suffix or id."
                )

    def _say_where(self, opening: str, replaced: str = "") -> None:
        """Say where the results go, in JupyterLab or if they replace those from there."""
        if not (self._notebook or replaced):
            return
        sentences = [f"{opening} {self._out}, under the notebook's name, {self._name}.", replaced]
        if self._notebook and not self._notebook.exists():
            sentences.append("If you renamed it, restart the kernel.")
        say(markdown_text(" ".join(filter(None, sentences))))


# The values of a live kernel are followed from the first import on, which may precede any record.
_HISTORY = History(session.shell(), ignored=Record) if session.is_live() else None


def _use_style() -> None:
    """Select the compendium's style, after undoing what a personal ``matplotlibrc`` has set."""
    import matplotlib.style

    for key in set(matplotlib.rcParamsOrig) - {"backend", "backend_fallback", "interactive"}:
        if matplotlib.rcParams[key] == matplotlib.rcParamsOrig[key]:
            matplotlib.rcParams[key] = matplotlib.rcParamsDefault[key]
    matplotlib.style.use(Path(__file__).with_name("style.mplstyle"))


def _listed(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_plain(value)}" for name, value in parameters.items())


def _checked(argument: str, word: str) -> str:
    if not isinstance(word, str) or not re.fullmatch(r"\w[\w.-]*", word) or word == "claims":
        raise ValueError(
            f"{argument} goes into a file's name, so it must be letters, digits, '_', '.' or '-' "
            f"and not 'claims', got {word!r}"
        )
    return word


def _plain(value: Any) -> str:
    """Write a parameter the same way under every NumPy."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
