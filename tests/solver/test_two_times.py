"""Kernels of two times, against closed forms and adaptive quadrature in a plain loop."""

import functools
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import beta, gamma, hyp2f1
from test_kernels import equation
from test_properties import halved, meshes, seeded

import svie
from svie.compendium.cost import memory_cost

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")

METHODS = ["em", "fast_em", "averaged", "hybrid", "milstein"]


def order(t):
    return 0.3 + 0.6 * t


def variable_order(t, s):
    return (t - s) ** -order(t)


def doubly_singular(t, s):
    return (t - s) ** -0.2 * s**-0.1


def adaptive(function, low, high):
    """QUADPACK, which extrapolates towards a singularity at either end."""
    with warnings.catch_warnings(action="ignore"):
        return quad(function, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


INTEGRALS = {
    "variable order": (variable_order, lambda t: t ** (1 - order(t)) / (1 - order(t))),
    "singular twice": (lambda t, s: (t - s) ** -0.6 * s**-0.3, lambda t: beta(0.4, 0.7) * t**0.1),
    "barely integrable": (lambda t, s: (t - s) ** -0.99, lambda t: 100 * t**0.01),
    "two powers": (
        lambda t, s: (t - s) ** -0.9 + (t - s) ** -0.75,
        lambda t: 10 * t**0.1 + 4 * t**0.25,
    ),
    "logarithm": (lambda t, s: np.log(t / (t - s)), lambda t: t),
    "shifted": (
        lambda t, s: (t - s + 1e-9) ** -0.9,
        lambda t: 10 * ((t + 1e-9) ** 0.1 - 1e-9**0.1),
    ),
    "loses digits": (
        lambda t, s: np.log((1 + t) / (1 + s)) ** -0.8 / (1 + s),
        lambda t: 5 * np.log1p(t) ** 0.2,
    ),
    "window": (
        lambda t, s: (t - s < 0.003) * (t - s) ** -0.5,
        lambda t: 2 * np.minimum(t, 0.003) ** 0.5,
    ),
    "jump in s": (lambda t, s: 1 + (s > 0.3), lambda t: t + np.maximum(t - 0.3, 0)),
    "jump in t": (lambda t, s: 1 + (t > 0.7), lambda t: t + t * (t > 0.7)),
    "pulse in t": (
        lambda t, s: 1 + np.exp(-(((t - 0.6) / 0.002) ** 2)),
        lambda t: t + t * np.exp(-(((t - 0.6) / 0.002) ** 2)),
    ),
    "constant": (lambda t, s: 2, lambda t: 2 * t),
}


@pytest.mark.parametrize("name", INTEGRALS)
@pytest.mark.parametrize("steps, r", [(1, 1), (300, 2)])
def test_a_constant_drift_gives_the_kernels_integral(name, steps, r):
    kernel, integral = INTEGRALS[name]
    t = svie.graded_mesh(steps, r)
    x = svie.solve(equation(lambda t, x: 1, drift_kernel=kernel), t).x[:, 0]
    assert_allclose(x[1:], integral(t[1:]), rtol=1e-6 if name == "loses digits" else 1e-8)


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("trapezoid", [False, True])
def test_every_rule_for_the_drift_is_its_plain_loop(implicit, trapezoid):
    t, whole, start = plain_weights()
    dW = svie.brownian_increments(t, 1, seed=0)[:, 0]

    def f(t, x):
        return t - np.sin(x) / 2

    on_start = start if trapezoid else whole * (not implicit)
    x = np.ones(len(t))
    for n in range(1, len(t)):
        first_mean = adaptive(functools.partial(doubly_singular, t[n]), 0, t[1]) / t[1]
        noise_weights = np.append(first_mean, doubly_singular(t[n], t[1:n]))
        known = 1 + noise_weights @ (np.cos(x[:n]) * dW[:n]) + on_start[n, :n] @ f(t[:n], x[:n])
        at_end = f(t[1 : n + 1], x[1 : n + 1])
        at_end[-1] = f(t[n - 1], x[n - 1])  # the prediction holds f on the last cell
        for _ in range(60 if implicit else 2):
            x[n] = known + (whole - on_start)[n, :n] @ at_end
            at_end[-1] = f(t[n], x[n])

    kernels = dict(drift_kernel=order_of_s, noise_kernel=doubly_singular)
    mine = equation(f, lambda t, x: np.cos(x), 1.0, **kernels)
    for tol in 0, 1e-10:
        found = svie.solve(mine, t, dW=dW[:, None], implicit=implicit, trapezoid=trapezoid, tol=tol)
        assert_allclose(found.x[:, 0], x, atol=1e-8)


def order_of_s(t, s):
    return (t - s) ** -(0.2 + 0.3 * s) * s**-0.2


@functools.cache
def plain_weights():
    """A mesh, each cell's integral, and the share of that at the cell's start."""
    t = svie.graded_mesh(40, 1.5)
    whole, start = np.zeros((2, 41, 41))
    for n, i in zip(*np.tril_indices(41, -1), strict=True):
        K = functools.partial(order_of_s, t[n])
        whole[n, i] = adaptive(K, t[i], t[i + 1])
        start[n, i] = adaptive(lambda s: K(s) * (t[i + 1] - s), t[i], t[i + 1])  # noqa: B023
        start[n, i] /= t[i + 1] - t[i]
    return t, whole, start


@pytest.mark.parametrize(
    "psi, slope",
    [
        (np.log1p, lambda s: 1 / (1 + s)),
        (np.square, lambda s: 2 * s),
        (np.sqrt, lambda s: s**-0.5 / 2),
    ],
    ids=["Hadamard", "Katugampola 2", "Katugampola 1/2"],
)
@pytest.mark.parametrize("implicit", [False, True])
def test_a_change_of_time_gives_the_power_kernels_states(psi, slope, implicit):
    t = svie.graded_mesh(200, 2)
    common = dict(drift=lambda t, x: -np.sin(x), x0=1.0)
    mine = equation(**common, drift_kernel=lambda t, s: slope(s) * (psi(t) - psi(s)) ** -0.6)
    expected = svie.solve(equation(**common, alpha=0.6), psi(t), tol=0, implicit=implicit).x
    assert_allclose(svie.solve(mine, t, implicit=implicit).x, expected, atol=1e-7)


def test_a_doubly_singular_relaxation_follows_its_series():
    a, b = 0.3, 0.2
    t = svie.graded_mesh(400, 3)
    exact = np.zeros_like(t)
    coefficient = 1.0
    for k in range(80):
        exact += coefficient * t ** (k * (1 - a - b))
        coefficient *= -beta(1 - a, 1 - b + k * (1 - a - b))
    mine = equation(lambda t, x: -x, x0=1.0, drift_kernel=lambda t, s: (t - s) ** -a * s**-b)
    assert_allclose(svie.solve(mine, t, trapezoid=True).x[:, 0], exact, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_dim", [None, 2])
def test_powers_of_two_times_give_the_paths_of_their_exponents(method, noise_dim):
    def rough(t, s):
        return (t - s) ** -0.2

    def shared(t, x):
        return [[np.cos(x[1]), 1], [0.5, x[0]]]

    g = shared if noise_dim else lambda t, x: np.cos(x)
    common = dict(drift=lambda t, x: -x[::-1] / 2, diffusion=g, x0=[1, 2], noise_dim=noise_dim)
    drift_kernel = [lambda t, s: (t - s) ** -0.6, lambda u: u**0.5]
    mine = equation(**common, drift_kernel=drift_kernel, noise_kernel=rough)
    fine = svie.graded_mesh(210, 2)
    options = dict(method=method, noise_mesh=fine, paths=3, seed=0)
    expected = svie.solve(equation(**common, alpha=[0.6, -0.5], beta=0.2), fine[::3], **options).x
    assert_allclose(svie.solve(mine, fine[::3], **options).x, expected, atol=2e-7)


@pytest.mark.parametrize("parts", [1, 4])
def test_a_hybrid_step_has_the_exact_covariance(parts):
    kernels = [doubly_singular, lambda t, s: np.cos(3 * s) + t, lambda t, s: t]
    mine = equation(diffusion=lambda t, x: 1, noise_kernel=[*kernels, np.exp, 0.3], noise_dim=1)
    options = dict(method="hybrid", noise_mesh=svie.graded_mesh(parts), paths=40_000, seed=0)
    x = svie.solve(mine, [0, 1], **options).x[-1]
    kernels += [lambda t, s: np.exp(t - s), lambda t, s: (t - s) ** -0.3]
    for i, j in zip(*np.tril_indices(5), strict=True):
        exact = adaptive(lambda s: kernels[i](1, s) * kernels[j](1, s), 0, 1)  # noqa: B023
        assert abs((x[i] * x[j]).mean() - exact) < 4 * (x[i] * x[j]).std() / 200


@pytest.mark.parametrize("H", [0.35, 0.7])
def test_its_kernel_makes_fractional_brownian_motion(H):
    def kernel(t, s):
        return (t - s) ** (H - 0.5) * hyp2f1(H - 0.5, 0.5 - H, H + 0.5, 1 - t / s)

    # With one path for each cell's unit increment, x holds a square root of the covariance.
    mesh = svie.graded_mesh(256, 1.5)
    mine = equation(diffusion=lambda t, x: 1, noise_kernel=kernel)
    x = svie.solve(mine, mesh, method="averaged", dW=np.diag(np.diff(mesh) ** 0.5)).x[::64]
    t = mesh[::64, None]
    variance = gamma(H + 0.5) * gamma(2 - 2 * H) / (2 * H * gamma(1.5 - H))
    exact = variance / 2 * (t ** (2 * H) + t.T ** (2 * H) - abs(t - t.T) ** (2 * H))
    assert_allclose(x @ x.T, exact, atol=2e-3)


@pytest.mark.parametrize(
    "written",
    [
        np.vectorize(lambda t, s: math.pow(t - s, -0.2) * s**-0.1),
        np.vectorize(lambda t, s: math.exp(-0.2 * math.log(t - s) - 0.1 * math.log(s))),
        lambda t, s, a=0.2: (t - s) ** -a * s**-0.1,
        functools.partial(lambda a, t, s: (t - s) ** -a * s**-0.1, 0.2),
        functools.partial(np.vectorize(lambda t, s, a: math.pow(t - s, -a) * s**-0.1), a=0.2),
        np.frompyfunc(lambda t, s: math.pow(t - s, -0.2) * s**-0.1, 2, 1),
    ],
)
def test_any_function_with_two_required_arguments_is_one(written):
    def solve(kernel):
        mine = equation(diffusion=lambda t, x: 1, noise_kernel=kernel)
        return svie.solve(mine, svie.graded_mesh(40), seed=0).x

    assert_allclose(solve(written), solve(doubly_singular), atol=1e-8)


def test_a_second_argument_with_a_default_leaves_a_kernel_of_the_lag():
    mine = equation(lambda t, x: 1, drift_kernel=lambda u, rate=2: np.exp(-rate * u))
    assert svie.solve(mine, [0, 1]).x[-1, 0] == pytest.approx(-np.expm1(-2) / 2)


def test_a_function_for_an_exponent_is_pointed_to_the_kernel():
    with pytest.raises(TypeError, match="drift_kernel=lambda t, s"):
        equation(alpha=order)


def test_times_in_the_wrong_order_are_noticed():
    with pytest.warns(UserWarning, match="later time first"):
        equation(drift_kernel=lambda s, t: np.exp(s - t))


def test_a_kernel_is_called_on_its_own_times_only_and_never_remembered():
    def K(t, s):
        assert (s >= 0).all() and (s < t).all() and (t <= 0.7).all()
        s -= t
        return np.exp(rate * s)

    mine = equation(lambda t, x: 1, drift_kernel=K, noise_kernel=K)
    for rate in 1, 2:
        x = svie.solve(mine, svie.graded_mesh(70, 3, 0.7), method="hybrid", trapezoid=True).x
        assert x[-1, 0] == pytest.approx(-np.expm1(-0.7 * rate) / rate, rel=1e-8)


def test_a_smooth_kernel_has_a_fast_sum_and_a_kinked_one_has_none():
    mesh = svie.graded_mesh(1000, 2)
    cost = memory_cost(
        equation(drift_kernel=variable_order, noise_kernel=doubly_singular), mesh, 1e-6
    )
    assert 0 < cost.exponentials <= 48
    assert cost.kernel_error <= 1e-6
    kinked = equation(drift_kernel=lambda t, s: abs(t - 2 * s))
    assert memory_cost(kinked, mesh, 1e-6).exponentials == 0


@pytest.mark.parametrize("centre", [0.137, 0.552])
def test_a_jump_in_t_is_seen_on_a_few_cells(centre):
    t = svie.graded_mesh(1000)
    mine = equation(
        lambda t, x: 1, drift_kernel=lambda t, s: 1 + (abs(s - centre) < 0.002) * (t > 0.8)
    )
    assert_allclose(svie.solve(mine, t).x[:, 0], t + 0.004 * (t > 0.8), rtol=1e-8)


@pytest.mark.parametrize("T", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(T):
    t = svie.graded_mesh(100, 2, T)
    x = svie.solve(equation(lambda t, x: 1, drift_kernel=doubly_singular), t).x[:, 0]
    assert_allclose(x, beta(0.8, 0.9) * t**0.7, rtol=1e-8)


@pytest.mark.parametrize("gap", [1e-8, 2e-10, 3e-11, 1e-13])
def test_a_long_cell_is_seen_from_just_after_its_end(gap):
    t = np.array([0, 0.9, 1 - gap, 1])
    x = svie.solve(equation(lambda t, x: 1, drift_kernel=variable_order), t).x[:, 0]
    assert_allclose(x, INTEGRALS["variable order"][1](t), rtol=1e-6)


@pytest.mark.parametrize(
    "name, kernel, message",
    [
        ("drift_kernel", lambda t, s: np.sqrt(0.5 - s), "returned nan at t = "),
        ("drift_kernel", lambda t, s: (s - t) ** -0.5, "returned nan at t = "),
        ("drift_kernel", lambda t, s: np.where(abs(t - 0.6) < 0.01, np.inf, 1), "inf at t = 0.6"),
        ("drift_kernel", lambda t, s: [t, s], r"returned shape \(2, .*give a list"),
        ("drift_kernel", lambda t, s: None, "is a return missing"),
        ("drift_kernel", lambda t, s: 1j * s, "complex"),
        ("drift_kernel", lambda t, s: math.exp(s - t), "write np.exp for math.exp"),
        ("drift_kernel", lambda t, s, u: 1, r"function of \(lag\) or of \(t, s\)"),
        ("drift_kernel", lambda t, s: 1 / (t - s), "not integrable at s = t"),
        ("drift_kernel", lambda t, s: 1 + 1e-9 * (t - s) ** -1.5, r"\(t - s\)\*\*-1.5 "),
        ("drift_kernel", lambda t, s: (t - s) ** -(0.5 + t), "not integrable at s = t"),
        ("drift_kernel", lambda t, s: s**-1.2, r"not integrable at s = 0.*s\*\*-1.2 "),
        ("drift_kernel", lambda t, s: np.sin(1 / (t - s)), "cannot be integrated"),
        ("drift_kernel", lambda t, s: ((1e9 + t) - (1e9 + s)) ** -0.9, "loses digits|finite"),
        ("noise_kernel", lambda t, s: (t - s) ** -0.5, "square of .* not integrable at s = t"),
        ("noise_kernel", lambda t, s: (t - s) ** -(0.6 - t / 2), "square of .* not integrable"),
        ("noise_kernel", [0.1, lambda t, s: s**-0.6], r"square of noise_kernel\[1\].* s = 0"),
    ],
)
def test_a_bad_kernel_is_refused(name, kernel, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        svie.solve(equation(**{name: kernel}), svie.graded_mesh(10))
    assert name in str(caught.value) + str(getattr(caught.value, "__notes__", ""))


@pytest.mark.parametrize("steps", [300, 500])
def test_a_kernel_may_fade_into_underflow(steps):
    fading = equation(lambda t, x: 1, drift_kernel=lambda t, s: 1e4 * np.exp(-1e4 * (t - s)))
    t = svie.graded_mesh(steps)
    assert_allclose(svie.solve(fading, t, seed=0).x[:, 0], -np.expm1(-1e4 * t), rtol=1e-6)


def test_other_noise_needs_no_square_integral():
    def drift_as_noise(rng, mesh, paths):
        return np.diff(mesh)[:, None] + 1e-14 * rng.random((len(mesh) - 1, paths))

    t = svie.graded_mesh(50)
    mine = equation(diffusion=lambda t, x: 1, noise_kernel=variable_order, noise=drift_as_noise)
    assert_allclose(svie.solve(mine, t, seed=0).x[:, 0], INTEGRALS["variable order"][1](t))


def test_a_study_and_an_expectation_converge_and_claim_no_theory():
    kernels = dict(drift_kernel=order_of_s, noise_kernel=doubly_singular)
    mine = equation(lambda t, x: -x / 2, lambda t, x: x / 2, 1.0, **kernels)
    orders = svie.convergence_study(mine, [8, 16, 32], paths=300, seed=0).orders
    assert orders["theory"].isna().all()
    assert 0.2 < orders.loc["err_end", "order"] < 0.7

    mine = equation(diffusion=lambda t, x: 1, noise_kernel=doubly_singular)
    found = svie.expectation(mine, lambda t, x: x[-1] ** 2, 64, paths=20_000, seed=0)
    assert abs(found.mean - beta(0.6, 0.8)) < 4 * found.se


def test_the_warnings_and_their_advice_hold():
    def late(t, s):
        return t**2 * (t - s) ** -0.3

    stiff = equation(lambda t, x: -40 * x, x0=1.0, drift_kernel=late)
    with pytest.warns(svie.StabilityWarning, match="Use implicit=True") as caught:
        svie.solve(stiff, svie.graded_mesh(64))
    assert abs(svie.solve(stiff, svie.graded_mesh(2 * caught[0].message.steps)).x).max() <= 1

    growing = equation(lambda t, x: 6 * x, x0=1.0, drift_kernel=late)
    with pytest.raises(svie.SolverError, match="false root") as refusal:
        svie.solve(growing, svie.graded_mesh(8), implicit=True)
    steps = refusal.value.steps
    assert (np.diff(svie.solve(growing, svie.graded_mesh(steps), implicit=True).x[:, 0]) > 0).all()

    rough = equation(diffusion=lambda t, x: 1, noise_kernel=lambda t, s: (t - s) ** (-0.45 * t))
    with pytest.warns(svie.AccuracyWarning, match="loses .* of the variance"):
        svie.solve(rough, svie.graded_mesh(64), seed=0)


def test_a_formula_that_loses_digits_still_gets_the_advice_of_its_power():
    def advice(**kernel):
        growing = equation(lambda t, x: 5 * x, x0=1.0, **kernel)
        with pytest.raises(svie.SolverError, match="false root") as refusal:
            svie.solve(growing, svie.graded_mesh(128), implicit=True)
        return refusal.value.steps

    hadamard = advice(drift_kernel=lambda t, s: np.log((1 + t) / (1 + s)) ** -0.8 / (1 + s))
    assert hadamard == pytest.approx(advice(alpha=0.8), rel=0.2)


@pytest.mark.slow
def test_the_compiled_path_threads_and_processes_give_the_same_paths():
    kernels = dict(drift_kernel=[variable_order, 0.5], noise_kernel=doubly_singular)
    mine = equation(lambda t, x: -np.sin(x[::-1]) / 9, lambda t, x: np.cos(x), [1, 2], **kernels)
    options = dict(mesh=svie.graded_mesh(300, 2), method="hybrid", paths=2000, seed=0, save_at=1)
    plain = svie.solve(mine, compiled=False, workers=1, **options).x
    assert_allclose(svie.solve(mine, compiled=True, **options).x, plain, atol=1e-10)
    assert_array_equal(svie.solve(mine, compiled=False, workers=2, **options).x, plain)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = svie.solve(mine, compiled=False, executor=pool, **options).x
    assert_array_equal(remote, plain)


@st.composite
def kernels(draw, most):
    """c(t) (t - s)^-a(t) s^-b, and its integral over s."""
    low, high, b = (draw(st.floats(-0.9, most)) for _ in range(3))

    def a(t):
        return low + (high - low) * t / 2

    return (
        lambda t, s: (2 + np.sin(3 * t)) * (t - s) ** -a(t) * s**-b,
        lambda t: (2 + np.sin(3 * t)) * beta(1 - a(t), 1 - b) * t ** (1 - a(t) - b),
    )


@settings(seeded, max_examples=25)
@given(meshes(), kernels(0.9), st.booleans(), st.booleans())
def test_any_mesh_gives_the_integral(mesh, kernel, implicit, trapezoid):
    mine = equation(lambda t, x: 1, drift_kernel=kernel[0])
    x = svie.solve(mine, mesh, implicit=implicit, trapezoid=trapezoid).x
    assert_allclose(x[1:, 0], kernel[1](mesh[1:]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::svie.StabilityWarning")
@settings(seeded, max_examples=12)
@given(meshes(), kernels(0.45), kernels(0.2), st.sampled_from(METHODS), st.booleans())
def test_fast_equals_direct(mesh, drift, noise, method, trapezoid):
    mine = equation(
        lambda t, x: np.cos(x[::-1]) / 100,
        lambda t, x: np.cos(x / 10)[:, None],
        drift_kernel=[drift[0], 0.5],
        noise_kernel=[np.cos, noise[0]],
        noise_dim=1,
    )
    options = dict(method=method, noise_mesh=halved(mesh), trapezoid=trapezoid, seed=0)
    direct, fast = (svie.solve(mine, mesh, tol=tol, **options).x for tol in (0, 1e-9))
    assert_allclose(fast, direct, atol=1e-7)
