"""The one driver, behind `solve`, the studies and `expectation`.

It runs some schemes on shared noise, a block of paths at a time, and merges what a reducer makes
of each block's states.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from svie.compiled.choice import choose
from svie.compiled.exceptions import NotCompilable
from svie.diagnostics.watch import check_before_run, first_instability
from svie.problem import checks
from svie.problem.exceptions import StabilityWarning
from svie.problem.noise import GROUP
from svie.problem.source import Source
from svie.schemes.scheme import Scheme
from svie.solver.job import Job, Part
from svie.solver.memory import Footprint
from svie.solver.reducers import Reducer
from svie.solver.workers import Workers


class Outcome(NamedTuple):
    """How a run went."""

    total: Any
    """The reducer's result."""
    warnings: list[list[Warning]]
    """Each scheme's warnings, which the caller issues."""
    compiled: bool = False
    why_not: str = ""
    """Why a run that is long enough was not compiled."""

    def instability(self) -> list[StabilityWarning]:
        """Return the first stability warning, if there is one."""
        return first_instability(self.warnings)


def drive(
    schemes: Sequence[Scheme],
    source: Source,
    reducer: Reducer,
    workers: Workers,
    compiled: bool | None = None,
) -> Outcome:
    """Run all paths of ``source`` through the ``schemes``, of which the finest is last."""
    if compiled is not None:
        compiled = checks.flag("compiled", compiled)
    paths = len(source.paths)
    job = Job(schemes, source, reducer, Footprint(schemes, reducer.held))
    if workers.executor is None:  # before compiling, which takes seconds
        job.footprint.require_room(min(paths, GROUP))
    check_before_run(schemes, source)

    why_not = ""
    try:
        if chosen := choose(schemes, source, compiled):
            compiled_job = replace(job, schemes=chosen, must_compile=bool(compiled))
            return _run(compiled_job, workers)._replace(compiled=True)
    except NotCompilable as reason:
        if compiled:
            raise ValueError(f"compiled=True is not possible, because {reason}.") from None
        why_not = str(reason)
    return _run(job, workers)._replace(why_not=why_not)


def _run(job: Job, workers: Workers) -> Outcome:
    total = job.reducer.empty()
    warnings: list[list[Warning]] = []
    slips: list[str] = []

    def merge(part: Part) -> None:
        nonlocal total
        total = job.reducer.merge(total, part.reduced, part.paths)
        warnings.extend(part.warnings)
        slips.extend(part.slips)

    workers.run(job, merge)
    checks.warn(*slips)
    return Outcome(total, warnings)
