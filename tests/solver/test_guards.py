"""A function that would give wrong numbers in silence is refused, and an honest one is not."""

# ruff: noqa: NPY002

import functools
import random
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import svie

pytestmark = pytest.mark.filterwarnings("error")

MESH = svie.graded_mesh(40)
MIXES = r"mixes the paths.*axis=0.*np\.maximum"


def equation(drift=lambda t, x: 0, diffusion=lambda t, x: 0, x0=1.0, **options):
    return svie.Equation(drift, diffusion, alpha=0, beta=0, x0=x0, **options)


def test_a_sum_over_components_works_for_one_path_and_is_refused_for_more():
    decay = equation(lambda t, x: [-(x[1:] * [[1], [2]]).sum(), -x[1], -2 * x[2]], x0=[0, 1, 1])
    for implicit in False, True:
        x = svie.solve(decay, svie.graded_mesh(2000), implicit=implicit).x
        assert x[-1, 0, 0] == pytest.approx(np.exp(-1) + np.exp(-2) - 2, abs=1e-3)
    for paths in 2, 3, 10, 5000:
        with pytest.raises(ValueError, match=f"drift {MIXES}"):
            svie.solve(decay, MESH, paths=paths)


@pytest.mark.parametrize("x0", [0.0, 1.0, -3e-12, lambda rng, paths: rng.normal(size=paths)])
@pytest.mark.parametrize("name", ["drift", "diffusion", "diffusion_derivative"])
@pytest.mark.parametrize(
    "mixing",
    [
        lambda t, x: np.max(x, 0),
        lambda t, x: np.min(x, 0),
        lambda t, x: x.mean() - x,
        lambda t, x: np.median(x),
        lambda t, x: x * np.linalg.norm(x),
        lambda t, x: x[0],
        lambda t, x: x[::-1],
        lambda t, x: x.cumsum(),
        lambda t, x: x.mean() if t > 0.9 else 0,
    ],
)
def test_mixing_is_refused_from_any_start(mixing, name, x0):
    with pytest.raises(ValueError, match=f"{name} {MIXES}"):
        svie.solve(equation(x0=x0, **{name: mixing}), MESH, method="milstein", paths=5, seed=0)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, x: -x * (x.max() > 3),  # a few paths in thousands get there
        lambda t, x: 0 if (x < -2).any() else 1,
    ],
)
def test_mixing_that_only_the_states_of_the_run_show(drift):
    with pytest.raises(ValueError, match=MIXES):
        svie.solve(equation(drift, lambda t, x: 1.5, x0=0), MESH, paths=1500, seed=0)
    with pytest.raises(ValueError, match=MIXES):
        svie.convergence_study(equation(drift, lambda t, x: 1.5, x0=0), [4], paths=1500, seed=0)


@pytest.mark.parametrize("x0", [0, 0.04])
def test_a_root_of_the_maximum_over_paths(x0):
    with pytest.raises(ValueError, match=f"diffusion {MIXES}"):
        svie.solve(equation(diffusion=lambda t, x: np.sqrt(np.max(x, 0)), x0=x0), MESH, paths=9)


def test_mixing_in_a_small_component_is_not_hidden_by_a_large_one():
    system = equation(lambda t, x: [x[0], np.roll(x, 1)[1]], x0=[1e15, 1e-9])
    with pytest.raises(ValueError, match=MIXES):
        svie.solve(system, MESH, paths=2)


def cube_root(t, x):
    root = np.ones_like(x)
    while np.abs(root**3 - 1 - x**2).max() > 1e-8:
        root -= (root**3 - 1 - x**2) / (3 * root**2)
    return root


def on_the_simplex(t, x):
    assert_allclose(x.sum(axis=0), 1, rtol=1e-3)
    return x[::-1] - x


def reseeding(t, x):
    np.random.seed(1)
    return np.random.normal() * x


def warm_started():
    """A drift whose iteration starts from its last result, so that the last digits never repeat."""
    root = 1.0

    def drift(t, x):
        nonlocal root
        root += 0.1
        while abs(root**2 - 2 - t) > 1e-11:
            root -= (root**2 - 2 - t) / 4
        return -root * x

    return drift


CONSERVING = np.eye(7)[::-1] / 3 - np.eye(7) / 3


