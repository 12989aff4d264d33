"""The noise-free errors, against closed forms and the schemes written as plain loops."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma

from svie.exact.additive import additive_error, drift_remainder
from svie.exact.multiplicative import Geometric, multiplicative_error
from svie.exact.relaxation import Relaxation

MESH = (np.arange(5) / 4) ** 2
MODEL = Relaxation(0.7, 0.2, rate=0.25, x0=2.0, sigma=1.5)


def drift_sum(values, n):
    a = 1 - MODEL.alpha
    weights = [((MESH[n] - MESH[i]) ** a - (MESH[n] - MESH[i + 1]) ** a) / a for i in range(n)]
    return -MODEL.rate * np.dot(weights, values[:n])


def scheme(sources):
    values = []
    for n, source in enumerate(sources):
        values.append(source + drift_sum(values, n))
    return np.array(values)


def gaps(kind, exact, source):
    """Return the error at every node, given the solution's and the source's values there."""
    if kind == "remainder":
        return exact - source - [drift_sum(exact, n) for n in range(len(MESH))]
    return exact - scheme(source)


@pytest.mark.parametrize("kind", ["em", "milstein", "remainder"])
def test_additive_errors_are_the_isometry_of_a_plain_loop(kind):
    def square(s, j, n):
        later = s < MESH
        lag = np.where(later, MESH - s, 1.0)
        used = np.where(later, MESH - MESH[j], 1.0) if kind == "em" else lag
        source = later * MODEL.sigma * used**-MODEL.beta
        kernel = MODEL.sigma * lag**-MODEL.beta * (1 + MODEL.damping(lag, MODEL.beta))
        return gaps(kind, later * kernel, source)[n] ** 2

    bias = gaps(kind, MODEL.mean(MESH), np.full(5, MODEL.x0))
    found = (
        drift_remainder(MODEL, MESH) if kind == "remainder" else additive_error(MODEL, MESH, kind)
    )
    for n in (1, 2, 4):
        cells = [quad(square, *MESH[j : j + 2], args=(j, n), epsrel=1e-6)[0] for j in range(n)]
        assert found[n - 1] == pytest.approx(np.sqrt(bias[n] ** 2 + sum(cells)), rel=1e-5)


@pytest.mark.parametrize("beta", [0.01, 0.25, 0.499])
def test_without_drift_em_misses_the_singularity_and_milstein_is_exact(beta):
    model = Relaxation(0.5, beta, rate=0.0)
    first = MESH[1] ** (0.5 - beta) * np.sqrt(2 * beta**2 / ((1 - beta) * (1 - 2 * beta)))
    assert additive_error(model, MESH)[0] == pytest.approx(first, rel=1e-6)
    assert not additive_error(model, MESH, "milstein").any()


def test_a_tiny_first_step_loses_no_digits():
    model = Relaxation(0.1, 0.2, rate=1.0, sigma=0.0)
    leading = gamma(0.9) ** 2 * 1e-20**1.8 / gamma(2.8)
    assert additive_error(model, [0, 1e-20])[0] == pytest.approx(leading, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["em", "milstein"])
@pytest.mark.parametrize("step", [1e-4, 1e-30])
def test_a_short_ornstein_uhlenbeck_step_loses_no_digits(method, step):
    found = additive_error(Relaxation(0.0, 0.0, rate=1.0, x0=0.0), [0, step], method)[0]
    assert found == pytest.approx(np.sqrt(step**3 / 3 - step**4 / 4), rel=1e-7, abs=0)


@pytest.mark.parametrize("beta", [0.0, 0.1, 0.3, 0.49])
@pytest.mark.parametrize("step", [1e-12, 1.0])
def test_one_step_leaves_the_tail_of_the_chaos_series(beta, step):
    power, k = 1 - 2 * beta, np.arange(150)
    model = Geometric(beta, sigma=np.sqrt(0.5 / gamma(power)), x0=3.0)
    chaos = 9 * (0.5 * step**power) ** k / gamma(power * k + 1)
    em = chaos[2:].sum() + 9 * model.sigma**2 * step**power * 2 * beta**2 / ((1 - beta) * power)
    found = [multiplicative_error(model, [0, step], method)[0] for method in ("em", "milstein")]
    assert model.second_moment(step) == pytest.approx(chaos.sum(), rel=1e-10)
    np.testing.assert_allclose(found, np.sqrt([em, chaos[3:].sum()]), 1e-4 if beta < 0.4 else 1e-3)


@pytest.mark.parametrize(("method", "terms"), [("em", 2), ("milstein", 3)])
def test_geometric_brownian_motion(method, terms):
    # Each step's factor is the exact one cut after `terms` chaoses, so E xX = E X^2.
    mesh = (np.arange(17) / 16) ** 1.5
    factors = sum(np.diff(mesh) ** k / gamma(k + 1) for k in range(terms))
    expected = np.sqrt(np.exp(mesh[1:]) - np.cumprod(factors))
    np.testing.assert_allclose(multiplicative_error(Geometric(0.0), mesh, method), expected, 1e-4)


def test_weak_multiplicative_noise_is_additive_for_em():
    additive = additive_error(Relaxation(0.5, 0.3, rate=0.0, sigma=1e-4), MESH)
    np.testing.assert_allclose(multiplicative_error(Geometric(0.3, 1e-4), MESH), additive, 1e-4)


def test_milstein_second_step_is_a_third_chaos_by_quadrature():
    # For weak noise the error is the triple integral over w < u < s that (3.13) leaves out.
    beta, t = 0.2, np.array([0.0, 0.4, 1.0])

    def change(v, node, u):  # the kernel at v less the kernel frozen at the node
        return (v - u) ** -beta - ((node - u) ** -beta if u < node else 0)

    def over_cells(f, end):
        cuts = [0, *t[1:2][t[1:2] < end], end]
        v, w = np.polynomial.legendre.leggauss(16)
        v, w = (v + 1) / 2, w / 2
        smooth, slope = v**5 / (v**5 + (1 - v) ** 5), 5 * (v * (1 - v)) ** 4
        slope /= (v**5 + (1 - v) ** 5) ** 2
        pieces = zip(cuts[:-1], np.diff(cuts), strict=True)
        return sum(h * (w * slope) @ [f(lo + h * x) for x in smooth] for lo, h in pieces)

    def squared_change(v, weight):
        node = t[1] if v > t[1] else 0.0
        return over_cells(lambda u: change(v, node, u) ** 2 * weight(u) if u < v else 0.0, v)

    def increment(u):
        return squared_change(u, lambda w: 1.0)

    square = over_cells(lambda s: (1 - s) ** (-2 * beta) * squared_change(s, increment), 1.0)
    found = multiplicative_error(Geometric(beta, 1e-3), t, "milstein")[1]
    assert found / 1e-9 == pytest.approx(np.sqrt(square), rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [([0.0], "two"), (np.arange(5000), "4,096"), ([1, 2], "start at 0"), ([0, 1, 1.1], "half")],
)
def test_bad_meshes_are_refused(mesh, cause):
    with pytest.raises(ValueError, match=cause):
        additive_error(MODEL, mesh)
    with pytest.raises(ValueError, match=cause):
        multiplicative_error(Geometric(0.1), mesh)


def test_other_bad_arguments_are_named():
    with pytest.raises(ValueError, match="method"):
        additive_error(MODEL, MESH, "hybrid")
    with pytest.raises(ValueError, match="rate"):
        additive_error(Relaxation(0.9, 0.1, rate=100.0), MESH)
    with pytest.raises(ValueError, match="beta"):
        Geometric(0.5)
