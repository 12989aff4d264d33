"""Threads and executors return the same bits, stop when told to, and clean up."""

import _thread
import contextlib
import io
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import svie

MESH = svie.graded_mesh(70, 2)


def equation(drift=lambda t, x: -np.sin(x) / 4):
    return svie.Equation(
        drift, lambda t, x: np.cos(x), alpha=0.5, beta=0.1, x0=lambda rng, n: rng.random(n)
    )


def results(problem, **where):
    options = dict(paths=9000, seed=0, **where)
    return (
        svie.solve(problem, MESH, method="hybrid", **options).x,
        svie.solve(problem, MESH, observe=lambda t, x: x.max(axis=0), **options).observed,
        svie.convergence_study(problem, [4, 8], **options),
    )


def assert_same(found, expected):
    assert_array_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])
    for name in "errors", "orders", "pointwise":
        assert_frame_equal(getattr(found[2], name), getattr(expected[2], name), check_exact=True)


@pytest.fixture(scope="module")
def alone():
    return results(equation(), workers=1)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_threads(alone):
    assert_same(results(equation(), workers=3), alone)
    with ThreadPoolExecutor(2) as executor:
        assert_same(results(equation(), executor=executor), alone)


@pytest.mark.slow
def test_processes_take_lambdas_and_return_errors(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same(results(equation(), executor=executor), alone)
        with pytest.raises(svie.SolverError, match="step 1,"):
            svie.solve(equation(lambda t, x: np.nan), MESH, executor=executor)
        with pytest.warns(svie.StabilityWarning):
            svie.solve(equation(lambda t, x: -20 * x), MESH, executor=executor)
        twisted = svie.Equation(lambda t, x: 0, lambda t, x: x[::-1], alpha=0, beta=0, x0=[1, 2])
        with pytest.raises(ValueError, match="needs a noise_mesh"):
            svie.solve(twisted, MESH, method="milstein", executor=executor)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(alone, tmp_path):
    from distributed import Client, LocalCluster

    grave = str(tmp_path / "killed")

    def fatal(t, x):
        if t > 0.5:
            try:
                open(grave, "x").close()
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return -np.sin(x) / 4

    options = dict(host="127.0.0.1", dashboard_address=None, local_directory=str(tmp_path))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert_same(results(equation(fatal), executor=client.get_executor()), alone)
    assert os.path.exists(grave)


class Meter(Executor):
    """Runs each task through a pickle, and measures what travels and how much is unread."""

    def __init__(self):
        self.sent = self.returned = self.unread = self.most_unread = self.tasks = 0

    def submit(self, task):
        meter, packed = self, pickle.dumps(task)

        class Counted(Future):
            def result(self, timeout=None):
                meter.unread -= 1
                return super().result()

        future, value = Counted(), pickle.loads(packed)()
        future.set_result(value)
        self.tasks, self.unread = self.tasks + 1, self.unread + 1
        self.most_unread = max(self.most_unread, self.unread)
        self.sent = max(self.sent, len(packed))
        self.returned = max(self.returned, len(pickle.dumps(value)))
        return future


def test_tasks_carry_no_noise_return_sums_and_are_bounded():
    meter = Meter()
    svie.convergence_study(equation(), [8, 16], paths=50_000, seed=0, executor=meter, workers=2)
    assert meter.most_unread == 4
    assert meter.sent < 20_000 and meter.returned < 100_000  # one block's noise is over 2 MB


def mean_square(steps=4, **where):
    def square(t, x):
        return x[-1] ** 2

    motion = svie.Equation(lambda t, x: -x, lambda t, x: 1, alpha=0, beta=0, x0=0)
    return svie.expectation(motion, square, [steps], seed=0, **where)


def test_a_task_holds_many_short_blocks_and_the_bits_stay():
    meter = Meter()
    found = mean_square(paths=100 * 4096, executor=meter, workers=2)
    expected = mean_square(paths=100 * 4096, workers=1)
    assert (found.mean, found.se) == (expected.mean, expected.se)
    assert 4 <= meter.tasks < 50


@pytest.mark.parametrize(
    ("blocks", "workers", "fewest"), [(6, None, 6), (70, None, 64), (20, 5, 10)]
)
def test_a_short_run_has_tasks_for_every_worker(blocks, workers, fewest):
    meter = Meter()
    mean_square(paths=blocks * 4096, executor=meter, workers=workers)
    assert meter.most_unread >= fewest


def test_large_parts_and_given_increments_keep_tasks_small():
    options = dict(paths=20 * 4096, seed=0, workers=1)
    whole_paths, given = Meter(), Meter()
    expected = svie.solve(equation(), MESH, executor=whole_paths, **options).x
    dW = svie.brownian_increments(MESH, options["paths"], seed=0)
    found = svie.solve(equation(), MESH, dW=dW, save_at=[1], executor=given, **options).x
    assert_array_equal(found[0], expected[-1])
    one_block = 8 * 4096 * len(MESH)
    assert whole_paths.returned < 1.5 * one_block and given.sent < 1.5 * one_block


@pytest.mark.slow
def test_slow_blocks_travel_alone():
    def slowly(t, x):
        time.sleep(1.3 if x.shape[-1] == 4096 else 0)
        return x[-1]

    meter = Meter()
    svie.solve(equation(), MESH[::7], paths=4 * 4096, observe=slowly, executor=meter, workers=1)
    assert meter.tasks == 4  # so that Ctrl-C waits for one block at most


def test_an_interrupt_stops_a_task_of_many_blocks():
    blocks = []

    def observe(t, x):
        blocks.append(x.shape[-1])
        if len(blocks) == 30:
            _thread.interrupt_main()
        return x[-1]

    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyboardInterrupt):
        options = dict(paths=10**7, seed=0, executor=executor, workers=1)
        svie.solve(equation(), MESH, observe=observe, compiled=False, **options)
    assert len(blocks) < 500  # of 2,442


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_stops_all_threads_and_restores_blas(workers):
    times, inside, once = [], set(), threading.Lock()

    def drift(t, x):
        times.append(t)
        if len(times) > 50 and once.acquire(blocking=False):
            inside.update(blas_threads())
            _thread.interrupt_main()
        return 0

    threads = threading.active_count()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            options = dict(paths=10**4, save_at=[1], workers=workers)
            svie.solve(equation(drift), svie.graded_mesh(2**18), **options)
        assert inside <= {1}  # it is empty if threadpoolctl cannot see the BLAS
        assert blas_threads() == before
    assert threading.active_count() == threads
    assert max(times) < 0.5


