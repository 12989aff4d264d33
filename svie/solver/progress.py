"""A progress bar that stays out of short runs, logs and stored notebooks."""

import sys
import threading
import time
from typing import Any, Self

_PATIENCE_SECONDS = 3.0
_FORMAT = "svie: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Progress:
    """Counts work from any thread. ``wanted=None`` shows a bar only to someone who is waiting."""

    def __init__(self, total: float, wanted: bool | None) -> None:
        self._total = total
        self._done = 0.0
        self._shown = _watched() if wanted is None else wanted
        # A bar that was asked for comes at once, and stays.
        self._asked_for = bool(wanted)
        delay = 0 if self._asked_for else _PATIENCE_SECONDS
        self._due = time.monotonic() + delay
        self._lock = threading.Lock()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, work: float) -> None:
        """Add ``work`` to what is done."""
        if not self._shown:
            return
        with self._lock:
            self._done = min(self._done + work, self._total)
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)
            elif time.monotonic() >= self._due:
                from tqdm import tqdm

                self._bar = tqdm(
                    total=self._total,
                    initial=self._done,
                    leave=self._asked_for,
                    bar_format=_FORMAT,
                    file=_Output() if _kernel() and _watched() else None,
                )


class _Output:
    """A line of a notebook cell's output. Unlike stderr, it can be taken away again."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        if line := text.strip("\r\n"):  # tqdm erases its bar with blanks
            self._handle.update({"text/plain": line} if line.strip() else {}, raw=True)


def _kernel() -> Any:
    """Return the Jupyter kernel that this runs in, or None. IPython is not imported to ask."""
    if "IPython" not in sys.modules:
        return None
    return getattr(sys.modules["IPython"].get_ipython(), "kernel", None)


def _watched() -> bool:
    """Whether this is a terminal or a live notebook. Batch runners of notebooks forbid input."""
    if kernel := _kernel():
        return bool(getattr(kernel, "_allow_stdin", False))
    return sys.stderr is not None and sys.stderr.isatty()
