"""A compendium: a folder with ``notebooks/`` and a ``compendium.toml`` that describes them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from svie.compendium import files
from svie.compendium.files import COMPENDIUM_FILE, UserError

PACKAGE = Path(__file__).resolve().parents[1]

_KEYS = {"title": str, "sections": list[dict], "parameters": dict, "report": dict}
_SECTION_KEYS = {"heading": str, "notebooks": list[str]}
# Between double quotes, TeX's \beta, \frac, \rho and \tau begin with a control character.
_LOST_BACKSLASH = re.compile(r"[\b\f\r]|(?<![\n\t])\t")
_IN_WORDS = {
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
    list[str]: 'a list of texts, such as ["a", "b"]',
    list[dict]: "a list of tables, each under a heading in double brackets",
}


class Section(NamedTuple):
    """A heading, and the names of the notebooks under it. A name may hold ``*`` and ``?``."""

    heading: str
    notebooks: list[str]


@dataclass(frozen=True)
class Compendium:
    """What a ``compendium.toml`` says.

    Attributes
    ----------
    file
        The file itself. The pages that it names lie beside it.
    root
        The folder of ``notebooks/``, ``tables/`` and ``figures/``.
    title, sections
        The report's title, and the notebooks in reading order.
    parameters
        For some notebooks, the values on which the written findings rest, as Python text.
    report
        The table ``[report]``, which the report reads and checks.
    """

    file: Path
    root: Path
    title: str
    sections: list[Section]
    parameters: dict[str, dict[str, str]]
    report: dict[str, Any]

    @property
    def notebooks(self) -> Path:
        return self.root / "notebooks"

    def section_of(self, name: str) -> Section | None:
        """Return the first section that lists the notebook ``name``."""
        for section in self.sections:
            if any(fnmatchcase(name, pattern) for pattern in section.notebooks):
                return section
        return None

    def reading_order(self, name: str) -> tuple[int, str, str]:
        """Sort key: as the sections list them, then by name, with ``x_9`` before ``x_10``."""
        patterns = [pattern for section in self.sections for pattern in section.notebooks]
        matches = [k for k, pattern in enumerate(patterns) if fnmatchcase(name, pattern)]
        padded = re.sub(r"\d+", lambda number: number[0].zfill(8), name)
        return min(matches, default=len(patterns)), padded, name


def shipped() -> Compendium:
    """Return the compendium that comes with svie: in its wheel, or else in its checkout."""
    in_wheel = PACKAGE / "_shipped"
    return read((in_wheel if in_wheel.is_dir() else PACKAGE.parent) / COMPENDIUM_FILE)


def enclosing(folder: Path | None = None) -> Compendium | None:
    """Return the compendium that holds ``folder``, by default the working directory."""
    root = files.compendium_root(folder)
    if root is None:
        return None
    if (root / COMPENDIUM_FILE).is_file():
        return read(root / COMPENDIUM_FILE)
    return replace(shipped(), root=root)  # a checkout of an earlier release


def current(folder: Path | None = None) -> Compendium:
    """Return the compendium around ``folder``, or the working directory's, or the shipped one."""
    return enclosing(folder) or enclosing() or shipped()


def read(file: Path) -> Compendium:
    """Read a ``compendium.toml``. A mistake in it is a `UserError` that names the key or line."""
    table = _parse(file)
    check_table(table, _KEYS, file, required=["title"])

    sections = []
    for number, section in enumerate(table.get("sections", []), start=1):
        check_table(section, _SECTION_KEYS, file, f"sections[{number}]", required=_SECTION_KEYS)
        sections.append(Section(**section))

    by_notebook = table.get("parameters", {})
    check_table(by_notebook, dict.fromkeys(by_notebook, dict), file, "parameters")
    parameters = {}
    for notebook, values in by_notebook.items():
        parameters[notebook] = {name: repr(value) for name, value in values.items()}

    report = table.get("report", {})
    return Compendium(file, file.parent, table["title"], sections, parameters, report)


def check_table(
    table: Mapping[str, Any],
    kinds: Mapping[str, Any],
    file: Path,
    where: str = "",
    required: Iterable[str] = (),
) -> None:
    """Refuse a key that is unknown, of another type than ``kinds`` gives, or required and empty.

    ``where`` is the name of ``table`` in ``file``, for the message.
    """
    prefix = f"{where}." if where else ""
    for key, value in table.items():
        if key not in kinds:
            hint = suggestion(key, kinds) or f" The keys here are {', '.join(kinds)}."
            raise UserError(f"{file}: there is no key {prefix + key!r}.{hint}")
        if not _has_kind(value, kinds[key]):
            wanted = _IN_WORDS.get(kinds[key], str(kinds[key]))
            raise UserError(f"{file}: {prefix}{key} must be {wanted}, got {value!r}.")
        if isinstance(value, str) and _LOST_BACKSLASH.search(value):
            raise UserError(
                f"{file}: {prefix}{key} holds a control character: {value!r}. "
                "Put text with a backslash between single quotes."
            )
    for key in required:
        if not str(table.get(key, "")).strip():
            raise UserError(f"{file}: {prefix}{key} is missing or empty.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest of ``known``, or nothing if none is close."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _parse(file: Path) -> dict[str, Any]:
    try:
        text = file.read_text("utf-8-sig")
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UserError(f"{file}, line {line}, is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        cause = str(error).replace("end of document", f"the end, line {len(text.splitlines())}")
        raise UserError(
            f"{file} is not valid TOML: {cause}. Text goes between straight quotes, "
            "and between single ones if it holds a backslash."
        ) from None


def _has_kind(value: Any, kind: Any) -> bool:
    if get_origin(kind) is list:
        (item_kind,) = get_args(kind)
        return isinstance(value, list) and all(isinstance(item, item_kind) for item in value)
    return isinstance(value, kind)
