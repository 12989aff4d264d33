"""Where results go, and how they are written whole or not at all."""

import os
import uuid
from pathlib import Path

from filelock import FileLock

# The runner sets these for the kernel that it starts.
OUT_VARIABLE = "SVIE_OUT"
NAME_VARIABLE = "SVIE_NOTEBOOK"
SCRATCH = ".svie"


class UserError(Exception):
    """A mistake that the command line reports in a sentence, with no traceback."""


def enclosing_checkout() -> Path | None:
    """Return the checkout of this project that holds the working directory, if there is one."""
    for folder in [Path.cwd(), *Path.cwd().parents]:
        if (folder / "notebooks").is_dir() and (folder / "svie" / "compendium").is_dir():
            return folder
    return None


def results_folder() -> Path:
    """Return the folder for results that must not replace the committed ones."""
    return (enclosing_checkout() or Path.cwd()) / "results"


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
