"""The compiled implicit step: NumPy's roots in the easy case, and NumPy itself in all others."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import svie

pytestmark = [
    pytest.mark.usefixtures("everything_is_long"),
    pytest.mark.filterwarnings("ignore::svie.AccuracyWarning", "ignore::svie.StabilityWarning"),
]
MESH = svie.graded_mesh(70, 1.5)
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def cubic(t, x):
    return x - x**3


def cosine(t, x):
    return np.cos(x) / 2


def equation(drift=cubic, diffusion=cosine, **options):
    return svie.Equation(drift, diffusion, **dict(alpha=0.5, beta=0.1, x0=0.3) | options)


def solve(equation, mesh=MESH, **options):
    return svie.solve(equation, mesh, **dict(implicit=True, paths=40, seed=0) | options)


def is_compiled(equation, mesh=MESH, units=1.0, within=1e-9, **options):
    """Whether the default run is compiled, once it is seen to give NumPy's paths or its error."""
    try:
        plain = solve(equation, mesh, compiled=False, **options)
    except svie.SolverError as error:
        with pytest.raises(svie.SolverError) as caught:
            solve(equation, mesh, **options)
        assert str(caught.value) == str(error)
        return False
    default = solve(equation, mesh, **options)
    allowed = within if default.compiled else 0
    assert_allclose(default.x / units, plain.x / units, rtol=allowed, atol=allowed)
    return default.compiled


@pytest.mark.parametrize("trapezoid", [False, True])
def test_each_step_is_the_root_of_its_equation(trapezoid):
    """Without memory these are the implicit Euler and trapezoid rules."""
    steps = 40
    mesh = svie.graded_mesh(steps)
    dW = svie.brownian_increments(mesh, 3, seed=1)
    stiff = equation(lambda t, x: t - 50 * x**3, alpha=0, beta=0)
    x = solve(stiff, mesh, dW=dW, paths=3, seed=None, trapezoid=trapezoid, compiled=True).x

    def residual(y, n, path):
        start = x[n, path]
        at_end = stiff.drift(mesh[n + 1], y)
        f = (stiff.drift(mesh[n], start) + at_end) / 2 if trapezoid else at_end
        return y - start - f / steps - cosine(0, start) * dW[n, path]

    for n, path in np.ndindex(steps, 3):
        root = brentq(residual, -9, 9, args=(n, path), xtol=1e-15)
        assert x[n + 1, path] == pytest.approx(root, abs=1e-11)


def chain(t, x):
    return 200 * (np.roll(x, 1, axis=0) - x) - x**3 + np.sin(t)


SHAPES = {
    "scalar": equation(forcing=np.sin),
    "linear, at the paper's alpha": equation(lambda t, x: -x, alpha=0.9),
    "from rest": equation(lambda t, x: 1 - x**3, lambda t, x: x / 2, x0=0.0),
    "two": equation(chain, x0=[1, 0], alpha=[0.5, 0.2]),
    "three": equation(chain, x0=lambda rng, paths: rng.normal(size=(3, paths))),
    "four": equation(chain, lambda t, x: [[1, 0], [0, 1], [0, 0], [0, 0]], x0=[0] * 4, noise_dim=2),
    "oscillator": equation(lambda t, x: [x[1], -900 * x[0] - 9 * x[1]], x0=[0, 1], alpha=0),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["em", "fast_em", "averaged", "hybrid"])
@pytest.mark.parametrize("trapezoid", [False, True])
def test_every_scheme_and_shape(shape, method, trapezoid):
    assert is_compiled(SHAPES[shape], method=method, trapezoid=trapezoid)


@pytest.mark.parametrize("trapezoid", [False, True])
def test_milstein_on_a_noise_mesh(trapezoid):
    options = dict(method="milstein", noise_mesh=svie.graded_mesh(210, 1.5), within=1e-8)
    assert is_compiled(equation(beta=0), trapezoid=trapezoid, **options)


@pytest.mark.parametrize("paths, steps", [(1, 1), (1, 700), (129, 33), (2500, 129)])
@pytest.mark.parametrize("trapezoid", [False, True])
def test_the_edges_of_a_tile_a_panel_and_a_chunk(paths, steps, trapezoid):
    stiff = equation(lambda t, x: -x - x**3)
    assert is_compiled(stiff, svie.graded_mesh(steps, 2), paths=paths, trapezoid=trapezoid)


# All of these fall, so a step has one root.
FALLING = [
    lambda x: -x,
    lambda x: -(x**3),
    lambda x: -np.sinh(x),
    lambda x: 1 - np.exp(x),
    lambda x: -np.arctan(x),  # a full Newton step overshoots
    lambda x: -np.tanh(5 * x) - x / 9,
    lambda x: -np.maximum(x, 0) - x / 100,
    lambda x: -x * np.abs(x) ** 0.5,
]


@seeded
@given(
    shape=st.sampled_from(FALLING),
    stiffness=st.sampled_from([0.1, 10, 1e3, 1e5]),
    alpha=st.sampled_from([0, 0.5, 0.9]),
    x0=st.sampled_from([0.0, 1.0, -2.0]),
    units=st.sampled_from([1.0, 1e-100, 1e12]),
)
def test_a_falling_drift_compiles_in_any_units(shape, stiffness, alpha, x0, units):
    def drift(t, x):
        return units * stiffness * shape(x / units)

    scaled = equation(drift, lambda t, x: units, alpha=alpha, x0=units * x0)
    assert is_compiled(scaled, MESH[:41], units)


