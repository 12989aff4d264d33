"""Importing the files that need numba, which compiles them or reads them from its cache."""

import functools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from svie.compiled.exceptions import NotCompilable
from svie.problem import checks
from svie.problem.noise import Normals

# LLVM aborts the process when memory runs out, so there must be room beforehand: for numba, for a
# block of paths, and for a thread on each core in the BLAS that numba loads.
_ROOM = 512 * 2**20
_ROOM_PER_CORE = 48 * 2**20


class MachineCode(NamedTuple):
    """The classes that a compiled run uses in place of `Stepper` and `Normals`."""

    run: Any
    normals: type[Normals]


@functools.cache
def load() -> MachineCode:
    """Return the machine code, or raise NotCompilable."""
    room = _ROOM + _ROOM_PER_CORE * (os.cpu_count() or 1)
    if "svie.compiled.run" not in sys.modules and not checks.fits(room):
        raise NotCompilable("this process may not have enough memory to load numba")
    # Ctrl-C only reaches the main thread. There it would leave numba half imported, for good.
    thread = ThreadPoolExecutor(1)
    try:
        return thread.submit(_import).result()
    except NotCompilable:
        raise
    except ImportError as error:
        raise NotCompilable(
            f"numba, which the extra 'fast' installs, cannot be imported ({error})"
        ) from None
    except Exception as error:  # compiling may fail on another processor
        raise NotCompilable(f"numba failed on the loop ({type(error).__name__})") from error
    finally:
        thread.shutdown(wait=False)


def _import() -> MachineCode:
    import numba

    if numba.config.DISABLE_JIT:
        raise NotCompilable("NUMBA_DISABLE_JIT is set")
    from svie.compiled.normals import normals
    from svie.compiled.run import CompiledRun

    return MachineCode(CompiledRun, normals())
