"""Away from their defaults, the lemmas and proofs give verdicts or name the allowed range."""

import numpy as np
import pytest
from in_process import run_cells

from svie.compendium import claims

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WITH_BETA = ["lemma_3_4", "lemma_b_1", "repairs/lemmas", *(f"repairs/theorem_{x}" for x in "abcd")]
SMALL = {"steps": [16, 32, 64], "gap_steps": [128], "paths": 400}
COARSE = {"N": 16, "other_alphas": [], "alphas": [0.5, 0.95], "betas": [0.05, 0.4]}


def verdicts_of(name, folder, **parameters):
    run_cells(name, folder, **parameters)
    rows = claims.read(folder / claims.FILE)
    assert [row.claim for row in rows if row.contradicts] == []
    return {row.claim.partition(".")[2]: row.verdict for row in rows}


@pytest.mark.parametrize(
    ("name", "parameters", "allowed"),
    [
        ("figure_1", {"r": 0.5}, "1 <= r <= 125"),
        ("lemma_3_1", {"gamma": 0.2, "C2": 1.0}, r"0 <= C2 <= 0\.78"),
        ("lemma_3_1", {"gamma": 0.1}, r"0 <= C2 <= 0\.19"),
        ("lemma_3_1", {"mu": 0.0}, "mu > 0"),
        ("lemma_a_1", {"C2": 1000.0}, "at most about 700"),
        ("lemma_b_1", {"r": 70}, "1 <= r <= 62"),
        ("repairs/theorem_a", {"steps": [3, 8]}, "divide the largest"),
        ("repairs/theorem_d", {"steps": []}, "increasing sizes"),
        ("repairs/theorem_e", {"alpha": 1.0}, "0 < alpha < 1"),
        *[(name, {"beta": 1.0}, "beta < 1") for name in WITH_BETA],
    ],
)
def test_a_parameter_out_of_range_is_told_the_range(name, parameters, allowed, tmp_path):
    with pytest.raises(ValueError, match=allowed):
        run_cells(name, tmp_path, **parameters)


@pytest.mark.parametrize(
    ("name", "parameters", "claim", "verdict"),
    [
        ("lemma_3_1", {"gamma": 0.1, "C2": 0.199}, "limit", "inconclusive"),  # the largest C2
        ("lemma_3_1", {"r": 50}, "control_mu_0", "inconclusive"),
        ("figure_1", {"r": 125, "T": 1e100}, "eq_3_5_repair", "supported"),
        ("lemma_3_4", {"alpha": 0.005, "beta": 0.005}, "remark_3_5", "inconclusive"),
        ("lemma_a_1", {"C2": 700}, "repair", "supported"),
        ("lemma_b_1", {"r": 60}, "eq_b_1", "supported"),
        ("lemma_a_1", {"r": 2.0, "C2": 1.0}, "as_printed", "supported"),
        ("lemma_b_1", {"beta": 0.49}, "eq_b_3", "supported"),
        ("repairs/theorem_d", {"r": 1.0, "paths": 200}, "control_no_grading", "inconclusive"),
    ],
)
def test_the_edge_of_the_range_gives_verdicts(name, parameters, claim, verdict, tmp_path):
    assert verdicts_of(name, tmp_path, **parameters)[claim] == verdict


@pytest.mark.parametrize(
    ("name", "parameters", "right", "wrong", "claim"),
    [
        ("lemma_3_1", {}, "scaled_sequence(N, 0.0)", "scaled_sequence(N, 0.5)", "control_mu_0"),
        ("lemma_3_4", {}, '"remark_3_5", 2', '"remark_3_5", 1.5', "remark_3_5"),
        ("theorem_2_1", {}, "rho = min(a, H)", "rho = H", "as_printed"),
        ("theorem_2_1", {"rate": 10}, "rho = min(a, H)", "rho = H", "as_printed"),
        ("theorem_2_1", {"x0": 0}, "rho = min(a, H)", "rho = -a", "control"),
        ("theorem_2_2", {}, "s ** (rho - H)", "1", "mild_weight"),
        ("theorem_2_2", {"x0": 1e7}, "s**-H,", "1,", "second_bound"),
        ("theorem_3_6", SMALL, "gaps.max(axis=1).to_numpy()", "eps**1.5", "control_gap"),
        ("theorem_3_6", SMALL, "- direct) ** 2", "- direct) ** 2 / eps[:, None]", "solver"),
        ("beyond/order_map", COARSE, "r, method)[1]\n", "r, method)[1] + 0.1\n", "em"),
    ],
)
def test_a_check_that_may_be_inconclusive_can_still_fail(
    name, parameters, right, wrong, claim, tmp_path
):
    def edit(source):
        return source.replace(right, wrong)

    run_cells(name, tmp_path, edit=edit, figures=False, **parameters)
    rows = claims.read(tmp_path / claims.FILE)
    assert claim in [row.claim.partition(".")[2] for row in rows if row.contradicts]


def test_redrawing_the_bridge_has_the_exact_spread_for_additive_noise(tmp_path):
    """With f = 0 and g = 1 the term R of Theorem D vanishes, and the spread is c_beta h^H."""

    def additive(source):
        return source.replace("-a * x", "0 * x").replace("np.cos(x)", "1 + 0 * x")

    found = run_cells("repairs/theorem_d", tmp_path, edit=additive, steps=[2], paths=40_000)
    exact = np.sqrt(1 / 0.6 - 1 / 0.8**2) * 0.75**0.3
    assert found.results["spread"][0] == pytest.approx(exact, rel=4 / np.sqrt(2 * 40_000))
