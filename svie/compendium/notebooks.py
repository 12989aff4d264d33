"""Find the notebooks, in a checkout or in the installed package."""

import ast
import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from svie.compendium import files
from svie.compendium.claims import reading_order
from svie.compendium.files import UserError

PACKAGE = Path(__file__).resolve().parents[1]


class Parameter(NamedTuple):
    """An assignment in a parameters cell: its right-hand side as written, and its comment."""

    default: str
    comment: str


@dataclass(frozen=True)
class Notebook:
    """A notebook's file as it was when read, and its place under a ``notebooks/`` folder."""

    path: Path
    place: Path
    content: bytes
    cells: str  # the digest of their sources
    title: str
    parameters: dict[str, Parameter]
    exclusive: bool
    run: dict[str, Any]  # what the last `svie reproduce` noted in its metadata

    @property
    def name(self) -> str:
        return self.path.stem


def load(path: Path, place: Path | None = None) -> Notebook:
    """Read the notebook at ``path``."""
    content = path.read_bytes()
    try:
        document = json.loads(content)
        cells = [("".join(c["source"]), c["metadata"].get("tags", [])) for c in document["cells"]]
        source, tags = next((cell for cell in cells if "parameters" in cell[1]), ("", []))
        parameters = declared(source)
        run = document["metadata"].get("svie", {})
    except SyntaxError as error:
        raise UserError(f"The parameters cell of {path} is not plain Python: {error}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{path} is not a Jupyter notebook ({error}).") from None
    heading = re.match(r"\s*# +(.*)", cells[0][0]) if cells else None
    title = heading[1].strip() if heading else path.stem
    place = place or Path(path.name)
    text = digest(source for source, _ in cells)
    return Notebook(
        path.absolute(), place, content, text, title, parameters, "exclusive" in tags, run
    )


def declared(source: str) -> dict[str, Parameter]:
    """Return the parameters of a cell. Papermill's own reader drops any line with a second "="."""
    lines = source.encode().splitlines()
    found = {}
    for node in ast.parse(source).body:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=ast.expr() as value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                after = lines[(node.end_lineno or 1) - 1][node.end_col_offset :].decode().strip()
                above = lines[max(node.lineno - 2, 0)].decode().strip()
                comment = next((text for text in (after, above) if text.startswith("#")), "")
                found[name] = Parameter(ast.unparse(value), comment.lstrip("# "))
    return found


def digest(sources: Iterable[str]) -> str:
    """Fingerprint the cells of a notebook, to tell later whether it was edited since its run."""
    return hashlib.sha256(json.dumps(list(sources)).encode()).hexdigest()[:16]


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
        notebook = load(path, namesake.relative_to(folder) if namesake else None)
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
