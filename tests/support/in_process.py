"""Run a shipped notebook's cells without a kernel, to test its functions and its parameters."""

from pathlib import Path
from types import SimpleNamespace

import matplotlib
import nbformat

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def run_cells(name, out, *, edit=lambda source: source, until=None, **parameters):
    """Return the variables of notebook ``name``, run to its end or ``until`` that one is set.

    ``edit`` changes each cell, as a user might.
    """
    names = {"__name__": "__main__"}
    with matplotlib.rc_context():
        for cell in nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells:
            if cell.cell_type == "code" and until not in names:
                exec(edit(cell.source), names)
            if "parameters" in cell.metadata.get("tags", []):
                names.update(parameters, out=str(out))
    return SimpleNamespace(**names)
