"""Save a notebook's tables, figures and verdicts."""

from __future__ import annotations

import base64
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svie.compendium import claims, files, ownership, session
from svie.compendium.display import display_bundle, say, show_rows, with_index_as_columns
from svie.compendium.text import markdown_text, to_cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Dates and versions would make two runs differ.
_UNSTAMPED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
}

# What earlier records in this kernel have left.
_Claims = dict[str, claims.Claim | None]  # by id; None where one was out of date
_OWN_NAME: dict[Path, str] = {}  # the name that an open notebook gave its first record
_SO_FAR: dict[tuple[Path, str], tuple[object, _Claims]] = {}  # the parameters, and their claims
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
        self._given, self._parameters = _checked("name", name), parameters
        self._staged = files.NAME_VARIABLE in os.environ
        self._open = None if self._staged else session.open_notebook()
        if self._open and _OWN_NAME.setdefault(self._open, name) == name:
            name = self._open.stem  # further records in one notebook keep their own names
        self._name = os.environ.get(files.NAME_VARIABLE, name)
        folder = os.environ.get(files.OUT_VARIABLE) or ("" if out is None else str(out))
        self._out = Path(folder or files.results_folder()).expanduser().absolute()

        self._claims: _Claims = {}
        self._live, self._told = None, 0
        if self._staged:  # all its records add to the claims of one notebook
            _, self._claims = _SO_FAR.setdefault((self._out, self._name), (None, {}))
        elif session.shell() is not None:
            self._refuse_a_former_name()
            self._live = session.Parameters(set(parameters))
            # Running this cell again must not forget the claims of the cells that are not.
            state = (_listed(parameters), self._live.values)
            earlier, kept = _SO_FAR.get((self._out, self._name), (None, {}))
            self._claims = kept if earlier == state else {}
            _SO_FAR[self._out, self._name] = state, self._claims
        self._say_where("Results go to")

    def table(
        self, frame: pd.DataFrame, suffix: str | None = None, latex: str | None = None
    ) -> None:
        """Save ``tables/NAME[_suffix].csv`` with six digits, and ``latex`` beside it if given."""

        def guard(value: Any) -> Any:
            return to_cell(value) if isinstance(value, str) else value

        frame = with_index_as_columns(frame).rename(columns=guard)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind not in "biuf":
                frame.isetitem(position, frame.iloc[:, position].map(guard).to_numpy())
        text = frame.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        tex = {} if latex is None else {"tex": latex.rstrip("\n") + "\n"}
        self._save("tables", suffix, {"csv": text, **tex})

    def figure(self, figure: Figure, suffix: str | None = None, *, alt: str = "") -> None:
        """Save ``figures/NAME[_suffix].pdf`` and ``.png``, then display the figure and close it.

        ``alt`` says what it shows, for a reader who cannot see it.
        """
        import matplotlib.pyplot as plt

        images = {}
        for extension, metadata in _UNSTAMPED.items():
            figure.savefig(image := io.BytesIO(), format=extension, metadata=metadata)
            images[extension] = image.getvalue()
        plt.close(figure)
        label = self._save("figures", suffix, images) + ".png"
        display_bundle(
            {"image/png": base64.b64encode(images["png"]).decode(), "text/plain": label},
            label,
            {"image/png": {"width": round(100 * figure.get_figwidth()), "alt": alt or label}},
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
        claim, listed = f"{self._name}.{what}", _listed(self._parameters | parameters)
        row = self._name, claim, listed, str(expected), str(verdict), " ".join(evidence.split())
        self._claims[claim] = None if self._out_of_date() else claims.Claim(*row)
        if self._staged:  # the runner keeps it even if `finish` is forgotten
            self._reserve([claim])
            self._write_claims(list(filter(None, self._claims.values())))

    def finish(self) -> None:
        """Put the claims in ``tables/claims.csv``, keeping other notebooks' rows, and show them."""
        if self._out_of_date(refused=None in self._claims.values()):
            return
        found = list(filter(None, self._claims.values()))
        earlier = self._write_claims(found)
        if found:
            rows = [[c.claim, c.verdict, c.expected, c.evidence] for c in found]
            show_rows(["claim", "verdict", "expected", "evidence"], rows, [False] * 4)
        elif earlier:
            say("No claim has been made since this record was, so the saved ones stay.")
        if surprises := [f"`{claim.claim}`" for claim in found if claim.contradicts]:
            say(f"**Against expectation:** {', '.join(surprises)}.")
        self._say_where("Saved in")

    def _save(self, folder: str, suffix: str | None, contents: Mapping[str, str | bytes]) -> str:
        """Write a file for each extension, and return their common stem."""
        stem = self._name if suffix is None else f"{self._name}_{_checked('suffix', suffix)}"
        named = {f"{folder}/{stem}.{extension}": text for extension, text in contents.items()}
        if claims.FILE.as_posix() in named:
            raise ValueError(f"a notebook called {stem} would replace {claims.FILE}: rename it")
        if not self._out_of_date():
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
            return ownership.take(self._out, self._name, wanted)
        for item in wanted:
            if (other := _MADE_BY.setdefault((self._out, item), self._given)) != self._given:
                raise ValueError(
                    f"The records {other!r} and {self._given!r} both make {item}, since all take "
                    "the notebook's name under svie reproduce. Give one another suffix or id."
                )

    def _out_of_date(self, refused: bool = False) -> bool:
        """Tell whether saving now would mislabel results, and if so say what to do, once a cell."""
        changed = self._live.changed() if self._live else []
        if (changed or refused) and self._told != session.shell().execution_count:
            self._told = session.shell().execution_count
            names = ", ".join(f"`{name}`" for name in changed) or "a parameter"
            say(
                f"**Not saved:** {names} changed after the record or some of these results were "
                "made. Rerun every cell below the parameters, in order, or restart and run all."
            )
        return bool(changed or refused)

    def _refuse_a_former_name(self) -> None:
        """Keep apart duplicates that were renamed while open, whose kernels all have one name."""
        renamed = self._open and self._open.is_absolute() and not self._open.exists()
        new_here = (self._out, self._name) not in _SO_FAR
        if renamed and new_here and ownership.note(self._out, self._name).exists():
            raise files.UserError(
                f"This kernel knows the notebook by a former name, {self._name}, and would replace "
                "the results saved under it. Restart the kernel, and run all cells."
            )

    def _say_where(self, opening: str) -> None:
        if self._open:
            renamed = "" if self._open.exists() else " If you renamed it, restart the kernel."
            where = markdown_text(f"{self._out}, under the notebook's name, {self._name}")
            say(f"{opening} {where}.{renamed}")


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
