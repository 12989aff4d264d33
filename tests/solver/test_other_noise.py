"""Equations with a noise of their own: the seed, the sums, closed forms, and what is refused."""

import math
import pickle
import tracemalloc
import warnings
from concurrent.futures import Executor, Future

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import svie

MESH = svie.graded_mesh(80, 2)
RATE = 3.0


def jumps(rng, mesh, paths):
    expected = RATE * np.diff(mesh)[:, None]
    return rng.poisson(expected, (len(expected), paths)) - expected


def equation(noise=jumps, beta=0.3, **parts):
    usual = dict(drift=lambda t, x: -np.sin(x) / 2, diffusion=lambda t, x: np.cos(x), x0=1.0)
    return svie.Equation(**usual | parts, alpha=0.4, beta=beta, noise=noise)


def increments(problem, mesh=MESH, paths=70, **options):
    """Return the ``sample.dW`` that a scheme of one's own gets."""
    seen = []

    def spy(equation, mesh, sample):
        seen.append(sample.dW)
        return np.zeros((len(mesh), *sample.x0.shape))

    svie.solve(problem, mesh, method=spy, paths=paths, seed=0, workers=1, **options)
    return np.concatenate(seen, axis=-1)


def plain_loop(problem, mesh, dW, averaged=True):
    """x_n = x0 + Σ ∫ (t_n - s)^-alpha ds f_i + Σ k(n, i) g_i dW_i, for a scalar equation."""
    a, b = 1 - problem.alpha, 1 - problem.beta
    x = [np.full(dW.shape[-1], problem.x0)]
    for n in range(1, len(mesh)):
        total = x[0].copy()
        for i in range(n):
            far, near = mesh[n] - mesh[i], mesh[n] - mesh[i + 1]
            kernel = (far**b - near**b) / b / (far - near) if averaged else far**-problem.beta
            total += (far**a - near**a) / a * problem.drift(mesh[i], x[i])
            total += kernel * problem.diffusion(mesh[i], x[i]) * dW[i]
        x.append(total)
    return np.array(x)


@pytest.mark.filterwarnings("ignore:svie.fractional_noise")  # the sums exist on any one mesh
@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    beta=st.floats(-0.5, 0.95),
    H=st.none() | st.floats(0.1, 0.9),
    r=st.sampled_from([1, 2.5]),
    parts=st.integers(1, 3),
    method=st.sampled_from([None, "averaged", "fast_em", "em"]),
)
def test_each_method_is_its_formula_on_the_summed_increments(beta, H, r, parts, method):
    noise = jumps if H is None else svie.fractional_noise(H)
    problem = equation(noise, beta, diffusion=lambda t, x: 0.01 * np.cos(x))
    fine = svie.graded_mesh(40 * parts, r)
    dW = increments(problem, fine, 3).reshape(40, parts, 3).sum(axis=1)
    assert_allclose(increments(problem, fine[::parts], 3, noise_mesh=fine), dW, atol=1e-14)
    options = dict(method=method, noise_mesh=fine, paths=3, seed=0, tol=1e-12)
    expected = plain_loop(problem, fine[::parts], dW, averaged=method in (None, "averaged"))
    assert_allclose(svie.solve(problem, fine[::parts], **options).x, expected, atol=1e-8)


@pytest.mark.parametrize("noise", [jumps, svie.fractional_noise(0.7)])
@pytest.mark.parametrize("mesh", [MESH, svie.graded_mesh(80)])
def test_a_seed_fixes_each_path(noise, mesh):
    class Pickling(Executor):
        def submit(self, task):
            future = Future()
            future.set_result(pickle.loads(pickle.dumps(task))())
            return future

    def solve(paths, seed=0, mesh=mesh, **options):
        return svie.solve(equation(noise), mesh, paths=paths, seed=seed, **options).x

    many = solve(4200, workers=1)
    assert_allclose(solve(70), many[:, :70], atol=1e-12)
    assert_array_equal(solve(4200, workers=2), many)
    assert_array_equal(solve(4200, executor=Pickling()), many)
    assert_allclose(solve(70, mesh=mesh[:41], noise_mesh=mesh), many[:41, :70], atol=1e-7)
    assert not np.allclose(many[:, :64], many[:, 64:128])
    assert not np.allclose(solve(70, seed=1), many[:, :70])


@pytest.mark.parametrize("trapezoid", [False, True])
def test_the_compiled_path_has_the_same_noise(trapezoid):
    pytest.importorskip("numba")
    problem = equation([None, jumps], diffusion=lambda t, x: [np.cos(x), 0.2], noise_dim=2)
    options = dict(paths=200, seed=0, noise_mesh=MESH, trapezoid=trapezoid)
    compiled = svie.solve(problem, MESH[::2], compiled=True, **options)
    assert compiled.compiled
    assert_allclose(compiled.x, svie.solve(problem, MESH[::2], **options).x, atol=1e-11)


def test_noises_are_independent_and_a_brownian_one_keeps_its_path():
    mixed = increments(equation([jumps, None, jumps], noise_dim=3), paths=2000)
    brownian = svie.brownian_increments(MESH, 2000, seed=0, noise_dim=3)
    assert_array_equal(mixed[:, 1], brownian[:, 1])
    assert_allclose(np.corrcoef(mixed.sum(axis=0)), np.eye(3), atol=4 / 2000**0.5)
    one_for_all = increments(equation(jumps, x0=[1, 2]), paths=2000)
    assert_array_equal(one_for_all, mixed[:, [0, 2]])