@pytest.mark.parametrize(
    "drift, x0",
    [
        (cube_root, 1.0),
        (on_the_simplex, [0.2, 0.8]),
        (lambda t, x: np.maximum(x, 0) if (x < 0).any() else x, 0.0),
        (lambda t, x: np.sqrt(x), 0.0),
        (lambda t, x: np.random.default_rng(0).normal() * x, 1.0),  # the same number each time
        (reseeding, 1.0),
        (warm_started(), 1.0),
        (lambda t, x: x * (CONSERVING @ x).sum(axis=0), np.ones(7)),  # nothing but rounding
        (lambda t, x: np.linspace(0, 1, 9) * x, 1.0),  # a rate for each of the 9 paths
    ],
)
def test_honest_coefficients_run(drift, x0):
    with np.errstate(all="raise"):
        x = svie.solve(equation(drift, x0=x0), MESH, paths=9, seed=0).x
    assert np.isfinite(x).all()


def test_a_derivative_that_is_not_used_is_not_tried():
    unused = equation(diffusion_derivative=lambda t, x: x.sum())
    assert (svie.solve(unused, MESH, paths=2).x == 1).all()


def test_a_function_of_whole_paths_is_tried_too():
    motion = equation(diffusion=lambda t, x: 1, x0=[0, 0])
    svie.expectation(motion, lambda t, x: x.max(axis=0) > 2, [30], paths=100, seed=0)
    with pytest.raises(ValueError, match=f"observe {MIXES}"):
        svie.expectation(motion, lambda t, x: x[-1, 0] - x.max(), [30], paths=100, seed=0)


DATA = np.linspace(1, 2, 5000)


@pytest.mark.parametrize(
    "x0, paths, fault",
    [
        (lambda rng, paths: DATA[:paths], 5000, "the same 64 starts"),
        (lambda rng, paths: np.random.default_rng(1).random(paths), 65, "the same 64 starts"),
        (lambda rng, paths: [rng.random(paths), DATA[:paths]], 100, "the same 64 starts"),
        (lambda rng, paths: np.random.default_rng().random(paths), 1, "does not fix"),
    ],
)
def test_a_start_that_ignores_rng_is_warned_of(x0, paths, fault):
    with pytest.warns(UserWarning, match=rf"{fault}.*rng\.choice\(data, paths\)") as caught:
        svie.solve(equation(x0=x0), [0, 1], paths=paths, seed=0)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "x0, paths",
    [
        (lambda rng, paths: DATA[:paths], 64),
        (lambda rng, paths: rng.choice(DATA, paths), 5000),
        (lambda rng, paths: np.ones(paths), 5000),
        (lambda rng, paths: [1.0 * (rng.random(paths) < 0.01), 3], 5000),
    ],
)
def test_an_honest_start_is_not(x0, paths):
    assert svie.solve(equation(x0=x0), [0, 1], paths=paths, seed=0).x.shape[-1] == paths


GENERATOR = np.random.default_rng(0)


def rare_jumps(x):
    return GENERATOR.poisson(1e-6, x.shape)


def with_its_own_generator(rng):
    return lambda t, x: rng.poisson(1e-6, x.shape)


def importing_its_generator(t, x):
    from numpy.random import poisson

    return poisson(1e-6, x.shape)


class JumpingModel:
    def __init__(self):
        self.sources = {"jumps": np.random.default_rng(0)}

    def drift(self, t, x):
        return self.sources["jumps"].poisson(1e-6, x.shape)


