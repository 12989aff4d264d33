"""Move one notebook's staged results into place: all of them, or none."""

import contextlib
import filecmp
import re
import shutil
import signal
from collections.abc import Iterator
from pathlib import Path

from svie.compendium import claims, files, notebooks
from svie.compendium.files import UserError


def store(notebook: notebooks.Notebook, stage: Path, out: Path) -> list[claims.Claim]:
    """Replace the notebook's earlier results in ``out`` by those in ``stage``."""
    executed, target = stage / "executed" / notebook.place.name, out / "notebooks" / notebook.place
    found = claims.read(stage / claims.FILE)
    with files.lock(out), _uninterrupted():
        in_place = target.exists() and target.samefile(notebook.path)
        if in_place and target.read_bytes() != notebook.content:
            raise UserError("its file was edited during the run, and is left as you saved it")
        changes: dict[Path, Path | None] = {out / name: None for name in saved_by(target)}
        changes |= {out / name: stage / name for name in saved_by(executed)}
        files.write_whole(stage / "claims", claims.merged(out / claims.FILE, notebook.name, found))
        changes |= {out / claims.FILE: stage / "claims", target: executed}
        _apply(changes, stage)
    return found


def protect_edits(notebook: notebooks.Notebook, out: Path) -> None:
    """Refuse a run that would overwrite another notebook that the user has written or edited."""
    target = out / "notebooks" / notebook.place
    try:
        there = notebooks.load(target)
    except (OSError, UserError):
        return
    if there.cells not in (notebook.cells, there.run.get("cells")):
        raise UserError(
            f"{target} has edits that this run would overwrite. To run that copy, give its path "
            "instead of a name; or choose another --out."
        )


def saved_by(path: Path) -> list[str]:
    """Return the tables and figures that the run of the notebook at ``path`` saved."""
    try:
        names = notebooks.load(path).run.get("files", [])
    except (OSError, UserError):
        return []
    # A renamed copy carries the list of its original, and a stranger's notebook any list at all.
    own = rf"(tables|figures)/{re.escape(path.stem)}(_[\w.-]+)?\.\w+"
    return [name for name in names if re.fullmatch(own, name)]


def _apply(changes: dict[Path, Path | None], stage: Path) -> None:
    """Replace each key by its value, or delete it for None. Undo everything if one step fails."""
    backups: dict[Path, Path | None] = {}
    for number, (path, new) in enumerate(changes.items()):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            backups[path] = None
        elif new is None or not filecmp.cmp(path, new, shallow=False):
            backups[path] = Path(shutil.copy2(path, stage / f"backup-{number}"))
    done = []
    try:
        for path in backups:
            _put(changes[path], path)
            done.append(path)
    except OSError:
        for path in done:
            _put(backups[path], path)
        raise


def _put(new: Path | None, path: Path) -> None:
    if new is None:
        path.unlink(missing_ok=True)
    else:
        new.replace(path)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block ends."""
    pending: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: pending.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in pending:
            signal.raise_signal(received)
