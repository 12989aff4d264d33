from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import svie
from svie.compendium import Record, files, paper
from svie.compendium.paper.error_claims import compare, record_comparison, record_orders
from svie.compendium.paper.error_tables import ErrorTable, estimate, gradings, order_by_path


def as_printed(number, r, factor=1.0, se=0.01):
    """Return a study whose errors are ``factor`` times the printed ones."""
    errors = factor * paper.printed_errors(number).loc[r, ["err_end", "err_max"]]
    order = -np.polyfit(np.log(errors.index), np.log(errors), 1)[0]
    orders = pd.DataFrame(
        {"order": order, "low": order - 0.0098, "high": order + 0.0098, "theory": 0.4},
        index=errors.columns,
    )
    return SimpleNamespace(
        errors=errors.join((se * errors / factor).add_suffix("_se")), orders=orders, order_se=0.005
    )


def table_1(factor=1.0, alpha=0.9):
    studies = {r: as_printed(1, r, factor) for r in (1, 2)}
    return ErrorTable(studies, paper.printed_table(1, alpha, 0.1))


def verdicts_of(table, paths=5000, **options):
    return {found.name: found.verdict for found in compare(table, paths, **options)}


def test_r_is_one_number_or_several():
    assert gradings(2) == [2.0]
    assert gradings([3, 1, 3.0]) == [1.0, 3.0]


@pytest.mark.parametrize("r", [[], 0.5, np.nan, [1, np.inf], "steep", None])
def test_a_wrong_r_is_named(r):
    with pytest.raises(ValueError, match="r must be"):
        gradings(r)


def test_every_entry_and_order_has_a_claim():
    found = verdicts_of(table_1())
    assert len(found) == 2 * (4 + 1) * 2
    assert {"r1_n128_end", "r2_n1024_max", "r1_order_end"} <= set(found)
    assert set(found.values()) == {"reproduced"}


# With 1% of noise on our side the band is 4 sqrt(2)% at 5,000 paths and 4 sqrt(1.1)% at 500.
@pytest.mark.parametrize(
    ("factor", "paths", "verdict"),
    [
        (1.056, 5000, "reproduced"),
        (1.057, 5000, "differs"),
        (0.943, 5000, "differs"),
        (1.041, 500, "reproduced"),
        (1.043, 500, "differs"),
        (2.0, 200, "inconclusive"),
    ],
)
def test_the_band_counts_the_noise_of_both_sides(factor, paths, verdict):
    assert verdicts_of(table_1(factor), paths)["r2_n256_max"] == verdict


@pytest.mark.parametrize(("shift", "verdict"), [(0.028, "reproduced"), (0.029, "differs")])
def test_an_order_is_held_to_its_own_standard_error(shift, verdict):
    table = table_1()
    table.orders["order"] += shift
    assert verdicts_of(table)["r1_order_max"] == verdict


def test_other_parameters_are_not_compared():
    assert set(verdicts_of(table_1(alpha=0.7)).values()) == {"inconclusive"}
    assert paper.printed_table(3, 0.9, 0.1, tol=1e-3).errors.empty
    studies = {1: as_printed(1, 1), 1.5: as_printed(1, 2)}
    found = verdicts_of(ErrorTable(studies, paper.printed_table(1, 0.9, 0.1)))
    assert (found["r1_n128_end"], found["r1.5_n128_end"]) == ("reproduced", "inconclusive")


def test_a_misprinted_order_is_found_without_being_told():
    table = ErrorTable({r: as_printed(7, r) for r in (1, 3)}, paper.printed_table(7, 0.5, 0))
    for misprinted, expected in [((), "reproduced"), ([3], "differs")]:
        wrong = [c for c in compare(table, 5000, misprinted) if c.verdict != "reproduced"]
        assert [(c.name, c.verdict, c.expected) for c in wrong] == [
            ("r3_order_end", "differs", expected),
            ("r3_order_max", "differs", expected),
        ]
    assert verdicts_of(table)["r3_order_end_refit"] == "reproduced"


def test_latex_has_the_preprints_columns():
    latex = table_1().to_latex("EM.")
    row = r"$2^{7}$ & 2.826e-02 (1.0\%) & 6.683e-02 (1.0\%) & 3.793e-02 (1.0\%) & 3.849e-02 (1.0\%)"
    assert row in latex
    assert r"Numerical order & $0.437$ & $0.203$ & $0.442$ & $0.445$" in latex


def test_claims_reach_the_record(tmp_path, monkeypatch):
    monkeypatch.setenv(files.OUT_VARIABLE, str(tmp_path))
    with plt.rc_context():
        record = Record("table_1", paths=5000)
    record_comparison(record, "table_1", table_1(), 5000)
    record.finish()
    saved = pd.read_csv(tmp_path / "tables" / "claims.csv", index_col="claim")
    assert saved.loc["table_1.r2_order_max", ["parameters", "verdict"]].tolist() == [
        "paths=5000, r=2",
        "reproduced",
    ]


def test_a_table_needs_no_printed_values(capsys):
    equation = paper.example(0.5, 0.1)
    studies = {
        r: svie.convergence_study(equation, [6, 12], r=r, paths=64, seed=0) for r in (1, 2.5)
    }
    table = ErrorTable(studies)
    table.show()
    shown = capsys.readouterr().out
    assert f"{studies[2.5].errors.loc[12, 'err_max']:.3e} ±" in shown
    assert "printed" not in shown
    assert "$12$ & " in table.to_latex("")
    for kind in ("order", "time"):
        figure = table.plot(kind)
        assert [ax.get_title() for ax in figure.axes] == ["$r = 1$", "$r = 2.5$"]
        plt.close(figure)


def test_studies_must_share_their_steps():
    short = as_printed(1, 2)
    short.errors = short.errors[:2]
    for studies in ({}, {1: as_printed(1, 1), 2: short}):
        with pytest.raises(ValueError, match="same steps"):
            ErrorTable(studies)


def test_the_order_by_path_has_the_mean_and_noise_of_the_fit():
    # The mean square of P normals has the relative variance 2 / P, and two levels are one doubling.
    paths = 20_000
    normals = np.random.default_rng(0).standard_normal((2, paths))
    errors = normals * np.array([[8], [16]]) ** -0.4
    order, se = estimate(order_by_path([8, 16], errors))
    assert order == pytest.approx(np.log2(np.divide(*np.linalg.norm(errors, axis=1))))
    assert se == pytest.approx(1 / (np.sqrt(paths) * np.log(2)), rel=0.05)

    # Noise that two fits share cancels in their difference.
    steeper = order_by_path([8, 16], errors * [[1], [0.5]])
    assert estimate(steeper - order_by_path([8, 16], errors)) == pytest.approx((1, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("theory", "expected", "verdict"),
    [
        ([0.4, 0.2], "supported", "supported"),
        ([0.4, 0.25], "supported", "refuted"),
        (np.nan, "inconclusive", "inconclusive"),
    ],
)
def test_both_orders_must_reach_the_theory(theory, expected, verdict):
    study, claims = as_printed(1, 1), []  # the printed orders are 0.4367 and 0.2027
    study.orders["theory"] = theory
    record = SimpleNamespace(claim=lambda name, **fields: claims.append(fields))
    record_orders(record, "a.b", study, 5000, resolution=0.1)
    assert (claims[0]["expected"], claims[0]["verdict"]) == (expected, verdict)
    assert "nan" not in claims[0]["evidence"]
