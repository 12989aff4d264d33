"""What a folder of results says about each notebook's run."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from svie.compendium import claims, layout, notebooks, ownership, settings
from svie.compendium.notebooks import Notebook

# In the order of the sections of compendium.toml.
SECTIONS = ("guides", "printed", "statements", "repairs", "beyond")


@dataclass
class Entry:
    """What the report knows of a notebook. One that was run in JupyterLab has no page."""

    name: str
    notebook: Notebook | None = None
    original: Notebook | None = None  # its namesake in the compendium
    saved: list[str] = field(default_factory=list)
    rows: list[claims.Claim] = field(default_factory=list)
    borrowed: bool = False  # a proof that the run lacks, shown as it came with the compendium
    unfinished: bool = False  # whether files were saved after its claims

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
        shipped = layout.shipped()
        section = shipped.section_of(self.name)
        return SECTIONS[shipped.sections.index(section) if section and self.original else -1]

    @property
    def run(self) -> dict[str, Any]:
        return self.notebook.run if self.notebook else {}

    @property
    def changed(self) -> dict[str, tuple[str, str]]:
        """Map each parameter that was not at its default to its value and that default."""
        used, source = self.run.get("parameters", {}), self.original or self.notebook
        defaults = source.settled_defaults if source else {}
        defaults |= layout.current().parameters.get(self.name, {})
        return {k: (used[k], defaults[k]) for k in settings.differences(used, defaults)}

    @property
    def is_edited(self) -> bool:
        """Whether it is a user's changed copy of one of the compendium's, under the same name."""
        by_path = f"{self.name}.ipynb" in self.command.split()
        return bool(by_path and self.original and self.run.get("cells") != self.original.cells)

    @property
    def is_experiment(self) -> bool:
        """Whether its verdicts may be about another case than the one that the findings rest on."""
        return bool(self.changed) or self.notebook is None or self.is_edited

    @property
    def command(self) -> str:
        """The command that repeats the run. Version 0.1 did not note it."""
        options = [
            word for k, (value, _) in self.changed.items() for word in ("-p", k, value.strip("'"))
        ]
        name = self.name if self.original else f"{self.name}.ipynb"
        return self.run.get("command") or shlex.join(["svie", "reproduce", name, *options])


def compendium() -> dict[str, Notebook]:
    """Return the compendium's own notebooks."""
    return _load_all(notebooks.source_folder())


def read(out: Path, originals: dict[str, Notebook]) -> list[Entry]:
    """Return an entry for each notebook with results in ``out``, and for each proof."""
    entries = {}
    for name, notebook in _load_all(out / "notebooks").items():
        entries[name] = Entry(
            name, notebook, originals.get(name), ownership.saved_by(notebook.path)
        )
    # Results saved outside `svie reproduce` are not those that an executed notebook shows.
    for name, listed in ownership.noted(out).items():
        saved = [file for file in listed if ownership.fits(name, file)]
        unfinished = claims.FILE.as_posix() not in listed
        entries[name] = Entry(name, None, originals.get(name), saved, unfinished=unfinished)
    for row in claims.read(out / claims.FILE):
        bare = Entry(row.notebook, None, originals.get(row.notebook))
        entries.setdefault(row.notebook, bare).rows.append(row)
    for entry in entries.values():
        entry.saved = [file for file in entry.saved if (out / file).exists()]
    shown = {name for name, entry in entries.items() if entry.notebook}
    absent = [Entry(k, nb, nb, borrowed=True) for k, nb in originals.items() if k not in shown]
    found = [*entries.values(), *(entry for entry in absent if entry.section == "repairs")]
    return sorted(found, key=lambda entry: layout.current(out).reading_order(entry.name))


def _load_all(folder: Path) -> dict[str, Notebook]:
    paths = notebooks.paths_in(folder)
    return {name: notebooks.load(path, path.relative_to(folder)) for name, path in paths.items()}
