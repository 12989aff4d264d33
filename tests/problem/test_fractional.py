"""`fractional_noise` has the covariance of fractional Brownian motion, on any mesh."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svie

MESHES = {
    "one step": [0, 0.7],
    "uniform": svie.graded_mesh(13, T=3),
    "a power of two": np.linspace(0, 0.5, 17),
    "graded": svie.graded_mesh(12, 2, T=3),
    "steep": svie.graded_mesh(12, 30),
    "uneven": [0, 0.3, 0.30001, 1, 1 + 1e-9, 2],
}


def covariance(H, mesh):
    """Of the increments, from E B(s) B(t) = (s^2H + t^2H - |t - s|^2H) / 2 in 100 digits."""
    with mpmath.workdps(100):
        times, power = [mpmath.mpf(t) for t in mesh], 2 * mpmath.mpf(H)
        motion = [[(s**power + t**power - abs(t - s) ** power) / 2 for s in times] for t in times]
        return np.diff(np.diff(np.array(motion), axis=0), axis=1).astype(float)


class UnitVector:
    """A generator whose ``k``-th normal is 1, and the others 0."""

    def __init__(self, k):
        self.k = k

    def standard_normal(self, size):
        return (np.arange(np.prod(size)) == self.k).reshape(size).astype(float)


@pytest.mark.parametrize("H", [0.02, 0.3, 0.5, 0.7, 0.98])
@pytest.mark.parametrize("name", MESHES)
def test_the_covariance_is_exact_and_two_paths_are_independent(H, name):
    mesh, noise = MESHES[name], svie.fractional_noise(H)
    # The increments are linear in the normals, so these are the columns of that map.
    columns = np.array([noise(UnitVector(k), mesh, 2).T.ravel() for k in range(8 * len(mesh))])
    exact = np.kron(np.eye(2), covariance(H, mesh))
    units = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert_allclose(columns.T @ columns / units, exact / units, atol=1e-9)


@pytest.mark.parametrize(("steps", "r"), [(2**14, 1), (1000, 3)])
def test_the_motion_has_its_variance_on_a_long_mesh(steps, r):
    dW = svie.fractional_noise(0.8)(np.random.default_rng(0), svie.graded_mesh(steps, r, 4), 501)
    assert dW.shape == (steps, 501)
    assert np.mean(dW.sum(axis=0) ** 2) / 4**1.6 == pytest.approx(1, abs=4 * (2 / 501) ** 0.5)


def test_one_noise_serves_several_meshes_and_travels_light():
    def draw(noise, name):
        return noise(np.random.default_rng(0), MESHES[name], 3)

    noise = svie.fractional_noise(0.7)
    for name in "graded", "uniform", "steep", "graded":
        assert_array_equal(draw(noise, name), draw(svie.fractional_noise(0.7), name))
    packed = pickle.dumps(noise)
    assert len(packed) < 200
    assert_array_equal(draw(pickle.loads(packed), "graded"), draw(noise, "graded"))


@pytest.mark.parametrize("H", [0, 1, -0.2, np.nan, "0.7"])
def test_a_hurst_index_out_of_range_is_refused(H):
    with pytest.raises((ValueError, TypeError), match="H must"):
        svie.fractional_noise(H)


def test_a_long_graded_mesh_is_refused():
    with pytest.raises(ValueError, match="8,192 steps.*uniform"):
        svie.fractional_noise(0.7)(np.random.default_rng(0), svie.graded_mesh(2**14, 2), 2)
