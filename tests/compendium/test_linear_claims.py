"""The verdicts on bounds, for errors that are plain power laws."""

import numpy as np
import pandas as pd
import pytest

from svie.compendium.linear_claims import check_bound, joint_claim, solver_claim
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


def test_coarse_meshes_refute_a_bound_only_where_theory_does():
    coarse = tabulate({"steps": np.diff}, [4, 8, 16], r=1)
    verdicts = [check_bound(coarse, lambda t, N: N**-1.2, g).claim["verdict"] for g in (0, 0.2)]
    assert verdicts == ["inconclusive", "refuted"]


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
