"""Run notebooks side by side, each in its own process and staging folder."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Generator
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from svie.compendium import claims, files
from svie.compendium.files import UserError
from svie.compendium.notebooks import PACKAGE, Notebook, load
from svie.compendium.runner.store import protect_edits, store

# Where JupyterLab has brought it, jsonschema loads an address checker that takes seconds to import
# and that notebooks never need.
_LAUNCH = (
    "import sys; sys.modules['rfc3987_syntax'] = None;"
    "from svie.compendium.runner.execute import main; main()"
)


class Outcome(NamedTuple):
    """How one notebook's run ended."""

    name: str
    claims: list[claims.Claim]
    failure: str | None = None


def in_queue_order(chosen: list[Notebook]) -> list[Notebook]:
    """Put first the notebooks that run alone, then the longest, so that few cores idle."""
    return sorted(chosen, key=lambda nb: (not nb.exclusive, -nb.run.get("seconds", 0)))


def run(
    chosen: list[Notebook], values: dict[str, dict[str, Any]], out: Path, jobs: int
) -> Generator[Outcome, None, None]:
    """Run the notebooks, ``jobs`` at a time, and yield each outcome once its results are saved."""
    claims.read(out / claims.FILE)  # a damaged scoreboard should stop us now, not after the work
    for notebook in chosen:
        protect_edits(notebook, out)
    files.scratch(out)
    waiting = in_queue_order(chosen)
    running: list[_Job] = []
    layout = "{n}/{total} |{bar:20}| {elapsed}{postfix}"
    with tqdm(total=len(chosen), bar_format=layout, leave=False, disable=None) as bar:
        try:
            count = 0
            while waiting or running:
                while waiting and len(running) < jobs:
                    if running and running[0].notebook.exclusive:
                        break
                    running.append(_Job(waiting.pop(0), out))
                    running[-1].start(values[running[-1].notebook.name])
                bar.set_postfix_str(" ".join(job.notebook.name for job in running))
                for job in [job for job in running if job.ended()]:
                    outcome = job.collect()
                    running.remove(job)
                    job.close()
                    count += 1
                    bar.update()
                    state = "FAILED after" if outcome.failure else "ran in"
                    seconds = time.monotonic() - job.started
                    line = f"[{count}/{len(chosen)}] {outcome.name} {state} {seconds:.0f} s"
                    tqdm.write(line, file=sys.stderr)
                    yield outcome
                time.sleep(0.1)
        finally:
            for job in running:
                job.close()


class _Job:
    """One notebook's process. Nothing outside its staging folder changes before `collect`."""

    def __init__(self, notebook: Notebook, out: Path) -> None:
        self.notebook, self.out = notebook, out
        self.started = time.monotonic()
        self.stage = files.scratch(out) / uuid.uuid4().hex
        self.process: subprocess.Popen[bytes] | None = None
        self.not_started = ""

    def start(self, values: dict[str, Any]) -> None:
        job = {
            "file": self.notebook.place.name,
            "folder": str(self.notebook.path.parent),
            "defaults": {name: p.default for name, p in self.notebook.parameters.items()},
            "values": values,
        }
        try:
            self.stage.mkdir()
            (self.stage / "source.ipynb").write_bytes(self.notebook.content)
            (self.stage / "job.json").write_text(json.dumps(job, default=repr), "utf-8")
            with (self.stage / "log.txt").open("wb") as log:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _LAUNCH],
                    cwd=self.stage,
                    env=self._environment(),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,  # Ctrl-C is ours to handle; Windows ignores this
                )
        except OSError as error:
            self.not_started = f"it could not start: {error}"

    def ended(self) -> bool:
        return self.process is None or self.process.poll() is not None

    def collect(self) -> Outcome:
        name = self.notebook.name
        kept = self.out / "failed" / self.notebook.place.name
        if self.process is not None and self.process.returncode == 0:
            try:
                found = store(self.notebook, self.stage, self.out)
            except (OSError, UserError) as error:
                failure = f"its results were not saved: {error}"
            else:
                with contextlib.suppress(OSError):
                    kept.unlink(missing_ok=True)
                    kept.parent.rmdir()
                return Outcome(name, found)
        else:
            failure = self.not_started or self._cause()
        with contextlib.suppress(OSError, UserError):
            load(self.stage / "partial.ipynb")  # a full disk may have cut it short
            kept.parent.mkdir(exist_ok=True)
            (self.stage / "partial.ipynb").replace(kept)
            failure += f"\nThe notebook as far as it ran: {kept}"
        return Outcome(name, [], failure)

    def close(self) -> None:
        if self.process is not None:
            self.process.communicate()  # closes its input, on which it ends with all its children
        shutil.rmtree(self.stage, ignore_errors=True)

    def _cause(self) -> str:
        with contextlib.suppress(OSError):
            if text := (self.stage / "failure.txt").read_text("utf-8"):
                return text
        if shutil.disk_usage(self.out).free < 2**20:
            return "the disk is full"
        log = self.stage / "log.txt"
        last = log.read_text("utf-8", "replace").splitlines()[-1:] if log.exists() else []
        return " ".join(["its process ended early.", *last])

    def _environment(self) -> dict[str, str]:
        environment = os.environ | {
            files.OUT_VARIABLE: str(self.stage),
            files.NAME_VARIABLE: self.notebook.name,
            "IPYTHONDIR": str(self.stage / "ipython"),  # no start-up files, no shared history
            "PYTHONUTF8": "1",
        }
        environment.pop("MPLBACKEND", None)  # any but the kernel's own would hide figures
        if (PACKAGE.parent / "pyproject.toml").exists():
            # Run this copy of the package, even if the interpreter has another one installed.
            search = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, search))
        return environment
