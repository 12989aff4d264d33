"""What the kernel that we run in tells of itself, and of its notebook."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

_START = Path.cwd()


def shell() -> Any:
    """Return the IPython shell of the kernel that we are in, or None."""
    ipython = sys.modules.get("IPython")
    found = ipython.get_ipython() if ipython else None
    return found if getattr(found, "kernel", None) is not None else None


def is_live() -> bool:
    """Tell whether a person runs the cells, in any order. A batch runner forbids input."""
    if shell() is None:
        return False
    request = shell().get_parent().get("content", {})
    return request.get("allow_stdin", True) or open_notebook() is not None


def open_notebook() -> Path | None:
    """Return the path that the notebook had when JupyterLab started its kernel, if it did."""
    path = os.environ.get("JPY_SESSION_NAME", "")
    if shell() is None or not path.endswith(".ipynb") or _is_inherited(path):
        return None
    # An old server gives the path from its own root, and starts the kernel beside the notebook.
    return Path(path) if Path(path).is_absolute() else _START / Path(path).name


def _is_inherited(path: str) -> bool:
    """Tell whether that notebook's kernel has started ours, as through papermill."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for parent in psutil.Process().parents():
            if parent.environ().get("JPY_SESSION_NAME") != path:
                break
            words = parent.cmdline()
            # The last word is the connection file. A mere launcher of ours has the same one.
            if "ipykernel_launcher" in words and words[-1] not in sys.argv:
                return True
    return False
