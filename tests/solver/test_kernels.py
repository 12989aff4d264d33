"""Kernels of any shape, against adaptive quadrature and closed forms."""

import dataclasses
import math
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymittagleffler import mittag_leffler
from scipy.integrate import quad
from scipy.special import gamma, gammainc

import svie
from svie.compendium.cost import memory_cost
from svie.problem.kernels import Cell, Power
from svie.problem.problem import Problem
from svie.problem.tabulated import Tabulated

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")

SMOOTH = {
    "tempered": lambda u: u**-0.4 * np.exp(-2 * u),
    "shifted": lambda u: (u + 1e-3) ** -0.9,
    "logarithmic": lambda u: np.log1p(1 / u),
    "mittag_leffler": lambda u: u**-0.3 * mittag_leffler(-(u**0.7), 0.7, 0.7).real,
    "slow_wave": lambda u: np.exp(-u) * np.cos(3 * u),
    "growing": lambda u: u**0.9,
    "wave": lambda u: np.exp(-u) * np.cos(40 * u),
    "short_memory": lambda u: -np.exp(-150 * u),
    "cancelling": lambda u: (1 - np.exp(-u)) / u,
    "constant": lambda u: 2,
    "zero": lambda u: 0,
}
AWKWARD = {
    "kink": lambda u: np.maximum(0.3 - u, 0),
    "jump": lambda u: u**-0.2 * (u < 0.3),
    "delay": lambda u: u > 0.3,
    "fast_wave": lambda u: np.exp(-u) * np.cos(900 * u),
    "spike": lambda u: 1 + 100 * np.exp(-(((u - 0.3) / 1e-4) ** 2)),
}
KERNELS = SMOOTH | AWKWARD


def adaptive(function, low, high):
    """In the variable lag^(1/10), which removes the singularity."""
    points = [p**0.1 for p in (0.299, 0.3, 0.301) if low < p < high]
    with warnings.catch_warnings(action="ignore"):
        return quad(
            lambda v: 10 * v**9 * float(function(v**10)),
            *(low**0.1, high**0.1),
            **dict(points=points or None, epsabs=1e-14, epsrel=1e-12, limit=500),
        )[0]


def equation(drift=lambda t, x: 0, diffusion=lambda t, x: 0, x0=0.0, **options):
    if "drift_kernel" not in options:
        options.setdefault("alpha", 0)
    if "noise_kernel" not in options:
        options.setdefault("beta", 0)
    return svie.Equation(drift, diffusion, x0=x0, **options)


@pytest.mark.parametrize("name", KERNELS)
def test_cell_integrals_agree_with_adaptive_quadrature(name):
    K = KERNELS[name]
    kernel = Tabulated(name, K, 1.0)
    for gap, step in (0, 1), (0, 1e-3), (1e-4, 0.5), (0.25, 0.1), (0.2999, 1e-4), (0.7, 0.3):
        cell = Cell.of_lags(np.array([gap], float), np.array([step], float))
        ends = gap, gap + step
        close = dict(rtol=1e-10, atol=1e-12)
        assert_allclose(kernel.integral(cell), adaptive(K, *ends), **close)
        moment = adaptive(lambda u: K(u) * (u - gap) / step, *ends)  # noqa: B023
        assert_allclose(kernel.moment(cell), moment, **close)
    last = Cell.last(np.array([0, 0.5]))
    for other in kernel, Power(0.3), Power(-1.0):
        both = adaptive(lambda u: K(u) * other(np.array([u]), 0)[0], 0, 0.5)  # noqa: B023
        means = adaptive(K, 0, 0.5) * other.integral(last) / 0.5
        assert_allclose(other.covariance(kernel, last), both - means, atol=1e-9)


