"""The loop's own sine, cosine and normals."""

import ctypes

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from svie.compiled import normals, vector
from svie.problem.noise import Normals, Stream


def evaluate(name, x):
    x = np.array(x, dtype=float)
    out, size = np.empty_like(x), np.array([len(x)])
    rows = np.array([x.ctypes.data, out.ctypes.data])
    function = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 5)(getattr(vector, name).address)
    function(None, rows.ctypes.data, size.ctypes.data, None, None)
    return out


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_within_two_units_in_the_last_place(name):
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-8, 9, 1500) * rng.choice([-1, 1], 1500)
    zeros = np.pi / 2 * np.r_[1:200, rng.integers(1, 600_000, 300)]
    x = np.r_[rng.uniform(-8, 8, 1500), sizes, zeros, 1e-300, 1e6, 1e300]
    with mpmath.workdps(40):
        exact = [getattr(mpmath, name)(value) for value in x]
        errors = [float(abs(e - found)) for e, found in zip(exact, evaluate(name, x), strict=True)]
    assert (errors <= 2 * np.spacing(np.abs(np.array(exact, dtype=float)))).all()


def test_special_arguments():
    x = [0, np.inf, -np.inf, np.nan] * 10
    assert_array_equal(evaluate("sin", x), [0, np.nan, np.nan, np.nan] * 10)
    assert_array_equal(evaluate("cos", x), [1, np.nan, np.nan, np.nan] * 10)


@pytest.mark.parametrize("paths", [range(128, 700), range(128, 650)])  # the last group is short
def test_the_normals_are_numpys_bit_for_bit(paths):
    assert normals.normals() is normals.CompiledNormals
    arguments = np.random.SeedSequence(5), Stream.EXTRA, paths, 3
    ours, theirs = normals.CompiledNormals(*arguments), Normals(*arguments)
    for steps in 300, 300, 7:
        scale = np.linspace(0.5, 2, steps)
        drawn = theirs.draw(scale)
        assert_array_equal(ours.draw(scale), drawn)
        assert steps < 300 or (np.abs(drawn / scale[:, None, None]) > 3.7).sum() > 50  # the tail
