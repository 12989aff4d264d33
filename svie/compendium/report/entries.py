"""What a folder of results says about each notebook's run."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from svie.compendium import claims, layout, notebooks, ownership, settings
from svie.compendium.notebooks import Notebook


class Change(NamedTuple):
    """A parameter's value in a run, and the value that it departs from. Both are Python text."""

    value: str
    usual: str
    is_default: bool  # False if the default itself has left the value that the findings rest on


@dataclass
class Entry:
    """One notebook in the report."""

    name: str
    notebook: Notebook | None = None  # as it was executed; a run in JupyterLab leaves none
    original: Notebook | None = None  # the compendium's, unless this one is a user's own
    saved: list[str] = field(default_factory=list)  # its tables and figures
    rows: list[claims.Claim] = field(default_factory=list)
    findings_values: dict[str, str] = field(default_factory=dict)  # of its parameters
    borrowed: bool = False  # not run, but shown as it came with the compendium
    unfinished: bool = False  # files were saved after its claims
    gone: bool = False  # only its claims are left in its compendium

    @property
    def source(self) -> str:
        """The notebook's file in the site, or "" if there is none."""
        return f"notebooks/{self.notebook.place.as_posix()}" if self.notebook else ""

    @property
    def page(self) -> str:
        """Its page in the site, or "" if there is none."""
        return self.source.removesuffix(".ipynb") + ".html" if self.notebook else ""

    @property
    def title(self) -> str:
        return self.notebook.title if self.notebook else self.name

    @property
    def run(self) -> dict[str, Any]:
        """What ``svie reproduce`` noted in the executed notebook."""
        return self.notebook.run if self.notebook else {}

    @property
    def changed(self) -> dict[str, Change]:
        """The parameters that were not at the findings' values, or else not at their defaults."""
        if self.notebook is None:
            return {}
        used = self.run.get("parameters", {})
        defaults = (self.original or self.notebook).settled_defaults
        usual = defaults | self.findings_values
        edited = settings.differences(defaults, usual)
        return {
            name: Change(used[name], usual[name], is_default=name not in edited)
            for name in settings.differences(used, usual)
        }

    @property
    def was_run_by_path(self) -> bool:
        """Whether the command named a file, and not one of the compendium's notebooks."""
        words = shlex.split(self.run.get("command", ""))
        return any(Path(word).name == f"{self.name}.ipynb" for word in words)

    @property
    def ran_as(self) -> str:
        """The name under which its outputs were made. A duplicate has those of its original."""
        words = shlex.split(self.run.get("command", ""))
        return Path(words[2]).name.removesuffix(".ipynb") if len(words) > 2 else self.name

    @property
    def is_edited(self) -> bool:
        """Whether it is a user's changed copy of one of the compendium's notebooks."""
        if self.original is None or not self.was_run_by_path:
            return False
        return self.run.get("cells") != self.original.cells

    @property
    def is_experiment(self) -> bool:
        """Whether its verdicts may be about another case than the one that the findings rest on."""
        return bool(self.changed) or self.notebook is None or self.is_edited

    @property
    def command(self) -> str:
        """The command that repeats the run, from any folder if it is not the compendium's."""
        bare_file = f"{self.name}.ipynb"
        if "command" in self.run:
            _svie, _reproduce, target, *options = shlex.split(self.run["command"])
        else:  # the first release noted none
            target = self.name if self.original else bare_file
            options = []
            for name, change in self.changed.items():
                options += ["-p", name, change.value.strip("'")]
        # Earlier releases noted a copy without its folder. The executed notebook has its cells.
        if self.notebook and target == bare_file:
            target = str(self.notebook.path)
        return shlex.join(["svie", "reproduce", target, *options])


def read(out: Path) -> tuple[list[Entry], layout.Compendium | None]:
    """Return an entry for each notebook with results in ``out``, and the compendium they are of.

    That is the compendium that holds ``out``, or else the one whose notebooks made them.
    """
    entries = _entries(out)
    failed = [Entry(path.stem, notebooks.load(path)) for path in failed_runs(out)]
    home = layout.enclosing(out)
    compendium = home or _maker(entries + failed)
    if compendium is None:
        return entries, None
    originals = load_all(compendium.notebooks)
    for entry in entries:
        has_only_claims = not (entry.notebook or entry.saved or entry.name in originals)
        entry.gone = has_only_claims and out.resolve() == compendium.root.resolve()
        if _stems_from(entry, originals.get(entry.name), at_home=home is not None):
            entry.original = originals[entry.name]
            entry.findings_values = compendium.parameters.get(entry.name, {})
    return entries, compendium


def failed_runs(out: Path) -> list[Path]:
    """Return the notebooks whose last run failed, as far as they ran."""
    return sorted(out.glob("failed/*.ipynb"))


def load_all(folder: Path) -> dict[str, Notebook]:
    """Read the notebooks under ``folder``, by name."""
    paths = notebooks.paths_in(folder)
    return {name: notebooks.load(path, path.relative_to(folder)) for name, path in paths.items()}


def _entries(out: Path) -> list[Entry]:
    """Join the executed notebooks, the notes of saved files and the claims, by notebook."""
    entries = {}
    for name, notebook in load_all(out / "notebooks").items():
        entries[name] = Entry(name, notebook, saved=ownership.saved_by(notebook.path))
    # Results saved outside `svie reproduce` are not those that an executed notebook shows.
    for name, listed in ownership.noted(out).items():
        saved = [file for file in listed if ownership.belongs_to(name, file)]
        unfinished = claims.FILE.as_posix() not in listed
        entries[name] = Entry(name, saved=saved, unfinished=unfinished)
    for row in claims.read(out / claims.FILE):
        entry = entries.setdefault(row.notebook, Entry(row.notebook))
        entry.rows.append(row)
    for entry in entries.values():
        entry.saved = [file for file in entry.saved if (out / file).exists()]
    return list(entries.values())


def _maker(entries: list[Entry]) -> layout.Compendium | None:
    """Return the compendium that we work in, or the package's, if one of ``entries`` is its run.

    A copy counts only if the findings rest on its original. A copy of a template is the user's.
    """
    for compendium in filter(None, [layout.enclosing(), layout.shipped()]):
        originals = load_all(compendium.notebooks)
        for entry in entries:
            was_run_by_name = entry.notebook is not None and not entry.was_run_by_path
            counts = was_run_by_name or entry.name in compendium.parameters
            if counts and _stems_from(entry, originals.get(entry.name), at_home=False):
                return compendium
    return None


def _stems_from(entry: Entry, namesake: Notebook | None, at_home: bool) -> bool:
    """Tell a run of ``namesake``, or of a copy of it, from a user's notebook of the same name."""
    if namesake is None:
        return False
    if entry.notebook is None:  # saved from JupyterLab, so only its folder and its claims can tell
        return at_home or any(row.claim.encode() in namesake.content for row in entry.rows)
    return not entry.was_run_by_path or entry.title == namesake.title