@pytest.mark.parametrize("exponent", [-1, -0.25, 0, 0.5, 0.999])
@pytest.mark.parametrize("T", [1e-9, 1, 1e6])
def test_a_tabulated_power_is_the_power_on_any_cell(exponent, T):
    kernel, power = Tabulated("K", lambda u: u**-exponent, T), Power(exponent)
    gap, step = T / 2 * 10 ** np.random.default_rng(0).uniform(-20, 0, (2, 500))
    gap[:100] = 0
    cell = Cell.of_lags(gap, step)
    assert_allclose(kernel(step, 0), power(step, 0), rtol=1e-12)
    assert_allclose(kernel.integral(cell), power.integral(cell), rtol=1e-11)
    assert_allclose(kernel.moment(cell), power.moment(cell), rtol=1e-7)


@pytest.mark.parametrize("name", ["tempered", "slow_wave", "growing", "jump", "delay"])
def test_every_rule_for_the_drift_is_its_plain_loop(name):
    K, t = KERNELS[name], svie.graded_mesh(40, 1.5)
    f, g = (lambda t, x: t - np.sin(x) / 2), (lambda t, x: np.cos(x))
    whole, start = np.zeros((2, 41, 41))
    for n, i in zip(*np.tril_indices(41, -1), strict=True):
        gap, lag = t[n] - t[i + 1], t[n] - t[i]
        whole[n, i] = adaptive(K, gap, lag)
        start[n, i] = adaptive(lambda u: K(u) * (u - gap) / (lag - gap), gap, lag)  # noqa: B023
    dW = svie.brownian_increments(t, 1, seed=0)
    for implicit, trapezoid in np.ndindex(2, 2):
        on_start = start if trapezoid else whole * (not implicit)
        x = np.ones(41)
        for n in range(1, 41):
            x[n] = x[n - 1]
            noise = sum(K(t[n] - t[i]) * g(t[i], x[i]) * dW[i, 0] for i in range(n))
            at_end = f(t[1 : n + 1], x[1 : n + 1])
            at_end[-1] = f(t[n - 1], x[n - 1])  # the prediction holds f on the last cell
            for _ in range(40 if implicit else 2):
                x[n] = 1 + noise + on_start[n, :n] @ f(t[:n], x[:n])
                x[n] += (whole - on_start)[n, :n] @ at_end
                at_end[-1] = f(t[n], x[n])
        mine = equation(f, g, 1.0, drift_kernel=K, noise_kernel=K)
        options = dict(implicit=bool(implicit), trapezoid=bool(trapezoid), tol=1e-10)
        assert_allclose(svie.solve(mine, t, dW=dW, **options).x[:, 0], x, atol=1e-9)


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("r, tol", [(1, 1e-4), (1, 1e-8), (3, 1e-8)])
def test_smooth_kernels_have_a_fast_sum_within_the_tolerance(name, r, tol):
    cost = memory_cost(equation(drift_kernel=SMOOTH[name]), svie.graded_mesh(700, r), tol)
    assert 0 < cost.exponentials <= 100
    assert cost.kernel_error <= tol


@pytest.mark.parametrize(
    "kernel, integral",
    [
        (lambda u: 1 + u * u, lambda t: t + t**3 / 3),
        (lambda u: u**3 + u**-0.5, lambda t: t**4 / 4 + 2 * t**0.5),
        (lambda u: u**0.5, lambda t: t**1.5 / 1.5),
        (lambda u: u, lambda t: t**2 / 2),
        (lambda u: u**4 + (u < 0.01), lambda t: t**5 / 5 + np.minimum(t, 0.01)),
        (lambda u: np.exp(-u), lambda t: -np.expm1(-t)),
    ],
)
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_every_node_of_a_logarithmic_mesh_is_within_the_tolerance(kernel, integral, tol):
    t = np.append(0, np.geomspace(1e-6, 1e6, 600))
    x = svie.solve(equation(lambda t, x: 1, drift_kernel=kernel), t, tol=tol).x[:, 0]
    assert_allclose(x, integral(t), rtol=tol)


