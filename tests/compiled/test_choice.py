"""When a run is compiled, and what stays the same when it is."""

import _thread
import math
import multiprocessing
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special

import svie

MESH = svie.graded_mesh(70, 2)


def sine(t, x):
    return -np.sin(x)


def equation(drift=sine, diffusion=lambda t, x: np.cos(x), **options):
    return svie.Equation(drift, diffusion, **dict(alpha=0.3, beta=0.1, x0=1.0) | options)


def test_only_a_long_run_is_compiled_by_default():
    long = dict(mesh=svie.graded_mesh(4096), paths=5000, save_at=[1])
    assert svie.solve(equation(), **long).compiled is True
    short = svie.solve(equation(), MESH)  # also now that the loop is loaded
    assert short.compiled is False and "compiled" not in repr(short)


def test_an_implicit_run_is_compiled_sooner():
    options = dict(mesh=svie.graded_mesh(1024), paths=2000, save_at=[1])
    assert svie.solve(equation(), implicit=True, **options).compiled
    assert not svie.solve(equation(), **options).compiled


def test_the_cost_of_comparing_at_every_node_counts():
    options = dict(mesh=svie.graded_mesh(8192), paths=2000, save_at=[1])
    handed_on = equation(lambda t, x: sine(t, x))
    assert svie.solve(handed_on, **options).compiled
    assert not svie.solve(equation(lambda t, x: -t * x), **options).compiled


def forgiving(t, x):
    try:
        return -x * (2 if 0.2 < t < 0.3 else 1)
    except ValueError:
        return -x


def capped(t, x):
    try:
        return -x * np.minimum(1 / t, 3)
    except ZeroDivisionError:
        return 0


OBSTACLES = [
    (equation(forgiving), {}, "branches on t or x"),
    (equation(capped), {}, "quotient or power of t"),
    (equation(lambda t, x: -x * np.sum([x > 0, x > 0.5], axis=0)), {}, "adds conditions"),
    (equation(lambda t, x: -x * ((t > 0.2) * (t < 0.6) + (x > 0))), {}, "adds conditions"),
    (equation(lambda t, x: -x * ~(t > 0.2)), {}, "applies ~"),
    (equation(lambda t, x: -x * (np.ones_like(x > 1) + (x > 1))), {}, "ones_like to conditions"),
    (equation(lambda t, x: -np.exp(x > 0) * (t < 0.5)), {}, "exp to conditions"),
    (equation(lambda t, x: -x if t < 0.5 else x), {}, "branches on t or x"),
    (equation(lambda t, x: -math.exp(t) * x), {}, "plain floats"),
    (equation(lambda t, x: -np.interp(x, [0, 1], [0, 1])), {}, "a coefficient"),
    (equation(lambda t, x: -x.astype(np.float32)), {}, "float32"),
    (equation(lambda t, x: np.exp(1j * x).real), {}, "complex"),
    (equation(lambda t, x: -x.sum()), dict(paths=1), "mixes the paths"),
    (equation(lambda t, x: -x / len(x)), dict(paths=1), "other values"),
    (equation(lambda t, x: -x if isinstance(t, float) else x), {}, "other values"),
    (equation(lambda t, x: -np.abs(x) * np.sign(x) if (x < 0).any() else -x), {}, r"\.any\(\)"),
    (equation(lambda t, x: -x * ((t > 0.1) + (t > 0.2))), {}, "adds conditions"),
    (equation(x0=np.ones(17)), {}, "over 16 components"),
    (equation(x0=np.ones(5)), dict(implicit=True), "implicit=True is compiled for up to 4"),
    (equation(), dict(method="milstein", noise_mesh=svie.graded_mesh(140, 2)), "Milstein"),
    (equation(), dict(method=lambda e, mesh, s: mesh[:, None] + s.x0), "your own"),
]


