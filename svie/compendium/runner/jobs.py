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
from svie.compendium.files import UserError
from svie.compendium.runner import store
from svie.compendium.runner.plan import Run
from svie.compendium.settings import differences, injection

if TYPE_CHECKING:
    from svie.compendium.runner.execute import Execution


class Outcome(NamedTuple):
    """How one run ended."""

    run: Run
    claims: list[claims.Claim]
    failure: str | None
    notes: list[str]
    surprises: list[claims.Claim]


def in_queue_order(runs: list[Run]) -> list[Run]:
    """Put first the notebooks that run alone, then the longest, so that few cores idle."""
    return sorted(runs, key=lambda r: (not r.notebook.exclusive, -r.notebook.run.get("seconds", 0)))


def run_all(runs: list[Run], jobs: int) -> Generator[Outcome, None, None]:
    """Run ``jobs`` notebooks at a time, and yield each outcome once its results are saved."""
    for run in runs:
        store.check(run)  # stop now, not after the work
    # Where JupyterLab has brought it, jsonschema loads an address checker that takes seconds to
    # import and that notebooks never need.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from svie.compendium.runner.execute import Execution

    waiting = in_queue_order(runs)
    running: dict[Future[str | None], Execution] = {}
    layout = "{n}/{total} |{bar:20}| {elapsed}{postfix}"
    bar = tqdm(total=len(runs), bar_format=layout, leave=False, disable=None)
    with bar, ThreadPoolExecutor(jobs) as threads:
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    if any(job.run.notebook.exclusive for job in running.values()):
                        break
                    job = Execution(waiting.pop(0))
                    with store.uninterrupted():
                        running[threads.submit(job.execute)] = job
                bar.set_postfix_str(" ".join(job.run.label for job in running.values()))
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    outcome = _collect(running[future], future.result())
                    job = running.pop(future)
                    job.stop()
                    job.clean_up()
                    bar.update()
                    count = f"[{len(runs) - len(waiting) - len(running)}/{len(runs)}]"
                    state = "FAILED after" if outcome.failure else "ran in"
                    seconds = time.monotonic() - job.started
                    tqdm.write(f"{count} {job.run.label} {state} {seconds:.0f} s", file=sys.stderr)
                    yield outcome
        finally:
            for job in running.values():
                job.stop()
            wait(running)
            for job in running.values():
                job.clean_up()


def _collect(job: Execution, failure: str | None) -> Outcome:
    run, source = job.run, job.run.notebook
    stored = (notebooks.load_if_possible(run.target) or source).run.get("parameters", {})
    notes: list[str] = []
    try:
        found = [] if failure else store.store(run, job.stage, notes)
    except (OSError, UserError) as error:
        failure = f"its results were not saved: {error}"
        with contextlib.suppress(OSError):
            job.keep(failure)
    if failure:
        return Outcome(run, [], failure + store.keep_failed(run, job.executed, notes), notes, [])

    used = source.defaults | run.given
    if changes := [name for name in differences(used, stored) if name not in run.swept]:
        listed = ", ".join(f"{name} = {used[name]} (was {stored[name]})" for name in changes)
        notes.append(f"parameters differ from the stored run's: {listed}")
    if source.injected not in (None, injection(run.given)):
        notes.append(f"its cell tagged {notebooks.INJECTED} was left out: give such values with -p")
    # The shipped parameters were chosen so that every claim is decided.
    decisive = source.shipped and not differences(used, source.settled_defaults)
    surprises = [claim for claim in found if claim.contradicts or (decisive and claim.undecided)]
    return Outcome(run, found, None, notes, surprises)
