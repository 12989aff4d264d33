"""Every task has one BLAS thread, and the user's setting comes back."""

import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import svie
from svie import blas


def solve(look, **where):
    """Run two blocks that overlap."""
    both, order, lock = threading.Barrier(2, timeout=30), [], threading.Lock()

    def drift(t, x):
        with lock:
            new = threading.get_ident() not in order
            order.append(threading.get_ident())
        if new:
            both.wait()
        look()
        return 0

    equation = svie.Equation(drift, lambda t, x: 1, alpha=0, beta=0, x0=0)
    svie.solve(equation, [0, 1], paths=4000, **where)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """Set from a thread that is gone, as a process starts with no thread in charge."""
    with ThreadPoolExecutor(1) as setter:
        limits = setter.submit(threadpool_limits, 2, "blas").result()
    yield blas_threads()
    with limits:
        pass


def test_the_setting_comes_back_after_an_executor(two_threads):
    inside = set()
    with ThreadPoolExecutor(2) as executor:
        solve(lambda: inside.update(blas_threads()), executor=executor)
        assert inside <= {1} and blas_threads() == two_threads
        with threadpool_limits(2, "blas"):
            solve(lambda: inside.update(blas_threads()), executor=executor)
        assert inside <= {1} and blas_threads() == two_threads


def test_the_first_thread_in_need_not_be_the_last_out(two_threads):
    first, second = blas.one_blas_thread(), blas.one_blas_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert blas_threads() <= {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == two_threads


class OpenMP(threading.local):
    filepath, num_threads = "libopenblas-openmp", 8

    def set_num_threads(self, threads):
        self.num_threads = threads


@pytest.fixture
def loaded(monkeypatch):
    """The libraries that threadpoolctl finds: at first none, as with Apple's Accelerate."""
    found = types.SimpleNamespace(lib_controllers=[], select=lambda user_api: found)
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: found)
    blas._libraries.cache_clear()
    yield found.lib_controllers
    blas._libraries.cache_clear()


def test_a_library_that_comes_later_and_has_a_setting_for_each_thread(loaded, monkeypatch):
    solve(lambda: None, workers=2)
    loaded.append(library := OpenMP())
    monkeypatch.setitem(sys.modules, "uses_openmp", types.ModuleType("uses_openmp"))
    inside, both = set(), threading.Barrier(2, timeout=30)

    def setting(_):
        both.wait()
        return library.num_threads

    solve(lambda: inside.add(library.num_threads), workers=2)
    with ThreadPoolExecutor(2) as executor:
        solve(lambda: inside.add(library.num_threads), executor=executor)
        assert list(executor.map(setting, range(2))) == [8, 8]
    assert inside == {1} and library.num_threads == 8
