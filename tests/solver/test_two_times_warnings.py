"""The warnings see a kernel of two times, also where it changes along the run."""

import warnings

import numpy as np
import pytest

import svie

pytestmark = pytest.mark.filterwarnings("error")

MESH = svie.graded_mesh(64, T=2)


def equation(drift, kernel, x0=1.0):
    return svie.Equation(drift, lambda t, x: 0, drift_kernel=kernel, beta=0, x0=x0)


def solve(equation, mesh=MESH, **options):
    """Return the largest state, and the warning or None."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = svie.solve(equation, mesh, **options).x
    return np.abs(x).max(), caught[0].message if caught else None


@pytest.mark.parametrize("steps", [16, 64])
@pytest.mark.parametrize(
    "drift, x0, alpha",
    [
        (lambda t, x: -10 * x, 1.0, 0.5),
        (lambda t, x: 6 * x, 1.0, 0.5),
        (lambda t, x: -x, 1.0, 0.9),  # needs steps that t - s has no digits for
        (lambda t, x: [30 * x[0] - 40 * x[1], 30 * x[1] + 40 * x[0]], [1, 0], 0.5),  # decays
        (lambda t, x: [x[1], -100 * x[0]], [1, 0], 0),
    ],
)
def test_a_power_gets_the_advice_of_its_exponent(drift, x0, alpha, steps):
    mesh = svie.graded_mesh(steps)
    _, expected = solve(equation(drift, [alpha] * np.size(x0), x0), mesh)
    _, found = solve(equation(drift, lambda t, s: (t - s) ** -alpha, x0), mesh)
    assert found.steps == pytest.approx(expected.steps, rel=0.2)
    for cure in "Use implicit=True", "Use trapezoid=True":
        assert (cure in str(found)) == (cure in str(expected))


def test_the_implicit_step_takes_a_spiral_that_the_memory_makes_decay():
    def spiral(t, x):
        return [30 * x[0] - 40 * x[1], 30 * x[1] + 40 * x[0]]

    assert solve(equation(spiral, lambda t, s: (t - s) ** -0.5, [1, 0]), implicit=True) == (1, None)
    with pytest.raises(svie.SolverError, match="false root"):
        solve(equation(spiral, lambda t, s: 1, [1, 0]), MESH[::4], implicit=True)


@pytest.mark.parametrize("T", [0.01, 1])
def test_a_formula_that_loses_digits_at_the_advised_steps_still_gets_its_advice(T):
    mesh = svie.graded_mesh(40, T=T)
    hadamard = equation(lambda t, x: -x, lambda t, s: np.log((1 + t) / (1 + s)) ** -0.9)
    # At T it is like (1 + T)^0.9 lag^-0.9, whose z meets the limit 1.048 at this N.
    needed = T * (10 * (1 + T) ** 0.9 / 1.048) ** 10
    assert solve(hadamard, mesh)[1].steps == pytest.approx(needed, rel=0.3)


KERNELS = {
    "stiff at first": lambda t, s: (t - s) ** (0.3 * s - 0.7),
    "stiff at last": lambda t, s: np.exp(3 * s) / 20,
    "a mean": lambda t, s: 1 / t,
    "singular twice": lambda t, s: (t - s) ** -0.4 * s**-0.3,
    "Hadamard": lambda t, s: np.log((1 + t) / (1 + s)) ** -0.4 / (1 + s),
}


@pytest.mark.parametrize("name", KERNELS)
def test_growth_is_warned_of_wherever_the_kernel_causes_it(name):
    """Each solution falls from 1, and stays positive."""
    assert solve(equation(lambda t, x: -x / 2, KERNELS[name])) == (1, None)
    stiff = equation(lambda t, x: -20 * x, KERNELS[name])
    peak, warning = solve(stiff)
    assert peak > 2
    assert "Use implicit=True" in str(warning)
    assert solve(stiff, implicit=True) == (1, None)


def test_a_mesh_that_is_graded_towards_a_singular_start_is_not_blamed():
    decay = equation(lambda t, x: -10 * x, lambda t, s: s**-0.5)
    assert solve(decay)[1] is not None
    assert solve(decay, svie.graded_mesh(64, r=2, T=2)) == (1, None)


def test_a_study_and_an_expectation_pass_the_warning_on():
    stiff = equation(lambda t, x: -3 * x, lambda t, s: (t - s) ** -0.5)
    with pytest.warns(svie.StabilityWarning) as in_study:
        svie.convergence_study(stiff, [8, 16], paths=2)
    with pytest.warns(svie.StabilityWarning) as in_expectation:
        svie.expectation(stiff, lambda t, x: x[-1], [8, 32, 64, 128], paths=2)
    least = (2 * 3 / 1.3154) ** 2  # where z meets the limit
    for caught in in_study, in_expectation:
        assert caught[0].message.steps == pytest.approx(least, abs=1)


@pytest.mark.parametrize("steps", [16, 64])
def test_lost_variance_is_the_share_that_impulses_show(steps):
    rough = svie.Equation(
        lambda t, x: 0,
        lambda t, x: 1,
        alpha=0,
        noise_kernel=lambda t, s: t * (t - s) ** -0.4,
        x0=0,
    )
    impulses = np.eye(steps) / np.sqrt(steps)
    with pytest.warns(svie.AccuracyWarning) as caught:
        x = svie.solve(rough, svie.graded_mesh(steps), dW=impulses).x
    lost = 1 - np.square(x[-1]).sum() / 5
    assert f"{lost:.0%}" in str(caught[0].message)
    svie.solve(rough, svie.graded_mesh(steps), method="hybrid")
