"""Run one notebook through papermill, with a kernel and a staging folder of its own."""

import logging
import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import closing
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from svie.compendium import files
from svie.compendium.notebooks import PACKAGE
from svie.compendium.runner import document, kernel
from svie.compendium.runner.plan import Run

logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the summary reports every failure


class Execution:
    """A run in progress. It changes nothing outside `stage`, and another thread may `stop` it."""

    def __init__(self, run: Run) -> None:
        self.run, self.started = run, time.monotonic()
        self.notebook = document.prepared(run)
        self.stage = files.scratch(run.out) / uuid.uuid4().hex
        self.executed = self.stage / "executed" / run.notebook.place.name
        self._lifeline = os.pipe()
        self._kernel: subprocess.Popen[bytes] | None = None
        self._cell = self._error = ""
        self._may_retry = True

    def execute(self) -> str | None:
        """Leave the notebook, as far as it ran, at `executed`, and return why it failed."""
        try:
            self.stage.mkdir()
            # Jupyter leaves each thread's loop open, and it can raise when it is collected.
            with closing(ensure_event_loop()):
                self._through_papermill()
            failure = "the notebook exited before its end" if self._error else None
        except Exception as error:
            failure = self._cause(error)
        if failure and self._cell:
            failure = f"{self._cell}: {failure}"
        try:
            self.keep(failure)
        except OSError as error:
            return failure or f"its results were not saved: {error}"
        return failure

    def keep(self, failure: str | None) -> None:
        """Write the notebook to `executed`."""
        seconds = time.monotonic() - self.started
        text = document.finished(self.notebook, self.run, self.stage, seconds, failure)
        files.write_whole(self.executed, text)

    def stop(self) -> None:
        """End the kernel and its children, whether it is busy or has yet to start."""
        self._may_retry = False
        if self._kernel is not None and self._kernel.returncode is None:
            kernel.kill_family(self._kernel.pid)
        os.close(self._lifeline[1])

    def clean_up(self) -> None:
        """Remove the staging folder, once `execute` has returned."""
        os.close(self._lifeline[0])
        shutil.rmtree(self.stage, ignore_errors=True)

    def _through_papermill(self) -> None:
        try:
            papermill.execute_notebook(
                self.notebook,
                None,
                kernel_name="python3",
                progress_bar=False,
                start_timeout=300,
                kernel_manager_class=self._manager(),
                record_timing=False,
                store_widget_state=False,
                on_notebook_start=lambda notebook: setattr(self, "notebook", notebook),
                on_cell_execute=self._before_cell,
                on_cell_executed=self._after_cell,
            )
        except RuntimeError:
            # Kernels that start together can pick the same port, and then one of them dies.
            if self._cell or not self._may_retry:
                raise
            self._may_retry = False
            self._through_papermill()

    def _before_cell(self, cell: NotebookNode, cell_index: int) -> None:
        self._cell, self._error = document.cell_name(self.notebook, cell), ""

    def _after_cell(self, cell: NotebookNode, cell_index: int, execute_reply: Any) -> None:
        # Only the reply has the cause of some errors, such as a mistyped magic.
        if (reply := execute_reply["content"])["status"] == "error":
            self._error = f"{reply['ename']}: {reply['evalue']}"

    def _cause(self, error: Exception) -> str:
        if isinstance(error, DeadKernelError):
            return "the kernel died; it was killed, or ran out of memory"
        if isinstance(error, PapermillExecutionError):
            if self._error:
                return self._error
            # It ran to its end, and papermill objects to an error that a tag had allowed.
            cell = next(
                c for c in self.notebook.cells if c.get("execution_count") == error.exec_count
            )
            self._cell = document.cell_name(self.notebook, cell)
            return f"{error.ename}: {error.evalue} (papermill allows no error, whatever the tags)"
        log = self.stage / "log.txt"
        last = log.read_text("utf-8", "replace").splitlines()[-1:] if log.exists() else []
        return " ".join([f"{type(error).__name__}: {error}", *last])

    def _manager(self) -> type[AsyncKernelManager]:
        execution, stage = self, self.stage

        class ThisInterpreter(AsyncKernelManager):
            """Ignores the installed kernels, whose ``python3`` may be any interpreter, or none."""

            @property
            def kernel_spec(self) -> KernelSpec:
                launch = [sys.executable, "-P", kernel.__file__, "-f", "{connection_file}"]
                return KernelSpec(argv=launch, language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                self.connection_file = str(stage / "kernel.json")
                with (stage / "log.txt").open("wb") as log:
                    await super().start_kernel(
                        extra_arguments=["--HistoryManager.enabled=False"],
                        cwd=execution.run.notebook.path.parent,
                        env=execution._environment(),
                        stdin=execution._lifeline[0],
                        stdout=log,
                        stderr=log,
                        independent=True,  # its own watch for our end would leave its children
                    )
                execution._kernel = getattr(self.provisioner, "process", None)

        return ThisInterpreter

    def _environment(self) -> dict[str, str]:
        environment = os.environ | {
            files.OUT_VARIABLE: str(self.stage),
            files.NAME_VARIABLE: self.run.notebook.name,
            "IPYTHONDIR": str(self.stage / "ipython"),  # no start-up files
            "PYTHONUTF8": "1",
        }
        environment.pop("MPLBACKEND", None)  # any but the kernel's own would hide figures
        if (PACKAGE.parent / "pyproject.toml").exists():
            # Run this copy of the package, even if the interpreter has another one installed.
            search = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, search))
        return environment
