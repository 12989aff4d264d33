"""The rules by which a result is out of date.

A result rests on the cell that saves it, on the cells that set the variables which that one reads,
and so on. It is out of date if, for any of these cells:

1. A parameter has changed since it ran, whether or not the cell reads it.
2. It read a value of a recorded name other than the one that the record lists.
3. A variable or function that it read has changed since, or was left by a cell that failed.

A notebook that runs from top to bottom may loop over a parameter, and may use a name again for
something else. Neither counts as a change until the record has been finished.
"""

from collections.abc import Iterable, Iterator

from svie.compendium.live.history import Execution, History, Variable


class Guard:
    """The judge of one record's results, made in the cell that makes the record.

    Parameters
    ----------
    history
        The kernel's.
    keywords
        The names of the values that the record lists.
    finishes
        The numbers of the executions that have finished a record of this name. It will grow.
    """

    def __init__(self, history: History, keywords: Iterable[str], finishes: list[int]) -> None:
        self._history = history
        self._finishes = finishes
        self._start = history.running()

        # A parameters cell reads nothing, only assigns, and sets a name that the record is given.
        given = self._start.cell.recorded | set(keywords)
        self._parameter_cells = [
            execution
            for execution in history.executions[:-1]
            if execution.cell.only_assigns and execution.cell.sets & given and not execution.inputs
        ]
        self._parameters: set[str] = set()
        for execution in self._parameter_cells:
            self._parameters |= execution.cell.constants.keys() | (execution.cell.sets & given)

        recorded = self._start.cell.recorded | (self._parameters & given)
        self._recorded = {name: history.fingerprint(name) for name in recorded}

    def changed(self, execution: Execution) -> set[str]:
        """Return the names that put what ``execution`` saves out of date: none, if all is well."""
        names = {name for name in self._recorded if self._has_left_the_record(name)}
        settings = {name: self._settings(name) for name in self._parameters}
        for step in self._ancestry(execution):
            if not self._is_above_the_parameters(step):
                names |= {name for name in settings if _differs_since(step, settings[name])}
            for variable in step.inputs:
                if self._contradicts_the_record(variable, step) or self._is_stale(variable, step):
                    names.add(variable.name)
        return names

    def _ancestry(self, execution: Execution) -> Iterator[Execution]:
        """Yield the executions on which a result rests. A parameter rests on none."""
        waiting = [execution, self._start]
        seen = set(waiting)
        while waiting:
            yield (step := waiting.pop())
            origins = {v.origin for v in step.inputs if v.name not in self._parameters}
            waiting += origins - seen
            seen |= origins

    def _settings(self, name: str) -> list[Variable]:
        """Return the values that ``name`` has had, but for those from the notebook's own loops."""
        return [change for change in self._history.changes(name) if not self._is_own_loop(change)]

    def _is_own_loop(self, change: Variable) -> bool:
        return change.is_looped and not self._finished_between(self._start, change.origin)

    def _is_above_the_parameters(self, step: Execution) -> bool:
        first = self._parameter_cells[0].number if self._parameter_cells else 0
        above = self._history.executions[:first]
        return any(step.is_of_same_cell(other) and not other.failed for other in above)

    def _has_left_the_record(self, name: str) -> bool:
        changes = self._history.changes(name)
        if not changes or self._is_own_loop(changes[-1]):
            return False
        return changes[-1].fingerprint != self._recorded[name]

    def _contradicts_the_record(self, variable: Variable, reader: Execution) -> bool:
        """Apply rule 2. A cell that has replaced what it read is judged by the new value."""
        if variable.name not in self._recorded or variable.name in reader.cell.sets:
            return False
        return variable.fingerprint != self._recorded[variable.name]

    def _is_stale(self, variable: Variable, reader: Execution) -> bool:
        """Apply rule 3."""
        if variable.origin.failed:
            return True
        changes = self._history.changes(variable.name)
        if variable.name in self._parameters or not _differs_since(reader, changes):
            return False
        for change in changes:
            if change.origin.number > reader.number:
                edited = change.origin.is_of_same_cell(variable.origin)
                if edited or self._finished_between(variable.origin, change.origin):
                    return True
        return False

    def _finished_between(self, earlier: Execution, later: Execution) -> bool:
        return any(earlier.number <= number < later.number for number in self._finishes)


def _differs_since(execution: Execution, changes: list[Variable]) -> bool:
    """Tell whether a name's last value is another than it had when ``execution`` ended."""
    then = [change for change in changes if change.origin.number <= execution.number]
    return bool(then) and then[-1].fingerprint != changes[-1].fingerprint
