"""What svie has no option for is refused with a pointer to the notebook that does it."""

from pathlib import Path

import pytest

import svie

MESH = svie.graded_mesh(16)


def equation(drift=lambda t, x: -x, **changes):
    return svie.Equation(drift, lambda t, x: 1, **dict(alpha=0.3, beta=0.1, x0=1.0) | changes)


ATTEMPTS = {
    "theta by name": lambda: svie.solve(equation(), MESH, method="theta_em"),
    "theta as implicit": lambda: svie.solve(equation(), MESH, implicit=0.5),
    "one's own implicit": lambda: svie.solve(equation(), MESH, method=lambda *_: 0, implicit=True),
    "tamed by name": lambda: svie.convergence_study(equation(), [4, 8], method="tamed"),
    "overflow": lambda: svie.solve(equation(lambda t, x: -(x**3), x0=20.0), MESH),
    "delay": lambda: equation(lambda t, x, delayed: -delayed),
    "two exponents": lambda: equation(alpha=[0.3, 0.5], x0=[1.0]),
    "an exponent and a kernel": lambda: equation(drift_kernel=lambda u: 1 + u),
    "particles": lambda: svie.solve(equation(lambda t, x: x.mean() - x), MESH, paths=50),
    "Stratonovich": lambda: svie.solve(equation(), MESH, method="stratonovich"),
    "multilevel": lambda: svie.expectation(equation(), lambda t, x: x[-1], [4, 8], paths=[99, 9]),
}


@pytest.mark.parametrize("attempt", ATTEMPTS.values(), ids=ATTEMPTS)
def test_the_refusal_names_a_notebook_that_exists(attempt):
    with pytest.raises((TypeError, ValueError, svie.SolverError), match="beyond/recipes"):
        attempt()
    assert (Path(__file__).parents[2] / "notebooks/beyond/recipes.ipynb").exists()
