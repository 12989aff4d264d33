"""What each run of a cell has read and changed, found by comparing the variables after it."""

from __future__ import annotations

import ast
import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

from svie.compendium.live.cell import Cell, with_lookups
from svie.compendium.live.fingerprint import fingerprint

_DELETED = "deleted"  # the fingerprint of a variable that is not there


@dataclass(eq=False)
class Execution:
    """One run of a cell, and the variables that it has read."""

    number: int
    cell: Cell
    cell_id: str | None  # JupyterLab gives one, which survives an edit
    inputs: list[Variable] = field(default_factory=list)
    ended: bool = False
    failed: bool = False

    def is_of_same_cell(self, other: Execution) -> bool:
        if self.cell_id and other.cell_id:
            return self.cell_id == other.cell_id
        return self.cell.source == other.cell.source


class Variable(NamedTuple):
    """A name with one of the values that it has had, and the execution that gave it."""

    name: str
    fingerprint: str
    origin: Execution

    @property
    def is_looped(self) -> bool:
        return self.name in self.origin.cell.looped


class History:
    """The executions of a kernel, from its start. The last is the one that is running.

    Modules, imported names and objects of the type ``ignored`` are no variables.
    """

    def __init__(self, shell: Any, ignored: type) -> None:
        self.executions: list[Execution] = []
        self._shell = shell
        self._ignored = ignored
        self._current: dict[str, Variable] = {}
        self._changes: dict[str, list[Variable]] = defaultdict(list)
        self._imported: set[str] = set()
        self._looks_up: dict[str, set[str]] = {}
        self._identities: dict[str, int] = {}  # of the values, when the running cell began

        self._catch_up()
        shell.events.register("pre_run_cell", lambda info: self._begin(info.raw_cell, info.cell_id))
        shell.events.register("post_run_cell", self._end)

    def running(self) -> Execution:
        """Return the running execution, with the inputs that it has as far as it has come."""
        execution = self.executions[-1]
        if not execution.ended:
            # A name that a branch has set anew is no input.
            renewed = {name for name in execution.cell.sets if self._is_another_object(name)}
            execution.inputs = self._inputs(execution.cell, renewed)
        return execution

    def fingerprint(self, name: str) -> str:
        """Return the fingerprint of what ``name`` holds now."""
        namespace = self._shell.user_ns
        return fingerprint(namespace[name]) if name in namespace else _DELETED

    def changes(self, name: str) -> list[Variable]:
        """Return the values that ``name`` has had, in order, and last the one that it has now."""
        changes = self._changes[name]
        now = self.fingerprint(name)
        if changes and changes[-1].fingerprint != now:
            return [*changes, Variable(name, now, self.executions[-1])]
        return changes

    def _begin(self, source: str, cell_id: str | None) -> None:
        self.executions.append(Execution(len(self.executions), Cell(source), cell_id))
        self._identities = {name: id(value) for name, value in self._shell.user_ns.items()}

    def _end(self, result: Any) -> None:
        """Note each variable that the cell has set, changed in place, or deleted."""
        execution = self.running()
        if execution.ended:  # an empty cell ends without having begun
            return
        execution.ended = True
        execution.failed = result is None or not result.success
        self._note_names(execution.cell)

        for name in self._variables() | set(self._current):
            before = self._current.get(name)
            after = Variable(name, self.fingerprint(name), execution)
            surely_set = name in execution.cell.surely_sets and not execution.failed
            if surely_set or self._is_another_object(name) or before is None:
                self._set(after)
            elif after.fingerprint != before.fingerprint:
                execution.inputs.append(before)  # it was changed in place
                self._set(after)

    def _catch_up(self) -> None:
        """Enter the cells that ran before we were imported, of which only the source is left."""
        manager = self._shell.history_manager
        *earlier, running = manager.input_hist_raw
        for count, source in enumerate(earlier):
            self._begin(source, cell_id=None)
            execution = self.executions[-1]
            execution.inputs = self._inputs(execution.cell, renewed=set())
            execution.failed = count in manager.exceptions
            self._note_names(execution.cell)
            for name in execution.cell.sets - self._imported:
                self._set(Variable(name, _fingerprint_from_source(name, execution), execution))

        self._begin(running, self._shell.get_parent().get("metadata", {}).get("cellId"))
        # The last value of each is still there, unless the running cell has replaced it.
        for name in self._current.keys() - self.executions[-1].cell.sets:
            known = self.fingerprint(name)
            self._current[name] = self._current[name]._replace(fingerprint=known)
            self._changes[name][-1] = self._changes[name][-1]._replace(fingerprint=known)

    def _inputs(self, cell: Cell, renewed: set[str]) -> list[Variable]:
        looked_up = with_lookups(cell.reads, self._looks_up) - cell.reads - cell.surely_sets
        names = (cell.reads | looked_up) - (renewed - cell.surely_sets)
        return [self._current[name] for name in names if name in self._current]

    def _set(self, variable: Variable) -> None:
        self._current[variable.name] = variable
        changes = self._changes[variable.name]
        last = changes[-1] if changes else None
        # To assign the value on which a loop had ended is a change as well.
        after_loop = last is not None and last.is_looped and not variable.is_looped
        if last is None or last.fingerprint != variable.fingerprint or after_loop:
            changes.append(variable)

    def _note_names(self, cell: Cell) -> None:
        """Keep track of which names are imports, and which are functions."""
        self._imported = (self._imported - cell.sets) | cell.imports
        for name in cell.imports:
            self._current.pop(name, None)
        for name in cell.sets:
            self._looks_up[name] = cell.looks_up.get(name, set())

    def _variables(self) -> set[str]:
        names = {
            name
            for name, value in self._shell.user_ns.items()
            if not isinstance(value, ModuleType | self._ignored)
        }
        return names - self._imported - set(self._shell.user_ns_hidden)

    def _is_another_object(self, name: str) -> bool:
        namespace = self._shell.user_ns
        return name in namespace and id(namespace[name]) != self._identities.get(name)


def _fingerprint_from_source(name: str, execution: Execution) -> str:
    """Return the fingerprint of a literal, or else one that equals no other."""
    with contextlib.suppress(KeyError, ValueError, TypeError):
        return fingerprint(ast.literal_eval(execution.cell.constants[name]))
    return f"unknown {execution.number}"
