"""The product trapezoid rule for the drift. `test_kernels` has its plain loop for any kernel."""

import formulas
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymittagleffler import mittag_leffler
from scipy.integrate import quad
from scipy.special import gamma

import svie

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")


def plain_loop(case, t, dW, implicit, averaged):
    alpha, beta = case.exponents
    x, noise = [case.free(0.0, dW.shape[-1])], []
    for n in range(1, len(t)):
        noise.append(formulas.times(case.g(t[n - 1], x[-1]), dW[n - 1]))
        f = [case.f(time, state) for time, state in zip(t, x, strict=False)]
        f.append(f[-1])  # the prediction
        for _ in range(30 if implicit else 2):
            new = case.free(t[n], dW.shape[-1])
            for i, h in enumerate(np.diff(t[: n + 1])):
                whole, lagged, kernel = (
                    formulas.integral(t[n], t[i], t[i + 1], e) for e in (alpha, alpha - 1, beta)
                )
                new += whole * f[i] + ((t[n] - t[i]) * whole - lagged) / h * (f[i + 1] - f[i])
                new += (kernel / h if averaged else (t[n] - t[i]) ** -beta) * noise[i]
            f[-1] = case.f(t[n], new)
        x.append(new)
    return np.array(x)


@pytest.mark.parametrize("shape", ["scalar", "system"])
@pytest.mark.parametrize("implicit, alpha", [(False, 0.6), (False, -0.5), (True, 0.3)])
def test_the_scheme_is_its_formula(shape, implicit, alpha):
    case, t = formulas.case(shape, alpha), svie.graded_mesh(36, 2)
    dW, options = case.increments(t, 2), dict(trapezoid=True, implicit=implicit)
    expected = plain_loop(case, t, dW, implicit, averaged=False)
    assert_allclose(case.solve(t, dW, method="em", **options), expected, atol=1e-10)
    assert_allclose(case.solve(t, dW, **options), expected, atol=1e-7)
    if not implicit:
        x = case.solve(t, dW, method="milstein", noise_mesh=t, **options)
        assert_allclose(x, plain_loop(case, t, dW, implicit, averaged=True), atol=1e-7)


@pytest.mark.parametrize("alpha", [-1, -0.5, 0, 0.3, 0.7, 0.9])
@pytest.mark.parametrize("implicit", [False, True])
def test_the_order_without_noise(alpha, implicit):
    """The solution is x = t², along which f is smooth."""
    a = 1 - alpha
    equation = svie.Equation(
        lambda t, x: -x * a / 2,
        lambda t, x: 0,
        alpha=alpha,
        beta=0,
        x0=0,
        forcing=lambda t: t**2 + a * gamma(a) / gamma(a + 3) * t ** (a + 2),
    )
    options = dict(trapezoid=True, implicit=implicit, save_at=1, tol=1e-13 if alpha >= 0 else 0)
    coarse, fine = (
        svie.solve(equation, svie.graded_mesh(n), **options).x.item() - 1 for n in (512, 1024)
    )
    order = 2 if implicit else min(2, 3 - 2 * alpha)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.09)


def variance_bias(rate, alpha, beta, steps, T, **options):
    """The hybrid scheme's, for f = -rate x. x(T) is linear in the normals, so none is drawn."""
    a, b, h, t = 1 - alpha, 1 - beta, T / steps, svie.graded_mesh(steps, T=T)

    def response(u):
        return gamma(b) * u**-beta * mittag_leffler(-rate * gamma(a) * u**a, a, b).real

    def squares(dW, forcing):
        equation = svie.Equation(
            lambda t, x: -rate * x, lambda t, x: 1, alpha=alpha, beta=beta, x0=0, forcing=forcing
        )
        return svie.solve(equation, t, method="milstein", noise_mesh=t, dW=dW, **options).x ** 2

    # Those are the hybrid scheme's weights. Its remainder enters one node, as a forcing does.
    remainder = h ** (1 - 2 * beta) * (1 / (1 - 2 * beta) - 1 / b**2)
    variance = h * squares(np.eye(steps), None)[-1].sum()
    variance += remainder * squares(np.zeros((steps, 1)), lambda s: s == t[1]).sum()
    return variance / quad(lambda u: response(u) ** 2, 0, T, limit=200)[0] - 1


@pytest.mark.parametrize(
    "steps, biases", [(64, [0.0364, -0.0240, -0.0019]), (256, [0.0089, -0.0070, -0.0004])]
)
def test_the_bias_of_the_variance(steps, biases):
    rules = {}, dict(implicit=True), dict(implicit=True, trapezoid=True)
    found = [variance_bias(1, 0.5, 0.1, steps, 1, **options) for options in rules]
    assert_allclose(found, biases, rtol=0, atol=1e-4)


def test_a_long_stable_step_inflates_the_variance_as_the_docs_say():
    rules = {}, dict(trapezoid=True), dict(implicit=True, trapezoid=True)
    found = [variance_bias(1 / gamma(0.6), 0.4, 0.2, 100, 50, **options) for options in rules]
    assert_allclose(found, [0.62, -0.19, -0.06], atol=0.005)


@pytest.mark.parametrize("alpha", [-1, 0, 0.5])
def test_a_tiny_step_does_not_spoil_the_implicit_drift(alpha):
    equation = svie.Equation(lambda t, x: -x, lambda t, x: 0, alpha=alpha, beta=0, x0=1.0)
    mesh, options = svie.graded_mesh(50), dict(implicit=True, save_at=1)
    twins = np.union1d(mesh, np.nextafter(mesh[1:], 0))
    for trapezoid in False, True:
        x, y = (svie.solve(equation, t, trapezoid=trapezoid, **options).x for t in (mesh, twins))
        assert_allclose(y, x, atol=1e-7)
