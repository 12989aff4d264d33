"""Mirrored pairs of paths in solve, and the standard errors that they give."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")

MESH = svie.graded_mesh(8, 2)
LINEAR = svie.Equation(
    lambda t, x: -x / 4,
    lambda t, x: 1,
    alpha=0.5,
    beta=0.2,
    x0=lambda rng, paths: rng.normal(size=(2, paths)),
)


def summed_noise(equation, mesh, sample):
    return sample.x0 + np.cumsum([0 * sample.x0, *sample.dW], axis=0)


def call(t, x):
    return np.maximum(x[-1], 0)


@pytest.mark.parametrize(
    "options",
    [
        dict(method="fast_em"),
        dict(method="hybrid"),
        dict(method="hybrid", noise_mesh=svie.graded_mesh(24, 2)),
        dict(method="milstein"),
        dict(method="milstein", noise_mesh=svie.graded_mesh(24, 2)),
    ],
)
def test_a_pairs_mean_is_the_path_without_noise(options):
    # The solution is affine in the normals. So many paths take two blocks.
    options = dict(paths=2102, seed=0, **options)
    x = svie.solve(LINEAR, MESH, antithetic=True, **options).x
    still = dataclasses.replace(LINEAR, diffusion=lambda t, x: 0)
    without_noise = svie.solve(still, MESH, **options).x[..., ::2]
    assert_allclose((x[..., ::2] + x[..., 1::2]) / 2, without_noise, atol=1e-10)
    assert_allclose(x[..., ::2], svie.solve(LINEAR, MESH, **options).x[..., ::2], atol=1e-10)


def test_your_own_scheme_gets_the_mirrored_noise():
    x = svie.solve(LINEAR, MESH, method=summed_noise, antithetic=True).x
    moves = x - x[0]
    assert_allclose(moves[..., 0], -moves[..., 1], atol=1e-12)
    assert moves[-1].all()


def test_the_standard_error_is_that_of_the_pairs_means():
    options = dict(method="hybrid", paths=400, seed=0, antithetic=True)
    solution = svie.solve(LINEAR, MESH, observe=call, **options)
    summary = solution.summary()
    pairs = solution.observed.reshape(2, 200, 2).mean(axis=2)
    assert_allclose(summary["se"], pairs.std(axis=1, ddof=1) / np.sqrt(200))
    assert_allclose(summary["sd"], solution.observed.std(axis=1, ddof=1))
    assert f" {summary['se'][0]:.2g} " in repr(solution)
    estimate = svie.expectation(LINEAR, call, [8], r=2, **options)
    assert_allclose(summary[["mean", "se"]].T, [estimate.mean, estimate.se])


@pytest.mark.parametrize(
    "options, cause",
    [
        (dict(paths=3), "must be even"),
        (dict(dW=np.ones((8, 2, 4)), seed=0), "antithetic.*dW"),
        (dict(antithetic="yes"), "True or False"),
    ],
)
def test_what_cannot_be_paired_is_refused(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        svie.solve(LINEAR, MESH, **dict(antithetic=True) | options)


def test_another_noise_is_refused():
    fractional = dataclasses.replace(LINEAR, noise=svie.fractional_noise(0.7))
    with pytest.raises(ValueError, match="antithetic.*Brownian"):
        svie.solve(fractional, MESH, antithetic=True)
