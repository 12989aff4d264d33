"""Turn a command's notebooks and options into runs: one for each notebook and swept value."""

import itertools
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from svie.compendium import files, notebooks
from svie.compendium.files import UserError
from svie.compendium.notebooks import Notebook
from svie.compendium.runner.parameters import convert


@dataclass
class Run:
    """A notebook, the values that replace its defaults, and the folder for its results."""

    notebook: Notebook
    values: dict[str, Any]
    root: Path
    swept: dict[str, str] = field(default_factory=dict)  # its values in a sweep, as text

    @property
    def out(self) -> Path:
        return self.root.joinpath(*(f"{k}={_folder_name(v)}" for k, v in self.swept.items()))

    @property
    def given(self) -> dict[str, str]:
        return {name: repr(value) for name, value in self.values.items()}

    @property
    def label(self) -> str:
        return " ".join([self.notebook.name, *(f"{k}={v}" for k, v in self.swept.items())])

    @property
    def target(self) -> Path:
        """Where the executed notebook goes."""
        folder, path = (self.out / "notebooks").resolve(), self.notebook.path
        inside = path.parent.resolve().is_relative_to(folder)
        return path if inside else folder / self.notebook.place

    @property
    def in_place(self) -> bool:
        """Whether the executed notebook replaces its own source."""
        return self.target.resolve() == self.notebook.path.resolve()

    @property
    def command(self) -> str:
        """The command that repeats this run, from the notebook's folder if it is a user's own."""
        name = self.notebook.name if self.notebook.shipped else self.notebook.path.name
        options = [word for k, v in self.values.items() for word in ("-p", k, str(v))]
        return shlex.join(["svie", "reproduce", name, *options])


def runs(
    names: list[str], typed: dict[str, str], sweeps: dict[str, list[str]], out: Path | None
) -> list[Run]:
    """Plan ``svie reproduce``. ``typed`` and ``sweeps`` hold the text after -p and --sweep."""
    chosen = _chosen(names, typed, sweeps)
    checkout, usual = files.enclosing_checkout(), files.results_folder()
    if sweeps:
        usual /= "_".join(["sweep", *sweeps])
    elif checkout and not typed and all(notebook.shipped for notebook in chosen):
        usual = checkout
    takes_out = any(notebook.out is not None for notebook in chosen)
    planned: dict[str, Run] = {}
    for notebook, point in itertools.product(chosen, itertools.product(*sweeps.values())):
        texts = typed | dict(zip(sweeps, point, strict=True))
        asked = None
        if notebook.out is not None or "out" not in notebook.parameters:
            asked = _asked_folder(notebook, texts.pop("out", None) if takes_out else None)
        values = {
            name: convert(
                name, text, notebook.parameters[name], "-p" if name in typed else "--sweep"
            )
            for name, text in texts.items()
            if name in notebook.parameters
        }
        swept = {name: _as_text(values[name]) for name in sweeps}
        run = Run(notebook, values, out or asked or usual, swept)
        planned.setdefault(run.label, run)  # 0.5 and 1/2 are one value
    return list(planned.values())


def _chosen(
    names: list[str], typed: dict[str, str], sweeps: dict[str, list[str]]
) -> list[Notebook]:
    """Return the notebooks to run, or refuse a parameter that they do not have."""
    chosen = notebooks.choose(names)
    known = sorted({name for notebook in chosen for name in notebook.parameters})
    for name in [*typed, *sweeps]:
        if name not in known:
            hint = notebooks.nearest(name, known) or " 'svie list NAME' shows a notebook's."
            raise UserError(f"No chosen notebook has a parameter {name!r}.{hint}")
        if name in sweeps and (name in typed or name == "out"):
            raise UserError(f"--sweep {name} and {'-p' if name in typed else '--out'} both set it.")
    unable = [nb.name for nb in chosen if not sweeps.keys() <= nb.parameters.keys()]
    if unable and (names or len(unable) == len(chosen)):
        swept = " and ".join(sweeps)
        raise UserError(f"{unable[0]} cannot be swept over {swept}. See 'svie list {unable[0]}'.")
    return [notebook for notebook in chosen if notebook.name not in unable]


def _asked_folder(notebook: Notebook, typed: str | None) -> Path | None:
    """Read the parameter ``out``: a path starts where it was written, in a shell or a notebook."""
    start, text = (notebook.path.parent, notebook.out) if typed is None else (Path(), typed)
    return (start / Path(text).expanduser()).resolve() if text else None


def _as_text(value: Any) -> str:
    flat = isinstance(value, list) and not any(isinstance(item, list) for item in value)
    return ",".join(map(str, value)) if flat else str(value)


def _folder_name(text: str) -> str:
    """Escape what a file system would refuse, or take for a path."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda found: quote(found[0], safe=""), text)
    return name if len(name.encode()) <= 100 else f"{name[:40]}~{notebooks.digest(text)}"
