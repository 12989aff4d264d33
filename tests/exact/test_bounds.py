"""The tools that hold a bound against exact errors."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from svie.exact.bounds import linear_models, measured_orders, model_errors, tabulate, worst_ratio
from svie.exact.plots import plot_profile, plot_ratios

POWERS = tabulate(
    {"large": lambda t: 1e6 * np.diff(t), "slow": lambda t: t[1] ** 0.25 / t[1:] ** 0.125},
    steps=[4, 8, 32],
    r=2,
)


def test_a_large_constant_does_not_hide_growth():
    ratio = worst_ratio(POWERS, lambda t, N: N**-0.5)
    assert ratio.name == "slow"
    np.testing.assert_allclose(ratio, np.array([4, 8, 32]) ** 0.25)


def test_orders_of_a_power_law():
    np.testing.assert_allclose(measured_orders(POWERS).loc["slow"], [0.5, 0.25])


@pytest.mark.parametrize(
    ("method", "expected"), [("em", [0.2, 0.3, 0.3]), ("milstein", [0.2, 0.4, 0.6])]
)
def test_each_model_shows_its_own_order(method, expected):
    orders = measured_orders(model_errors(0.9, 0.2, 1, [32, 64], method))["err_max"]
    np.testing.assert_allclose(orders[["layer", "additive", "multiplicative"]], expected, atol=0.01)


@pytest.mark.parametrize(
    ("alpha", "beta", "name"),
    [(1.0, 0.1, "alpha"), (-0.5, 0.1, "alpha"), (0.5, 0.5, "beta"), (0.5, -0.25, "beta")],
)
def test_an_exponent_out_of_range_is_named(alpha, beta, name):
    with pytest.raises(ValueError, match=rf"{name} must lie in \[0, "):
        linear_models(alpha, beta)


def test_the_released_names_still_work():
    from svie.analysis.linear_probes import probe_errors, probes

    assert probes(0.5, 0.0, strength=np.pi**0.5)["layer"].rate == pytest.approx(1)
    assert list(probe_errors(0.5, 0.1, 1, [1, 2], "em")["N"]) == [1, 2, 2] * 3


def test_panels_draw_the_ratios():
    left, right = Figure().subplots(1, 2)
    plot_profile(left, POWERS, "slow", {"bound": lambda t, N: t / N})
    plot_ratios(right, {"bound": worst_ratio(POWERS, lambda t, N: N**-0.5)})
    assert [line.get_ydata()[-1] for line in left.lines] == pytest.approx([32**0.5, 4**0.5])
    np.testing.assert_allclose(right.lines[0].get_ydata(), np.array([1, 2, 8]) ** 0.25)
