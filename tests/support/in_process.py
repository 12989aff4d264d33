"""Run a shipped notebook's cells without a kernel, to test its functions and its parameters."""

import contextlib
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
from threadpoolctl import threadpool_limits

from svie.compendium import Record

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def path_of(name):
    """Return the file of a notebook, whose folder may be left out of ``name``."""
    (path,) = NOTEBOOKS.glob(f"**/{name}.ipynb")
    return path


def run_cells(name, out, *, edit=lambda source: source, until=None, figures=True, **parameters):
    """Return the variables of notebook ``name``, run to its end or ``until`` that one is set.

    ``edit`` changes each cell, as a user might. Without ``figures``, none is drawn or saved.
    """
    names = {"__name__": "__main__"}
    with contextlib.ExitStack() as restored:
        # A Record selects its own style, and one notebook limits the threads.
        restored.enter_context(plt.rc_context())
        restored.enter_context(threadpool_limits(1))
        if not figures:
            restored.enter_context(mock.patch.object(Record, "figure", _discard))
        for cell in nbformat.read(path_of(name), 4).cells:
            if cell.cell_type == "code" and until not in names:
                exec(edit(cell.source), names)
            if "parameters" in cell.metadata.get("tags", []):
                names.update(parameters, out=str(out))
    return SimpleNamespace(**names)


def _discard(record, figure, *_, **__):
    plt.close(figure)
