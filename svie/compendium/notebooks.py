"""Find the notebooks, in a checkout or in the installed package."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from svie.compendium import files, settings
from svie.compendium.claims import reading_order
from svie.compendium.files import UserError

PACKAGE = Path(__file__).resolve().parents[1]
INJECTED = "injected-parameters"


@dataclass(frozen=True)
class Notebook:
    """A notebook's file as it was when read, and its place under a ``notebooks/`` folder."""

    path: Path
    place: Path
    content: bytes
    cells: str  # the digest of their sources
    title: str
    parameters: dict[str, settings.Parameter]
    exclusive: bool
    run: dict[str, Any]  # what the last `svie reproduce` noted in its metadata
    injected: str | None  # the cell that held the values given for that run
    out: str | None  # the default of the parameter that it passes to `Record` as its folder
    shipped: bool = False  # whether it is one of the compendium's, and no user's copy

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def defaults(self) -> dict[str, str]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    @property
    def settled_defaults(self) -> dict[str, str]:
        """The defaults at its last run, before any edit that JupyterLab has saved since."""
        return self.defaults | ({} if self.injected else self.run.get("parameters", {}))

    @property
    def edited_since_run(self) -> bool:
        return self.run.get("cells", self.cells) != self.cells

    @property
    def is_unedited_copy(self) -> bool:
        """Whether a run left it so. One that was run in place is a source, with a null "copy"."""
        return self.run.get("cells") == self.cells and self.run.get("copy", "") is not None


def load(path: Path, place: Path | None = None, *, shipped: bool = False) -> Notebook:
    """Read the notebook at ``path``."""
    content = path.read_bytes()
    try:
        document = json.loads(content)
        cells = [("".join(c["source"]), c["metadata"].get("tags", [])) for c in document["cells"]]
        source, tags = next((cell for cell in cells if "parameters" in cell[1]), ("", []))
        parameters = settings.declared(source)
        run = dict(document["metadata"].get("svie", {}))
    except SyntaxError as error:
        raise UserError(f"The parameters cell of {path} is not plain Python: {error}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{path} is not a Jupyter notebook ({error}).") from None
    sources, out = [source for source, _ in cells], None
    if "out" in parameters and re.search(r"Record\([^,()]*,\s*out\s*[,)]", "\n".join(sources)):
        with contextlib.suppress(ValueError):
            out = str(settings.evaluate(parameters["out"].default) or "")
    heading = re.match(r"\s*# +(.*)", cells[0][0]) if cells else None
    return Notebook(
        path=path.absolute(),
        place=place or Path(path.name),
        content=content,
        cells=digest(sources),
        title=heading[1].strip() if heading else path.stem,
        parameters=parameters,
        exclusive="exclusive" in tags,
        run=run,
        injected=next((source for source, tags in cells if INJECTED in tags), None),
        out=out,
        shipped=shipped,
    )


def load_if_possible(path: Path) -> Notebook | None:
    """Read the notebook at ``path``, or return None if it is missing or damaged."""
    try:
        return load(path)
    except (OSError, UserError):
        return None


def digest(content: Any) -> str:
    """Fingerprint a part of a notebook, to tell later whether it was edited since its run."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def fingerprint(text: str | bytes) -> str:
    """Fingerprint all of a notebook's file but its layout and the notes of its run."""
    document = json.loads(text)
    return digest(document | {"metadata": document["metadata"] | {"svie": None}})


def source_folder() -> Path:
    """Return the notebooks of the checkout we are in, or else those that came with the package."""
    if checkout := files.enclosing_checkout():
        return checkout / "notebooks"
    shipped = PACKAGE / "_notebooks"
    return shipped if shipped.is_dir() else PACKAGE.parent / "notebooks"


def paths_in(folder: Path) -> dict[str, Path]:
    """Map the names of the notebooks under ``folder`` to their files, in reading order."""
    found: dict[str, Path] = {}
    for path in sorted(folder.rglob("*.ipynb"), key=lambda path: reading_order(path.stem)):
        if any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        if found.setdefault(path.stem, path) != path:
            raise UserError(f"{found[path.stem]} and {path} have the same name. Rename one.")
    return found


def choose(words: list[str]) -> list[Notebook]:
    """Return the notebooks that ``words`` name, or all of them. A word may be a file's path."""
    folder = source_folder()
    known = paths_in(folder)
    spellings = {_simplified(name): path for name, path in known.items()}
    chosen: dict[str, Notebook] = {}
    for word in words or known:
        stem = re.split(r"[/\\]", word)[-1].removesuffix(".ipynb")
        if word.endswith(".ipynb") and Path(word).is_file():
            path = Path(word)
        elif not _could_be_ours(word):
            raise UserError(f"There is no file {word}.")
        elif match := known.get(stem) or spellings.get(_simplified(stem)):
            path = match
        else:
            hint = nearest(_simplified(stem), known)
            raise UserError(f"There is no notebook {word!r}.{hint} 'svie list' shows them all.")
        namesake = known.get(path.stem)
        place = namesake.relative_to(folder) if namesake else None
        notebook = load(path, place, shipped=namesake is not None and namesake.samefile(path))
        if not chosen.setdefault(notebook.name, notebook).path.samefile(path):
            raise UserError(f"{chosen[notebook.name].path} and {path} have the same name.")
    if not chosen:
        raise UserError(f"There are no notebooks in {folder}.")
    return list(chosen.values())


def nearest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest of ``known``, or nothing if none is close."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _could_be_ours(word: str) -> bool:
    """Tell a loose spelling of one of our notebooks from a mistyped path to a user's copy."""
    return set(re.split(r"[/\\]", word)[:-1]) <= {".", "notebooks", "beyond", "repairs"}


def _simplified(name: str) -> str:
    return "_".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))
