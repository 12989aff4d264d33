"""A study against the run with twice the steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svie

pytestmark = pytest.mark.filterwarnings("error", "ignore::svie.AccuracyWarning")

SCALAR = svie.Equation(lambda t, x: -x / 4, lambda t, x: np.cos(x), alpha=0.5, beta=0.1, x0=1)
GEOMETRIC = svie.Equation(lambda t, x: 0, lambda t, x: x / 2, alpha=0, beta=0, x0=1)


def euler(equation, mesh, sample):
    factors = [np.ones_like(sample.x0), *(1 + sample.dW / 2)]
    return sample.x0 * np.cumprod(factors, axis=0)


def running_maximum(t, x):
    return np.maximum.accumulate(x, axis=0)


@pytest.mark.parametrize(
    "equation, steps, method, reference, noise_steps, options",
    [
        (SCALAR, [8, 16, 64], "fast_em", "fast_em", 128, {}),
        (SCALAR, [3, 12, 60], "hybrid", "hybrid", 120, dict(observe=running_maximum)),
        (SCALAR, [8, 16], "em", "averaged", 32, dict(implicit=True)),
        (SCALAR, [3, 6], "milstein", "milstein", 24_576, {}),
        (GEOMETRIC, [4, 8], "milstein", "milstein", 16, {}),
        (GEOMETRIC, [4, 8], euler, euler, 16, {}),
        (GEOMETRIC, [4, 8], "em", euler, 16, {}),
    ],
)
def test_the_errors_are_those_of_stored_paths(
    equation, steps, method, reference, noise_steps, options
):
    options = dict(paths=70, seed=1, **options)
    study = svie.convergence_study(
        equation,
        steps,
        method=method,
        reference_method=reference,
        reference_steps="next",
        r=2,
        sup=True,
        **options,
    )
    fine = svie.graded_mesh(noise_steps, 2)

    def paths(method, n):
        mesh = fine[:: noise_steps // n]
        solution = svie.solve(equation, mesh, method=method, noise_mesh=fine, **options)
        return solution.observed if "observe" in options else solution.x

    for n in steps:
        squares = (paths(reference, 2 * n)[::2] - paths(method, n)) ** 2
        curve = study.pointwise.query(f"N == {n}")
        assert_allclose(curve["t"], svie.graded_mesh(n, 2))
        assert_allclose(curve["error"], np.sqrt(squares.mean(axis=1)), rtol=1e-7)
        pathwise = np.sqrt(squares.max(axis=0).mean())
        assert study.errors.loc[n, "err_sup"] == pytest.approx(pathwise)


def test_the_order_has_no_bias_from_the_reference():
    # With f = 0 and g = 1 the order is H = 0.2.
    additive = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0, beta=0.3, x0=0)
    options = dict(steps=[8, 16, 32, 64], paths=8000, seed=0)
    near = svie.convergence_study(additive, **options)
    paired = svie.convergence_study(additive, reference_steps="next", **options)
    band = 4 * paired.order_se["err_end"]
    assert abs(paired.orders.loc["err_end", "order"] - 0.2) < band < 0.03
    assert near.orders.loc["err_end", "order"] > 0.25
    assert "bias" in repr(near)
    assert "bias" not in repr(paired)


def test_the_compiled_loop_gives_the_same_errors():
    pytest.importorskip("numba")
    options = dict(steps=[25, 50, 200], reference_steps="next", paths=100, seed=0)
    compiled = svie.convergence_study(SCALAR, compiled=True, **options)
    plain = svie.convergence_study(SCALAR, compiled=False, **options)
    assert_allclose(compiled.pointwise, plain.pointwise, rtol=1e-8)


@pytest.mark.parametrize(
    "steps, reference_steps, cause",
    [([8, 12], "next", "divide the largest, 12, but 8"), ([8], "Next", "Did you mean 'next'")],
)
def test_a_wrong_argument_is_named(steps, reference_steps, cause):
    with pytest.raises(ValueError, match=cause):
        svie.convergence_study(SCALAR, steps, reference_steps=reference_steps)
