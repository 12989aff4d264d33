"""Read a notebook's file without running it, and find the notebooks that a user names."""

import hashlib
import json
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from svie.compendium import layout, settings
from svie.compendium.files import UserError

INJECTED = "injected-parameters"  # papermill's tag for the cell that holds a run's given values


@dataclass(frozen=True)
class Notebook:
    """A notebook's file, as it was when read.

    Attributes
    ----------
    path, place
        Where it is, and where it belongs under a ``notebooks/`` folder.
    content, cells
        Its bytes, and the `digest` of its cells' sources.
    title, parameters
        Its first heading, and the assignments of its cell tagged ``parameters``.
    exclusive
        Whether it measures time, and must run alone.
    run
        What the last ``svie reproduce`` noted in its metadata.
    injected
        The source of the cell that held the values given for that run.
    out
        The default of its parameter ``out``, or None unless that is the folder of its `Record`.
    in_compendium
        Whether it was chosen as one of the compendium's, and is no copy from elsewhere.
    """

    path: Path
    place: Path
    content: bytes
    cells: str
    title: str
    parameters: dict[str, settings.Parameter]
    exclusive: bool
    run: dict[str, Any]
    injected: str | None
    out: str | None
    in_compendium: bool = False

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def defaults(self) -> dict[str, str]:
        """The values in its parameters cell, as Python text."""
        return {name: parameter.default for name, parameter in self.parameters.items()}

    @property
    def settled_defaults(self) -> dict[str, str]:
        """The defaults at its last run, before any edit that JupyterLab has saved since."""
        if self.injected:  # that run's values were given, and are not defaults
            return self.defaults
        return self.defaults | self.run.get("parameters", {})

    @property
    def edited_since_run(self) -> bool:
        return self.run.get("cells", self.cells) != self.cells

    @property
    def is_unedited_copy(self) -> bool:
        """Whether a run left it so. One that was run in place is a source, with a null "copy"."""
        is_source = "copy" in self.run and self.run["copy"] is None
        return self.run.get("cells") == self.cells and not is_source


class _Cell(NamedTuple):
    source: str
    tags: list[str]


def load(path: Path, place: Path | None = None, *, in_compendium: bool = False) -> Notebook:
    """Read the notebook at ``path``."""
    content = path.read_bytes()
    try:
        document = json.loads(content)
        cells = [_read_cell(cell) for cell in document["cells"]]
        parameters_cell = _tagged(cells, "parameters") or _Cell("", [])
        parameters = settings.declared(parameters_cell.source)
        run = dict(document["metadata"].get("svie", {}))
    except SyntaxError as error:
        raise UserError(f"The parameters cell of {path} is not plain Python: {error}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{path} is not a Jupyter notebook ({error}).") from None

    sources = [cell.source for cell in cells]
    injected_cell = _tagged(cells, INJECTED)
    return Notebook(
        path=path.absolute(),
        place=place or Path(path.name),
        content=content,
        cells=digest(sources),
        title=_heading(sources) or path.stem,
        parameters=parameters,
        exclusive="exclusive" in parameters_cell.tags,
        run=run,
        injected=injected_cell.source if injected_cell else None,
        out=_default_folder(parameters, sources),
        in_compendium=in_compendium,
    )


def load_if_possible(path: Path) -> Notebook | None:
    """Read the notebook at ``path``, or return None if it is missing or damaged."""
    try:
        return load(path)
    except (OSError, UserError):
        return None


