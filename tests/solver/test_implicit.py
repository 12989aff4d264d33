"""The implicit step finds the root that continues the solution, in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import svie

pytestmark = pytest.mark.filterwarnings("error")


def run(drift, x0, noise=0.0, alpha=0.3, beta=0.0, steps=64, r=1, paths=1, **options):
    equation = svie.Equation(drift, lambda t, x: noise, alpha=alpha, beta=beta, x0=x0)
    options = dict(implicit=True, paths=paths, seed=0, tol=0) | options
    return svie.solve(equation, svie.graded_mesh(steps, r), **options).x


@pytest.mark.parametrize("pole, side, units", [(0, 1, 1), (3, 1, 1), (1, -1, 1e-12)])
@pytest.mark.parametrize("d", [None, 2, 8])
def test_a_step_stays_on_its_side_of_a_pole(pole, side, units, d):
    """The square root of a CIR process, whose step is a quadratic's positive root."""
    A, steps, paths = 0.020988, 63, 400 // (d or 1)

    def drift(t, x):
        y = side * (x / units - pole)
        return side * units * (A / y - y)

    start = np.full(d or (), units * (pole + 0.2 * side))
    x = run(drift, start, side * units * 0.195, 0, steps=steps, paths=paths)
    y, h = [np.full(x.shape[1:], 0.2)], 1 / steps
    for dW in svie.brownian_increments(svie.graded_mesh(steps), paths, seed=0, noise_dim=d):
        known = y[-1] + 0.195 * dW
        y.append((known + np.sqrt(known**2 + 4 * (1 + h) * A * h)) / (2 + 2 * h))
    assert np.min(y) < 0.01
    assert_allclose(side * (x / units - pole), y, atol=1e-10)


@pytest.mark.parametrize(
    "drift, x0, gap",
    [
        (lambda t, x: 1e-4 / x**2 - x, 0.1, lambda x: x),
        (lambda t, x: 1e-3 / x - 1 + x - x**3, 0.1, lambda x: x),
        (lambda t, x: 1e-2 / x - 1e-2 / (1 - x), 0.5, lambda x: x * (1 - x)),
        (lambda t, x: -np.tan(x) / 20, 1.4, np.cos),
        (lambda t, x: np.array([[1e-2], [-1e-2]]) / (x[0] - x[1]), [1.1, 1], lambda x: x[0] - x[1]),
    ],
)
@pytest.mark.parametrize("alpha", [0, 0.3])
def test_other_poles_repel_too(drift, x0, gap, alpha):
    x = run(drift, x0, 0.5, alpha, steps=32, paths=300)
    assert 0 < gap(np.moveaxis(x, 0, -2)).min() < 0.05


@pytest.mark.parametrize("drift", [np.abs, np.cbrt, lambda x: x > 0, lambda x: np.sin(3 * x)])
def test_a_kink_or_a_jump_is_crossed(drift):
    x = run(lambda t, x: drift(x) / 2 - 2, 1.0, 1, alpha=0, steps=16, paths=200)
    dW = svie.brownian_increments(svie.graded_mesh(16), 200, seed=0)
    assert (x[-1] < 0).mean() > 0.5
    assert_allclose(np.diff(x, axis=0), (drift(x[1:]) / 2 - 2) / 16 + dW, atol=1e-12)


@pytest.mark.parametrize("s", [1e-100, 1e-12, 1e-3, 1e12])
@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("x0", [0, 2, np.array([0, 2]), np.zeros(13)])
def test_units_do_not_matter(s, implicit, x0):
    def scaled(s):
        options = dict(beta=0.1, paths=50, implicit=implicit, method="hybrid")
        return run(lambda t, x: x - x * (x / s) ** 2, x0 * s, s / 2, **options) / s

    assert_allclose(scaled(s), scaled(1), atol=1e-11)


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.parametrize("units", [(1, 1e15), (1e-15, 1), (1e9, 1e-9)])
def test_each_component_may_have_its_own_units(units, copies):
    def scaled(units):
        s = np.repeat(units, copies)[:, None]

        def drift(t, x):
            u, v = np.split(x / s, 2)
            return s * np.concatenate([1 - 9 * u**3 - v, 5 * u**2 - np.arctan(9 * v)])

        return run(drift, 0 * s[:, 0], s[:, 0] / 9, steps=16, paths=5) / s

    assert_allclose(scaled(units), scaled((1, 1)), atol=1e-10)


@pytest.mark.parametrize("d", [2, 3, 8])
@pytest.mark.parametrize("slope", [0, -1])
def test_a_huge_component_has_no_effect_on_another(d, slope):
    def first(other):
        drift = lambda t, x: [-(x[0] ** 3), *(slope * x[1:])]  # noqa: E731
        return run(drift, [2] + [other] * (d - 1), [0.5] + [0] * (d - 1), paths=20)[:, 0]

    assert_allclose(first(1e15), first(1), atol=1e-11)


