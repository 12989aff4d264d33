"""Save a notebook's tables, figures and verdicts."""

from __future__ import annotations

import base64
import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svie.compendium import claims, files
from svie.compendium.display import display_bundle, say, show_rows, with_index_as_columns
from svie.compendium.text import to_cell

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Dates and versions would make two runs differ.
_UNSTAMPED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
}


class Record:
    """The results of one notebook.

    Files go where ``svie reproduce`` asks, and under ``results/`` when the notebook is run any
    other way. Creating a record also selects the compendium's Matplotlib style.

    Parameters
    ----------
    name
        The stem of the notebook's file, which starts its files' names and its claims' ids.
    out
        The folder for the results, unless ``svie reproduce`` names one.
    **parameters
        The values that are listed beside every claim.
    """

    def __init__(self, name: str, out: str = "", /, **parameters: Any) -> None:
        import matplotlib.style

        self._prefix = _checked("name", name) + "."
        # A renamed copy of a notebook must not replace the results of the original.
        self._name = os.environ.get(files.NAME_VARIABLE, name)
        self._out = Path(os.environ.get(files.OUT_VARIABLE) or out or files.results_folder())
        self._parameters = parameters
        self._claims: dict[str, claims.Claim] = {}
        matplotlib.style.use(Path(__file__).with_name("style.mplstyle"))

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
        files.write_whole(self._path("tables", suffix, "csv"), text)
        if latex is not None:
            files.write_whole(self._path("tables", suffix, "tex"), latex.rstrip("\n") + "\n")

    def figure(self, figure: Figure, suffix: str | None = None, *, alt: str = "") -> None:
        """Save ``figures/NAME[_suffix].pdf`` and ``.png``, then display the figure and close it.

        ``alt`` says what it shows, for a reader who cannot see it.
        """
        import matplotlib.pyplot as plt

        for extension, metadata in _UNSTAMPED.items():
            path, image = self._path("figures", suffix, extension), io.BytesIO()
            figure.savefig(image, format=extension, metadata=metadata)
            files.write_whole(path, image.getvalue())
        plt.close(figure)
        label = f"figures/{path.name}"
        display_bundle(
            {"image/png": base64.b64encode(image.getvalue()).decode(), "text/plain": label},
            label,
            {"image/png": {"width": round(100 * figure.get_figwidth()), "alt": alt or label}},
        )

    def claim(
        self, claim: str, /, *, expected: str, verdict: str, evidence: str, **parameters: Any
    ) -> None:
        """Note the verdict on ``claim``, with any parameters that differ from the record's.

        A second call with the same id replaces the first, so that a cell can be run again.
        """
        if not claim.startswith(self._prefix):
            raise ValueError(f"a claim's id must start with {self._prefix!r}, got {claim!r}")
        for argument, word in {"expected": expected, "verdict": verdict}.items():
            if word not in claims.VERDICTS:
                raise ValueError(f"{argument} must be one of {claims.VERDICTS}, got {word!r}")
        claim = f"{self._name}.{claim.removeprefix(self._prefix)}"
        listed = ", ".join(f"{k}={_plain(v)}" for k, v in (self._parameters | parameters).items())
        self._claims[claim] = claims.Claim(
            self._name, claim, listed, str(expected), str(verdict), " ".join(evidence.split())
        )

    def finish(self) -> None:
        """Put the claims in ``tables/claims.csv``, keeping other notebooks' rows, and show them."""
        found, path = self._claims.values(), self._out / claims.FILE
        with files.lock(self._out):
            files.write_whole(path, claims.merged(path, self._name, found))
        if found:
            rows = [[c.claim, c.verdict, c.expected, c.evidence] for c in found]
            show_rows(["claim", "verdict", "expected", "evidence"], rows, [False] * 4)
        if surprises := [f"`{claim.claim}`" for claim in found if claim.contradicts]:
            say(f"**Against expectation:** {', '.join(surprises)}.")

    def _path(self, folder: str, suffix: str | None, extension: str) -> Path:
        stem = self._name if suffix is None else f"{self._name}_{_checked('suffix', suffix)}"
        return self._out / folder / f"{stem}.{extension}"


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
