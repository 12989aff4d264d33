import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svie
from benchmarks.published import JIANG
from svie.compendium.cost import memory_cost
from svie.problem.kernels import Cell, Power


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 0.9999), st.floats(0, 30), st.floats(-6, 6), st.floats(0.01, 14))
def test_the_sum_is_positive_and_within_tol(gamma, decades, log_T, digits):
    T, tol = 10**log_T, 10**-digits
    delta = T / 10**decades
    rates, weights = svie.sum_of_exponentials(gamma, delta, T, tol)
    t = np.geomspace(delta, T, 2000)
    assert (rates > 0).all() and (weights > 0).all()
    assert np.abs(np.exp(-t[:, None] * rates) @ weights * t**gamma - 1).max() <= tol


@pytest.mark.parametrize("delta, tol", JIANG)
def test_three_quarters_of_the_published_routines_terms_suffice(delta, tol):
    for gamma in 0, 1e-12, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999:
        rates, _ = svie.sum_of_exponentials(gamma, delta, 1, tol)
        assert len(rates) <= 0.75 * min(JIANG[delta, tol])


@pytest.mark.parametrize("gap, step", [(1, 1e-12), (1e-16, 1), (0, 1e-16), (0.7, 1e-16), (0, 3)])
@pytest.mark.parametrize("exponent", [0, 1e-12, 0.5, 0.999])
def test_a_cells_weight_is_exact_to_rounding(gap, step, exponent):
    with mpmath.workdps(60):
        a = 1 - mpmath.mpf(exponent)
        exact = float(((mpmath.mpf(gap) + step) ** a - mpmath.mpf(gap) ** a) / a)
    found = Power(exponent).integral(Cell.of_lags(np.array([gap], float), np.array([step], float)))
    assert found.item() == pytest.approx(exact, rel=1e-14, abs=0)


def test_the_counted_cost_is_quadratic_directly_and_near_linear_with_exponentials():
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0.9, beta=0.1, x0=1)
    direct = memory_cost(equation, svie.graded_mesh(300), 0)
    assert direct == (sum(2 * n + 1 for n in range(1, 301)), 0, 0)
    small, large = (memory_cost(equation, svie.graded_mesh(n, 2), 1e-6) for n in (512, 4096))
    assert 8 < large.multiplications / small.multiplications < 10
    assert 1e-7 < large.kernel_error <= 1e-6
