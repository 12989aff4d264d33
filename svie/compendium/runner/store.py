"""Move one run's staged results into place: all of them or none, and over nobody's work."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path

from svie.compendium import claims, files, notebooks, ownership, settings
from svie.compendium.files import UserError
from svie.compendium.live import namesakes
from svie.compendium.runner.plan import NotebookRun


def staged_notebook(run: NotebookRun, stage: Path) -> Path:
    """Return where the executed notebook waits to be stored."""
    return stage / "executed" / run.notebook.place.name


def check(run: NotebookRun) -> None:
    """Refuse a run whose results would replace a user's edits, or another notebook's results."""
    name = run.notebook.name
    claims.merged(run.out / claims.FILE, name, [])  # raises for a file that cannot take claims
    if name == claims.FILE.stem:
        raise UserError(f"A notebook called {name} would replace {claims.FILE}. Rename it.")
    ownership.refuse_others(run.out, name, [f"tables/{name}.csv", f"figures/{name}.pdf"])
    if run.in_place:
        _check_source(run.notebook)
    elif run.target.exists():
        _check_copy(run)


def store(run: NotebookRun, stage: Path, notes: list[str]) -> list[claims.Claim]:
    """Replace the earlier results of ``run`` by those in ``stage``, and return its claims.

    What the user should be told is added to ``notes``.
    """
    name = run.notebook.name
    out = run.out
    executed = staged_notebook(run, stage)
    saved = ownership.saved_by(executed)
    found = claims.read(stage / claims.FILE)

    with files.lock(out), uninterrupted():
        check(run)
        ownership.refuse_others(out, name, saved)
        if not run.in_place:
            _set_aside(run.target, run, notes)
        for file in ownership.unowned(out, name, saved):
            if (out / file).read_bytes() != (stage / file).read_bytes():
                notes.append(ownership.keep(out, out / file))
        scoreboard = stage / "claims"
        files.write_whole(scoreboard, claims.merged(out / claims.FILE, name, found))

        earlier = set(ownership.saved_by(run.target)) - set(ownership.others(out, name))
        changes: dict[Path, Path | None] = {out / file: None for file in earlier}
        changes |= {out / file: stage / file for file in saved}
        changes[out / claims.FILE] = scoreboard
        changes[run.target] = executed
        changes[ownership.note(out, name)] = None

        # What was saved by hand in JupyterLab may be in no cell, so it is not deleted.
        by_hand = [file for file in _saved_outside(out, name) if out / file not in changes]
        if by_hand:
            notes.append(f"left from an earlier run outside svie reproduce: {', '.join(by_hand)}")
        author = namesakes.last_saved_from(out, name)
        files.replace_together(changes, stage)
        if author and author != run.notebook.path.resolve():
            notes.append(f"it replaces the results that {author} saved from JupyterLab")
        _forget_failure(run, notes)
    return found


def keep_failed(run: NotebookRun, executed: Path, notes: list[str]) -> str:
    """Keep the notebook of a run that failed, and return a line that says where."""
    failed = _failed_notebook(run)
    try:
        _set_aside(failed, run, notes)
        files.write_whole(failed, executed.read_bytes())
    except OSError:
        return ""
    return f"\nThe notebook as far as it ran: {failed}"


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block ends."""
    pending: list[int] = []
    handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        handlers[number] = signal.signal(number, lambda received, frame: pending.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in pending:
            signal.raise_signal(received)


def _check_source(source: notebooks.Notebook) -> None:
    """Refuse to replace a notebook by its own run, if that would lose an edit."""
    if source.path.read_bytes() != source.content:
        raise UserError("its file was edited during the run, and is left as you saved it")
    as_given = settings.injection(source.run.get("given", {}))
    if source.injected not in (None, as_given) and source.cells != source.run.get("cells"):
        raise UserError(
            f"A run would drop the cell tagged {notebooks.INJECTED} from {source.path}. "
            "Move its values to the parameters cell, and delete it."
        )


def _check_copy(run: NotebookRun) -> None:
    """Refuse to replace the copy among the results, if its cells hold a user's work."""
    there = notebooks.load_if_possible(run.target)
    if there and (there.cells == run.notebook.cells or there.is_unedited_copy):
        return
    raise UserError(
        f"{run.target} has edits that this run would overwrite. To run that copy, give its "
        "path instead of a name; or move it away, or choose another --out."
    )


def _saved_outside(out: Path, name: str) -> list[str]:
    """Return the files that the notebook ``name`` has saved from JupyterLab or plain papermill."""
    listed = ownership.noted(out).get(name, [])
    return [file for file in listed if ownership.belongs_to(name, file) and (out / file).exists()]


def _failed_notebook(run: NotebookRun) -> Path:
    return run.out / "failed" / run.notebook.place.name


def _forget_failure(run: NotebookRun, notes: list[str]) -> None:
    """Remove the notebook of an earlier run that failed, and its folder if that is then empty."""
    failed = _failed_notebook(run)
    with contextlib.suppress(OSError):
        _set_aside(failed, run, notes)
        failed.unlink(missing_ok=True)
        failed.parent.rmdir()


def _set_aside(path: Path, run: NotebookRun, notes: list[str]) -> None:
    """Copy a notebook that is about to go to ``kept/``, unless nothing would be lost with it."""
    if not path.exists():
        return
    content = path.read_bytes()
    there = notebooks.load_if_possible(path)
    is_untouched = there and there.run.get("copy") == notebooks.fingerprint(content)
    repeats_source = content == run.notebook.content and not path.samefile(run.notebook.path)
    if is_untouched or repeats_source:
        return
    notes.append(ownership.keep(run.out, path))