@pytest.mark.parametrize("trapezoid", [False, True])
@pytest.mark.parametrize(
    "drift, x0",
    [
        (lambda y: 1 - y**1.5, 0),
        (lambda y: 1 - np.sqrt(y), 0),
        (lambda y: 1 - y**0.1, 0),
        (lambda y: 1 + np.sqrt(y), 0),
        (lambda y: 1 + np.sqrt(y), 1e-30),
        (lambda y: np.sqrt(1 - y) - 1, 1),
        (lambda y: np.sqrt(y - 5) + 1, 5),
        (lambda y: np.sqrt(y), 0),
    ],
)
def test_a_start_at_the_edge_of_the_domain(drift, x0, trapezoid):
    y = run(lambda t, x: drift(x), x0, alpha=0.5, steps=16, trapezoid=trapezoid)[:, 0]
    fine = run(lambda t, x: drift(x), x0, alpha=0.5, steps=256, trapezoid=trapezoid)[:, 0]
    assert y[-1] == pytest.approx(fine[-1], rel=0.1)
    if not trapezoid:
        weights = np.diff(2 * np.sqrt(svie.graded_mesh(16)))
        assert_allclose(y[1:], x0 + np.convolve(weights, drift(y[1:]))[:16], atol=1e-12)


@pytest.mark.parametrize("s", [1, 1e12])
@pytest.mark.parametrize("x0", [1, 1e-12])
def test_a_state_may_decay_into_the_drifts_rounding(x0, s):
    x = run(lambda t, x: 90 * s * (1 - np.exp(x / s)), max(x0, s > 1) * s, alpha=0)
    assert abs(x[-1, 0]) < 1e-13 * s


@pytest.mark.parametrize("drift", [lambda x: 1e6 - (x + 1e6), lambda x: -x.astype(np.float32)])
def test_a_drift_with_few_digits_is_solved_to_those(drift):
    options = dict(noise=0.3, steps=40, r=3, paths=50)
    exact = run(lambda t, x: -x, 1e-3, **options)
    assert_allclose(run(lambda t, x: drift(x), 1e-3, **options), exact, atol=1e-6)


POINTS = 24
GRID = np.arange(1, POINTS + 1) / POINTS
HEAT = POINTS**2 * (np.eye(POINTS, k=1) - 2 * np.eye(POINTS) + np.eye(POINTS, k=-1))


@pytest.mark.parametrize("r", [1, 7])
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("x0", [np.sin(2 * np.pi * GRID), 1.0 * (GRID < 0.3), 0 * GRID])
@pytest.mark.parametrize(
    "reaction",
    [lambda t, x: 1.0, lambda t, x: x - x**3, lambda t, x: -1e4 * t * np.maximum(x, 0) ** 3],
)
def test_a_large_system_solves_each_step(reaction, x0, noise, r):
    def drift(t, x):
        return HEAT @ x + reaction(t, x)

    mesh, x = svie.graded_mesh(8, r), run(drift, x0, noise, 0, steps=8, r=r, paths=3)
    dW = svie.brownian_increments(mesh, 3, seed=0, noise_dim=POINTS)
    t = mesh[-1]
    h = t - mesh[-2]

    def residual(y, known):
        return y - known - h * drift(t, y)

    for found, known in zip(x[-1].T, (x[-2] + noise * dW[-1]).T, strict=True):
        root = fsolve(residual, found + 0.01, args=(known,), full_output=True)[0]
        assert_allclose(found, root, atol=1e-8)


def require_implicit_euler(drift, x0, noise, steps, paths, atol):
    """Without memory, the drift at each new state must account for the step to it."""
    x = run(drift, x0, noise, alpha=0, steps=steps, paths=paths)
    mesh = svie.graded_mesh(steps)
    dW = svie.brownian_increments(mesh, paths, seed=0, noise_dim=np.size(x0)).reshape(x[1:].shape)
    moves = [drift(t, state) / steps for t, state in zip(mesh[1:], x[1:], strict=True)]
    assert_allclose(np.diff(x, axis=0), moves + noise * dW, atol=atol)


@pytest.mark.parametrize("x0", [np.sin(2 * np.pi * GRID), 1.0 * (GRID < 0.3)])
def test_a_linear_system_solves_every_step_of_every_path(x0):
    require_implicit_euler(lambda t, x: HEAT @ x, x0, 0.1, steps=40, paths=100, atol=1e-7)


@pytest.mark.slow
def test_thousands_of_paths_whose_jacobians_differ_each_get_their_root():
    """Their Jacobians are too many to hold at once."""
    require_implicit_euler(lambda t, x: -(x**3), np.zeros(70), 3, steps=1, paths=1800, atol=1e-6)


def test_rounding_at_a_node_of_the_solution_is_not_taken_for_a_pole():
    x0 = np.sin(2 * np.pi * np.arange(1, POINTS) / POINTS)
    require_implicit_euler(lambda t, x: HEAT[1:, 1:] @ x - x**3, x0, 0, 40, paths=2, atol=1e-8)


def test_a_large_system_refuses_a_false_root_when_it_comes():
    with pytest.raises(svie.SolverError, match=r"step 33, .*false root"):
        run(lambda t, x: (99 if t > 0.5 else -1) * x, np.ones(9), paths=2)


@pytest.mark.parametrize("s", [1e-30, 1e-15, 1e15])
def test_a_jump_is_crossed_in_any_units(s):
    def scaled(s):
        return run(lambda t, x: s * ((x > 0) / 2 - 2), 0.2 * s, s / 2, steps=16, paths=200) / s

    assert_allclose(scaled(s), scaled(1), atol=1e-11)


@pytest.mark.parametrize(
    "drift", [lambda x: np.floor(x) / 4 - x, lambda x: -np.cbrt(x), lambda x: -np.float32(x)]
)
def test_a_rough_but_bounded_drift_gets_its_roots(drift):
    require_implicit_euler(lambda t, x: drift(x), 0.5, 0.5, steps=16, paths=300, atol=1e-6)
