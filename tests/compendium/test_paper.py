import numpy as np
import pytest

from svie.analysis.theory import predicted_orders
from svie.compendium import paper


@pytest.mark.parametrize("table", [1, 2, 3, 4, 6, 7])
def test_printed_orders_are_the_fits_of_the_printed_errors_but_for_one_misprint(table):
    errors = paper.printed_errors(table)
    for r, orders in paper.printed_orders(table).iterrows():
        assert tuple(errors.loc[r].index) == paper.STEPS
        for kind in ("end", "max"):
            fit = -np.polyfit(np.log(paper.STEPS), np.log(errors.loc[r][f"err_{kind}"]), 1)[0]
            assert (abs(fit - orders[f"order_{kind}"]) < 1e-4) == ((table, r) != (7, 3))


def test_table_5_has_five_methods_at_five_sizes():
    times = paper.printed_times().pivot(index="N", columns="tol", values="seconds")
    assert list(times.columns) == [0, 1e-15, 1e-12, 1e-9, 1e-6]
    assert times.notna().all(axis=None) and times.loc[2048, 0] == 238.854192


def test_a_table_without_errors_is_refused():
    with pytest.raises(ValueError, match=r"one of \[1, 2, 3, 4, 6, 7\], got 5"):
        paper.printed_errors(5)


@pytest.mark.parametrize("table", [1, 2, 3, 4, 6, 7])
def test_printed_theory_is_the_predicted_order(table):
    method, alpha, beta = paper.printed_errors(table).iloc[0][["method", "alpha", "beta"]]
    for r, row in paper.printed_orders(table).iterrows():
        expected = row["theory_end"], row["theory_max"]
        assert predicted_orders(alpha, beta, r, method) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("alpha", "beta", "allowed"),
    [(1, 0.1, r"alpha .* \[0, 1\)"), (-0.5, 0.1, r"alpha .* \[0, 1\)"), (0.5, 0.5, r"\[0, 0.5\)")],
)
def test_exponents_outside_the_preprints_are_told_the_range(alpha, beta, allowed):
    paper.check_exponents(0, 0)
    with pytest.raises(ValueError, match=allowed):
        paper.check_exponents(alpha, beta)
