"""The recursions in the notebook weak_orders are those of the solver, also on a graded mesh."""

import numpy as np
import pytest
from in_process import run_cells

import svie
from svie.compendium import claims

pytestmark = pytest.mark.filterwarnings("ignore::svie.AccuracyWarning")
ALPHA, BETA, MESH = 0.3, 0.25, svie.graded_mesh(8, 2.5)
ADDITIVE = svie.Equation(
    lambda t, x: (ALPHA - 1) * x, lambda t, x: 1.0, alpha=ALPHA, beta=BETA, x0=1.0
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("weak_orders")


@pytest.fixture(scope="module")
def notebook(folder):
    return run_cells("beyond/weak_orders", folder, alpha=ALPHA, betas=[BETA], finest=256, paths=100)


@pytest.mark.parametrize("trapezoid", [False, True])
def test_unit_increments_give_ems_moments_exactly(notebook, trapezoid):
    dW = np.c_[np.zeros(8), np.diag(np.sqrt(np.diff(MESH)))]
    end = svie.solve(ADDITIVE, MESH, method="em", trapezoid=trapezoid, dW=dW).x[-1]
    y, weights = notebook.response(MESH, trapezoid), notebook.noise_weights(MESH, BETA, "em")
    assert y.sum() == pytest.approx(end[0], rel=1e-10)
    variance = np.sum((end[1:] - end[0]) ** 2)
    assert notebook.variance(MESH, y, *weights) == pytest.approx(variance, rel=1e-10)


def test_the_hybrid_schemes_moments_are_those_of_its_paths(notebook):
    weights, y = notebook.noise_weights(MESH, BETA, "hybrid"), notebook.response(MESH, True)
    geometric = svie.Equation(
        lambda t, x: 0.0, lambda t, x: notebook.sigma * x, alpha=ALPHA, beta=BETA, x0=1.0
    )
    for equation, moment in [
        (ADDITIVE, y.sum() ** 2 + notebook.variance(MESH, y, *weights)),
        (geometric, notebook.second_moment(MESH, *weights)),
    ]:
        end = svie.solve(equation, MESH, method="hybrid", trapezoid=True, paths=200_000, seed=0).x[
            -1
        ]
        assert abs(np.mean(end**2) - moment) < 4 * np.std(end**2) / np.sqrt(len(end))


def test_a_small_run_contradicts_nothing(notebook, folder):
    rows = claims.read(folder / claims.FILE)
    assert rows
    assert [row.claim for row in rows if row.contradicts] == []


@pytest.mark.parametrize(
    ("parameters", "allowed"),
    [
        ({"betas": [0.5]}, r"from 0\.1 to 0\.4"),
        ({"finest": 100}, "256, 512"),
        ({"paths": 101}, "even and at least 100"),
    ],
)
def test_a_parameter_out_of_range_is_told_the_range(parameters, allowed, tmp_path):
    with pytest.raises(ValueError, match=allowed):
        run_cells("beyond/weak_orders", tmp_path, **parameters)
