"""Run one notebook through papermill, with a kernel and a staging folder of its own."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import closing
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from svie.compendium import files
from svie.compendium.layout import PACKAGE
from svie.compendium.runner import document, kernel, store
from svie.compendium.runner.plan import NotebookRun

logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the summary reports every failure

_LONGEST_START = 300  # seconds for a kernel to answer, on a busy machine


class Execution:
    """A run in progress. It changes no result outside `stage`, and another thread may `stop` it.

    Attributes
    ----------
    stage
        The folder to which the notebook's `Record` saves.
    executed
        The file in it that holds the notebook after the run.
    """

    def __init__(self, run: NotebookRun) -> None:
        self.run = run
        self.started = time.monotonic()
        self.notebook = document.prepared(run)
        self.stage = files.scratch(run.out) / uuid.uuid4().hex
        self.executed = store.staged_notebook(run, self.stage)

        # Jupyter refuses a connection file that others can read, as they can on a network share.
        self._private = Path(tempfile.mkdtemp(prefix="svie-"))
        # On Windows other kernels inherit the log, so it must go when the last of them closes it.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # The kernel waits on this pipe, and ends when our end of it closes.
        self._kernel_end, self._our_end = os.pipe()
        self._kernel: subprocess.Popen[bytes] | None = None

        self._cell = ""  # the name of the last cell that began
        self._error = ""  # what that cell raised
        self._may_retry = True

    def execute(self) -> str | None:
        """Leave the notebook, as far as it ran, at `executed`, and return why it failed."""
        try:
            self.stage.mkdir()
            # Jupyter leaves each thread's loop open, and it can raise when it is collected.
            # ZeroMQ needs a selector loop, which is not the default on Windows.
            with closing(ensure_event_loop(prefer_selector_loop=True)):
                self._through_papermill()
            failure = "the notebook exited before its end" if self._error else None
        except Exception as error:
            failure = self._cause(error)
        if failure and self._cell:
            failure = f"{self._cell}: {failure}"
        try:
            self.write_notebook(failure)
        except OSError as error:
            return failure or f"its results were not saved: {error}"
        return failure

    def write_notebook(self, failure: str | None) -> None:
        """Write the notebook to `executed`."""
        seconds = time.monotonic() - self.started
        text = document.finished(self.notebook, self.run, self.stage, seconds, failure)
        files.write_whole(self.executed, text)

    def stop(self) -> None:
        """End the kernel and its children, whether it is busy or has yet to start."""
        self._may_retry = False
        if self._kernel is not None and self._kernel.returncode is None:
            kernel.kill_family(self._kernel.pid)
        os.close(self._our_end)

    def clean_up(self) -> None:
        """Remove the run's temporary files, once `execute` has returned."""
        os.close(self._kernel_end)
        self._log.close()
        for folder in (self.stage, self._private):
            shutil.rmtree(folder, ignore_errors=True)

    def _through_papermill(self) -> None:
        try:
            papermill.execute_notebook(
                self.notebook,
                None,
                kernel_name="python3",
                progress_bar=False,
                start_timeout=_LONGEST_START,
                kernel_manager_class=self._manager(),
                record_timing=False,
                store_widget_state=False,
                on_notebook_start=self._follow,
                on_cell_execute=self._before_cell,
                on_cell_executed=self._after_cell,
            )
        except RuntimeError:
            # Kernels that start together can pick the same port, and then one of them dies.
            if self._cell or not self._may_retry:
                raise
            self._may_retry = False
            self._through_papermill()

    def _follow(self, notebook: NotebookNode) -> None:
        """Hold the copy that papermill fills in, which it does not return after a failure."""
        self.notebook = notebook

    def _before_cell(self, cell: NotebookNode, cell_index: int) -> None:
        self._cell = document.cell_name(self.notebook, cell)
        self._error = ""

    def _after_cell(self, cell: NotebookNode, cell_index: int, execute_reply: Any) -> None:
        # Only the reply has the cause of some errors, such as a mistyped magic.
        reply = execute_reply["content"]
        if reply["status"] == "error":
            self._error = f"{reply['ename']}: {reply['evalue']}"

    def _cause(self, error: Exception) -> str:
        """Put what papermill raised into the user's terms."""
        if isinstance(error, DeadKernelError):
            return "the kernel died; it was killed, or ran out of memory"
        if not isinstance(error, PapermillExecutionError):
            self._log.seek(0)
            log = self._log.read().decode(errors="replace").splitlines()
            return " ".join([f"{type(error).__name__}: {error}", *log[-1:]])
        if self._error:
            return self._error
        # It ran to its end, and papermill objects to an error that a tag had allowed.
        for cell in self.notebook.cells:
            if cell.get("execution_count") == error.exec_count:
                self._cell = document.cell_name(self.notebook, cell)
        return f"{error.ename}: {error.evalue} (papermill allows no error, whatever the tags)"

    def _manager(self) -> type[AsyncKernelManager]:
        execution = self

        class ThisInterpreter(AsyncKernelManager):
            """Ignores the installed kernels, whose ``python3`` may be any interpreter, or none."""

            @property
            def kernel_spec(self) -> KernelSpec:
                launch = [sys.executable, kernel.__file__, "-f", "{connection_file}"]
                return KernelSpec(argv=launch, language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                self.connection_file = str(execution._private / "kernel.json")
                await super().start_kernel(
                    extra_arguments=["--HistoryManager.enabled=False"],
                    cwd=execution.run.notebook.path.parent,
                    env=execution._environment(),
                    stdin=execution._kernel_end,
                    stdout=execution._log,
                    stderr=execution._log,
                    independent=True,  # its own watch for our end would leave its children
                )
                execution._kernel = getattr(self.provisioner, "process", None)

        return ThisInterpreter

    def _environment(self) -> dict[str, str]:
        environment = os.environ | {
            files.OUT_VARIABLE: str(self.stage),
            files.NAME_VARIABLE: self.run.notebook.name,
            "IPYTHONDIR": str(self._private),  # it holds no start-up files
            "PYTHONUTF8": "1",
        }
        environment.pop("MPLBACKEND", None)  # any but the kernel's own would hide figures
        if (PACKAGE.parent / "pyproject.toml").exists():
            # Run this copy of the package, even if the interpreter has another one installed.
            search = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, search))
        return environment
