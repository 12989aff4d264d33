import numpy as np
import pytest

from svie.compendium import verdicts

N = 2.0 ** np.arange(4, 11)


def test_slope_is_the_least_squares_one():
    y = np.random.default_rng(0).lognormal(size=N.size)
    assert verdicts.fit_slope(N, y).value == pytest.approx(np.polyfit(np.log(N), np.log(y), 1)[0])


def test_standard_error_of_a_slope_is_its_spread_over_repetitions():
    noise = np.random.default_rng(0).standard_normal((2000, N.size))
    slopes = [verdicts.fit_slope(N, y).value for y in N**-0.5 * (1 + 0.01 * noise)]
    se = verdicts.fit_slope(N, N**-0.5, 0.01 * N**-0.5).se
    assert se == pytest.approx(np.std(slopes), rel=0.07)


@pytest.mark.parametrize(("x", "y"), [([1], [1]), ([2, 2], [1, 3]), ([0, 1], [1, 2]), (N, [1, 2])])
def test_slope_refuses_what_cannot_be_fitted(x, y):
    with pytest.raises(ValueError, match="distinct x > 0"):
        verdicts.fit_slope(x, y)


@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [
        (3 + 0 * N, "supported"),
        (N**-0.3, "supported"),
        (1 - 1 / N, "supported"),
        (N**0.05, "refuted"),
        (N**0.3 - 1, "refuted"),
        (N**0.3 + 10, "refuted"),
        (np.log(N), "refuted"),
        (1 - N**-0.25, "inconclusive"),
        (1 - 0.5 * N**-0.1, "inconclusive"),
        (0 * N, "inconclusive"),
        (np.nan * N, "inconclusive"),
    ],
)
def test_bounded(ratios, verdict):
    assert verdicts.bounded(N, ratios).verdict == verdict


def test_noise_does_not_change_a_verdict_on_growth():
    for noise in 1 + 0.01 * np.random.default_rng(0).standard_normal((200, N.size)):
        assert verdicts.bounded(N, noise, 0.01).verdict == "supported"
        assert verdicts.bounded(N, N**0.15 * noise, 0.01 * N**0.15).verdict == "refuted"
        assert verdicts.bounded(N, N * noise, 0.2 * N).verdict == "inconclusive"


def test_a_higher_order_reaches_but_does_not_match():
    assert [verdicts.reaches(order, 0.4) for order in (0.3, 0.39, 0.5)] == [
        "refuted",
        "supported",
        "supported",
    ]
    assert [verdicts.matches(order, 0.4) for order in (0.3, 0.39, 0.5)] == [
        "refuted",
        "supported",
        "refuted",
    ]


@pytest.mark.parametrize(
    ("estimate", "se", "paths", "verdict"),
    [
        (1.039, 0.01, 5000, "supported"),
        (0.959, 0.01, 5000, "refuted"),
        ([1.0, 1.05], 0.01, None, "refuted"),
        (1.0, 0.07, 5000, "inconclusive"),
        (2.0, 0.01, 10, "inconclusive"),
        (1.0, np.nan, None, "inconclusive"),
    ],
)
def test_agrees_within_four_standard_errors(estimate, se, paths, verdict):
    assert verdicts.agrees(estimate, 1.0, se, paths=paths) == verdict


def test_one_failure_decides():
    assert verdicts.all_of(["supported", "inconclusive", "refuted"]) == "refuted"
    assert verdicts.all_of(["reproduced", "inconclusive"]) == "inconclusive"
    assert verdicts.all_of([]) == "inconclusive"
    assert verdicts.for_printed(verdicts.holds([True, False])) == "differs"


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: verdicts.agrees([1.0, x], 1, 0.01),
        lambda x: verdicts.agrees(1.0, x, 0.01),
        lambda x: verdicts.reaches(x, 0.5),
        lambda x: verdicts.matches(-x, 0.5),
        lambda x: verdicts.bounded(N, x * N).verdict,
        lambda x: verdicts.reaches(verdicts.fit_slope(N, x * N).value, 0.5),
    ],
)
def test_nan_cannot_tell_and_infinity_is_an_error(rule):
    assert rule(np.nan) == "inconclusive"
    with pytest.raises(ValueError, match="infinite"):
        rule(np.inf)