def test_jumps_give_the_cumulants_of_the_kernel():
    free = equation(beta=0.1, drift=lambda t, x: 0, diffusion=lambda t, x: 1, x0=0.0)
    x = svie.solve(free, svie.graded_mesh(128), paths=40_000, seed=0, save_at=[1]).x[0]
    for k in 2, 3:  # the mean is 0, so these moments are the cumulants: RATE ∫ K^k
        se = np.std(x**k) / len(x) ** 0.5
        assert np.mean(x**k) == pytest.approx(RATE / (1 - 0.1 * k), abs=4 * se)


def test_the_fractional_langevin_equation_reaches_equipartition():
    H = 0.7
    a = 2 - 2 * H
    strength = math.sqrt(2 / math.gamma(2 * H + 1)) / math.gamma(a)
    trapped = svie.Equation(
        lambda t, x: -x / math.gamma(a),
        lambda t, x: strength,
        alpha=1 - a,
        beta=1 - a,
        x0=0.0,
        noise=svie.fractional_noise(H),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x = svie.solve(trapped, svie.graded_mesh(1024, T=32), paths=2000, seed=0).x
    # EM's weights give 0.83, and the hybrid scheme on these increments 1.85.
    assert np.mean(x[768:] ** 2) == pytest.approx(1, abs=0.07)


def test_whole_paths_of_noise_are_held_for_one_block_only():
    def peak(blocks):
        tracemalloc.start()
        svie.solve(equation(), MESH, paths=blocks * 4096, seed=0, save_at=[1], workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    one_block = 8 * 4096 * len(MESH)
    assert peak(10) - peak(2) < one_block


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (lambda rng, mesh, paths: rng.normal(size=(len(mesh), paths)), r"needs \(80, 64\)"),
        (lambda rng, mesh, paths: jumps(rng, mesh, paths).T, "paths last"),
        (lambda rng, mesh, paths: rng.normal(size=paths), r"shape \(64,\)"),
        (lambda rng, mesh, paths: rng.normal(size=(80, 1)), r"shape \(80, 1\)"),
        (lambda rng, mesh, paths: np.nan * jumps(rng, mesh, paths), "nan .*finite"),
        (lambda rng, mesh, paths: None, "is a return missing"),
    ],
)
def test_a_wrong_result_is_named(noise, message):
    with pytest.raises((ValueError, TypeError), match=f"noise.*{message}"):
        svie.solve(equation(noise), MESH, paths=3)


@pytest.mark.parametrize(
    ("generator", "message"),
    [(np.random.default_rng, "seed does not fix"), (lambda: np.random.default_rng(1), "repeat")],
)
def test_a_noise_that_ignores_rng_is_warned_of(generator, message):
    with pytest.warns(UserWarning, match=f"does not draw from rng.*{message}"):
        svie.solve(equation(lambda rng, *rest: jumps(generator(), *rest)), MESH, paths=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, mesh, paths: rng.poisson(1e-12, (len(mesh) - 1, paths)),
        lambda rng, *rest: jumps(rng.spawn(1)[0], *rest),
        svie.fractional_noise(0.9),
    ],
)
@pytest.mark.parametrize("method", [None, "em"])
def test_an_honest_noise_gets_no_warning_not_even_of_variance(noise, method):
    svie.solve(equation(noise, beta=0.8), MESH, method=method, paths=200, seed=0)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (dict(noise=[None, jumps]), "noise_dim=2"),
        (dict(noise=[jumps], x0=[1, 2]), "lists 1, but the equation has 2"),
        (dict(noise=np.zeros((80, 3))), "as dW"),
        (dict(noise=0.7), r"function of \(rng, mesh, paths\)"),
        (dict(noise=svie.fractional_noise), r"function of \(rng, mesh, paths\)"),
        (dict(noise=[None, 0.7], noise_dim=2), r"noise\[1\]"),
        (dict(noise=[None, jumps], noise_dim=2, beta=0.6), r"beta must lie in \[-1, 0.5\)"),
        (dict(beta=1), r"beta must lie in \[-1, 1\)"),
    ],
)
def test_a_wrong_argument_is_named(parts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        equation(**parts)


@pytest.mark.parametrize("method", ["hybrid", "milstein"])
def test_methods_for_brownian_noise_are_refused(method):
    with pytest.raises(ValueError, match="needs Brownian noise.*averaged"):
        svie.solve(equation(), MESH, method=method)


def test_a_kernel_need_only_be_integrable():
    parts = dict(alpha=0.4, x0=1.0, noise=jumps)
    function = svie.Equation(
        lambda t, x: -x, lambda t, x: 1, noise_kernel=lambda u: u**-0.8, **parts
    )
    power = svie.Equation(lambda t, x: -x, lambda t, x: 1, beta=0.8, **parts)
    found, expected = (svie.solve(e, MESH, paths=5, seed=0).x for e in (function, power))
    assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "H, parts, cause",
    [
        (0.2, dict(beta=0.4, diffusion=lambda t, x: 1), "beta < H"),
        (0.7, dict(beta=None, noise_kernel=lambda t, s: (t - s) ** -0.8), "beta < H"),
        (0.3, dict(beta=0), "free of x"),
        (0.3, dict(beta=0.2, diffusion=lambda t, x: 1 + t), None),
        (0.3, dict(beta=[0.4, 0], x0=[1, 1], diffusion=lambda t, x: [0, 1]), None),
        (0.7, dict(beta=0.3), None),
    ],
)
def test_a_fractional_noise_whose_integral_diverges_is_warned_of(H, parts, cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        svie.solve(equation(svie.fractional_noise(H), **parts), MESH, paths=5, seed=0)
    assert [cause in str(warning.message) for warning in caught] == ([True] if cause else [])
