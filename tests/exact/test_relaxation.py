"""The exact solution of the linear equation, against closed forms and plain quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx, gamma

from svie.exact.relaxation import Relaxation, mittag_leffler, singular_rule


def series_kernel(model, u):
    a, b = 1 - model.alpha, 1 - model.beta
    k = np.arange(120)
    terms = (-model.rate * gamma(a) * u**a) ** k / gamma(a * k + b)
    return model.sigma * gamma(b) * u**-model.beta * terms.sum()


@pytest.mark.parametrize("exponent", [0.0, 0.4, 0.9])
def test_singular_rule_integrates_fractional_powers(exponent):
    nodes, weights = singular_rule(exponent)
    assert weights @ nodes**0.13 == pytest.approx(1 / (1.13 - exponent), rel=1e-11)


def test_mittag_leffler_on_both_sides_of_the_switch_to_its_series():
    z = np.array([-3, -0.51, -0.5, -1e-9, 1e-30, 0.5, 0.51])
    np.testing.assert_allclose(mittag_leffler(z, 0.5, 1), erfcx(-z), rtol=1e-12)
    np.testing.assert_allclose(mittag_leffler(z, 1, 2), np.expm1(z) / z, rtol=1e-12)


def test_mean_at_alpha_one_half_is_a_scaled_erfc():
    t = np.array([0.0, 0.01, 1.0, 9.0])
    model = Relaxation(0.5, 0.2, rate=1 / np.sqrt(np.pi), x0=3.0)
    np.testing.assert_allclose(model.mean(t), 3 * erfcx(np.sqrt(t)), rtol=1e-11)


def test_without_memory_it_is_ornstein_uhlenbeck():
    model, s, t = Relaxation(0.0, 0.0, rate=1.5, x0=2.0, sigma=0.7), 0.3, 0.8

    def variance(time):
        return 0.7**2 * -np.expm1(-3 * time) / 3

    square = (2 * np.exp(-1.5 * t) - 2 * np.exp(-1.5 * s)) ** 2
    square += np.expm1(-1.5 * (t - s)) ** 2 * variance(s) + variance(t - s)
    assert model.increment(s, t) == pytest.approx(np.sqrt(square), rel=1e-10)


@pytest.mark.parametrize("drift_only", [False, True])
def test_increment_is_the_isometry_of_the_series_kernel(drift_only):
    model, s, t = Relaxation(0.7, 0.2, rate=0.2, x0=0.0, sigma=2.0), 0.5, 0.51

    def kernel(u):
        return series_kernel(model, u) - (2 * u**-0.2 if drift_only else 0)

    square = quad(lambda u: kernel(u) ** 2, 0, t - s, epsabs=0)[0]
    square += quad(lambda u: (kernel(u + t - s) - kernel(u)) ** 2, 0, s, epsabs=0, limit=200)[0]
    assert 1 + model.damping(0.3, 0.2) == pytest.approx(
        series_kernel(model, 0.3) * 0.3**0.2 / 2, 1e-11
    )
    assert model.increment(s, t, drift_only=drift_only) == pytest.approx(square**0.5, rel=1e-6)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="alpha"):
        Relaxation(1.0, 0.1, 1.0)
    with pytest.raises(ValueError, match="beta"):
        Relaxation(0.5, np.nan, 1.0)
    with pytest.raises(ValueError, match="s < t"):
        Relaxation(0.5, 0.1, 1.0).increment(0.5, 0.5)


def test_the_kernel_and_variance_of_an_ornstein_uhlenbeck_process():
    model, t = Relaxation(0.0, 0.0, rate=2.0, sigma=3.0), np.array([0.1, 1.0])
    assert model.kernel(t) == pytest.approx(3 * np.exp(-2 * t))
    assert model.variance(t) == pytest.approx(9 * (1 - np.exp(-4 * t)) / 4)
