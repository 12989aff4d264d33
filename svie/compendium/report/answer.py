"""What a run says about the statements and the printed numbers that the outline lists."""

from fnmatch import fnmatchcase
from typing import NamedTuple

from svie.compendium.claims import Claim
from svie.compendium.report.entries import Entry
from svie.compendium.report.outline import Outline, Statement


class Tested(NamedTuple):
    """A statement, with the run of its notebook if there is one."""

    statement: Statement
    entry: Entry | None

    @property
    def verdicts(self) -> list[str]:
        """The distinct verdicts on it as it stands, leaving out those on repairs and controls."""
        if self.entry is None:
            return []
        return sorted({row.verdict for row in self.entry.rows if row.claim in self._ids})

    @property
    def unknown_claims(self) -> list[str]:
        """The ids that it lists, and that a usual run of its notebook does not make."""
        if self.entry is None or self.entry.is_experiment or not self.entry.rows:
            return []
        return sorted(self._ids - {row.claim for row in self.entry.rows})

    @property
    def _ids(self) -> set[str]:
        prefix = f"{self.statement.notebook}."
        return {prefix + claim.removeprefix(prefix) for claim in self.statement.claims}

    @property
    def status(self) -> str:
        """One of supported, refuted, inconclusive, at odds, experiment and missing."""
        if self.entry is None or not self.verdicts:
            return "missing"
        if self.entry.is_experiment:  # at other parameters a false statement may well pass
            return "experiment"
        if "refuted" in self.verdicts:
            verdict = "refuted"
        elif "inconclusive" in self.verdicts:
            return "inconclusive"
        else:
            verdict = "supported"
        return verdict if verdict == self.statement.finding else "at odds"


class Answer(NamedTuple):
    """What the first screen counts."""

    statements: list[Tested]
    numbers: list[Claim]  # the comparisons with printed numbers

    @property
    def bears_out_findings(self) -> bool:
        """Whether every number is reproduced, and every statement decided as in the findings."""
        decided = all(tested.status in ("supported", "refuted") for tested in self.statements)
        return decided and all(row.verdict == "reproduced" for row in self.numbers)


def gather(outline: Outline, entries: list[Entry]) -> Answer:
    """Pick from ``entries`` the claims that the outline asks about.

    A user's own notebook has no say, even if it has the name of one of the compendium's.
    """
    runs = {entry.name: entry for entry in entries if entry.original}
    statements = [Tested(each, runs.get(each.notebook)) for each in outline.statements]
    rows = [row for entry in runs.values() for row in entry.rows]
    numbers = [row for row in rows if fnmatchcase(row.claim, outline.printed_numbers)]
    return Answer(statements, numbers)
