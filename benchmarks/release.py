"""This tree against the last release: single runs, and all notebooks. It needs git."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.rows import header, met, row
from benchmarks.shared_runs import RUNS
from benchmarks.yardsticks import race

RELEASE = "c398e3e"
ROOT = Path(__file__).parents[1]
ALL_NOTEBOOKS = 1.4


def runs() -> None:
    """Race the single runs, each tree in a process of its own."""
    with _release() as release:
        if release is None:
            return
        header("Case, one core", "Milliseconds", f"× {RELEASE}", "Target", "")
        with _server(ROOT) as mine, _server(release) as theirs:
            for name, (_, target) in RUNS.items():
                times = race(
                    {"now": partial(_ask, mine, name), "then": partial(_ask, theirs, name)}
                )
                ratio = times["now"] / times["then"]
                cells = f"{1e3 * times['now']:.1f}", f"{ratio:.2f}", f"≤ {target}"
                row(name, *cells, met(ratio <= target))


def notebooks() -> None:
    """Reproduce both compendia, each with an empty compile cache."""
    with _release() as release:
        if release is None:
            return
        then, each_then = _reproduce(release)
        now, each_now = _reproduce(ROOT)
    shared_then = sum(each_then.values())
    shared_now = sum(each_now[name] for name in each_then)
    header("Notebooks, two cores", f"{RELEASE}, s", "Now, s", "Ratio", "Target", "")
    for name, before, after, target in [
        ("`svie reproduce`", then, now, ALL_NOTEBOOKS),
        (f"the sum for the release's {len(each_then)}", shared_then, shared_now, None),
    ]:
        ratio = after / before
        verdict = (f"≤ {target}", met(ratio <= target)) if target else ("", "")
        row(name, f"{before:.0f}", f"{after:.0f}", f"{ratio:.2f}", *verdict)


@contextmanager
def _release() -> Iterator[Path | None]:
    """Yield a folder with the release's files, or None if git cannot give them."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "--output", archive, RELEASE]
        if not shutil.which("git") or subprocess.run(command, cwd=ROOT).returncode:
            print(f"\nNothing is compared with commit {RELEASE}, because git cannot give it.")
            yield None
            return
        shutil.unpack_archive(archive, Path(folder, "release"))
        shutil.rmtree(Path(folder, "release", "benchmarks"))  # both trees make our runs
        yield Path(folder, "release")


def _server(tree: Path) -> subprocess.Popen:
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    command = [sys.executable, "-m", "benchmarks.shared_runs"]
    # The working directory comes first on the path, so svie is the tree's.
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(command, cwd=tree, env=variables, **pipes)


def _ask(server: subprocess.Popen, name: str) -> None:
    print(name, file=server.stdin, flush=True)
    if not server.stdout.readline():
        raise RuntimeError(f"The run {name!r} failed.")


def _reproduce(tree: Path) -> tuple[float, dict[str, int]]:
    """Return the seconds of the whole run, and of each notebook."""
    with tempfile.TemporaryDirectory() as out:
        variables = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": f"{out}/cache"}
        command = [sys.executable, "-m", "svie", "reproduce", "--out", out]
        began = time.perf_counter()
        run = subprocess.run(
            command, cwd=tree, env=variables, capture_output=True, text=True, check=True
        )
        seconds = time.perf_counter() - began
    each = re.findall(r"(\S+) ran in (\d+) s", run.stderr)
    return seconds, {name: int(taken) for name, taken in each}