def test_an_executor_that_cancels_its_tasks_ends_the_solve():
    executor, started, release = ThreadPoolExecutor(1), threading.Event(), threading.Event()

    def drift(t, x):
        started.set()
        release.wait(30)
        return 0

    class Watched(Executor):
        tasks = 0

        def submit(self, task):
            future, self.tasks = executor.submit(task), self.tasks + 1
            if self.tasks == 4:  # the last
                started.wait(30)
                executor.shutdown(wait=False, cancel_futures=True)
                release.set()
            return future

    with pytest.raises(CancelledError, match="executor cancelled"):
        svie.solve(equation(drift), MESH, paths=9000, executor=Watched())


MODEL = """
import numpy as np
rate = noise = start = push = decay = strike = 1.0
def drift(t, x): return -rate * t * x
def diffusion(t, x): return noise * (t > 0.9)
def x0(rng, paths): return np.full(paths, start - 1)
def forcing(t): return push * t
def kernel(lag): return np.exp(-decay * lag)
def payoff(t, x): return x[-1] - strike
"""


@pytest.mark.slow
def test_a_changed_global_is_not_lost_on_the_way_to_a_process(tmp_path, monkeypatch):
    (tmp_path / "own_model.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    import own_model as m

    def solve(**where):
        parts = dict(drift_kernel=m.kernel, beta=0, x0=m.x0, forcing=m.forcing)
        own = svie.Equation(m.drift, m.diffusion, **parts)
        return svie.solve(own, MESH, paths=3, seed=0, observe=m.payoff, **where).observed

    names = dict(rate="drift", noise="diffusion", start="x0", push="forcing", strike="observe")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_array_equal(solve(executor=executor), solve())
        for name, function in (names | {"decay": "drift_kernel"}).items():
            with monkeypatch.context() as patch:
                patch.setattr(m, name, 1.000001)
                with pytest.raises(ValueError, match=f"{function} .*on a worker.*partial"):
                    solve(executor=executor)


LIMITED = """
import resource, numpy as np, svie
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
M = svie.graded_mesh

def E(x0, alpha=0.5):
    def drift(t, x):
        assert t < 0.01, "refused late"
        return -x
    return svie.Equation(drift, lambda t, x: x, alpha=alpha, beta=0, x0=x0)

def own(equation, mesh, sample):
    raise AssertionError("refused late")

for run in (
    lambda: svie.solve(E(np.ones(20)), M(2**18), method="em", paths=64, save_at=[1]),
    lambda: svie.solve(E(1, np.arange(20) / 40), M(2**18), method="em", save_at=[1]),
    lambda: svie.solve(E(np.ones(10**4)), M(8), implicit=True),
    lambda: svie.solve(E(np.ones(10**4)), M(8), method="milstein", paths=64),
    lambda: svie.solve(E(1), M(2**22), method=own, paths=64, save_at=[1]),
    lambda: svie.solve(E(1), M(10**8), save_at=[1]),
    lambda: svie.convergence_study(E(1), [8], reference_steps=2**23, observe=lambda t, x: x),
):
    try:
        run()
    except ValueError as error:
        print("this process may have" in str(error))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_run_too_large_for_the_process_is_refused_before_it_starts():
    lean = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space
    printed = subprocess.check_output([sys.executable, "-c", LIMITED], text=True, env=lean)
    assert printed.split() == ["True"] * 7


SHORT_OF_MEMORY = """
import resource, threading, svie
motion = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0, x0=0)