def digest(content: Any) -> str:
    """Fingerprint a part of a notebook, to tell later whether it was edited since its run."""
    text = json.dumps(content, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def fingerprint(text: str | bytes) -> str:
    """Fingerprint all of a notebook's file but its white space and the notes of its run."""
    document = json.loads(text)
    document["metadata"]["svie"] = None
    return digest(document)


def paths_in(folder: Path) -> dict[str, Path]:
    """Map the names of the notebooks under ``folder`` to their files, in reading order."""
    found: dict[str, Path] = {}
    for path in sorted(folder.rglob("*.ipynb")):
        if any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        if path.stem in found:
            raise UserError(f"{found[path.stem]} and {path} have the same name. Rename one.")
        found[path.stem] = path
    names = sorted(found, key=layout.current(folder).reading_order)
    return {name: found[name] for name in names}


def choose(words: list[str], compendium: layout.Compendium | None = None) -> list[Notebook]:
    """Return the notebooks that ``words`` name, or all of them. A word may be a file's path."""
    folder = (compendium or layout.current()).notebooks
    known = paths_in(folder)
    places = {name: path.relative_to(folder) for name, path in known.items()}
    paths = [_find(word, folder, places) for word in words] or list(known.values())
    if not paths:
        raise UserError(f"There are no notebooks in {folder}.")

    chosen: dict[str, Notebook] = {}
    for path in paths:
        name = path.stem
        if name not in chosen:
            in_compendium = name in known and known[name].samefile(path)
            chosen[name] = load(path, places.get(name), in_compendium=in_compendium)
        elif not chosen[name].path.samefile(path):
            raise UserError(f"{chosen[name].path} and {path} have the same name.")
    return list(chosen.values())


def unmatched_names(compendium: layout.Compendium, chosen: list[Notebook]) -> list[str]:
    """Name each key that fits no notebook of ``compendium``, or no parameter of a chosen one."""
    known = paths_in(compendium.notebooks)
    named = [("parameters", name) for name in compendium.parameters]
    for number, section in enumerate(compendium.sections, start=1):
        named += [(f"sections[{number}].notebooks", pattern) for pattern in section.notebooks]

    remarks = []
    for key, pattern in named:
        if not any(fnmatchcase(name, pattern) for name in known):
            hint = layout.suggestion(pattern, known)
            remarks.append(f"{pattern!r} in {key} is no notebook.{hint}")
    for notebook in chosen:
        for name in compendium.parameters.get(notebook.name, {}):
            if notebook.in_compendium and name not in notebook.parameters:
                hint = layout.suggestion(name, notebook.parameters)
                remarks.append(f"{name!r} in parameters.{notebook.name} is no parameter.{hint}")
    return list(dict.fromkeys(remarks))


def _find(word: str, folder: Path, places: dict[str, Path]) -> Path:
    """Return the file ``word``, or else the notebook in ``folder`` that it spells loosely."""
    if word.endswith(".ipynb") and Path(word).is_file():
        return Path(word)

    # A path through any other folder means a user's copy, and ours must not run in its place.
    *parents, file_name = word.replace("\\", "/").split("/")
    subfolders = {part for place in places.values() for part in place.parent.parts}
    if not set(parents) <= {".", "notebooks", *subfolders}:
        raise UserError(f"There is no file {word}.")

    stem = file_name.removesuffix(".ipynb")
    spellings = {_simplified(name): place for name, place in places.items()}
    place = places.get(stem) or spellings.get(_simplified(stem))
    if place is None:
        hint = layout.suggestion(_simplified(stem), places)
        raise UserError(f"There is no notebook {word!r}.{hint} 'svie list' shows them all.")
    return folder / place


def _simplified(name: str) -> str:
    """Keep the runs of letters and of digits: ``Lemma 3.10`` becomes ``lemma_3_10``."""
    return "_".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))


def _read_cell(cell: dict[str, Any]) -> _Cell:
    return _Cell("".join(cell["source"]), cell["metadata"].get("tags", []))


def _tagged(cells: list[_Cell], tag: str) -> _Cell | None:
    return next((cell for cell in cells if tag in cell.tags), None)


def _heading(sources: list[str]) -> str:
    """Return the heading that opens the first cell, if one does."""
    first_line = sources[0].lstrip().partition("\n")[0] if sources else ""
    return first_line.removeprefix("# ").strip() if first_line.startswith("# ") else ""


def _default_folder(parameters: dict[str, settings.Parameter], sources: list[str]) -> str | None:
    if "out" not in parameters or not any(map(settings.gives_out_to_a_record, sources)):
        return None
    try:
        return str(settings.evaluate(parameters["out"].default) or "")
    except ValueError:
        return None
