"""What the test plugin changes in a notebook's kernel, before the first cell."""

import functools
import sys

import matplotlib.font_manager  # noqa: F401  (what it says of its cache and settings is no output)
import numpy as np


def perturb_noise(seed):
    """Move every normal that the solver draws to the next number up or down, at random."""
    sys.modules["numba"] = None  # compiled code would draw its own, unperturbed
    from svie.problem.noise import Normals

    draw, signs = Normals.draw, np.random.default_rng(seed).choice([-1, 1], 2**8)

    @functools.wraps(draw)
    def perturbed(*arguments, **options):
        normals = draw(*arguments, **options)
        # The direction follows from the number, so that two runs on one seed still share a path.
        bits = normals.view(np.int64)
        bits += signs[bits & 255] * (normals != 0)
        return normals

    Normals.draw = perturbed


def log_evidence(path):
    """Append each claim's evidence to ``path`` when it is made, to tell which cell made it."""
    from svie.compendium import Record

    claim = Record.claim

    @functools.wraps(claim)
    def logged(*arguments, **options):
        with open(path, "a", encoding="utf-8") as log:
            print(options.get("evidence"), file=log)
        return claim(*arguments, **options)

    Record.claim = logged
