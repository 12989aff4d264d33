"""Keep two notebooks of one name from replacing each other's results in JupyterLab.

Copies in two folders share a name. So do a duplicate that was renamed and the next duplicate, since
a kernel keeps the name that it started with. So the results have a note of who saved them.
"""

import contextlib
import json
import os
from pathlib import Path
from typing import NamedTuple

from svie.compendium import claims, files, ownership
from svie.compendium.files import UserError

_SAME_START = 2.0  # seconds by which two readings of a process's start may differ


class Author(NamedTuple):
    """A notebook's file and its kernel."""

    path: str  # from the folder of results, so that both can be moved together
    inode: int  # which stays with a file that is renamed or saved; 0 if unknown
    pid: int
    started: float  # tells the kernel from a later process with its pid


def this_author(out: Path, notebook: Path) -> Author:
    """Return the notebook at ``notebook`` and the kernel that we are in."""
    import psutil

    path = str(notebook.resolve())
    with contextlib.suppress(ValueError):  # on another drive there is no relative path
        path = os.path.relpath(path, out.resolve())
    return Author(path, _inode(notebook), os.getpid(), psutil.Process().create_time())


def last_saved_from(out: Path, name: str) -> Path | None:
    """Return the notebook that JupyterLab has saved the results of ``name`` from, if it has."""
    author = _last_author(out, name)
    return None if author is None else _path(out, author)


def check(out: Path, name: str, author: Author | None) -> str:
    """Raise if the results of ``name`` are another notebook's, or say whose run they are.

    The sentence is empty if there are none, or if they are the author's own. ``author`` is None
    outside JupyterLab, where a notebook has no path to be told by, and is never refused.
    """
    last = _last_author(out, name)
    if last is not None and last.pid == os.getpid() and _is_running(last):
        return ""
    if author is not None and _has_results(out, name):
        _refuse_a_namesake(out, name, author, last)
    elif last is None:
        return ""
    source = "an earlier run" if last is None else f"an earlier run of {_path(out, last)}"
    return f"They replace those of {source}."


def sign(out: Path, name: str, author: Author | None) -> None:
    """Note that ``author`` is saving the results of ``name``. The caller holds the lock."""
    check(out, name, author)
    if author is None:
        _note(out, name).unlink(missing_ok=True)
    else:
        files.write_whole(_note(out, name), json.dumps(author._asdict()))


def _refuse_a_namesake(out: Path, name: str, author: Author, last: Author | None) -> None:
    ours = _path(out, author)
    if ours.parent.is_dir() and not ours.exists():
        raise UserError(
            f"This kernel knows the notebook by a former name, {name}, and would replace the "
            "results saved under it. Restart the kernel, and run all cells."
        )
    if last is None:
        return

    refusal = f"Not saved: the results called {name} in {out} belong to"
    remedy = "Rename this notebook and restart the kernel, or give it another folder in `out`."
    theirs = _path(out, last)
    if theirs.exists() and not theirs.samefile(ours):
        raise UserError(f"{refusal} {theirs}. {remedy}")
    if _is_running(last):
        raise UserError(
            f"{refusal} another notebook that was opened as {theirs}, and whose kernel is still "
            f"running. {remedy}"
        )
    for renamed in theirs.parent.glob("*.ipynb"):
        same_file = last.inode != 0 and _inode(renamed) == last.inode
        if same_file and renamed.stem != name and not _has_results(out, renamed.stem):
            raise UserError(f"{refusal} the notebook that is now {renamed}. {remedy}")


def _last_author(out: Path, name: str) -> Author | None:
    # `svie reproduce` removes the list of saved files, and then the results are its own.
    if not (ownership.note(out, name).exists() and _has_results(out, name)):
        return None
    try:
        return Author(**json.loads(_note(out, name).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _has_results(out: Path, name: str) -> bool:
    saved = ownership.ever_saved(out, name)
    if any(ownership.belongs_to(name, file) and (out / file).exists() for file in saved):
        return True
    return any(claim.notebook == name for claim in claims.read(out / claims.FILE))


def _is_running(author: Author) -> bool:
    import psutil

    try:
        process = psutil.Process(author.pid)
        same = abs(process.create_time() - author.started) < _SAME_START
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _path(out: Path, author: Author) -> Path:
    return (out.resolve() / author.path).resolve()


def _inode(path: Path) -> int:
    return path.stat().st_ino if path.exists() else 0


def _note(out: Path, name: str) -> Path:
    return out / files.SCRATCH / f"{name}.author"
