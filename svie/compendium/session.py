"""What a live kernel tells of its notebook: its name, and which of its results are out of date."""

import ast
import contextlib
import functools
import os
import symtable
import sys
from pathlib import Path
from typing import Any, NamedTuple

from svie.compendium.settings import declared, without_magics


def shell() -> Any:
    """Return the IPython shell of the kernel that we are in, or None."""
    found = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return found if getattr(found, "kernel", None) is not None else None


def open_notebook() -> Path | None:
    """Return the path that the notebook had when JupyterLab started its kernel, if it did."""
    path = os.environ.get("JPY_SESSION_NAME", "")
    if shell() is None or not path.endswith(".ipynb"):
        return None
    import psutil

    # A kernel that another notebook has started, through papermill, inherits that one's name.
    own = psutil.Process()
    with contextlib.suppress(psutil.Error):
        for parent in own.parents():
            if parent.environ().get("JPY_SESSION_NAME") != path:
                break
            if "ipykernel_launcher" in (words := parent.cmdline()) and words[-1] not in sys.argv:
                return None
    return Path(path)


class _Cell(NamedTuple):
    settings: dict[str, str]  # its assignments, as text, but for those like r = np.array(r)
    makes: set[str]
    functions: set[str]
    reads: set[str]  # as it runs
    mentions: set[str]  # also in the functions that it defines


class Parameters:
    """The parameters of a running notebook, followed through the cells that its kernel has run.

    The parameters cell is the one that sets most of the ``recorded`` names. They change when it
    runs again, or when a cell sets nothing else. A loop over one is the notebook's own work.
    """

    def __init__(self, recorded: set[str]) -> None:
        self._recorded = recorded
        cells = [set(cell.settings) for cell in _history()[-2::-1] if recorded & set(cell.settings)]
        self._names = max(cells, key=lambda s: (len(s & recorded), len(s)), default=set())
        self.values, _ = self._replay()

    def changed(self) -> list[str]:
        """Return those that have changed since this was made, or since what the cell reads was."""
        values, behind = self._replay()
        return sorted(behind | {name for name in values if values[name] != self.values.get(name)})

    def _replay(self) -> tuple[dict[str, str], set[str]]:
        values: dict[str, str] = {}
        in_cell: dict[str, str] = {}  # as the parameters cell last set them
        basis: dict[str, set[tuple[str, str]]] = {}  # the values that a variable was made from
        functions: set[str] = set()  # they look the parameters up anew in each call
        used: set[tuple[str, str]] = set()
        for cell in _history() if self._names else []:
            names = set(cell.settings)
            used = {pair for name in cell.reads - functions for pair in basis.get(name, ())}
            used |= {(p, in_cell[p]) for name in cell.mentions for p, _ in basis.get(name, ())}
            functions = functions - cell.makes | cell.functions
            if names >= self._names:
                in_cell = {name: cell.settings[name] for name in self._names}
                basis |= {name: {(name, text)} for name, text in in_cell.items()}
                values, used = dict(in_cell), set()
            elif names <= self._names and names & self._recorded:
                values |= cell.settings
            basis |= dict.fromkeys(cell.makes - self._names, used)
        return values, {name for name, text in used if text != in_cell[name]}


def _history() -> list[_Cell]:
    """Return the cells that have run to their end, and last the one that is running."""
    history = shell().history_manager
    failed = getattr(history, "exceptions", {})
    return [_read(text) for k, text in enumerate(history.input_hist_raw) if k not in failed]


@functools.cache
def _read(source: str) -> _Cell:
    try:
        code = without_magics(source)
        symbols = symtable.symtable(code, "cell", "exec").get_symbols()
    except (SyntaxError, ValueError):
        return _read("")
    makes = {s.get_name() for s in symbols if s.is_assigned() or s.is_imported()}
    return _Cell(
        {k: p.default for k, p in declared(code).items() if k not in _names(p.default)},
        makes,
        {s.get_name() for s in symbols if s.is_namespace()},
        {s.get_name() for s in symbols if s.is_referenced()} - makes,
        _names(code),
    )


def _names(code: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