@pytest.mark.parametrize("problem, options, reason", OBSTACLES)
def test_an_obstacle_is_named_and_costs_only_time(problem, options, reason, everything_is_long):
    options = dict(paths=100, seed=0) | options
    with pytest.raises(ValueError, match=f"compiled=True is not possible, because .*{reason}"):
        svie.solve(problem, MESH, compiled=True, **options)
    left = svie.solve(problem, MESH, **options)
    assert not left.compiled and "not compiled, because" in repr(left)
    assert_array_equal(left.x, svie.solve(problem, MESH, compiled=False, **options).x)


class Counter:
    calls = 0

    def __call__(self, t, x):
        self.calls += 1
        return -x


def test_a_coefficient_with_side_effects_keeps_them(everything_is_long):
    times, lock, counter = [], threading.Lock(), Counter()

    def logged(t, x):
        with lock:
            times.append(t)
        return -x

    for drift in logged, counter:
        assert "drift has side effects" in repr(svie.solve(equation(drift), MESH, seed=0))
    assert set(times) == set(MESH[:-1]) and counter.calls >= 70


def test_compiled_must_be_a_flag():
    with pytest.raises(TypeError, match="compiled must be True or False"):
        svie.solve(equation(), MESH, compiled="yes")


def refusing(t, x):
    if (x < -1).any():
        raise ArithmeticError(f"too low at t = {t}")
    return -x


@pytest.mark.parametrize(
    "problem, options",
    [
        (equation(diffusion=lambda t, x: np.sqrt(x + 0.5)), {}),
        (equation(lambda t, x: -9 * x**3, x0=3.0), {}),
        (equation(forcing=lambda t: np.inf), {}),
        (equation(refusing), {}),
        (equation(lambda t, x: math.sin(x)), {}),
        (equation(lambda t, x: [x, x, x]), dict(paths=64)),
        (equation(diffusion=lambda t, x: x[::-1], beta=0, x0=[1, 2]), dict(method="milstein")),
    ],
)
def test_a_failure_reads_the_same(problem, options):
    errors = []
    for compiled in True, False:
        with pytest.raises(Exception) as caught:
            svie.solve(problem, MESH, seed=0, compiled=compiled, **dict(paths=5000) | options)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


def test_commuting_noise_needs_no_noise_mesh():
    commuting = equation(diffusion=lambda t, x: [x / 2, x / 3], beta=0, noise_dim=2)
    assert svie.solve(commuting, MESH, method="milstein", paths=99, compiled=True).compiled


def test_the_warnings_stay():
    with pytest.warns(svie.StabilityWarning):
        svie.solve(equation(lambda t, x: -30 * x), MESH, seed=0, compiled=True)
    with pytest.warns(svie.AccuracyWarning):
        svie.solve(equation(beta=0.45), MESH, seed=0, compiled=True)


@pytest.mark.slow
def test_the_bits_are_the_same_on_any_workers():
    def drift(t, x):
        return -np.where(x > 0, special.erf(x), np.clip(x, -1, 1)) / special.gamma(2 + x * x)

    def run(**where):
        options = dict(method="hybrid", paths=9000, seed=0, compiled=True)
        return svie.solve(equation(drift), MESH, **options, **where).x

    alone = run(workers=1)
    assert_array_equal(run(workers=3), alone)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_array_equal(run(executor=executor), alone)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_ends_a_run_that_would_take_hours(workers):
    options = dict(save_at=[1], workers=workers, compiled=True)
    svie.solve(equation(), MESH, **options)
    threads = threading.active_count()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        svie.solve(equation(), svie.graded_mesh(2**20), paths=10**6, **options)
    timer.join()
    assert threading.active_count() == threads


def test_memory_is_flat():
    def peak(steps):
        tracemalloc.start()
        svie.solve(equation(), svie.graded_mesh(steps), paths=1024, save_at=[1], compiled=True)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(64)
    # Each step takes a few numbers for the mesh, where its states would take 1,024.
    assert peak(2**15) - peak(2**14) < 8 * 32 * 2**14
