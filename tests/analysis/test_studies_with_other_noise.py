"""Studies and expectations with a noise that is not Brownian, and with the averaged method."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svie
from svie.exact.relaxation import Relaxation

pytestmark = pytest.mark.filterwarnings("error")

BROWNIAN = svie.Equation(lambda t, x: -x / 4, lambda t, x: 1, alpha=0.4, beta=0.2, x0=1)
FRACTIONAL = dataclasses.replace(BROWNIAN, noise=svie.fractional_noise(0.7))
RUN = dict(paths=100, seed=0)


def square(t, x):
    return x[-1] ** 2


def averaged_at_T(steps, fine):
    mesh = fine[:: (len(fine) - 1) // steps]
    return svie.solve(FRACTIONAL, mesh, method="averaged", noise_mesh=fine, **RUN).x[-1]


def test_a_study_runs_the_averaged_method_on_sums_of_the_finest_noise():
    study = svie.convergence_study(FRACTIONAL, [4, 8], **RUN)
    fine = svie.graded_mesh(64)
    for n in 4, 8:
        gap = averaged_at_T(n, fine) - averaged_at_T(64, fine)
        assert study.errors.loc[n, "err_end"] == pytest.approx(np.sqrt(np.mean(gap**2)))
    assert study.orders["theory"].isna().all()


def test_an_expectation_does_too():
    result = svie.expectation(FRACTIONAL, square, [4, 16], **RUN)
    means = [np.mean(averaged_at_T(n, svie.graded_mesh(16)) ** 2) for n in (4, 16)]
    assert_allclose(result.levels["mean"], means)


def test_em_runs_by_name_and_has_no_theory():
    study = svie.convergence_study(FRACTIONAL, [4, 8], method="em", **RUN)
    assert study.orders["order"].notna().all()
    assert study.orders["theory"].isna().all()


@pytest.mark.parametrize("method", ["hybrid", "milstein"])
def test_a_method_for_brownian_noise_is_refused(method):
    with pytest.raises(ValueError, match="^method=.*Brownian"):
        svie.convergence_study(FRACTIONAL, [4], method=method, **RUN)
    with pytest.raises(ValueError, match="^reference_method=.*Brownian"):
        svie.convergence_study(FRACTIONAL, [4], reference_method=method, **RUN)
    with pytest.raises(ValueError, match="^method=.*Brownian"):
        svie.expectation(FRACTIONAL, square, 4, method=method, **RUN)


def test_antithetic_pairs_are_refused():
    with pytest.raises(ValueError, match="antithetic.*Brownian"):
        svie.expectation(FRACTIONAL, square, 4, antithetic=True, **RUN)


def test_the_averaged_method_has_its_predicted_order_against_the_exact_solution():
    model = Relaxation(alpha=0, beta=0.1, rate=0.25)

    def exact(equation, mesh, sample):
        """Return x(T) alone, from the solution's kernel at the middle of each fine cell."""
        lags = mesh[1:] - mesh[1] / 2
        x = np.zeros((len(mesh), len(sample.x0)))
        x[-1] = model.mean(1.0) + model.kernel(lags[::-1]) @ sample.dW
        return x

    equation = dataclasses.replace(BROWNIAN, alpha=0, beta=0.1)
    options = dict(reference_method=exact, reference_steps=4096, paths=1000, seed=0)
    study = svie.convergence_study(equation, [16, 32, 64], method="averaged", **options)
    fit = study.orders.loc["err_end"]
    assert fit["theory"] == pytest.approx(0.4)
    assert abs(fit["order"] - 0.4) < fit["high"] - fit["low"] < 0.2
    assert svie.optimal_grading(0.9, 0.1, "averaged") == 2
