"""Compiling with numba, whose cache on disk may only ever save time."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import codegen


def cached(compiler: Any, signature: Any, **options: Any) -> Callable[[Any], Any]:
    """Return a decorator that compiles at once with ``compiler``, numba's njit or cfunc."""

    def decorate(function: Any) -> Any:
        try:
            # The name of the cache's file follows the function's. With all that the code depends
            # on in it, whatever another process may be writing there is the same code.
            function.__qualname__ += "_" + _fingerprint()
            return compiler(signature, cache=True, error_model="numpy", **options)(function)
        except Exception:  # a cache that cannot be written, or a damaged one
            return compiler(signature, error_model="numpy", **options)(function)

    return decorate


@functools.cache
def _fingerprint() -> str:
    machine = llvmlite.binding.get_host_cpu_name(), codegen.get_host_cpu_features()
    asked = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    text = repr((numba.__version__, machine, asked))
    return hashlib.sha256(
        b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))) + text.encode()
    ).hexdigest()[:12]