def test_a_rising_power_on_a_graded_mesh_is_fast_and_keeps_its_first_digits():
    mine = equation(lambda t, x: 1, alpha=-1)
    t = svie.graded_mesh(4096, 3)
    assert memory_cost(mine, t, 1e-8).exponentials > 0
    assert_allclose(svie.solve(mine, t).x[:, 0], t**2 / 2, rtol=1e-8)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_kernels_are_summed_directly(name):
    mine = equation(lambda t, x: np.cos(x), drift_kernel=AWKWARD[name])
    direct, default = (svie.solve(mine, svie.graded_mesh(100), tol=tol).x for tol in (0, None))
    assert_array_equal(default, direct)


def test_a_slow_or_impossible_direct_sum_is_announced_with_its_cause():
    mine = equation(drift_kernel=AWKWARD["kink"])
    with pytest.raises(UserWarning, match="no fast sum.* slow for 8,192 steps"):
        svie.solve(mine, svie.graded_mesh(8192))
    with pytest.raises(UserWarning, match="slow for 8,192 steps"):
        svie.convergence_study(mine, [512, 1024])
    with pytest.raises(ValueError, match="no fast sum.* limited to 1,048,576"):
        svie.solve(mine, svie.graded_mesh(2**20 + 1), save_at=1)


@pytest.mark.parametrize("method", ["em", "fast_em", "hybrid", "milstein"])
@pytest.mark.parametrize("noise_dim", [None, 2])
def test_powers_as_functions_give_the_paths_of_their_exponents(method, noise_dim):
    alpha, beta = [0.6, -0.5], [0.2, -0.25 if method != "hybrid" or not noise_dim else 0.2]
    g = (lambda t, x: [[np.cos(x[1]), 1], [0.5, x[0]]]) if noise_dim else lambda t, x: np.cos(x)
    common = dict(drift=lambda t, x: -x[::-1] / 2, diffusion=g, x0=[1, 2], noise_dim=noise_dim)
    functions = [lambda u, e=e: u**-e for e in alpha + beta]
    mixed = equation(**common, drift_kernel=[functions[0], -0.5], noise_kernel=functions[2:])
    fine = svie.graded_mesh(300, 2)
    options = dict(method=method, noise_mesh=fine, paths=3, seed=0)
    expected = svie.solve(equation(**common, alpha=alpha, beta=beta), fine[::3], **options).x
    assert_allclose(svie.solve(mixed, fine[::3], **options).x, expected, atol=2e-7)


@pytest.mark.parametrize("parts", [1, 4])
def test_a_hybrid_step_has_the_exact_covariance_for_any_kernels(parts):
    functions = [KERNELS[name] for name in ("tempered", "delay", "slow_wave", "constant")]
    mine = equation(diffusion=lambda t, x: 1, noise_kernel=[*functions, 0.2, -1], noise_dim=1)
    options = dict(method="hybrid", noise_mesh=svie.graded_mesh(parts), paths=40_000, seed=0)
    x = svie.solve(mine, [0, 1], **options).x[-1]
    functions += [lambda u: u**-0.2, lambda u: u]
    for i, j in zip(*np.tril_indices(6), strict=True):
        exact = adaptive(lambda u: functions[i](u) * functions[j](u), 0, 1)  # noqa: B023
        assert abs((x[i] * x[j]).mean() - exact) < 4 * (x[i] * x[j]).std() / 200


@pytest.mark.parametrize("a", [1.25, 1.5, 2])
def test_an_order_above_one_gives_the_mittag_leffler_function(a):
    mesh = svie.graded_mesh(1000, T=3)
    t = mesh[1:]
    mine = equation(lambda t, x: -4 * x / gamma(a), x0=1.0, alpha=1 - a, forcing=lambda t: t)
    exact = (mittag_leffler(-4 * t**a, a, 1) + t * mittag_leffler(-4 * t**a, a, 2)).real
    if a == 2:
        assert_allclose(exact, np.cos(2 * t) + np.sin(2 * t) / 2, atol=1e-12)
    assert_allclose(svie.solve(mine, mesh, trapezoid=True).x[1:, 0], exact, atol=3e-5)


