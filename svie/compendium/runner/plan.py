"""Turn a command's notebooks and options into runs: one for each notebook and swept value."""

import itertools
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from svie.compendium import files, layout, notebooks
from svie.compendium.files import UserError
from svie.compendium.notebooks import Notebook
from svie.compendium.runner.parameters import convert

_UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|%]')  # in a folder's name, on some file system
_LONGEST_NAME = 100  # bytes


@dataclass
class NotebookRun:
    """One run of one notebook.

    Attributes
    ----------
    notebook, values
        The notebook, and the values that replace its defaults.
    root
        The folder of results, or in a sweep the folder of such folders.
    swept
        The values that a sweep gives this run, as text.
    findings
        The values on which the compendium's findings rest, as Python text, where it lists any.
    """

    notebook: Notebook
    values: dict[str, Any]
    root: Path
    swept: dict[str, str] = field(default_factory=dict)
    findings: dict[str, str] = field(default_factory=dict)

    @property
    def out(self) -> Path:
        """The folder for this run's results."""
        folders = [f"{name}={_folder_name(text)}" for name, text in self.swept.items()]
        return self.root.joinpath(*folders)

    @property
    def given(self) -> dict[str, str]:
        """The `values`, as Python text."""
        return {name: repr(value) for name, value in self.values.items()}

    @property
    def used(self) -> dict[str, str]:
        """All its parameters, as Python text."""
        return self.notebook.defaults | self.given

    @property
    def point(self) -> str:
        """Its place in a sweep, such as ``alpha=0.3 beta=0.1``."""
        return " ".join(f"{name}={text}" for name, text in self.swept.items())

    @property
    def label(self) -> str:
        return f"{self.notebook.name} {self.point}" if self.swept else self.notebook.name

    @property
    def target(self) -> Path:
        """Where the executed notebook goes."""
        folder = (self.out / "notebooks").resolve()
        if self.notebook.path.parent.resolve().is_relative_to(folder):
            return self.notebook.path
        return folder / self.notebook.place

    @property
    def in_place(self) -> bool:
        """Whether the executed notebook replaces its own source."""
        return self.target.resolve() == self.notebook.path.resolve()

    @property
    def command(self) -> str:
        """The command that repeats this run."""
        words = ["svie", "reproduce"]
        if self.notebook.in_compendium:
            words.append(self.notebook.name)
        else:
            # From another folder, a shorter path could pass for the name of the original.
            path = self.notebook.path
            words.append((path.parent.resolve() / path.name).as_posix())
        for name, value in self.values.items():
            words += ["-p", name, str(value)]
        return shlex.join(words)


def runs(
    names: list[str], typed: dict[str, str], sweeps: dict[str, list[str]], out: Path | None
) -> list[NotebookRun]:
    """Plan ``svie reproduce``. ``typed`` and ``sweeps`` hold the text after -p and --sweep."""
    compendium = layout.current()
    chosen = notebooks.choose(names, compendium)
    _check_names(chosen, typed, sweeps)
    chosen = _sweepable(chosen, sweeps, all_must_be=bool(names))
    usual = _usual_folder(chosen, typed, sweeps)
    out_is_a_folder = any(notebook.out is not None for notebook in chosen)

    planned: dict[str, NotebookRun] = {}
    for notebook in chosen:
        texts = {name: text for name, text in typed.items() if name in notebook.parameters}
        asked = None
        # A notebook may also have a parameter `out` that means something else.
        if notebook.out is not None or "out" not in notebook.parameters:
            texts.pop("out", None)
            asked = _asked_folder(notebook, typed.get("out") if out_is_a_folder else None)
        fixed = _converted(notebook, texts, "-p")
        findings = compendium.parameters.get(notebook.name, {})

        for point in itertools.product(*sweeps.values()):
            varied = _converted(notebook, dict(zip(sweeps, point, strict=True)), "--sweep")
            swept = {name: _as_text(value) for name, value in varied.items()}
            run = NotebookRun(notebook, fixed | varied, out or asked or usual, swept, findings)
            planned.setdefault(run.label, run)  # 0.5 and 1/2 are one value
    return list(planned.values())


def _check_names(
    chosen: list[Notebook], typed: dict[str, str], sweeps: dict[str, list[str]]
) -> None:
    """Refuse a parameter that no chosen notebook has, or that is set in two ways."""
    known = sorted({name for notebook in chosen for name in notebook.parameters})
    for name in [*typed, *sweeps]:
        if name not in known:
            hint = layout.suggestion(name, known) or " 'svie list NAME' shows a notebook's."
            raise UserError(f"No chosen notebook has a parameter {name!r}.{hint}")
    for name in sweeps:
        if name in typed or name == "out":
            other = "-p" if name in typed else "--out"
            raise UserError(f"--sweep {name} and {other} both set it.")


def _sweepable(
    chosen: list[Notebook], sweeps: dict[str, list[str]], all_must_be: bool
) -> list[Notebook]:
    """Return the notebooks that have every swept parameter."""
    able = [notebook for notebook in chosen if sweeps.keys() <= notebook.parameters.keys()]
    unable = [notebook.name for notebook in chosen if notebook not in able]
    if unable and (all_must_be or not able):
        swept = " and ".join(sweeps)
        raise UserError(f"{unable[0]} cannot be swept over {swept}. See 'svie list {unable[0]}'.")
    return able


def _usual_folder(
    chosen: list[Notebook], typed: dict[str, str], sweeps: dict[str, list[str]]
) -> Path:
    """Return where results go unasked. Only a plain run replaces a compendium's stored ones."""
    if sweeps:
        return files.results_folder() / "_".join(["sweep", *sweeps])
    root = files.compendium_root()
    if root and not typed and all(notebook.in_compendium for notebook in chosen):
        return root
    return files.results_folder()


def _asked_folder(notebook: Notebook, typed: str | None) -> Path | None:
    """Read the parameter ``out``: a path starts where it was written, in a shell or a notebook."""
    text = notebook.out if typed is None else typed
    if not text:
        return None
    start = notebook.path.parent if typed is None else Path.cwd()
    return (start / Path(text).expanduser()).resolve()


def _converted(notebook: Notebook, texts: dict[str, str], option: str) -> dict[str, Any]:
    parameters = notebook.parameters
    return {name: convert(name, text, parameters[name], option) for name, text in texts.items()}


def _as_text(value: Any) -> str:
    """Write a swept value. A flat list goes without brackets, as ``64,128``."""
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        return ",".join(map(str, value))
    return str(value)


def _folder_name(text: str) -> str:
    """Escape what a file system would refuse, or take for a path."""
    name = _UNSAFE.sub(lambda found: quote(found[0], safe=""), text)
    if len(name.encode()) > _LONGEST_NAME:
        return f"{name[:40]}~{notebooks.digest(text)}"
    return name
