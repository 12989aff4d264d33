"""What a folder of results says about each notebook's run."""

import ast
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from svie.compendium import claims, notebooks
from svie.compendium.notebooks import Notebook
from svie.compendium.runner.store import saved_by

# By the first item of `claims.reading_order`.
SECTIONS = ("guides", "printed", "printed", "statements", "repairs", "beyond")


@dataclass
class Entry:
    """What the report knows of a notebook. One that was run in JupyterLab has only its claims."""

    name: str
    notebook: Notebook | None = None
    original: Notebook | None = None  # its namesake in the compendium
    rows: list[claims.Claim] = field(default_factory=list)
    saved: list[str] = field(default_factory=list)
    borrowed: bool = False  # a proof that the run lacks, shown as it came with the compendium

    @property
    def source(self) -> str:
        return f"notebooks/{self.notebook.place.as_posix()}" if self.notebook else ""

    @property
    def page(self) -> str:
        return self.source and self.source.removesuffix(".ipynb") + ".html"

    @property
    def title(self) -> str:
        return self.notebook.title if self.notebook else self.name

    @property
    def section(self) -> str:
        return SECTIONS[claims.reading_order(self.name)[0] if self.original else -1]

    @property
    def run(self) -> dict[str, Any]:
        return self.notebook.run if self.notebook else {}

    @property
    def changed(self) -> dict[str, tuple[str, str]]:
        """Map each parameter that was not at its default to its value and that default."""
        used, source = self.run.get("parameters", {}), self.original or self.notebook
        defaults = {name: p.default for name, p in source.parameters.items()} if source else {}
        return {
            k: (v, defaults[k])
            for k, v in used.items()
            if k in defaults and _value(v) != _value(defaults[k])
        }

    @property
    def is_experiment(self) -> bool:
        """Whether its verdicts may be about another case than the one that the findings rest on."""
        return bool(self.changed) or self.notebook is None

    @property
    def command(self) -> str:
        """The command that repeats the run. Version 0.1 did not note it."""
        options = [word for k, (value, _) in self.changed.items() for word in ("-p", k, value)]
        name = self.name if self.original else f"{self.name}.ipynb"
        return self.run.get("command") or shlex.join(["svie", "reproduce", name, *options])


def compendium() -> dict[str, Notebook]:
    """Return the compendium's own notebooks."""
    return _load_all(notebooks.source_folder())


def read(out: Path, originals: dict[str, Notebook]) -> list[Entry]:
    """Return an entry for each notebook with results in ``out``, and for each proof."""
    entries = {}
    for name, notebook in _load_all(out / "notebooks").items():
        saved = [file for file in saved_by(notebook.path) if (out / file).exists()]
        entries[name] = Entry(name, notebook, originals.get(name), saved=saved)
    for row in claims.read(out / claims.FILE):
        bare = Entry(row.notebook, None, originals.get(row.notebook))
        entries.setdefault(row.notebook, bare).rows.append(row)
    for name, original in originals.items():
        if (proof := Entry(name, original, original, borrowed=True)).section == "repairs":
            entries.setdefault(name, proof)
    return sorted(entries.values(), key=lambda entry: claims.reading_order(entry.name))


def _load_all(folder: Path) -> dict[str, Notebook]:
    paths = notebooks.paths_in(folder)
    return {name: notebooks.load(path, path.relative_to(folder)) for name, path in paths.items()}


def _value(text: str) -> Any:
    """Let 1 equal 1.0."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
