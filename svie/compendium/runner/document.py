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
from svie.compendium.runner.plan import NotebookRun

FORMAT = 1  # of metadata.svie
_PACKAGES = ("svie", "numpy", "scipy", "pandas", "matplotlib", "numba")
_LEFT_BY_PAPERMILL = {notebooks.INJECTED, "papermill-error-cell-tag"}
_WIDGET = "application/vnd.jupyter.widget-view+json"
# As JupyterLab writes it on opening a notebook.
_KERNELSPEC = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


def prepared(run: NotebookRun) -> NotebookNode:
    """Return the notebook with the run's values in a cell after its parameters."""
    notebook = _read(run.notebook)
    notebook.cells = [cell for cell in notebook.cells if _LEFT_BY_PAPERMILL.isdisjoint(_tags(cell))]
    if run.values:
        # Papermill's own cell would turn a tuple, or the key of a dictionary, into text.
        source = settings.injection(run.given)
        metadata = {"tags": [notebooks.INJECTED]}
        injected = nbformat.v4.new_code_cell(source, id="given", metadata=metadata)
        is_parameters = ["parameters" in _tags(cell) for cell in notebook.cells]
        notebook.cells.insert(is_parameters.index(True) + 1, injected)
    return notebook


def finished(
    notebook: NotebookNode, run: NotebookRun, stage: Path, seconds: float, failure: str | None
) -> str:
    """Return the text to store: the same for two runs with the same results, and with its notes."""
    source = run.notebook
    _restore_metadata(notebook, source)
    for cell in notebook.cells:
        _tidy(cell)

    staged = [path.relative_to(stage).as_posix() for path in stage.glob("*/*")]
    notes = {
        "format": FORMAT,
        "command": run.command,
        "parameters": run.used,
        "given": run.given,
        "files": sorted(name for name in staged if ownership.belongs_to(source.name, name)),
        "cells": notebooks.digest([cell.source for cell in notebook.cells]),
        "seconds": _steady_seconds(source.run.get("seconds", 0), seconds),
        "versions": _versions(),
        "copy": None,
    }
    if failure:
        notes["failure"] = failure
    if failure or not run.in_place:
        # Only an untouched copy of a notebook that lives elsewhere may be replaced by a later run.
        notes["copy"] = notebooks.fingerprint(nbformat.writes(notebook))
    notebook.metadata["svie"] = notes
    return str(nbformat.writes(notebook)) + "\n"


def cell_name(notebook: NotebookNode, cell: NotebookNode) -> str:
    """Name a cell by its number, counting as Jupyter does, and by its first line."""
    code = [other for other in notebook.cells if other.cell_type == "code" and other.source.strip()]
    number = [other.id for other in code].index(cell.id) + 1
    first_line = cell.source.strip().splitlines()[0]
    return f"cell [{number}] ({first_line[:60]})"


def _read(source: notebooks.Notebook) -> NotebookNode:
    """Read a notebook, giving an id that is the same in every run to each cell that needs one."""
    document = json.loads(source.content)
    taken = {cell.get("id") for cell in document["cells"]}
    spare = (f"cell-{k}" for k in itertools.count() if f"cell-{k}" not in taken)
    seen = set()
    for cell in document["cells"]:
        if cell.get("id") is None or cell["id"] in seen:
            cell["id"] = next(spare)
        seen.add(cell["id"])
    document |= {"nbformat": 4, "nbformat_minor": 5}
    notebook: NotebookNode = nbformat.v4.to_notebook_json(document)
    return notebook


def _restore_metadata(notebook: NotebookNode, source: notebooks.Notebook) -> None:
    """Go back to the source's metadata, with what JupyterLab would add on opening it."""
    metadata = _read(source).metadata
    metadata.pop("papermill", None)
    if metadata.get("kernelspec", _KERNELSPEC).get("name") == _KERNELSPEC["name"]:
        metadata["kernelspec"] = _KERNELSPEC
    metadata["language_info"] = notebook.metadata.get("language_info", {"name": "python"})
    notebook.metadata = metadata


def _tidy(cell: NotebookNode) -> None:
    """Remove what differs from run to run: times, widgets' ids, and where a stream was cut."""
    cell.metadata.pop("papermill", None)
    cell.metadata.pop("execution", None)
    if not _tags(cell):
        cell.metadata.pop("tags", None)
    if cell.cell_type != "code":
        return

    outputs: list[NotebookNode] = []
    for output in cell.outputs:
        output.get("data", {}).pop(_WIDGET, None)
        if output.output_type == "stream" and outputs and outputs[-1].get("name") == output.name:
            outputs[-1].text += output.text
        else:
            outputs.append(output)
    cell.outputs = outputs


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def _steady_seconds(stored: float, measured: float) -> float:
    """Keep the stored run time, which only orders the queue, unless it is 15 s and 2 times off."""
    is_close = abs(measured - stored) <= 15 or stored / 2 < measured < 2 * stored
    return stored if is_close else round(measured)


def _tags(cell: NotebookNode) -> list[str]:
    return list(cell.metadata.get("tags", []))
