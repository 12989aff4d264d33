"""No shipped notebook does what makes a live kernel refuse "Run all". None is run here."""

import nbformat
import pytest
from in_process import NOTEBOOKS

from svie.compendium.live.cell import Cell, with_lookups

PATHS = [path for path in sorted(NOTEBOOKS.rglob("*.ipynb")) if "checkpoint" not in path.name]


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_no_cell_reads_from_an_earlier_run_or_changes_a_parameter(path):
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    cells = [Cell(cell.source) for cell in code]
    variables = {name for cell in cells for name in cell.sets}
    set_above, parameters, looks_up = set(), set(), {}
    for position, cell in enumerate(cells):
        reads = cell.reads | (with_lookups(cell.reads, looks_up) - cell.surely_sets)
        assert reads & variables <= set_above, cell.source
        # The cell just below the parameters may still bring them into shape.
        assert position < 2 or not parameters & (cell.sets - cell.looped), cell.source
        if "parameters" in code[position].metadata.get("tags", []):
            assert cell.only_assigns
            parameters = cell.sets
        set_above |= cell.sets
        looks_up |= cell.looks_up
