"""The first release's notebooks, then and now. It needs git and the project's history."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.rows import header, met, row

RELEASE = "5801a29"
ROOT = Path(__file__).parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive, release = Path(folder, "release.zip"), Path(folder, "release")
        command = ["git", "archive", "--output", archive, RELEASE]
        if not shutil.which("git") or subprocess.run(command, cwd=ROOT).returncode:
            print(f"\nThe notebooks are not timed, because git cannot give commit {RELEASE}.")
            return
        shutil.unpack_archive(archive, release)
        names = [path.stem for path in release.glob("notebooks/**/*.ipynb")]
        then, now = (
            _reproduce(tree, names, Path(folder, k))
            for k, tree in zip("ab", (release, ROOT), strict=True)
        )
    header("Notebooks, empty compile cache", f"{RELEASE}, s", "Now, s", "Ratio", "Target", "")
    ratio = now / then
    row(
        f"the {len(names)} released ones",
        f"{then:.0f}",
        f"{now:.0f}",
        f"{ratio:.2f}",
        "≤ 0.6",
        met(ratio <= 0.6),
    )


def _reproduce(tree: Path, names: list[str], out: Path) -> float:
    variables = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(out / "cache")}
    command = [sys.executable, "-m", "svie", "reproduce", *names, "--out", out]
    began = time.perf_counter()
    subprocess.run(command, cwd=tree, env=os.environ | variables, capture_output=True, check=True)
    return time.perf_counter() - began
