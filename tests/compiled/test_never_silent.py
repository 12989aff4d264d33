"""Coefficients that symbols do not follow: a long run still gives what NumPy gives."""

import functools
import random
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import svie

pytestmark = [
    pytest.mark.usefixtures("everything_is_long"),
    pytest.mark.filterwarnings("ignore::svie.AccuracyWarning", "ignore::svie.StabilityWarning"),
]
N = 256
MESH = svie.graded_mesh(N)


def equation(drift, diffusion=lambda t, x: 0.1, **options):
    return svie.Equation(drift, diffusion, **dict(alpha=0, beta=0, x0=1.0) | options)


def as_on_numpy(equation, mesh=MESH, **options):
    """Return the default run, once it is seen to have the paths of the NumPy path."""
    options = dict(paths=40, seed=0) | options
    default = svie.solve(equation, mesh, **options)
    plain = svie.solve(equation, mesh, compiled=False, **options)
    assert_allclose(default.x, plain.x, rtol=0, atol=1e-10)
    return default


def pulse(t, x):
    return -x + 20 * np.imag(np.exp(40j * t - ((t - 0.75) / 0.03) ** 2))


def switched_on(t, x):
    terms = np.stack([-x, 5 * np.sin(x)])
    terms[t < np.array([0.2, 0.3])] = 0
    return terms.sum(axis=0)


def dividend(t, x):
    try:
        return -{0.5: 0.1}[t] * N * x
    except Exception:
        return 0 * x


def exponential_series(t, x):
    argument = np.atleast_1d(-t)
    term = total = np.ones_like(argument)
    k = 0
    while np.all(abs(term) > 1e-16):
        k += 1
        term = term * argument / k
        total = total + term
    return -x * total


def halved_until_small(t, x):
    while np.all(abs(x) > 1e-3):
        x = x / 2
    return -x


def root_or_zero(t, x):
    try:
        with np.errstate(invalid="raise"):
            np.sqrt(0.3 - abs(x - 1))
            return 0 * x - 1
    except FloatingPointError:
        return 0 * x


@pytest.mark.parametrize(
    "drift",
    [
        pulse,
        switched_on,
        lambda t, x: -x + np.real(np.exp(6j * t)),
        lambda t, x: -x * (1 + np.sin(t)),
        lambda t, x: -x if np.all(t < 2) else x,
    ],
)
def test_these_compile(drift):
    assert as_on_numpy(equation(drift, alpha=0.3)).compiled


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: Fraction(1, 3) * t,
        lambda t, x: np.exp(6j * t).real - x,
        lambda t, x: np.array([np.exp(6j * t)]).imag[0] * (abs(t - 0.4) < 0.01),
        lambda t, x: np.float32(0.1) * t - x,
        exponential_series,
        lambda t, x: np.vectorize(halved_until_small)(t, x),
    ],
)
def test_these_run(drift):
    as_on_numpy(equation(drift))


def test_a_loop_on_the_state_is_not_traced_for_ever():
    assert not as_on_numpy(equation(halved_until_small), paths=1).compiled


def test_a_caught_floating_point_error_still_happens():
    assert "errstate" in repr(as_on_numpy(equation(root_or_zero), paths=1))


def test_a_dividend_on_one_date_is_paid():
    solution = as_on_numpy(equation(dividend, lambda t, x: 0))
    assert solution.x[-1] == pytest.approx(0.9)
    with pytest.raises(ValueError, match=r"drift gave other values at t = 0\.5 "):
        svie.solve(equation(dividend), MESH, compiled=True)


def test_a_study_compares_every_level():
    options = dict(reference_steps=N, paths=50, seed=0)
    default = svie.convergence_study(equation(dividend), [8, 16], **options)
    plain = svie.convergence_study(equation(dividend), [8, 16], compiled=False, **options)
    assert_allclose(default.pointwise, plain.pointwise, rtol=1e-8)


def test_an_error_at_one_node_is_raised():
    def drift(t, x):
        if isinstance(t, float) and t == MESH[77]:
            raise LookupError("no data for this date")
        return -x

    for compiled in None, True:
        with pytest.raises(LookupError, match="no data"):
            svie.solve(equation(drift), MESH, compiled=compiled)


def looked_up(t, times):
    try:
        return dict.fromkeys(times, 1.0)[t]
    except Exception:
        return 0.0


def branched(t, times):
    try:
        return 1.0 if times[0] <= t <= times[-1] else 0.0
    except Exception:
        return 0.0


def masked(t, times):
    terms = np.ones(2) + 0 * np.atleast_1d(t)
    terms[t < np.array([times[0], 0])] = 0
    return terms[0] * (t <= times[-1])


