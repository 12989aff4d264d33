"""Run one notebook through papermill, in a process of its own.

The runner starts this module in a staging folder that holds ``job.json`` and ``source.ipynb``.
It leaves there either ``executed/NAME.ipynb``, or ``failure.txt`` and perhaps ``partial.ipynb``.
"""

import contextlib
import json
import os
import platform
import shutil
import sys
import threading
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from svie.compendium import claims, files, notebooks

FORMAT = 1
_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


class _ThisInterpreter(AsyncKernelManager):
    """Ignores the installed kernels, whose ``python3`` may be any interpreter, or missing."""

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=launch, language="python")


def execute(stage: Path) -> None:
    """Run the job in ``stage``."""
    job = json.loads((stage / "job.json").read_bytes())
    source = nbformat.reads((stage / "source.ipynb").read_text("utf-8-sig"), as_version=4)
    earlier = source.metadata.get("svie", {}).get("seconds", 0)
    left_by_papermill = {"injected-parameters", "papermill-error-cell-tag"}
    source.cells = [c for c in source.cells if left_by_papermill.isdisjoint(_tags(c))]
    nbformat.write(_tidied(source), "source.ipynb")

    start = time.monotonic()
    notebook = _tidied(_run(job["values"], job["folder"]))
    saved = [*stage.glob("tables/*"), *stage.glob("figures/*")]
    written = {path.relative_to(stage) for path in saved} - {claims.FILE}
    packages = {name: version(name) for name in ("numpy", "scipy", "pandas", "matplotlib")}
    notebook.metadata["svie"] = {
        "format": FORMAT,
        "parameters": job["defaults"] | {k: repr(v) for k, v in job["values"].items()},
        "files": sorted(path.as_posix() for path in written),
        "cells": notebooks.digest(cell.source for cell in notebook.cells),
        "seconds": _estimate(earlier, time.monotonic() - start),
        "versions": {"python": platform.python_version(), "svie": version("svie"), **packages},
    }
    files.write_whole(stage / "executed" / job["file"], nbformat.writes(notebook) + "\n")


def _run(values: dict[str, Any], folder: str, attempts: int = 2) -> NotebookNode:
    try:
        notebook: NotebookNode = papermill.execute_notebook(
            "source.ipynb",
            "partial.ipynb",
            parameters=values,
            cwd=folder,
            progress_bar=False,
            start_timeout=300,
            kernel_manager_class=_ThisInterpreter,
        )
    except RuntimeError as error:
        # Kernels that start together can pick the same port, and one dies before its first cell.
        if attempts == 1 or isinstance(error, DeadKernelError):
            raise
        return _run(values, folder, attempts - 1)
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise SystemExit("the notebook exited before its end")
    return notebook


def _tidied(notebook: NotebookNode) -> NotebookNode:
    """Drop whatever would differ between two runs with the same results."""
    notebook.nbformat_minor = 5
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": _KERNEL, "language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    )
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": _tags(cell)} if _tags(cell) else {}
        if cell.cell_type != "code":
            continue
        outputs: list[NotebookNode] = []
        for output in cell.outputs:
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            if (
                output.output_type == "stream"
                and outputs
                and outputs[-1].get("name") == output.name
            ):
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        cell.outputs = outputs
    return notebook


def _estimate(earlier: float, seconds: float) -> float:
    """Keep the stored run time, which only orders the queue, until it is badly off."""
    far_off = abs(seconds - earlier) > 15 and not earlier / 2 < seconds < 2 * earlier
    return round(seconds) if far_off else earlier


def _tags(cell: NotebookNode) -> list[str]:
    return list(cell.metadata.get("tags", []))


def _describe(error: BaseException) -> str:
    """Say in one line which cell failed, counting code cells as Jupyter does, and why."""
    if isinstance(error, PapermillExecutionError):
        cause = f"{error.ename}: {error.evalue}"
    elif isinstance(error, DeadKernelError):
        cause = "the kernel died; it was killed, or ran out of memory"
    else:
        cause = f"{type(error).__name__}: {error}"
    with contextlib.suppress(OSError, ValueError, IndexError):
        cells = nbformat.read("partial.ipynb", as_version=4).cells
        begun = [c for c in cells if c.cell_type == "code" and c.metadata.papermill.start_time]
        first_line = begun[-1].source.strip().splitlines()[0]
        return f"cell [{len(begun)}] ({first_line[:60]}): {cause}"
    return cause


def _end_with_the_runner(stage: Path) -> None:
    """Take the kernel and its children down once the runner closes our input, or dies."""
    os.read(sys.stdin.fileno(), 1)
    children = psutil.Process().children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    shutil.rmtree(stage, ignore_errors=True)
    os._exit(1)


def main() -> None:
    """Run the job in the working directory."""
    here = Path.cwd()
    threading.Thread(target=_end_with_the_runner, args=[here], daemon=True).start()
    try:
        execute(here)
    except (Exception, SystemExit) as failure:
        (here / "failure.txt").write_text(_describe(failure), "utf-8")
        sys.exit(1)
