"""A common slip in writing an equation gets a message that names it, and honest code gets none."""

import warnings

import numpy as np
import pytest

import svie

MESH = svie.graded_mesh(20, T=2)


def solve(options=(), **parts):
    usual = dict(drift=lambda t, x: -x / 4, diffusion=lambda t, x: 0.1, x0=1.0)
    usual |= {} if "drift_kernel" in parts else {"alpha": 0}
    usual |= {} if "noise_kernel" in parts else {"beta": 0}
    return svie.solve(svie.Equation(**usual | parts), MESH, paths=5, seed=0, **dict(options))


def late_power(t):
    return np.where(t > 1, (t - 1) ** 1.5, 0)


@pytest.mark.parametrize(
    "parts",
    [
        dict(drift=lambda t, x: late_power(t)),
        dict(drift=lambda t, x: max((t - 1) ** 1.5, 0)),
        dict(diffusion=lambda t, x: x * (1 - t) ** 0.5),
        dict(drift=lambda t, x: [x[1], late_power(t)], x0=[1, 2]),
        dict(forcing=late_power),
    ],
)
def test_a_negative_base_is_named(parts):
    with pytest.raises(TypeError, match="negative base") as caught:
        solve(**parts)
    assert "system" not in str(caught.value)


@pytest.mark.parametrize(
    "parts", [dict(drift=lambda t, x: 1j * x), dict(forcing=lambda t: np.exp(1j * t))]
)
def test_an_equation_that_is_complex_is_told_to_be_a_system(parts):
    with pytest.raises(TypeError, match="as a system"):
        solve(**parts)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("drift", dict(drift=lambda t, x: x ^ 2)),
        ("diffusion", dict(diffusion=lambda t, x: t ^ 2)),
        ("forcing", dict(forcing=lambda t: t ^ 2)),
        ("x0", dict(x0=lambda rng, paths: rng.normal(size=paths) ^ 2)),
        ("noise", dict(noise=lambda rng, mesh, paths: np.diff(mesh)[:, None] ^ 0.5)),
        ("drift_kernel", dict(drift_kernel=lambda u: u ^ -0.3)),
        ("observe", dict(options=dict(observe=lambda t, x: x[-1] ^ 2))),
        ("method", dict(options=dict(method=lambda equation, mesh, sample: sample.dW ^ 2))),
        ("drift", dict(drift=lambda t, x: x ^ 2, options=dict(implicit=True))),
    ],
)
def test_a_caret_is_answered_with_two_stars(name, parts):
    with pytest.raises(TypeError, match=rf"{name} .*\*\*"):
        solve(**parts)


@pytest.mark.parametrize(
    ("parts", "advice"),
    [
        (dict(alpha=-4.5), r"drift_kernel=lambda u: u\*\*4.5"),
        (dict(beta=[0, -2]), r"noise_kernel=lambda u: u\*\*2"),
        (dict(drift_kernel=[0.5, -3]), r"drift_kernel=lambda u: u\*\*3"),
        (dict(drift_kernel=2 * np.exp(-MESH)), "np.interp"),
    ],
)
def test_an_exponent_out_of_range_is_pointed_to_a_function(parts, advice):
    with pytest.raises(ValueError, match=advice):
        solve(**parts)


VALUES = 0.4 * np.exp(-MESH)


@pytest.mark.parametrize(
    ("parts", "exponent"),
    [
        (dict(drift_kernel=VALUES), "alpha"),
        (dict(noise_kernel=VALUES.tolist()), "beta"),
        (dict(drift_kernel=VALUES, noise_kernel=VALUES), "alpha"),
    ],
)
@pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")
def test_a_kernels_values_are_not_taken_for_exponents_in_silence(parts, exponent):
    with pytest.warns(UserWarning, match=f"np.interp.*{exponent}"):
        solve(**parts)


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda t, x: [1.0, 2.0],
        lambda t, x: (t, 0),
        lambda t, x: 0.3,
        lambda t, x: [[1, x[0]], np.float64(2)],
        lambda t, x: np.array([1.0, 2.0], dtype=object),
    ],
)
def test_one_number_for_a_row_of_noises_names_the_diagonal(diffusion):
    with pytest.warns(UserWarning, match="np.diag"):
        solve(diffusion=diffusion, x0=[0, 0], noise_dim=2)


@pytest.mark.parametrize(
    "parts",
    [
        dict(alpha=VALUES),
        dict(drift_kernel=VALUES, x0=np.ones(len(VALUES))),
        dict(drift_kernel=VALUES[:16]),
        dict(drift_kernel=[np.cos, *VALUES]),
        dict(diffusion=lambda t, x: np.diag([1.0, 2.0]), x0=[0, 0], noise_dim=2),
        dict(diffusion=lambda t, x: [0, [1, x[0]]], x0=[0, 0], noise_dim=2),
        dict(diffusion=lambda t, x: 0, x0=[0, 0], noise_dim=2),
        dict(diffusion=lambda t, x: [1.0, 2.0], x0=[0, 0]),
        dict(diffusion=lambda t, x: [1.0, 2.0], x0=[0, 0], noise_dim=1),
        dict(diffusion=lambda t, x: [1.0, 2.0], noise_dim=2),
        dict(diffusion=lambda t, x: 1.0, noise_dim=2),
    ],
)
def test_honest_equations_get_no_warning(parts):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(**parts)
