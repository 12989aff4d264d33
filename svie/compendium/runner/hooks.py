"""What two other programs call, when they open a compendium's notebooks."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from svie.compendium import files


def keep_language_info(model: dict[str, Any], path: str, **others: Any) -> None:
    """JupyterLab's ``pre_save_hook``: leave a stored run with the Python version that made it.

    JupyterLab notes its own kernel's version on opening a notebook. Under another Python, a
    notebook that was only read would then be saved as changed.
    """
    if model["type"] != "notebook" or not Path(path).is_file():
        return
    try:
        stored = json.loads(Path(path).read_bytes())["metadata"]
    except (ValueError, KeyError):  # a damaged file must not stop the save that mends it
        return
    if "svie" in stored and "language_info" in stored:
        model["content"]["metadata"]["language_info"] = stored["language_info"]


def pytest_runtest_setup(item: Any) -> None:
    """Pytest's hook: have nbval's kernel save as under ``svie reproduce``, to a temporary folder.

    Its outputs then bear the name of the notebook's file, and a test replaces no result.
    """
    if item.path.suffix != ".ipynb":
        os.environ.pop(files.OUT_VARIABLE, None)
        os.environ.pop(files.NAME_VARIABLE, None)
    elif os.environ.get(files.NAME_VARIABLE) != item.path.stem:  # at its first cell
        folder = tempfile.TemporaryDirectory(prefix="svie-")
        item.config.add_cleanup(folder.cleanup)
        os.environ[files.OUT_VARIABLE] = folder.name
        os.environ[files.NAME_VARIABLE] = item.path.stem
        os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would hide figures