def test_a_constant_drift_gives_the_integral_of_the_kernel_over_a_long_run():
    t = svie.graded_mesh(20_000, 2, 30)
    x = svie.solve(equation(lambda t, x: 1, drift_kernel=SMOOTH["tempered"]), t).x[:, 0]
    assert_allclose(x, gamma(0.6) * gammainc(0.6, 2 * t) / 2**0.6, rtol=2e-8)


def test_an_exponential_kernel_gives_the_ornstein_uhlenbeck_process():
    t, K = svie.graded_mesh(200), lambda u: np.exp(-3 * u)
    mine = equation(lambda t, x: 6, lambda t, x: 0.5, drift_kernel=K, noise_kernel=K)
    dW, x = svie.brownian_increments(t, 4, seed=0), [np.zeros(4)]
    for increment in dW:
        x.append(2 + (x[-1] - 2 + increment / 2) * math.exp(-3 / 200))
    assert_allclose(svie.solve(mine, t, dW=dW).x, x, atol=3e-8)


def test_tempering_the_kernels_tempers_the_solution():
    t, g = svie.graded_mesh(100, 2), lambda t, x: x
    plain = svie.solve(equation(diffusion=g, x0=1.0, beta=0.4), t, paths=3, seed=0).x
    tempered = equation(
        diffusion=g, noise_kernel=SMOOTH["tempered"], forcing=lambda t: np.exp(-2 * t)
    )
    x = svie.solve(tempered, t, paths=3, seed=0).x
    assert_allclose(x * np.exp(2 * t)[:, None], plain, atol=1e-6)


@pytest.mark.parametrize("options", [dict(alpha=-0.5), dict(noise_kernel=SMOOTH["slow_wave"])])
def test_a_study_has_orders_and_no_theory(options):
    mine = equation(lambda t, x: -x, lambda t, x: x, 1.0, **options)
    orders = svie.convergence_study(mine, [16, 32, 64], paths=500, seed=0).orders
    assert orders["theory"].isna().all()
    assert 0.4 < orders.loc["err_end", "order"] < 0.9


