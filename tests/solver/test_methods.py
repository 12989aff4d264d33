"""A user's function, and a scheme added to the package, are methods like any other."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svie
from svie.schemes.methods import METHODS

MESH = svie.graded_mesh(40, 2)
GROWTH = svie.Equation(lambda t, x: -x, lambda t, x: 4 * x, alpha=0, beta=0, x0=1.0)


def euler(equation, mesh, sample, bound=np.inf):
    x = [sample.x0]
    for t, h, dW in zip(mesh, np.diff(mesh), sample.dW, strict=False):
        kick = np.clip(equation.diffusion(t, x[-1]) * dW, -bound, bound)
        x.append(x[-1] + equation.drift(t, x[-1]) * h + kick)
    return x


@pytest.mark.parametrize(
    "options",
    [
        dict(paths=2100, seed=0),
        dict(paths=5, seed=0, save_at=MESH[[3, 40]], noise_mesh=svie.graded_mesh(120, 2)),
        dict(dW=svie.brownian_increments(MESH, 3, seed=1)),
    ],
)
def test_solve_takes_a_function(options):
    mine, ours = (svie.solve(GROWTH, MESH, method=m, **options) for m in (euler, "em"))
    assert_array_equal(mine.t, ours.t)
    assert_allclose(mine.x, ours.x, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("option", [dict(implicit=True), dict(trapezoid=True)])
def test_an_option_that_a_function_would_ignore_is_refused(option):
    with pytest.raises(ValueError, match="apply to svie's methods"):
        svie.solve(GROWTH, MESH, method=euler, **option)


@pytest.mark.parametrize("compiled", [False, True])
def test_the_manuals_new_scheme_needs_one_line_more(compiled, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    monkeypatch.setitem(METHODS, "tamed", names["Tamed"])
    found = svie.solve(GROWTH, MESH, method="tamed", paths=50, seed=0, compiled=compiled)
    expected = svie.solve(GROWTH, MESH, method=lambda *a: euler(*a, bound=1), paths=50, seed=0)
    assert_allclose(found.x, expected.x, atol=1e-9)


@pytest.mark.parametrize("method", ["hybrid", "milstein"])
def test_methods_made_for_brownian_motion_refuse_other_noise(method):
    equation = replace(GROWTH, beta=0.1, noise=svie.fractional_noise(0.7))
    with pytest.raises(ValueError, match=f"{method}.*Brownian.*averaged"):
        svie.solve(equation, MESH, method=method)
