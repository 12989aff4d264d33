"""What a seed means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import svie

MESH = svie.graded_mesh(70, 2)


def equation(x0=1.0, **options):
    return svie.Equation(
        lambda t, x: -np.sin(x) / 4, lambda t, x: np.cos(x), alpha=0.5, beta=0.1, x0=x0, **options
    )


def random_start(rng, paths):
    return rng.normal(size=(2, paths))


def test_a_seed_means_one_stream_for_each_group_of_64_paths():
    """Users' stored seeds depend on this layout, so it must never change."""
    dW = svie.brownian_increments([0, 4, 5], 70, seed=7, noise_dim=3)
    for group, paths in (0, 64), (1, 6):
        bits = np.random.SFC64(np.random.SeedSequence(7, spawn_key=(0, group)))
        normals = np.random.Generator(bits).standard_normal((2, 3, 64))[..., :paths]
        assert_array_equal(dW[..., 64 * group :][..., :paths], normals * [[[2]], [[1]]])


def test_increments_are_independent_with_the_steps_as_variances():
    dW = svie.brownian_increments(MESH, 3000, seed=0, noise_dim=2)
    normals = (dW / np.sqrt(np.diff(MESH))[:, None, None]).reshape(140, -1)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-4
    assert np.abs(np.corrcoef(normals) - np.eye(140)).max() < 5.5 / np.sqrt(3000)
    assert len(np.unique(normals[0])) == 3000


@pytest.mark.parametrize("method", ["em", "fast_em", "milstein", "hybrid"])
@pytest.mark.parametrize("x0, width", [(1.0, None), (random_start, 2)])
def test_saved_increments_and_seed_replay_the_paths(method, x0, width):
    options = dict(method=method, noise_mesh=MESH, seed=3)
    drawn = svie.solve(equation(x0), MESH[::2], paths=100, **options)
    dW = svie.brownian_increments(MESH, 100, seed=3, noise_dim=width)
    before = dW.copy()
    assert_array_equal(svie.solve(equation(x0), MESH[::2], dW=dW, **options).x, drawn.x)
    assert_array_equal(dW, before)


@pytest.mark.parametrize("method", ["fast_em", "hybrid"])
def test_a_path_does_not_depend_on_how_many_there_are(method):
    many = svie.solve(equation(random_start), MESH, method=method, paths=5300, seed=0).x
    for paths in 1, 2, 65, 2700:
        few = svie.solve(equation(random_start), MESH, method=method, paths=paths, seed=0).x
        assert_allclose(few, many[..., :paths], atol=1e-11)


@pytest.mark.parametrize(
    "seed", [None, np.random.default_rng(0), np.random.SeedSequence(1), np.int8(2)]
)
def test_the_stored_seed_repeats_the_run(seed):
    first = svie.solve(equation(), MESH, paths=3, seed=seed)
    assert_array_equal(svie.solve(equation(), MESH, paths=3, seed=first.seed).x, first.x)


def test_a_fresh_seed_fits_in_int64_and_can_be_saved(tmp_path):
    first = svie.solve(equation(), MESH)
    np.savez(tmp_path / "run.npz", seed=first.seed)
    seed = np.load(tmp_path / "run.npz")["seed"]
    assert seed.dtype == np.int64
    assert_array_equal(svie.solve(equation(), MESH, seed=seed).x, first.x)


def test_a_generator_gives_the_128_bits_that_it_gave_in_the_release():
    seed = svie.solve(equation(), MESH, seed=np.random.default_rng(0)).seed
    assert seed == 91803661523391550284602498432050037343


def test_different_seeds_give_different_paths():
    rng = np.random.default_rng(0)
    seeds = [None, None, rng, rng, 0, 1, *np.random.SeedSequence(0).spawn(2)]
    assert len({svie.solve(equation(), MESH, seed=seed).x[-1, 0] for seed in seeds}) == len(seeds)


def test_the_global_state_is_left_alone():
    before = str(np.random.get_state())  # noqa: NPY002
    svie.solve(equation(random_start), MESH, method="hybrid", paths=5)
    assert str(np.random.get_state()) == before  # noqa: NPY002


def test_a_random_start_has_its_law_and_is_independent_of_the_noise():
    motion = svie.Equation(
        lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0, x0=lambda rng, n: rng.normal(size=n)
    )
    x0, x1 = svie.solve(motion, [0, 1], paths=10_000, seed=0).x
    assert stats.kstest(x0, "norm").pvalue > 1e-4
    assert abs(np.corrcoef(x0, x1 - x0)[0, 1]) < 0.04
