"""The notebook's document, as it goes to the kernel and as it is stored."""

import contextlib
import itertools
import json
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from svie.compendium import notebooks, ownership, settings
from svie.compendium.runner.plan import Run

FORMAT = 1
_PACKAGES = ("svie", "numpy", "scipy", "pandas", "matplotlib", "numba")
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def prepared(run: Run) -> NotebookNode:
    """Return the notebook with the run's values in a cell after its parameters."""
    notebook = _read(run.notebook)
    left_by_papermill = {notebooks.INJECTED, "papermill-error-cell-tag"}
    notebook.cells = [c for c in notebook.cells if left_by_papermill.isdisjoint(_tags(c))]
    if run.values:
        # Papermill's own cell would turn a tuple, or the key of a dictionary, into text.
        source = settings.injection(run.given)
        cell = nbformat.v4.new_code_cell(
            source, id="given", metadata={"tags": [notebooks.INJECTED]}
        )
        position = ["parameters" in _tags(cell) for cell in notebook.cells].index(True)
        notebook.cells.insert(position + 1, cell)
    return notebook


def finished(
    notebook: NotebookNode, run: Run, stage: Path, seconds: float, failure: str | None
) -> str:
    """Return the text to store: the same for two runs with the same results, and with its notes."""
    source = run.notebook
    notebook.metadata = nbformat.from_dict(_METADATA | _read(source).metadata)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        _tidy(cell)
    saved = [path.relative_to(stage).as_posix() for path in stage.glob("*/*")]
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    notebook.metadata["svie"] = {
        "format": FORMAT,
        "command": run.command,
        "parameters": source.defaults | run.given,
        "given": run.given,
        "files": sorted(name for name in saved if ownership.fits(source.name, name)),
        "cells": notebooks.digest([cell.source for cell in notebook.cells]),
        "seconds": _estimate(source.run.get("seconds", 0), seconds),
        "versions": versions,
    } | ({"failure": failure} if failure else {})
    # Only an untouched copy of a notebook that lives elsewhere may be replaced by a later run.
    is_copy = failure or not run.in_place
    fingerprint = notebooks.fingerprint(nbformat.writes(notebook)) if is_copy else None
    notebook.metadata["svie"]["copy"] = fingerprint
    return str(nbformat.writes(notebook)) + "\n"


def cell_name(notebook: NotebookNode, cell: NotebookNode) -> str:
    """Name a cell by its first line and its number, counting as Jupyter does."""
    ids = [c.id for c in notebook.cells if c.cell_type == "code" and c.source.strip()]
    return f"cell [{ids.index(cell.id) + 1}] ({cell.source.strip().splitlines()[0][:60]})"


def _read(source: notebooks.Notebook) -> NotebookNode:
    """Read a notebook, giving an id that is the same in every run to each cell that needs one."""
    document = json.loads(source.content)
    taken = {cell.get("id") for cell in document["cells"]}
    spare = (f"cell-{k}" for k in itertools.count() if f"cell-{k}" not in taken)
    seen = {None}
    for cell in document["cells"]:
        if cell.get("id") in seen:
            cell["id"] = next(spare)
        seen.add(cell["id"])
    document |= {"nbformat": 4, "nbformat_minor": 5}
    notebook: NotebookNode = nbformat.v4.to_notebook_json(document)
    return notebook


def _tidy(cell: NotebookNode) -> None:
    for noise in ("papermill", "execution", *([] if _tags(cell) else ["tags"])):
        cell.metadata.pop(noise, None)
    if cell.cell_type != "code":
        return
    outputs: list[NotebookNode] = []
    for output in cell.outputs:
        output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        if output.output_type == "stream" and outputs and outputs[-1].get("name") == output.name:
            outputs[-1].text += output.text
        else:
            outputs.append(output)
    cell.outputs = outputs


def _estimate(earlier: float, seconds: float) -> float:
    """Keep the stored run time, which only orders the queue, until it is badly off."""
    far_off = abs(seconds - earlier) > 15 and not earlier / 2 < seconds < 2 * earlier
    return round(seconds) if far_off else earlier


def _tags(cell: NotebookNode) -> list[str]:
    return list(cell.metadata.get("tags", []))
