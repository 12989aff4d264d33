"""Away from their defaults, the lemmas and proofs give verdicts or name the allowed range."""

import numpy as np
import pytest
from in_process import run_cells

from svie.compendium import claims

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WITH_BETA = ["lemma_3_4", "lemma_b_1", "repairs/lemmas", *(f"repairs/theorem_{x}" for x in "abcd")]


def verdicts_of(name, folder, **parameters):
    run_cells(name, folder, **parameters)
    rows = claims.read(folder / claims.FILE)
    assert [row.claim for row in rows if row.contradicts] == []
    return {row.claim.partition(".")[2]: row.verdict for row in rows}


@pytest.mark.parametrize(
    ("name", "parameters", "allowed"),
    [
        ("figure_1", {"r": 0.5}, "1 <= r <= 20"),
        ("lemma_3_1", {"gamma": 0.2, "C2": 1.0}, r"0 < C2 <= 0\.75"),
        ("lemma_3_1", {"gamma": 0.1}, r"0 < C2 <= 0\.19"),
        ("lemma_3_1", {"mu": 0.0}, "0 < mu <= 1"),
        ("lemma_a_1", {"C2": 1000.0}, "0 < C2 <= 500"),
        ("lemma_b_1", {"beta": 0.0}, "0 < beta < 1/2"),
        ("repairs/theorem_a", {"steps": [3, 8]}, "divide the largest"),
        ("repairs/theorem_d", {"steps": []}, "increasing sizes"),
        ("repairs/theorem_e", {"alpha": 1.0}, "0 < alpha < 1"),
        *[(name, {"beta": 0.5}, "beta < 1/2") for name in WITH_BETA],
    ],
)
def test_a_parameter_out_of_range_is_told_the_range(name, parameters, allowed, tmp_path):
    with pytest.raises(ValueError, match=allowed):
        run_cells(name, tmp_path, **parameters)


@pytest.mark.parametrize(
    ("name", "parameters", "claim", "verdict"),
    [
        ("lemma_3_1", {"gamma": 0.1, "C2": 0.1956}, "limit", "inconclusive"),  # the largest C2
        ("lemma_a_1", {"r": 2.0, "C2": 1.0}, "as_printed", "supported"),
        ("lemma_b_1", {"beta": 0.49}, "eq_b_3", "supported"),
        ("repairs/theorem_d", {"r": 1.0, "paths": 200}, "control_no_grading", "inconclusive"),
    ],
)
def test_the_edge_of_the_range_gives_verdicts(name, parameters, claim, verdict, tmp_path):
    assert verdicts_of(name, tmp_path, **parameters)[claim] == verdict


def test_redrawing_the_bridge_has_the_exact_spread_for_additive_noise(tmp_path):
    """With f = 0 and g = 1 the term R of Theorem D vanishes, and the spread is c_beta h^H."""

    def additive(source):
        return source.replace("-a * x", "0 * x").replace("np.cos(x)", "1 + 0 * x")

    found = run_cells("repairs/theorem_d", tmp_path, edit=additive, steps=[2], paths=40_000)
    exact = np.sqrt(1 / 0.6 - 1 / 0.8**2) * 0.75**0.3
    assert found.results["spread"][0] == pytest.approx(exact, rel=4 / np.sqrt(2 * 40_000))
