"""What a kernel has saved under one name, and what must be saved again before the claims are."""

from collections.abc import Iterable
from typing import NamedTuple

from svie.compendium.display import say
from svie.compendium.live.guard import Guard
from svie.compendium.live.history import Execution, History


class _Attempt(NamedTuple):
    """The last attempt to save a file or to make a claim."""

    execution: Execution
    refused: bool


class Ledger:
    """The items, files and claims, of one name in a live kernel. It outlasts each record.

    An item of a finished record stays due: after a change, the next one is not finished until the
    item's cell has run again. Otherwise new claims would stand beside an old table.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self._attempts: dict[str, _Attempt] = {}
        self._due: set[str] = set()
        self._finishes: list[int] = []
        self._told: Execution | None = None

    def open(self, keywords: Iterable[str]) -> Guard:
        """Return the guard of a new record, and forget what is out of date and not due."""
        guard = Guard(self._history, keywords, self._finishes)
        for item in self._out_of_date(guard) - self._due:
            del self._attempts[item]
        return guard

    def admits(self, guard: Guard, item: str) -> bool:
        """Tell whether the running cell may save ``item``. If not, say why."""
        execution = self._history.running()
        changed = guard.changed(execution)
        self._attempts[item] = _Attempt(execution, refused=bool(changed))
        if changed:
            self._refuse_changed(changed)
        return not changed

    def finish(self, guard: Guard) -> set[str] | None:
        """Return the items that are up to date, or else say why not all are and return None."""
        execution = self._history.running()
        if changed := guard.changed(execution):
            self._refuse_changed(changed)
            return None
        out_of_date = self._out_of_date(guard)
        if behind := {item for item in out_of_date if not self._was_run_again(item)}:
            self._refuse(f"{_listed(behind)} would be left from before a change.")
            return None

        for item in out_of_date:
            del self._attempts[item]
        self._due = set(self._attempts)
        self._finishes.append(execution.number)
        return self._due

    def _out_of_date(self, guard: Guard) -> set[str]:
        executions = {attempt.execution for attempt in self._attempts.values()}
        changed = {execution: guard.changed(execution) for execution in executions}
        return {
            item
            for item, attempt in self._attempts.items()
            if attempt.refused or changed[attempt.execution]
        }

    def _was_run_again(self, item: str) -> bool:
        """Tell whether the item's cell has since run to its end, and no longer makes it."""
        execution = self._attempts[item].execution
        later = self._history.executions[execution.number + 1 :]
        return any(other.is_of_same_cell(execution) and not other.failed for other in later)

    def _refuse_changed(self, names: set[str]) -> None:
        self._refuse(
            f"{_listed(names)} changed after the record or some of these results were made."
        )

    def _refuse(self, reason: str) -> None:
        """Say what to do, once in a cell."""
        if self._told is not self._history.running():
            self._told = self._history.running()
            say(
                f"**Not saved:** {reason} Rerun every cell from the parameters on, in order, or "
                "restart the kernel and run all cells. A cell below the record must not change a "
                "parameter: give the new value a name of its own."
            )


def _listed(names: set[str]) -> str:
    return ", ".join(f"`{name}`" for name in sorted(names))
