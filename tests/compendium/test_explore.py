"""The sliders of ``explore`` can follow all that its captions advise."""

import re
from types import SimpleNamespace

import pytest
from in_process import run_cells


@pytest.fixture
def page(tmp_path):
    """The controls by their labels, and the caption under them."""
    batch = SimpleNamespace(get_parent=lambda: {"content": {}})

    def edit(source):
        return source.replace("get_ipython()", "shell")

    notebook = run_cells("beyond/explore", tmp_path, edit=edit, steps=8, shell=batch)
    *rows, _, caption = notebook.explorer().children
    return {control.description: control for row in rows for control in row.children}, caption


def test_the_steepest_grading_that_it_recommends_is_on_the_slider(page):
    controls, caption = page
    controls["α"].value = controls["α"].max
    controls["β"].value = controls["β"].min
    advised = float(re.search(r"grading is r = (\d+)", caption.value)[1])
    controls["r"].value = advised
    assert controls["r"].value == advised == 5


def test_the_method_that_it_advises_for_rough_noise_can_be_chosen(page):
    controls, caption = page
    controls["β"].value = controls["β"].max
    assert "hybrid" in caption.value
    controls["method"].value = "hybrid"
    assert "hybrid" not in caption.value
