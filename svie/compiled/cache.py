"""Compiling with numba, whose cache on disk may only ever save time."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, codegen


def cached(compiler: Any, signature: Any, **options: Any) -> Callable[[Any], Any]:
    """Return a decorator that compiles at once with ``compiler``, numba's njit or cfunc."""
    build = functools.partial(compiler, signature, error_model="numpy", **options)

    def decorate(function: Any) -> Any:
        with suppress(Exception):
            # The name of the cache's file follows the function's. With all that the code depends
            # on in it, whatever another process may be writing there is the same code.
            function.__qualname__ += "_" + _fingerprint()
            return build(cache=True)(function)
        with suppress(Exception):  # the cache is damaged, so start it anew
            caching.FunctionCache(function).flush()
            return build(cache=True)(function)
        return build()(function)  # it cannot be written

    return decorate


@functools.cache
def _fingerprint() -> str:
    """Return a hash of numba's version, the processor, and the files here that numba compiles."""
    target = (
        numba.__version__,
        llvmlite.binding.get_host_cpu_name(),
        codegen.get_host_cpu_features(),
        numba.config.CPU_NAME,
        numba.config.CPU_FEATURES,
    )
    digest = hashlib.sha256(repr(target).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        if b"\nimport numba" in source:
            digest.update(source)
    return digest.hexdigest()[:12]