@pytest.mark.parametrize("name", ["drift", "diffusion"])
@pytest.mark.parametrize("paths", [1, 50])
@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: -x + np.random.normal(size=x.shape),
        lambda t, x: -x + random.random(),
        lambda t, x: -x + np.random.default_rng().normal(size=x.shape) * (t > 0.5),
        lambda t, x: np.random.poisson(1e-6, x.shape),  # jumps too rare to be seen
        lambda t, x: 1.0 * (random.random() < 1e-6),
        lambda t, x: GENERATOR.poisson(1e-6, x.shape),
        lambda t, x: norm.rvs(size=x.shape),
        lambda t, x: [GENERATOR.normal() for _ in x],
        with_its_own_generator(np.random.RandomState(0)),
        with_its_own_generator(np.random),
        lambda t, x: -x + rare_jumps(x),
        importing_its_generator,
        JumpingModel().drift,
        functools.partial(lambda t, x, size: size * np.random.normal(), size=2),
    ],
)
def test_a_random_coefficient_is_warned_of_as_that_alone(function, name, paths):
    with pytest.warns(UserWarning, match=f"{name} is random.*diffusion.*noise=") as caught:
        svie.solve(equation(**{name: function}), svie.graded_mesh(256), paths=paths, seed=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_random_forcing_is_warned_of_in_a_study_too():
    noisy = equation(diffusion=lambda t, x: x, forcing=lambda t: np.random.normal())
    with pytest.warns(UserWarning, match="forcing is random") as caught:
        svie.convergence_study(noisy, [4, 8], reference_steps=16, paths=10, seed=0)
    assert [warning.filename for warning in caught] == [__file__]


def warnings_for(dW, mesh, method, beta):
    rough = svie.Equation(lambda t, x: -x, lambda t, x: np.cos(x), alpha=0, beta=beta, x0=0)
    options = dict(noise_mesh=mesh) if method == "milstein" else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        svie.solve(rough, mesh[::2] if options else mesh, method=method, dW=dW, seed=0, **options)
    return [str(warning.message) for warning in caught]


def brownian(rng, mesh, paths):
    return np.sqrt(np.diff(mesh))[:, None] * rng.normal(size=(len(mesh) - 1, paths))


def poisson(rng, mesh, paths):
    return rng.poisson(np.diff(mesh)[:, None], (len(mesh) - 1, paths))


@pytest.mark.parametrize("r", [1, 3])
@pytest.mark.parametrize(
    "noise",
    [
        svie.fractional_noise(0.7),
        svie.fractional_noise(0.55),
        svie.fractional_noise(0.3),
        poisson,
        lambda *arguments: brownian(*arguments) + poisson(*arguments),
        lambda *arguments: 2 * brownian(*arguments),
    ],
)
def test_no_advice_leads_other_noise_to_a_scheme_that_needs_brownian(noise, r):
    mesh = svie.graded_mesh(128, r)
    dW = noise(np.random.default_rng(0), mesh, 300)
    for method, beta in ("hybrid", 0.4), ("milstein", 0.4), ("milstein", 0):
        (message,) = warnings_for(dW, mesh, method, beta)
        assert "not Brownian" in message and "Use method='averaged'" in message
    for method in "fast_em", "averaged":
        assert warnings_for(dW, mesh, method, 0.4) == []


@pytest.mark.parametrize("steps, paths", [(2, 1), (4, 1), (8, 500), (64, 1), (64, 500), (2000, 2)])
@pytest.mark.parametrize(
    "change",
    [
        lambda dW, h: dW,
        lambda dW, h: np.hstack([dW, -dW]),
        lambda dW, h: dW[:, :1] + 1e-6 * dW,  # perturbations of one path
        lambda dW, h: dW + 5 * h,
        lambda dW, h: np.sign(dW) * np.sqrt(h),
        lambda dW, h: np.sign(dW) * (dW**2 > 0.936 * h) * np.sqrt(3 * h),
        lambda dW, h: 0 * dW,
    ],
)
def test_increments_that_stand_for_brownian_ones_pass(change, steps, paths):
    mesh = svie.graded_mesh(steps, 2)
    dW = change(brownian(np.random.default_rng(0), mesh, paths), np.diff(mesh)[:, None])
    assert warnings_for(dW, mesh, "milstein", 0) == []


def test_increments_too_few_to_judge_get_advice_for_both_cases():
    mesh = svie.graded_mesh(8)
    dW = svie.fractional_noise(0.7)(np.random.default_rng(0), mesh, 1)
    (message,) = warnings_for(dW, mesh, "em", 0.4)
    assert "'hybrid'" in message and "'averaged'" in message


def test_the_warning_of_lost_variance_is_for_brownian_noise_only():
    def solve(noise):
        options = dict(alpha=0, beta=0.4, x0=0, noise=noise)
        svie.solve(svie.Equation(lambda t, x: 0, lambda t, x: 1, **options), MESH, method="em")

    solve(svie.fractional_noise(0.7))
    with pytest.warns(svie.AccuracyWarning, match="hybrid"):
        solve(None)
