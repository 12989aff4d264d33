"""A display says so where its numbers could mislead, and not otherwise."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.special import gamma, ndtr

import svie

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")


def equation(f=lambda t, x: 0, g=lambda t, x: 1, alpha=0, beta=0, x0=0):
    return svie.Equation(f, g, alpha=alpha, beta=beta, x0=x0)


BROWNIAN = equation()


def passes(level):
    return lambda t, x: x.max(axis=0) > level


def square(t, x):
    return x[-1] ** 2


def test_the_advice_follows_exact_where_two_error_terms_cross():
    # The call of arXiv:2004.00340, whose value has a Gaussian closed form.
    c = 1 / gamma(0.6)
    rough = equation(lambda t, x: c * (1 - x / 2), lambda t, x: 0.2 * c, 0.4, 0.4, x0=1)
    result = svie.expectation(
        rough,
        lambda t, x: np.maximum(x[-1] - 1, 0),
        [10, 20, 40, 80],
        method="em",
        exact=0.3978,
        paths=100_000,
        seed=0,
    )
    assert abs(result.bias) < result.se < abs(result.mean - 0.3978) / 5
    assert "more steps" in repr(result)
    assert "more paths" not in repr(result)
    assert "not borne out" in repr(result)


@pytest.mark.parametrize(
    "observe, exact, advised, not_advised",
    [
        (square, 1, "more paths", "more steps"),
        (square, 2, "check `exact`", "take more"),
        (passes(1), 2 * ndtr(-1), "more steps", "not borne out"),
    ],
)
def test_the_advice_with_exact(observe, exact, advised, not_advised):
    text = repr(svie.expectation(BROWNIAN, observe, 32, exact=exact, seed=0))
    assert advised in text
    assert not_advised not in text


def test_a_bias_from_a_very_small_order_is_called_unsure():
    # The paths pass 3 almost surely, so the true bias is mean - 1.
    result = svie.expectation(equation(beta=0.4), passes(3), 64, seed=0)
    assert result.bias < 3 * (result.mean - 1)
    assert "unsure" in repr(result)
    assert "unsure" not in repr(svie.expectation(BROWNIAN, passes(1), 64, paths=50_000, seed=0))


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(
    "observe",
    [
        passes(3.8),
        passes(6),
        lambda t, x: x[-1] > 3,
        lambda t, x: x.max(axis=0) < 3.5,
        lambda t, x: 5 + np.maximum(x[-1] - 3.2, 0),
    ],
)
def test_a_rare_events_levels_are_not_said_to_agree(observe, antithetic):
    text = repr(svie.expectation(BROWNIAN, observe, 16, antithetic=antithetic, seed=0))
    assert "rare" in text
    assert "agree" not in text


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("observe", [square, lambda t, x: x[-1], lambda t, x: x[-1] > 0])
def test_a_common_event_is_not_called_rare(observe, antithetic):
    text = repr(svie.expectation(BROWNIAN, observe, 16, paths=500, antithetic=antithetic, seed=0))
    assert "rare" not in text


def test_an_event_that_no_path_saw_does_not_refute_exact():
    text = repr(svie.expectation(BROWNIAN, passes(5), 16, exact=2 * ndtr(-5), seed=0))
    assert "more paths" in text
    assert "more steps" not in text


@pytest.mark.parametrize("seed", range(3))
def test_an_error_that_a_few_paths_make_up_is_pointed_out(seed):
    heavy = equation(g=lambda t, x: x, beta=0.2, x0=1)
    bounded = equation(g=lambda t, x: np.cos(x), beta=0.2, x0=1)
    assert "few paths" in repr(svie.convergence_study(heavy, [8, 16, 32], seed=seed))
    assert "few paths" not in repr(svie.convergence_study(bounded, [8, 16, 32], seed=seed))


@pytest.mark.parametrize("method, has_theory", [("em", True), ("hybrid", False)])
def test_a_theory_comes_with_its_conditions(method, has_theory):
    study = svie.convergence_study(equation(beta=0.1), [4, 8], method=method, paths=50, seed=0)
    assert ("regular enough in t" in repr(study)) == has_theory


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on the address space is Linux's")
@pytest.mark.parametrize(
    "call",
    [
        "svie.expectation(equation, lambda t, x: x[-1], 2**24, paths=100)",
        "svie.convergence_study(equation, [2**21, 2**22], paths=100)",
    ],
)
def test_levels_that_do_not_fit_in_memory_are_refused(call):
    program = f"""
import resource, svie
equation = svie.Equation(lambda t, x: -x, lambda t, x: 1, alpha=0.3, beta=0.1, x0=1)
svie.convergence_study(equation, [2], paths=2)
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29, resource.RLIM_INFINITY))
{call}
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    error = run.stderr.splitlines()[-1]
    assert error.startswith("ValueError")
    assert "more memory than this process may have" in error or "GiB" in error
