"""Move one run's staged results into place: all of them or none, and over nobody's work."""

import contextlib
import filecmp
import shutil
import signal
from collections.abc import Iterator
from pathlib import Path

from svie.compendium import claims, files, notebooks, ownership, settings
from svie.compendium.files import UserError
from svie.compendium.ownership import saved_by
from svie.compendium.runner.plan import Run


def check(run: Run) -> None:
    """Refuse a run whose results would replace a user's edits, or another notebook's results."""
    source, out = run.notebook, run.out
    claims.merged(out / claims.FILE, source.name, [])
    if source.name == claims.FILE.stem:
        raise UserError(f"A notebook called {source.name} would replace {claims.FILE}. Rename it.")
    main_files = [f"tables/{source.name}.csv", f"figures/{source.name}.pdf"]
    ownership.refuse_others(out, source.name, main_files)
    if run.in_place:
        if source.path.read_bytes() != source.content:
            raise UserError("its file was edited during the run, and is left as you saved it")
        as_given = (None, settings.injection(source.run.get("given", {})))
        if source.injected not in as_given and source.cells != source.run.get("cells"):
            raise UserError(
                f"A run would drop the cell tagged {notebooks.INJECTED} from {source.path}. "
                "Move its values to the parameters cell, and delete it."
            )
    elif run.target.exists():
        there = notebooks.load_if_possible(run.target)
        if there is None or not (there.cells == source.cells or there.is_unedited_copy):
            raise UserError(
                f"{run.target} has edits that this run would overwrite. To run that copy, give its "
                "path instead of a name; or move it away, or choose another --out."
            )


def store(run: Run, stage: Path, notes: list[str]) -> list[claims.Claim]:
    """Replace the earlier results of ``run`` by those in ``stage``, and return its claims."""
    name, out = run.notebook.name, run.out
    executed, found = stage / "executed" / run.notebook.place.name, claims.read(stage / claims.FILE)
    with files.lock(out), uninterrupted():
        check(run)
        ownership.refuse_others(out, name, saved_by(executed))
        if not run.in_place:
            _set_aside(run.target, run, notes)
        earlier = set(saved_by(run.target)) - set(ownership.others(out, name))
        changes: dict[Path, Path | None] = dict.fromkeys(out / file for file in earlier)
        changes |= {out / file: stage / file for file in saved_by(executed)}
        # What was saved by hand in JupyterLab may be in no cell, so it is not deleted.
        live = [f for f in ownership.noted(out).get(name, []) if ownership.fits(name, f)]
        if left := [f for f in live if out / f not in changes and (out / f).exists()]:
            notes.append(f"left from an earlier run outside svie reproduce: {', '.join(left)}")
        files.write_whole(stage / "claims", claims.merged(out / claims.FILE, name, found))
        changes |= {out / claims.FILE: stage / "claims", run.target: executed}
        _apply(changes | {ownership.note(out, name): None}, stage)
        with contextlib.suppress(OSError):
            _set_aside(_failed(run), run, notes)
            _failed(run).unlink(missing_ok=True)
            _failed(run).parent.rmdir()
    return found


def keep_failed(run: Run, executed: Path, notes: list[str]) -> str:
    """Keep the notebook of a run that failed, and return a line that says where."""
    with contextlib.suppress(OSError):
        _set_aside(_failed(run), run, notes)
        files.write_whole(_failed(run), executed.read_bytes())
        return f"\nThe notebook as far as it ran: {_failed(run)}"
    return ""


def _failed(run: Run) -> Path:
    return run.out / "failed" / run.notebook.place.name


def _set_aside(path: Path, run: Run, notes: list[str]) -> None:
    """Copy a notebook that is about to go to ``kept/``, unless nobody can have changed it."""
    if not path.exists():
        return
    there, content = notebooks.load_if_possible(path), path.read_bytes()
    untouched = there and there.run.get("copy") == notebooks.fingerprint(content)
    if not untouched and (content != run.notebook.content or path.samefile(run.notebook.path)):
        kept = run.out / "kept" / notebooks.digest(content.hex())[:8] / path.name
        files.write_whole(kept, content)
        notes.append(f"{path} may have had your changes, and is kept as {kept}")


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
def uninterrupted() -> Iterator[None]:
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