ANY = [
    *FALLING,
    lambda x: x,
    lambda x: x - x**3,
    lambda x: np.sin(3 * x),
    lambda x: np.sign(x),
    lambda x: -np.sign(x),
    lambda x: -np.cbrt(x),
    lambda x: np.sqrt(np.abs(x)),
    lambda x: 0.01 / x,
    lambda x: 0.01 * x / (x**2 + 1e-8),
    lambda x: x / (1 + x**2),
    lambda x: -np.log(x**2),
    lambda x: -np.tan(x) / 9,
]


@seeded
@given(
    shape=st.sampled_from(ANY),
    d=st.integers(1, 4),
    size=st.sampled_from([0.3, 3, 30]),
    alpha=st.sampled_from([-0.3, 0, 0.5]),
    trapezoid=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_drift_gives_numpys_paths_or_its_error(shape, d, size, alpha, trapezoid, seed):
    rng = np.random.default_rng(seed)
    coupling = rng.normal(size=(d, d)) * (1 - np.eye(d))
    system = equation(
        lambda t, x: size * (shape(x) + coupling @ x), x0=rng.normal(size=d), alpha=alpha
    )
    is_compiled(system, svie.graded_mesh(24), trapezoid=trapezoid, paths=9, seed=seed, within=1e-8)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: 0.02 / x - x,
        lambda t, x: 0.02 * x**-1.0 - x,
        lambda t, x: 0.02 * x / (x**2 + 1e-12) - x,
        lambda t, x: 0.02 * np.reciprocal(x) - x,
    ],
)
def test_a_pole_is_left_to_numpy_when_a_path_comes_near(drift):
    near = equation(drift, lambda t, x: 0.195, alpha=0, beta=0, x0=0.2)
    far = equation(drift, lambda t, x: 0.195, alpha=0, beta=0, x0=5.0)
    assert not is_compiled(near, paths=400)
    assert solve(near, paths=400).x.min() > 0
    assert is_compiled(far, paths=400)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: np.sqrt(-x) - 1,  # a forward difference leaves the domain
        lambda t, x: 99 * x,  # which may grow, since it rests at 0
    ],
)
def test_what_only_numpy_can_solve_is_left_to_it(drift):
    hard = equation(drift, lambda t, x: 0, x0=0.0)
    assert "not compiled, because Newton's method" in repr(solve(hard))
    assert not is_compiled(hard)
    with pytest.raises(ValueError, match="compiled=True is not possible.*Newton"):
        solve(hard, compiled=True)


@pytest.mark.parametrize(
    "drift, x0",
    [
        (lambda t, x: np.where(t > 0.5, 99, -1) * x, 1.0),
        (lambda t, x: 99 * x, [1, 2]),  # two false modes, so the determinant is positive
        (lambda t, x: [30 * x[0] - 0.1 * x[1], 30 * x[1] + 0.1 * x[0]], [1, 0]),
        (lambda t, x: [30 * x[0] - x[1], 30 * x[1] + x[0], -999 * x[2]], [1, 0, 1]),
        (lambda t, x: [30 * x[0] - x[1], 30 * x[1] + x[0], -999 * x[2], -999 * x[3]], [1] * 4),
    ],
)
@pytest.mark.parametrize("alpha", [-0.2, 0, 0.5])
@pytest.mark.parametrize("compiled", [None, True])
def test_a_false_root_is_refused(drift, x0, alpha, compiled):
    with pytest.raises(svie.SolverError, match="false root"):
        solve(equation(drift, x0=x0, alpha=alpha), svie.graded_mesh(10), compiled=compiled)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("trapezoid", [False, True])
def test_a_path_does_not_depend_on_how_long_its_neighbours_take(d, trapezoid):
    overshooting = equation(lambda t, x: -30 * np.arctan(x), lambda t, x: 1, x0=np.ones(d))
    dW = svie.brownian_increments(MESH, 200, seed=0, noise_dim=d)
    wild = dW.copy()
    wild[..., 1::2] *= 300
    options = dict(paths=200, seed=None, trapezoid=trapezoid, compiled=True)
    among_calm = solve(overshooting, dW=dW, **options).x
    among_wild = solve(overshooting, dW=wild, **options).x
    assert_array_equal(among_calm[..., ::2], among_wild[..., ::2])


def stalls_on_one_path(t, x):
    return np.where(x < -50, np.sqrt(-60 - x) - 1, -x)


def one_far_start(rng, paths):
    return np.where(rng.random(paths) < 1 / 3000, -60.0, 1.0)


@pytest.mark.slow
def test_the_bits_are_the_same_on_any_workers():
    easy = equation()
    hard = equation(stalls_on_one_path, lambda t, x: x > -50, x0=one_far_start)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for problem in easy, hard:
            options = dict(mesh=MESH[:20], paths=9000, trapezoid=True)
            alone = solve(problem, workers=1, **options)
            assert alone.compiled == (problem is easy)
            assert_array_equal(solve(problem, workers=3, **options).x, alone.x)
            assert_array_equal(solve(problem, executor=executor, **options).x, alone.x)


def test_a_study():
    options = dict(reference_steps=160, paths=300, seed=0, implicit=True)
    fast = svie.convergence_study(equation(), [10, 20, 40], compiled=True, **options)
    plain = svie.convergence_study(equation(), [10, 20, 40], compiled=False, **options)
    assert_allclose(fast.pointwise, plain.pointwise, rtol=1e-8)
