"""The notebooks on the paper's statements, away from their defaults: each "try this", and ranges.

Their cells run in this process, on few paths and with no figure saved, to keep this cheap.
"""

import re

import nbformat
import pytest
from in_process import path_of, run_cells

from svie.compendium import claims

REPAIRS = {
    "theorem_3_2": "theorem_b",
    "theorem_3_6": "theorem_b",
    "theorem_3_7": "theorem_c",
    "lemma_3_9": "theorem_c",
    "lemma_3_10": "theorem_c",
}
FOLLOW_BETA = [*REPAIRS, "theorem_2_1", "theorem_2_2", "corollary_3_3", "corollary_3_8"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def run(tmp_path):
    """Run a notebook, require that no verdict is a surprise, and return its variables."""

    def run(name, **parameters):
        small = {"paths": 400, "steps": [16, 32, 64, 128]}
        found = run_cells(name, tmp_path, figures=False, **small | parameters)
        rows = claims.read(tmp_path / claims.FILE)
        assert [row for row in rows if row.contradicts] == []
        return vars(found) | {row.claim.removeprefix(f"{name}."): row.verdict for row in rows}

    return run


@pytest.mark.parametrize(
    ("name", "parameters", "verdict"),
    [
        ("theorem_3_2", {"r": 2}, "refuted"),
        ("theorem_3_2", {"alpha": 0.8, "beta": 0.1}, "supported"),
        ("theorem_3_6", {"r": 3, "gap_steps": [128]}, "refuted"),
        ("theorem_3_7", {"r": 1}, "supported"),
        ("theorem_3_7", {"alpha": 0, "beta": 0, "r": 1}, "supported"),
        ("lemma_3_10", {"r": 2}, "refuted"),
        ("lemma_3_10", {"alpha": 0.5, "beta": 0.25}, "supported"),
        ("lemma_3_10", {"alpha": 0.9, "beta": 0.1, "r": 2.5}, "supported"),
        ("proposition_2_3", {"epsilon": 0.001}, "inconclusive"),
        ("theorem_2_1", {"rate": 10}, "inconclusive"),
        ("theorem_2_1", {"x0": 0}, "supported"),
        ("theorem_2_1", {"alpha": 0.3, "rate": -3, "x0": 1e7}, "supported"),
        ("theorem_2_2", {"alpha": 0.995}, "supported"),
        ("theorem_2_2", {"x0": 1e150, "rate": 1e10}, "inconclusive"),
        ("proposition_2_3", {"alpha": 0.96, "epsilon": 0.5}, "supported"),
        ("theorem_3_2", {"beta": 0.4999, "r": 80}, "refuted"),
        ("theorem_3_6", {"gap_steps": [16, 64], "tolerances": [0.9, 0.01, 1e-14]}, "refuted"),
        ("theorem_2_2", {"alpha": 0.4, "beta": 0.1}, "supported"),
    ],
    ids=str,
)
def test_the_verdict_on_the_printed_statement(run, name, parameters, verdict):
    assert run(name, **parameters)["as_printed"] == verdict


def test_on_the_uniform_mesh_only_the_third_remainder_breaks_lemma_3_9(run):
    found = run("lemma_3_9", r=1)
    others = found["norms"].query("equation != 'A3'")
    assert found["as_printed"] == "refuted"
    assert found["check_bound"](others, found["printed"]).claim["verdict"] == "supported"


def test_exponentials_that_are_better_than_asked_do_not_refute_theorem_3_6(run):
    found = run("theorem_3_6", alpha=0, beta=0.01, r=20)
    assert found["slope"].value < 0.9
    assert (found["gaps"]["example"] < found["eps"]).all()
    assert found["solver"] == "inconclusive"


def test_rough_noise_makes_the_start_like_any_other_time(run):
    increments = run("theorem_2_1", alpha=0.3)["increments"].iloc[-1]
    assert increments.max() / increments.min() < 1.1
    whole, gaps = map(run("theorem_2_2", alpha=0.3).get, ["whole", "gaps"])
    for route in 0, 2:
        scaled = whole[route] / gaps[route] ** 0.4
        assert scaled[-1] == pytest.approx(scaled[-2], rel=0.01)


def test_the_gradings_that_the_corollaries_suggest_trying(run):
    em = run("corollary_3_3", alpha=0.95)
    assert em["best"] == 4
    assert em["orders"].lowest["uniform"] == pytest.approx(0.1, abs=0.01)
    milstein = run("corollary_3_8", alpha=0.7)
    assert milstein["best"] == pytest.approx(7 / 6)
    assert milstein["as_printed"] == "supported"


def test_rougher_noise_moves_the_knee_left(run):
    found = run("order_map", beta=0.3, other_alphas=[], alphas=[0.5, 0.95], betas=[0.1, 0.4], N=48)
    curve = found["measure"]("em", 0.9, 0.3, 1.0), found["measure"]("em", 0.9, 0.3, 2.0)
    assert [point["measured"] for point in curve] == pytest.approx([0.2, 0.2], abs=0.02)


def test_too_few_steps_do_not_refute_the_map_of_orders(run):
    found = run("order_map", other_alphas=[], alphas=[0.5, 0.95], betas=[0.05, 0.4], N=16)
    assert found["knee"] == "inconclusive"


def test_a_constant_noise_kernel_makes_the_schemes_agree_on_additive_noise(run):
    found = run("exact_errors", beta=0, N=2)
    em, milstein = (found["found"][scheme, "additive"]["plain"] for scheme in ("EM", "Milstein"))
    assert found["formulas"] == "supported"
    assert list(em) == pytest.approx(list(milstein))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *[(name, {"beta": 0.5}) for name in [*FOLLOW_BETA, "order_map", "exact_errors"]],
        *[(name, {"alpha": -0.5}) for name in [*FOLLOW_BETA, "order_map"]],
        *[(name, {"r": r}) for name in REPAIRS for r in (0.5, 200)],
        ("theorem_3_2", {"regime": [0.9, 0.5, 3]}),
        ("corollary_3_8", {"second_case": [1, 0.2]}),
        ("theorem_3_6", {"tolerances": [0.1, 0]}),
        ("theorem_2_1", {"rate": -1}),
        ("corollary_3_3", {"alpha": 0.999}),
        ("order_map", {"N": 1}),
    ],
    ids=str,
)
def test_a_parameter_out_of_range_gets_the_allowed_range(run, name, parameters):
    with pytest.raises(ValueError, match=r"must lie in \[.+[\])]"):
        run(name, **parameters)


@pytest.mark.parametrize(("name", "proof"), REPAIRS.items())
def test_a_refuted_statement_links_to_the_proof_of_its_repair(name, proof):
    opening = " ".join(nbformat.read(path_of(name), as_version=4).cells[0].source.split())
    assert f"repairs/{proof}.ipynb" in re.findall(r"\]\((\S+?)\)", opening)
    assert "no human review" in opening
