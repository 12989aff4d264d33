"""Which notebook each table and figure in a folder of results belongs to.

An executed notebook lists its files. JupyterLab and plain papermill leave no notebook among the
results, so there a `Record` keeps the list, in a note of its own.
"""

import re
from pathlib import Path

from svie.compendium import claims, files, notebooks
from svie.compendium.files import UserError


def belongs_to(name: str, file: str) -> bool:
    """Tell whether a notebook called ``name`` could have saved ``file``."""
    return bool(re.fullmatch(rf"(tables|figures)/{re.escape(name)}(_[\w.-]+)?\.\w+", file))


def saved_by(path: Path) -> list[str]:
    """Return the tables and figures that the run of the notebook at ``path`` saved."""
    notebook = notebooks.load_if_possible(path)
    listed = notebook.run.get("files", []) if notebook else []
    # A renamed copy carries the list of its original, and a stranger's notebook any list at all.
    return listed if all(belongs_to(path.stem, file) for file in listed) else []


def note(out: Path, name: str) -> Path:
    """Return the list of what ``name`` has saved in ``out`` since its last ``svie reproduce``.

    While that file exists, the executed notebook in ``out`` shows another run than the results do.
    """
    return out / files.SCRATCH / f"{name}.saved"


def noted(out: Path) -> dict[str, list[str]]:
    """Map the name of each notebook that has a note in ``out`` to the files in it."""
    notes = out.glob(f"{files.SCRATCH}/*.saved")
    return {path.stem: path.read_text("utf-8").splitlines() for path in notes}


def ever_saved(out: Path, name: str) -> set[str]:
    """Return the files in ``out`` that ``name`` is known to have saved, however it was run."""
    saved = set(noted(out).get(name, []))
    for executed in out.glob("notebooks/**/*.ipynb"):
        if executed.stem == name:
            saved.update(saved_by(executed))
    return saved


def others(out: Path, name: str) -> dict[str, str]:
    """Map the files of notebooks whose names overlap with ``name`` to their owners."""

    def overlaps(other: str) -> bool:
        return other.startswith(f"{name}_") or name.startswith(f"{other}_")

    executed = [path for path in out.glob("notebooks/**/*.ipynb") if overlaps(path.stem)]
    lists = [(path.stem, saved_by(path)) for path in executed]
    lists += [(other, listed) for other, listed in noted(out).items() if overlaps(other)]
    owners = {}
    for other, listed in lists:
        for file in listed:
            if belongs_to(other, file) and (out / file).exists():
                owners[file] = other
    return owners


def refuse_others(out: Path, name: str, wanted: list[str]) -> None:
    """Raise if one of the ``wanted`` files belongs to another notebook."""
    for file, owner in others(out, name).items():
        if file in wanted:
            raise UserError(f"{out / file} belongs to the notebook {owner}. Rename {name}.")


def keep(out: Path, path: Path) -> str:
    """Copy a file that is about to be replaced to ``kept/``, and return a remark that says so."""
    content = path.read_bytes()
    kept = out / "kept" / notebooks.digest(content.hex())[:8] / path.name
    files.write_whole(kept, content)
    return f"{path} may have had your changes, and is kept as {kept}"


def unowned(out: Path, name: str, wanted: list[str]) -> list[str]:
    """Return those of the ``wanted`` files that exist, though no run of ``name`` has saved them."""
    own = ever_saved(out, name) | {claims.FILE.as_posix()}
    return [file for file in wanted if file not in own and (out / file).is_file()]


def take(out: Path, name: str, wanted: list[str]) -> list[str]:
    """Add files to the note of ``name``, unless one is another's. The caller holds the lock.

    One that is nobody's is kept first, and the remarks on those are returned.
    The note lists the claims only while they are the last thing saved, as after a finished run.
    """
    refuse_others(out, name, wanted)
    remarks = [keep(out, out / file) for file in unowned(out, name, wanted)]
    earlier = set(noted(out).get(name, [])) - {claims.FILE.as_posix()}
    files.write_whole(note(out, name), "\n".join(sorted({*earlier, *wanted})))
    return remarks