def within(t, times):
    return (times[0] <= t) & (t <= times[-1])


# Each is 1 at the nodes `times`, and 0 at all others.
WINDOWS = [
    looked_up,
    branched,
    masked,
    within,
    lambda t, times: np.imag(1j * within(t, times)),
    lambda t, times: np.array([1j * within(t, times)]).imag[0],
    lambda t, times: isinstance(t, float) and t in times,
    lambda t, times: type(t) is float and t in times,
    lambda t, times: np.isscalar(t) and t in times,
    lambda t, times: str(t) in map(str, times),
    lambda t, times: hasattr(t, "hex") and t in times,
]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    window=st.sampled_from(WINDOWS),
    first=st.integers(0, 70),
    length=st.integers(1, 3),
    place=st.sampled_from(["drift", "diffusion", "diffusion_derivative"]),
    trapezoid=st.booleans(),
    implicit=st.booleans(),
)
def test_what_happens_in_a_short_window_is_never_lost(
    window, first, length, place, trapezoid, implicit
):
    mesh = svie.graded_mesh(70, 1.5)
    times = mesh[first : first + length].tolist()
    coefficients = dict(
        drift=lambda t, x: -x,
        diffusion=lambda t, x: x / 4,
        diffusion_derivative=lambda t, x: 0.25,
    )
    usual = coefficients[place]
    coefficients[place] = lambda t, x: usual(t, x) + window(t, times) * np.cos(x)
    options = dict(method="milstein", trapezoid=trapezoid, implicit=implicit, paths=5)
    as_on_numpy(equation(**coefficients, alpha=0.3), mesh, **options)


def test_a_window_that_only_the_highest_paths_feel():
    def drift(t, x):
        return looked_up(t, [MESH[250]]) * (x > 1.25)

    assert not as_on_numpy(equation(drift), paths=1000).compiled


class Model:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def jumps(self, shape):
        return self.rng.poisson(1e-9, shape)

    def random_drift(self, t, x):
        return self.jumps(x.shape)

    def plain_drift(self, t, x):
        return -x


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: np.random.poisson(1e-9, x.shape),  # noqa: NPY002
        lambda t, x: 1.0 * (random.random() < 1e-9),
        lambda t, x: stats.poisson.rvs(1e-9, size=x.shape),
        lambda t, x: np.random.default_rng().poisson(1e-9, x.shape),
        functools.partial(lambda t, x, rng: rng.poisson(1e-9), rng=np.random.default_rng(0)),
        Model().random_drift,
    ],
)
def test_a_coefficient_that_draws_stays_on_numpy_however_rare_its_jumps(drift):
    assert not svie.solve(equation(drift), MESH[:9], seed=0).compiled
    with pytest.raises(ValueError, match="compiled=True is not possible.*random"):
        svie.solve(equation(drift), MESH[:9], seed=0, compiled=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_jumps_from_the_global_generator_have_their_mean():
    np.random.seed(0)  # noqa: NPY002
    jumps = equation(lambda t, x: np.random.poisson(0.2 / N, x.shape) * N, x0=0.0)  # noqa: NPY002
    ends = svie.solve(jumps, MESH, paths=2000, seed=0).x[-1]
    assert ends.mean() == pytest.approx(0.2, abs=4 * np.sqrt(0.21 / 2000))


def test_a_generator_that_is_not_drawn_from_is_no_obstacle():
    assert as_on_numpy(equation(Model().plain_drift)).compiled


def test_tables_take_bounded_memory():
    frequencies = np.linspace(1, 50, 500)
    waves = equation(lambda t, x: np.cos(frequencies * t + 1).sum())
    mesh = svie.graded_mesh(200_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match="too many terms in t"):
        svie.solve(waves, mesh, compiled=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * 2**20
    assert as_on_numpy(waves).compiled


def test_scipys_errors_are_as_on_numpy():
    harmless = equation(lambda t, x: np.where(x > 0, np.sqrt(x), 0) - special.expit(x), x0=0.0)
    harmful = equation(lambda t, x: np.fmin(special.erfinv(x - 0.5), 0) + 2)
    with special.errstate(all="raise"):
        as_on_numpy(harmless)
        with pytest.raises(special.SpecialFunctionError):
            svie.solve(harmful, MESH, seed=0)


def test_a_function_of_four_inputs_is_named():
    solution = as_on_numpy(equation(lambda t, x: -special.hyp2f1(1, 1, 2, -(x**2))))
    assert "hyp2f1 has 4 inputs" in repr(solution)
