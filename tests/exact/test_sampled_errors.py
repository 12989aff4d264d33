"""The noise-free errors and the solver, written apart, must agree."""

import numpy as np
import pytest

from svie import graded_mesh
from svie.exact.multiplicative import Geometric
from svie.exact.relaxation import Relaxation
from svie.exact.sampling import sampled_error

MODELS = [Relaxation(0.8, 0.2, rate=0.15, x0=0.5, sigma=1.5), Geometric(0.1, sigma=0.5, x0=2.0)]


@pytest.mark.parametrize("method", ["em", "milstein"])
@pytest.mark.parametrize("model", MODELS, ids=["additive", "multiplicative"])
def test_monte_carlo_finds_the_exact_error(model, method):
    found = sampled_error(model, graded_mesh(3, r=2), method, paths=20_000, seed=0)
    band = 4 * found["se"] + found["slack"]
    assert np.all(np.abs(found["sampled"] - found["exact"]) <= band)
    assert np.all(band < 0.2 * found["exact"])


def test_without_noise_the_solver_gives_the_exact_error():
    model = Relaxation(0.9, 0.1, rate=0.05, sigma=0.0)
    found = sampled_error(model, graded_mesh(40, r=2), "milstein", paths=2, seed=0)
    np.testing.assert_allclose(found["sampled"], found["exact"], rtol=1e-4)
