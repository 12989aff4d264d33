"""The verdicts on bounds, for errors that are plain power laws."""

import numpy as np
import pandas as pd
import pytest

from svie.compendium.paper.linear_claims import check_bound, joint_claim, solver_claim
from svie.exact.bounds import tabulate

FIRST_ORDER = tabulate({"steps": np.diff}, [8, 16, 32, 64], r=1)


@pytest.mark.parametrize(
    ("order", "predicted_growth", "expected", "verdict"),
    [
        (1.0, 1e-16, "supported", "supported"),
        (0.5, -0.5, "supported", "supported"),
        (1.1, 0.1, "refuted", "refuted"),
        (1.1, 0.0, "supported", "refuted"),
        (1.0, 0.1, "refuted", "supported"),
        (1.05, 0.0, "supported", "inconclusive"),
        (1.01, 0.01, "refuted", "inconclusive"),
    ],
)
def test_the_measured_slope_decides(order, predicted_growth, expected, verdict):
    claim = check_bound(FIRST_ORDER, lambda t, N: N**-order, predicted_growth).claim
    assert (claim["expected"], claim["verdict"]) == (expected, verdict)


@pytest.mark.parametrize(
    ("r", "order", "verdict"),
    [(10, 1.0, "inconclusive"), (10, 1.2, "refuted"), (1, 1.1, "refuted")],
)
def test_coarse_meshes_excuse_only_the_climb_of_the_last_step(r, order, verdict):
    coarse = tabulate({"steps": np.diff}, [4, 8, 16], r)
    assert check_bound(coarse, lambda t, N: N**-order).claim["verdict"] == verdict


def test_an_error_that_underflows_supports_no_bound():
    errors = tabulate({"underflow": lambda mesh: np.sqrt(mesh[1:] ** 4)}, [16, 32, 64], r=70)
    assert check_bound(errors, lambda t, N: t**2).claim["verdict"] == "inconclusive"


def test_one_failing_part_refutes_a_joint_claim():
    parts = {str(k): check_bound(FIRST_ORDER, lambda t, N, k=k: N**-k).claim for k in (1.0, 2.0)}
    assert joint_claim(parts)["verdict"] == "refuted"


@pytest.mark.parametrize(
    ("sampled", "slack", "paths", "verdict"),
    [
        (1.03, 0.0, 1000, "supported"),
        (1.05, 0.0, 1000, "refuted"),
        (1.05, 0.02, 1000, "supported"),
        (1.0, 0.3, 1000, "inconclusive"),
        (1.0, 0.0, 10, "inconclusive"),
    ],
)
def test_solver_claim(sampled, slack, paths, verdict):
    frame = pd.DataFrame({"exact": [1.0], "sampled": sampled, "se": 0.01, "slack": slack})
    assert solver_claim(frame, paths)["verdict"] == verdict