def run():
    threads = set()
    def observe(t, x):  # with its likely copies, a block of these paths takes 0.7 GiB
        threads.add(threading.current_thread())
        return x[-1]
    options = dict(paths=8192, seed=0, workers=2, compiled=False)
    ends = svie.solve(motion, svie.graded_mesh(1400), observe=observe, **options).observed
    print(threads == {threading.main_thread()})
    return ends

ample = run()
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**30, resource.RLIM_INFINITY))
print((run() == ample).all())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_fewer_threads_run_when_memory_is_short():
    printed = subprocess.check_output([sys.executable, "-c", SHORT_OF_MEMORY], text=True)
    assert printed.split() == ["False", "True", "True"]


def peak_bytes(run):
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "run",
    [
        lambda **size: svie.solve(equation(), svie.graded_mesh(4000), save_at=[1], **size),
        lambda **size: svie.convergence_study(equation(), [100, 500], **size),
    ],
)
def test_memory_does_not_hold_paths_times_steps(run):
    assert peak_bytes(lambda: run(paths=1500, seed=0)) < 4000 * 1500 * 8 / 2


@pytest.mark.slow
def test_a_million_steps():
    line = svie.Equation(lambda t, x: 0.5, lambda t, x: 0, alpha=0.5, beta=0.1, x0=0)
    x = svie.solve(line, svie.graded_mesh(10**6), save_at=[1], tol=1e-10).x
    assert x.shape == (1, 1) and x.item() == pytest.approx(1, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terminal, seconds, progress, shown",
    [
        (False, 0, True, True),
        (False, 3.1, None, False),
        (True, 0, None, False),
        (True, 3.1, None, True),
        (True, 3.1, False, False),
    ],
)
def test_a_bar_is_shown_on_request_or_to_someone_who_waits(terminal, seconds, progress, shown):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    pauses = {MESH[1]: seconds}
    with contextlib.redirect_stderr(Screen()) as screen:
        slow = equation(lambda t, x: time.sleep(pauses.pop(t, 0)) or 0)
        svie.solve(slow, MESH, progress=progress)
    assert "%" in screen.getvalue() if shown else screen.getvalue() == ""


BOOKKEEPING = "status", "execute_input"
NOTEBOOK = """
import time, svie
pauses = dict.fromkeys([0.01], 3.1)
def drift(t, x):
    return time.sleep(pauses.pop(t, 0)) or 0
motion = svie.Equation(drift, lambda t, x: 1, alpha=0, beta=0, x0=0)
_ = svie.solve(motion, svie.graded_mesh(100), paths=3000, workers=2, progress={})
"""


@pytest.mark.slow
def test_a_notebooks_bar_goes_when_done_and_is_never_on_stderr():
    from jupyter_client.manager import start_new_kernel

    def shown(progress, live):
        """Return the successive texts of the cell's one output."""
        messages = []
        reply = client.execute_interactive(
            NOTEBOOK.format(progress), allow_stdin=live, output_hook=messages.append, timeout=60
        )
        assert reply["content"]["status"] == "ok"
        outputs = [m["content"] for m in messages if m["msg_type"] not in BOOKKEEPING]
        assert len({output["transient"]["display_id"] for output in outputs}) <= 1
        return [output["data"].get("text/plain", "") for output in outputs]

    manager, client = start_new_kernel()
    try:
        *during, after = shown(None, live=True)
        assert any("%" in text for text in during) and after == ""
        assert "100%" in shown(True, live=True)[-1]
        assert shown(None, live=False) == []
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_solving_loads_no_heavy_library():
    program = """
import sys, svie
svie.solve(svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0.5, beta=0, x0=1), [0, 1])
print(sorted({"matplotlib", "pandas", "IPython", "nbformat"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
