"""The tools that hold a bound against exact errors."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from svie.exact.plots import plot_profile, plot_ratios
from svie.exact.probes import measured_orders, probe_errors, probes, tabulate, worst_ratio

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
def test_each_probe_shows_its_own_order(method, expected):
    orders = measured_orders(probe_errors(0.9, 0.2, 1, [32, 64], method))["err_max"]
    np.testing.assert_allclose(orders[["layer", "additive", "multiplicative"]], expected, atol=0.01)


def test_probes_name_a_bad_exponent():
    with pytest.raises(ValueError, match="alpha"):
        probes(1.0, 0.1)


def test_panels_draw_the_ratios():
    left, right = Figure().subplots(1, 2)
    plot_profile(left, POWERS, "slow", {"bound": lambda t, N: t / N})
    plot_ratios(right, {"bound": worst_ratio(POWERS, lambda t, N: N**-0.5)})
    assert [line.get_ydata()[-1] for line in left.lines] == pytest.approx([32**0.5, 4**0.5])
    np.testing.assert_allclose(right.lines[0].get_ydata(), np.array([1, 2, 8]) ** 0.25)
