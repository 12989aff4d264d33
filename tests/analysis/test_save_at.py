"""An expectation at times that need not be nodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")

LINEAR = svie.Equation(lambda t, x: -x / 4, lambda t, x: 1, alpha=0.5, beta=0.3, x0=1)
BROWNIAN = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0, x0=0)


def squares(t, x):
    return x**2


@pytest.mark.parametrize("method", ["hybrid", "em", "milstein"])
def test_each_level_is_a_run_on_its_mesh_with_the_times(method):
    # 0.125 is a node from N = 4 on, and 0.03125 on the finest mesh alone.
    times = [0, 0.03125, 0.125, 1 / 3, 1.9]
    options = dict(method=method, save_at=times, paths=200, seed=0)
    result = svie.expectation(LINEAR, squares, [2, 4, 8], r=2, T=2, **options)
    fine = np.union1d(svie.graded_mesh(8, 2, 2), times)
    for n in 2, 4, 8:
        mesh = np.union1d(svie.graded_mesh(n, 2, 2), times)
        x = svie.solve(LINEAR, mesh, noise_mesh=fine, **options).x
        assert_allclose(result.levels.query(f"N == {n}")["mean"], np.mean(x**2, axis=1))
    assert "[6, 7, 10] steps" in repr(result)


def test_brownian_motion_has_its_variance_at_real_dates():
    dates = np.array([31, 59, 90, 365]) / 365
    result = svie.expectation(BROWNIAN, squares, 16, save_at=dates, seed=0)
    assert np.all(np.abs(result.mean - dates) < 4 * result.se)


def test_a_time_within_rounding_of_a_node_adds_none():
    def run(times):
        return svie.expectation(LINEAR, squares, [10, 20], save_at=times, paths=50, seed=0)

    rounded = run([0.1 + 0.2, 1 + 2e-16])
    assert rounded.levels.equals(run([0.3, 1]).levels)
    assert "save_at" not in repr(rounded)


def test_one_time_may_be_a_number():
    result = svie.expectation(BROWNIAN, lambda t, x: t[0] + 0 * x[0], 8, save_at=0.3, paths=5)
    assert result.mean == pytest.approx(0.3)


@pytest.mark.parametrize(
    "times, cause",
    [
        ([0.5, 1.01], r"in \[0, T = 1\], but has 1.01"),
        ([-0.1], r"in \[0, T = 1\], but has -0.1"),
        ([0.7, 0.3], "increasing"),
        ([0.3, 0.3], "repeats"),
        ([], "at least one time"),
        ([[0.3]], "at least one time"),
        ([np.nan], "finite"),
        ([1e-300], "underflow"),
    ],
)
def test_wrong_times_are_refused(times, cause):
    with pytest.raises(ValueError, match=f"save_at .*{cause}"):
        svie.expectation(BROWNIAN, squares, 8, save_at=times, paths=5)


@pytest.mark.parametrize("dates, steps, told", [(12, 12, False), (252, 64, False), (12, 256, True)])
def test_meshes_that_the_times_fill_tell_nothing_of_the_bias(dates, steps, told):
    decay = svie.Equation(lambda t, x: -x, lambda t, x: 0, alpha=0, beta=0, x0=1)
    times = np.arange(1, dates + 1) / dates
    result = svie.expectation(decay, lambda t, x: x.mean(axis=0), steps, save_at=times, paths=2)
    error = result.mean - np.exp(-times).mean()
    assert result.bias == pytest.approx(error if told else np.nan, rel=0.3, nan_ok=True)
    assert "levels agree" not in repr(result)
