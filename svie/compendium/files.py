"""Where results go, and how files are replaced: whole or not at all, and only svie's own."""

import contextlib
import filecmp
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

# The runner sets these for the kernel that it starts.
OUT_VARIABLE = "SVIE_OUT"
NAME_VARIABLE = "SVIE_NOTEBOOK"

SCRATCH = ".svie"
COMPENDIUM_FILE = "compendium.toml"


class UserError(Exception):
    """A mistake that the command line reports in a sentence, with no traceback."""


def compendium_root(inside: Path | None = None) -> Path | None:
    """Return the top of the compendium that holds ``inside``, or else the working directory."""
    inside = (inside or Path.cwd()).resolve()
    for folder in [inside, *inside.parents]:
        # A checkout of an earlier release has no file to mark it.
        is_checkout = (folder / "notebooks").is_dir() and (folder / "svie/compendium").is_dir()
        if (folder / COMPENDIUM_FILE).is_file() or is_checkout:
            return folder
    return None


def results_folder() -> Path:
    """Return the folder for results that must not replace a compendium's stored ones."""
    return (compendium_root() or Path.cwd()) / "results"


def scratch(out: Path) -> Path:
    """Return the folder for work in progress. Being inside ``out``, it is a rename away."""
    folder = out / SCRATCH
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def lock(out: Path) -> FileLock:
    """Return the lock that lets one process at a time change the results in ``out``."""
    return FileLock(scratch(out) / "lock")


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace ``path``, so that a reader, a crash or a full disk never meets half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def replace_together(changes: Mapping[Path, Path | None], stage: Path) -> None:
    """Move each value onto its key, or delete the key for None. If one step fails, undo them all.

    The backups go in ``stage``, which must be on the same file system as the keys.
    """
    backups: dict[Path, Path | None] = {}  # None where there was no file
    for number, (path, new) in enumerate(changes.items()):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            backups[path] = None
        elif new is None or not filecmp.cmp(path, new, shallow=False):
            backups[path] = shutil.copyfile(path, stage / f"backup-{number}")

    done = []
    try:
        for path in backups:
            _put(changes[path], path)
            done.append(path)
    except BaseException:
        for path in done:
            _put(backups[path], path)
        raise


def replace_own(out: Path, owner: str, contents: Mapping[str, bytes]) -> None:
    """Write a set of files in place of the set that ``owner`` wrote before: all or none.

    A note in the scratch folder holds the digest of each file written. An earlier file is removed
    only if it is in that note and unchanged, so whatever a user has added or edited stays.

    Parameters
    ----------
    out
        The folder of results, whose `lock` the caller holds.
    owner
        The name of the note, such as ``"report"``.
    contents
        Maps each file's path under ``out``, written with slashes, to its bytes.
    """
    note = scratch(out) / f"{owner}.own"
    outdated = [out / name for name in _unchanged(out, note) if name not in contents]
    digests = {name: _digest(content) for name, content in contents.items()}
    wanted = {out / name: content for name, content in contents.items()}
    wanted[note] = json.dumps(digests, indent=1).encode()

    with tempfile.TemporaryDirectory(dir=scratch(out)) as stage:
        changes: dict[Path, Path | None] = dict.fromkeys(outdated)
        for number, (path, content) in enumerate(wanted.items()):
            draft = Path(stage, f"new-{number}")
            draft.write_bytes(content)
            changes[path] = draft
        replace_together(changes, Path(stage))

    for path in outdated:
        with contextlib.suppress(OSError):  # unless it is empty
            path.parent.rmdir()


def _unchanged(out: Path, note: Path) -> list[str]:
    """Return the files under ``out`` that are as ``note`` lists them. A lost note lists none."""
    try:
        digests = dict(json.loads(note.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return []
    names = []
    for name, digest in digests.items():
        path = out / name
        is_inside = Path(os.path.abspath(path)).is_relative_to(os.path.abspath(out))
        if is_inside and path.is_file() and _digest(path.read_bytes()) == digest:
            names.append(name)
    return names


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _put(new: Path | None, path: Path) -> None:
    if new is None:
        path.unlink(missing_ok=True)
    else:
        new.replace(path)
