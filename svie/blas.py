"""One BLAS thread while svie computes, and the user's own setting afterwards."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_users = 0
# By file: the libraries that now run on one thread, with their own settings.
_lowered: dict[str, tuple[LibController, int]] = {}
_per_thread: set[str] = set()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The last thread out restores a setting of the process, and each thread one of its own.

    OpenMP and MKL keep one for each thread. That shows when a second thread finds it unchanged.
    """
    global _users
    with _lock:
        found = {lib.filepath: (lib, lib.num_threads) for lib in _libraries(len(sys.modules))}
        for file, (library, threads) in found.items():
            if threads != 1:
                _set(library, 1)
            if threads not in (1, None):
                if file in _lowered:
                    _per_thread.add(file)
                _lowered.setdefault(file, (library, threads))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            for file in _per_thread & found.keys():
                _set(*found[file])
            if not _users:
                for file in _lowered.keys() - _per_thread:
                    _set(*_lowered[file])
                _lowered.clear()
                _per_thread.clear()


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> list[LibController]:
    """The search takes milliseconds, so it is repeated only when more ``modules`` are loaded."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set(library: LibController, threads: int) -> None:
    # Since 3.8, threadpoolctl heeds only the thread that set OpenBLAS first, until it lets go.
    let_go = getattr(library, "clear_controlling_thread", lambda force: None)
    let_go(force=True)
    library.set_num_threads(threads)
    let_go(force=True)
