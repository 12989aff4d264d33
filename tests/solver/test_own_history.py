"""`sample.history()` sums the past for a scheme of one's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svie

MESH = svie.graded_mesh(70, 2)
SCALAR = svie.Equation(
    lambda t, x: t - np.sin(x), lambda t, x: np.cos(x), alpha=0.4, beta=0.1, x0=1.0, forcing=np.cos
)
SYSTEM = svie.Equation(
    lambda t, x: -np.sin(x[::-1]) / 2,
    lambda t, x: np.cos(x),
    drift_kernel=[0.3, lambda u: np.exp(-u)],
    beta=[0.1, 0],
    x0=lambda rng, paths: rng.normal(size=(2, paths)),
    forcing=lambda t: [1, t],
)


def euler(averaged=False):
    def scheme(equation, mesh, sample):
        past = sample.history(averaged=averaged)
        x = [past.start]
        for t, dW in zip(mesh, sample.dW, strict=False):
            x.append(past.add(equation.drift(t, x[-1]), equation.diffusion(t, x[-1]) * dW))
        return x

    return scheme


def backward_euler(equation, mesh, sample):
    past = sample.history()
    x = [past.start]
    for start, end, dW in zip(mesh, mesh[1:], sample.dW, strict=False):
        state = past.add(equation.drift(end, x[-1]), equation.diffusion(start, x[-1]) * dW)
        for _ in range(20):
            state = past.revise(equation.drift(end, state))
        x.append(state)
    return x


def solve(equation, method, mesh=MESH, **options):
    return svie.solve(equation, mesh, method=method, paths=3, seed=0, **options).x


def on_a_history(action, equation=SCALAR, mesh=MESH):
    def scheme(equation, mesh, sample):
        action(sample.history())
        return np.zeros((len(mesh), *sample.x0.shape))

    solve(equation, scheme, mesh)


@pytest.mark.filterwarnings("ignore::svie.AccuracyWarning", "ignore::svie.StabilityWarning")
@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    equation=st.sampled_from([SCALAR, SYSTEM]),
    averaged=st.booleans(),
    steps=st.integers(1, 100),
    r=st.sampled_from([1, 3]),
    tol=st.sampled_from([None, 0, 1e-3]),
)
def test_f_and_g_dw_give_our_methods(equation, averaged, steps, r, tol):
    fine = svie.graded_mesh(2 * steps, r)
    options = dict(mesh=fine[::2], noise_mesh=fine, tol=tol)
    ours = solve(equation, "averaged" if averaged else "fast_em", **options)
    assert_allclose(solve(equation, euler(averaged), **options), ours, atol=1e-12)


@pytest.mark.parametrize("equation", [SCALAR, SYSTEM])
def test_revising_until_nothing_changes_is_the_implicit_scheme(equation):
    assert_allclose(
        solve(equation, backward_euler), solve(equation, "fast_em", implicit=True), atol=1e-8
    )


def test_the_last_weight_is_the_kernels_integral_over_the_newest_cell():
    def scalar(past):
        for h in np.diff(MESH):
            past.add(0, 0)
            assert past.last_weight == pytest.approx(h**0.6 / 0.6, rel=1e-12)

    def system(past):
        for h in np.diff(MESH):
            x = past.add(0, 0)
            assert_allclose(past.last_weight, [[h**0.7 / 0.7], [-np.expm1(-h)]], rtol=1e-9)
            assert_allclose(past.revise([1, 2]) - x, past.last_weight * [[1], [2]] + 0 * x)

    on_a_history(scalar)
    on_a_history(system, SYSTEM)


def test_values_take_every_form_and_states_are_the_users_to_change():
    def plain(equation, mesh, sample):
        past = sample.history()
        drift = np.array([[1.0] * 3, [2.0] * 3])
        return [past.start, *(past.add(drift, dW * [[1], [0]]) for dW in sample.dW)]

    def careless(equation, mesh, sample):
        sample.x0[...] = np.nan
        past = sample.history()
        x = [past.start.copy()]
        past.start[...] = np.nan
        for dW in sample.dW:
            drift = np.zeros((2, 3))
            past.add(drift, [dW[0], 0])[...] = drift[...] = np.nan
            x.append(past.revise(np.array([1, 2])))
        return x

    assert_allclose(solve(SYSTEM, careless), solve(SYSTEM, plain), atol=1e-13)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda past: [past.add(0, 0) for _ in MESH], "mesh has 70 cells"),
        (lambda past: past.add(np.zeros(4), 0), r"drift .*add.* shape \(4,\), but needs \(3,\)"),
        (lambda past: past.add(0, np.zeros((70, 3))), r"noise .*add.* shape \(70, 3\)"),
        (lambda past: (past.add(0, 0), past.revise([1, 2])), r"revise.* shape \(2,\)"),
        (lambda past: past.revise(0), "call add first"),
        (lambda past: past.last_weight, "call add first"),
    ],
)
def test_misuse_is_named(action, message):
    with pytest.raises(ValueError, match=message):
        on_a_history(action)


@pytest.mark.parametrize("option", ["implicit", "trapezoid"])
def test_options_of_our_schemes_are_still_refused(option):
    with pytest.raises(ValueError, match=option):
        solve(SCALAR, euler(), **{option: True})


def test_a_study_of_it_is_that_of_fast_em():
    options = dict(reference_method="fast_em", paths=100, seed=0, tol=1e-4)
    own = svie.convergence_study(SCALAR, [16, 64], method=euler(), **options)
    assert_allclose(own.errors, svie.convergence_study(SCALAR, [16, 64], **options).errors)
