import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svie

STILL = svie.Equation(lambda t, x: 1, lambda t, x: 0, alpha=0, beta=0, x0=0)


def test_graded_mesh_is_the_formula():
    assert_allclose(svie.graded_mesh(4, r=2, T=8), [0, 0.5, 2, 4.5, 8], rtol=1e-15)


@pytest.mark.parametrize("T", [14.614643, 0.3, 1e-9, 1e9])
@pytest.mark.parametrize("n", [1, 3, 49, 1000])
def test_the_last_node_is_exactly_T_and_save_at_finds_it(n, T):
    mesh = svie.graded_mesh(n, 2.5, T)
    assert (len(mesh), mesh[0], mesh[-1]) == (n + 1, 0, T)
    solution = svie.solve(STILL, mesh, save_at=[T])
    assert solution.t.tolist() == [T]
    assert_allclose(solution.x, [[T]], rtol=1e-13)


def test_times_are_matched_up_to_rounding_and_the_nearest_node_wins():
    assert svie.solve(STILL, np.linspace(0, 1, 11), save_at=[0, 0.3]).t[1] == 0.1 * 3
    twins = np.union1d(np.linspace(0, 1, 11), [0.3])
    assert_array_equal(svie.solve(STILL, twins, save_at=[0.3, 0.1 * 3]).t, [0.3, 0.1 * 3])


def test_tiny_nodes_are_told_apart():
    mesh = svie.graded_mesh(100, 10)
    assert svie.solve(STILL, mesh, save_at=[1e-20]).t[0] == mesh[1]
    with pytest.raises(ValueError, match="save_at has the time 3e-20"):
        svie.solve(STILL, mesh, save_at=[3e-20])


def test_the_result_does_not_share_the_callers_mesh():
    mesh = svie.graded_mesh(4)
    solution = svie.solve(STILL, mesh)
    mesh[:] = 0
    assert solution.t[-1] == 1


def test_a_later_start_is_told_to_shift_time():
    equation = svie.Equation(lambda t, x: 0, lambda t, x: 0, alpha=0, beta=0, x0=0)
    with pytest.raises(ValueError, match=r"shift time.*mesh - t0.*t \+ t0 .* coefficients"):
        svie.solve(equation, [1, 2])