@pytest.mark.parametrize(
    "name, kernel, message",
    [
        ("drift_kernel", lambda u: np.sqrt(0.5 - u), "returned nan at the lag 1,"),
        (
            "drift_kernel",
            lambda u: np.where(abs(u - 0.3) < 0.01, np.nan, 1),
            "nan at the lag 0.[23]",
        ),
        ("drift_kernel", lambda u: 1 / (u - 0.3), "returned inf|cannot be integrated"),
        ("drift_kernel", lambda u: np.sin(1 / u), "cannot be integrated|not integrable"),
        ("drift_kernel", lambda u: [u, u], r"returned shape \(2, .*give a list"),
        ("drift_kernel", lambda u: None, "is a return missing"),
        ("drift_kernel", lambda u: u * 1j, "complex.* parts as a system"),
        ("drift_kernel", lambda u: u ^ 2, r"write \*\*"),
        ("drift_kernel", math.exp, "write np.exp for math.exp"),
        ("drift_kernel", lambda u: 1 / u, r"not integrable.*lag\*\*-1 "),
        ("drift_kernel", lambda u: 1 + 1e-9 * u**-1.5, r"not integrable.*lag\*\*-1.5 "),
        ("drift_kernel", lambda u: 1 / (u * np.log(2 / u)), "not integrable"),
        ("noise_kernel", lambda u: u**-0.5, "square of noise_kernel is not integrable"),
        ("noise_kernel", [0.1, lambda u: u**-0.7], r"square of noise_kernel\[1\] is not"),
    ],
)
def test_a_bad_kernel_is_refused(name, kernel, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        svie.solve(equation(**{name: kernel}), [0, 1])
    assert name in str(caught.value) + str(getattr(caught.value, "__notes__", ""))


def test_a_kernel_is_called_on_its_own_lags_only_and_never_remembered():
    def K(u):
        assert u.ndim == 1 and u.min() > 0 and u.max() <= 0.7
        u *= rate
        return np.exp(-u)

    mine = equation(lambda t, x: 1, drift_kernel=K, noise_kernel=K)
    for rate in 1, 2:
        x = svie.solve(mine, svie.graded_mesh(70, 3, 0.7), method="hybrid", trapezoid=True).x
        assert x[-1, 0] == pytest.approx(-np.expm1(-0.7 * rate) / rate, rel=1e-8)


@pytest.mark.slow
def test_another_process_gives_the_same_bits():
    mine = equation(lambda t, x: -x, lambda t, x: 1, alpha=-0.5, noise_kernel=lambda u: np.exp(-u))
    options = dict(mesh=svie.graded_mesh(100, 2), method="hybrid", paths=5, seed=0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = svie.solve(mine, executor=pool, **options).x
    assert_array_equal(remote, svie.solve(mine, **options).x)


def test_an_equation_without_the_new_fields_loads_and_can_be_changed():
    old = equation(max, min, alpha=0.5)
    del vars(old)["drift_kernel"], vars(old)["noise_kernel"]
    loaded = dataclasses.replace(pickle.loads(pickle.dumps(old)), drift=lambda t, x: 1)
    changed = dataclasses.replace(loaded, alpha=None, drift_kernel=[np.exp, 0.5])
    again = dataclasses.replace(changed, diffusion=lambda t, x: 0)
    assert again.alpha is None
    assert_allclose(svie.solve(again, [0, 1]).x[-1, :, 0], [np.e - 1, 2])


@pytest.mark.parametrize(
    "written, meant, rtol",
    [
        (np.vectorize(lambda u: 1 if u < 0.3 else 0.5), lambda u: 1 - (u >= 0.3) / 2, 1e-12),
        (np.vectorize(lambda u: 0.5 if u < 0.3 else 1), lambda u: 1 - (u < 0.3) / 2, 1e-12),
        (
            np.vectorize(lambda u: math.pow(u, -1.5) * math.exp(-0.1 / u)),
            lambda u: np.exp(-0.1 / u - 1.5 * np.log(u)),
            1e-11,
        ),
        (
            np.vectorize(lambda u: -math.log(1 - math.exp(-u))),
            lambda u: -np.log(-np.expm1(-u)),
            1e-9,
        ),
        (lambda u: (1 - np.exp(-u)) / u**1.3, lambda u: -np.expm1(-u) / u**1.3, 1e-8),
        (lambda u: np.exp(-u).astype(np.float32), lambda u: np.exp(-u), 1e-7),
    ],
)
def test_a_kernel_may_be_written_for_one_lag_or_with_few_digits(written, meant, rtol):
    table, ends = Tabulated("kernel", written, 1.0), np.array([0.1, 0.6, 1])
    exact = [quad(meant, 0, end, points=[min(0.3, end / 2)], epsabs=1e-13)[0] for end in ends]
    assert_allclose(table.integral(Cell.of_lags(0 * ends, ends)), exact, rtol=rtol)
    assert len(table.landmarks) < 20_000  # halving the rounding for all rounds gives 60,000


@pytest.mark.parametrize("kernel", [np.log, lambda u: 0, lambda u: np.exp(-200 * u * u), np.sin])
def test_the_counted_error_is_within_tol_where_a_kernel_vanishes(kernel):
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 1, drift_kernel=kernel, beta=0.1, x0=1)
    assert 1e-12 < memory_cost(equation, svie.graded_mesh(100), 1e-6).kernel_error <= 1e-6


def test_an_implicit_step_runs_at_the_advised_steps_when_the_kernel_is_narrow():
    equation = svie.Equation(
        lambda t, x: 1.2 * x, lambda t, x: 0, drift_kernel=lambda u: np.exp(-u), beta=0, x0=1
    )
    with pytest.raises(svie.SolverError, match="false root") as caught:
        svie.solve(equation, svie.graded_mesh(4, T=100), implicit=True, paths=1)
    steps = caught.value.steps
    assert 0.45 < 1.2 * -math.expm1(-100 / steps) <= 0.5
    svie.solve(equation, svie.graded_mesh(steps, T=100), implicit=True, paths=1)


@pytest.mark.parametrize("coefficients", [[2], [1, 2], [3, 1, 2]])
def test_a_polynomial_with_a_length_is_one_function(coefficients):
    p, mesh = np.poly1d(coefficients), svie.graded_mesh(8)
    equation = svie.Equation(
        lambda t, x: 1, lambda t, x: 0, drift_kernel=p, beta=0, x0=0, forcing=p
    )
    assert_allclose(svie.solve(equation, mesh, paths=1).x, (p.integ() + p)(mesh)[:, None])


@pytest.mark.parametrize("size, T", [(1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12)])
@pytest.mark.parametrize("beta", [-0.5, 0.3])
def test_milsteins_differences_follow_the_units_of_the_kernel_and_of_time(beta, size, T):
    def solve(size, T, **derivative):
        unit = size * T ** (0.5 - beta)
        equation = svie.Equation(
            lambda t, x: 0,
            lambda t, x: np.cos(x) / unit,
            alpha=0,
            noise_kernel=[beta if size == 1 else lambda u: size * u**-beta],
            x0=[1],
            **derivative,
        )
        fine = svie.graded_mesh(32, T=T)
        return svie.solve(equation, fine[::4], method="milstein", noise_mesh=fine, paths=9, seed=0)

    exact = solve(1, 1, diffusion_derivative=lambda t, x: -np.sin(x)[None])
    assert_allclose(solve(size, T).x, exact.x, atol=1e-7)


@pytest.mark.parametrize("background", [0, 1])
@pytest.mark.parametrize("centre", [0.3, 5, 41.7, 99])
def test_a_window_that_the_mesh_resolves_is_seen(centre, background):
    mine = equation(
        lambda t, x: 1, drift_kernel=lambda u: background + (abs(u - centre) < 0.01) / 0.02
    )
    mesh = svie.graded_mesh(20_000, T=100)
    kernel = Problem(mine, 100.0, mesh).drift_kernels[0]
    assert kernel.integral(Cell.before(mesh)).sum() == pytest.approx(1 + 100 * background)


def test_a_run_sees_a_window_that_its_noise_mesh_resolves():
    def window(u):
        return (abs(u - 0.700074) < 6e-5) / 1.2e-4

    mine = equation(lambda t, x: 1, lambda t, x: 0, beta=0.1, drift_kernel=window)
    fine = svie.graded_mesh(2**14)
    assert svie.solve(mine, fine[::512], noise_mesh=fine).x[-1, 0] == pytest.approx(1)


def test_a_window_at_the_start_of_a_logarithmic_mesh_is_seen():
    mesh = np.append(0, np.geomspace(1e-7, 1e6, 400))
    mine = equation(lambda t, x: 1, drift_kernel=lambda u: (abs(u - 1e-5) < 2e-6) / 4e-6)
    x = svie.solve(mine, mesh).x[:, 0]
    assert_allclose(x[(mesh > 2e-5) & (mesh < 1)], 1)


@pytest.mark.slow
def test_a_kernel_that_looks_like_a_sequence_travels_to_a_process():
    kernels = [np.poly1d([1.0, 1.0]), 0.3]
    system = svie.Equation(lambda t, x: 1, lambda t, x: 0, drift_kernel=kernels, beta=0, x0=[0, 0])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        end = svie.solve(system, svie.graded_mesh(8), executor=pool).x[-1, :, 0]
    assert_allclose(end, [1.5, 1 / 0.7])
