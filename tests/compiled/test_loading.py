"""Loading numba and its cache, each time in a new process."""

import os
import subprocess
import sys

import pytest

START = """
import sys, numpy as np, svie
E = svie.Equation(lambda t, x: -np.sin(x), lambda t, x: 1, alpha=.3, beta=0, x0=1)
def long_run():
    return svie.solve(E, svie.graded_mesh(4096), paths=5000, save_at=[1], workers=1)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def python(code, **variables):
    command = [sys.executable, "-W", "error", "-c", START + code]
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_everything_works_without_numba():
    printed = python("""
svie.solve(E, svie.graded_mesh(10))
assert "numba" not in sys.modules and "llvmlite" not in sys.modules
sys.modules["numba"] = None
print(long_run())
try:
    svie.solve(E, [0, 1], compiled=True)
except ValueError as error:
    print(error)
""")
    assert "not compiled, because numba, which the extra 'fast' installs" in printed
    assert "compiled=True is not possible, because numba" in printed


def test_numba_may_be_switched_off():
    printed = python("print(long_run())", NUMBA_DISABLE_JIT="1")
    assert "not compiled, because NUMBA_DISABLE_JIT" in printed


def test_a_numba_that_fails_costs_only_time(tmp_path):
    (tmp_path / "numba.py").write_text("raise RuntimeError('LLVM knows no such processor')")
    printed = python(f"sys.path.insert(0, {str(tmp_path)!r}); print(long_run())")
    assert "not compiled, because numba failed" in printed


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_run_that_fits_only_without_numba_runs():
    printed = python("""
import resource
with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 170 * 2**20,) * 2)
print(long_run())
""")
    assert "not compiled, because this process may not have enough memory" in printed


@posix_only
def test_an_interrupt_while_numba_loads_does_no_lasting_harm():
    printed = python("""
import os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt():
    while "numba.core.types" not in sys.modules:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt).start()
try:
    long_run()
except KeyboardInterrupt:
    print("interrupted", long_run().compiled)
""")
    assert printed == "interrupted True\n"


@pytest.mark.slow
def test_a_damaged_cache_is_replaced_and_an_unwritable_one_costs_only_time(tmp_path):
    def load():
        code = "from svie.compiled import normals; print(normals.normals().__name__)"
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "CompiledNormals\n"

    load()
    (index,) = tmp_path.rglob("*.nbi")
    (data,) = tmp_path.rglob("*.nbc")
    for file in index, data:
        size = file.stat().st_size
        file.write_bytes(b"")
        load()
        assert file.stat().st_size > size / 2
    # A folder in its place cannot be read or replaced, even by root.
    data.unlink()
    (data / "taken").mkdir(parents=True)
    load()
