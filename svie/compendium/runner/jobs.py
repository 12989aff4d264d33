"""Run notebooks side by side, and store the results of each as it ends."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple

from tqdm import tqdm

from svie.compendium import claims, notebooks
from svie.compendium.files import COMPENDIUM_FILE, UserError
from svie.compendium.runner import store
from svie.compendium.runner.plan import NotebookRun
from svie.compendium.settings import differences, injection

if TYPE_CHECKING:
    from svie.compendium.runner.execute import Execution

_BAR = "{n}/{total} |{bar:20}| {elapsed}{postfix}"
_REFRESH = 0.5  # seconds between two drawings of the bar


class Result(NamedTuple):
    """How one run ended. Its ``surprises`` are the claims that set the exit status."""

    run: NotebookRun
    claims: list[claims.Claim]
    failure: str | None
    notes: list[str]
    surprises: list[claims.Claim]


def in_queue_order(runs: list[NotebookRun]) -> list[NotebookRun]:
    """Put first the notebooks that run alone, then the longest, so that few cores idle."""

    def urgency(run: NotebookRun) -> tuple[bool, float]:
        return run.notebook.exclusive, run.notebook.run.get("seconds", 0)

    return sorted(runs, key=urgency, reverse=True)


def run_all(runs: list[NotebookRun], jobs: int) -> Generator[Result, None, None]:
    """Run ``jobs`` notebooks at a time, and yield each result once its files are saved."""
    for run in runs:
        store.check(run)  # stop now, not after the work
    # Where JupyterLab has brought it, jsonschema loads an address checker that takes seconds to
    # import and that notebooks never need.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from svie.compendium.runner.execute import Execution

    waiting = in_queue_order(runs)
    running: dict[Future[str | None], Execution] = {}

    def has_room() -> bool:
        one_runs_alone = any(job.run.notebook.exclusive for job in running.values())
        return len(running) < jobs and not one_runs_alone

    bar = tqdm(total=len(runs), bar_format=_BAR, leave=False, disable=None)
    with bar, ThreadPoolExecutor(jobs) as threads:
        try:
            while waiting or running:
                while waiting and has_room():
                    job = Execution(waiting.pop(0))
                    with store.uninterrupted():
                        running[threads.submit(job.execute)] = job
                bar.set_postfix_str(" ".join(job.run.label for job in running.values()))

                for future in wait(running, _REFRESH, FIRST_COMPLETED).done:
                    result = _collect(running[future], failure=future.result())
                    job = running.pop(future)
                    job.stop()
                    job.clean_up()
                    bar.update()
                    ended = len(runs) - len(waiting) - len(running)
                    _announce(result, f"{ended}/{len(runs)}", time.monotonic() - job.started)
                    yield result
        finally:
            for job in running.values():
                job.stop()
            wait(running)
            for job in running.values():
                job.clean_up()


def _announce(result: Result, count: str, seconds: float) -> None:
    state = "FAILED after" if result.failure else "ran in"
    tqdm.write(f"[{count}] {result.run.label} {state} {seconds:.0f} s", file=sys.stderr)


def _collect(job: Execution, failure: str | None) -> Result:
    """Store what a finished job has staged, or else keep its notebook among the failed."""
    run = job.run
    earlier = notebooks.load_if_possible(run.target) or run.notebook
    notes: list[str] = []
    if not failure:
        try:
            found = store.store(run, job.stage, notes)
        except (OSError, UserError) as error:
            failure = f"its results were not saved: {error}"
            with contextlib.suppress(OSError):
                job.write_notebook(failure)
    if failure:
        failure += store.keep_failed(run, job.executed, notes)
        return Result(run, [], failure, notes, [])

    notes += _notes_on_parameters(run, earlier.run.get("parameters", {}))
    # A compendium's own parameters were chosen so that every claim is decided.
    own_parameters = run.notebook.settled_defaults | run.findings
    must_decide = run.notebook.in_compendium and not differences(run.used, own_parameters)
    surprises = [claim for claim in found if claim.contradicts or (must_decide and claim.undecided)]
    return Result(run, found, None, notes, surprises)


def _notes_on_parameters(run: NotebookRun, stored: dict[str, str]) -> list[str]:
    """Say where the run's values are not those that a user may take them for."""
    notes = []
    changed = [name for name in differences(run.used, stored) if name not in run.swept]
    if changed:
        listed = ", ".join(f"{name} = {run.used[name]} (was {stored[name]})" for name in changed)
        notes.append(f"parameters differ from the stored run's: {listed}")

    edited = [name for name in differences(run.used, run.findings) if name not in run.given]
    if edited and run.notebook.in_compendium:
        listed = ", ".join(f"{name} = {run.findings[name]}" for name in edited)
        notes.append(
            f"the findings rest on {listed}, so the report calls this run an experiment. "
            f"To adopt it, edit [parameters] in {COMPENDIUM_FILE}."
        )

    if run.notebook.injected not in (None, injection(run.given)):
        notes.append(f"its cell tagged {notebooks.INJECTED} was left out: give such values with -p")
    return notes
