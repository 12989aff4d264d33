"""Random numbers that a seed fixes path by path.

Each group of 64 consecutive paths has its own streams, drawn time first. So a path depends
neither on how many others there are, nor on how paths and steps are cut into blocks. The group
size, the bit generator and the keys below define what a seed means: they must never change.
"""

import numbers
import secrets
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.mesh import as_mesh

GROUP = 64
# So many groups are drawn before they are put in order, while they are still in the cache.
_BATCH = 8
# Whole paths are drawn in pieces of this size, for the same reason.
STEPS_AT_ONCE = 64
_PATHS_AT_ONCE = 32 * GROUP

Seed = int | np.random.SeedSequence
SeedLike = Seed | np.random.Generator | None


class Stream(IntEnum):
    """The independent uses of one seed."""

    BROWNIAN = 0
    START = 1
    EXTRA = 2  # the normals that a scheme needs besides dW
    USER = 3
    OTHER_NOISE = 4


def as_seed(seed: SeedLike) -> Seed:
    """Return a seed that repeats the run: a fresh one for None, one drawn from a Generator."""
    if seed is None:
        return secrets.randbits(63)  # it fits in int64, so any file format can store it
    if isinstance(seed, np.random.Generator):
        return int.from_bytes(seed.bytes(16), "little")
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.ndarray) and not seed.ndim:  # as np.load returns it
        seed = seed.item()
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(
            f"seed must be an int, a SeedSequence or a Generator, but got {checks.brief(seed)}."
        )
    if seed < 0:
        raise ValueError(f"seed must be at least 0, but got {seed}.")
    return int(seed)


def generators(seed: Seed, stream: Stream, paths: range) -> list[np.random.Generator]:
    """Return a generator for each group in ``paths``, which starts at a multiple of GROUP."""
    entropy = seed if isinstance(seed, int) else seed.entropy
    root_key = () if isinstance(seed, int) else seed.spawn_key
    found = []
    for first_path in paths[::GROUP]:
        key = (*root_key, int(stream), first_path // GROUP)
        sequence = np.random.SeedSequence(entropy, spawn_key=key)
        found.append(np.random.Generator(np.random.SFC64(sequence)))
    return found


class Normals:
    """Independent normals, ``width`` for each step and path, drawn some steps at a time."""

    def __init__(self, seed: Seed, stream: Stream, paths: range, width: int) -> None:
        self._generators = generators(seed, stream, paths)
        self._paths = len(paths)
        self._width = width
        # As the generators fill it: (a batch of groups, steps, width, GROUP).
        self._drawn = np.empty((0, 0, 0, 0))
        # As a scheme reads it: (steps, width, groups, GROUP).
        self._scaled = np.empty((0, 0, 0, 0))

    def draw(self, scale: Array) -> Array:
        """Return normals (steps, width, P) with the deviations ``scale`` (steps,).

        The next draw overwrites them.
        """
        steps = len(scale)
        groups = len(self._generators)
        if len(self._scaled) != steps:
            self._drawn = np.empty((min(groups, _BATCH), steps, self._width, GROUP))
            self._scaled = np.empty((steps, self._width, groups, GROUP))
        # Written out for a whole group, since a product that broadcasts is slower.
        factors = np.repeat(scale, self._width * GROUP).reshape(steps, self._width, GROUP)
        is_standard = (scale == 1).all()

        for first in range(0, groups, _BATCH):
            batch = self._generators[first : first + _BATCH]
            drawn = self._drawn[: len(batch)]
            for generator, out in zip(batch, drawn, strict=True):
                generator.standard_normal(out=out)
            if not is_standard:
                drawn *= factors
            self._scaled[:, :, first : first + _BATCH] = drawn.transpose(1, 2, 0, 3)
        return self._scaled.reshape(steps, self._width, -1)[..., : self._paths]


def brownian_increments(
    mesh: ArrayLike, paths: int, *, seed: SeedLike, noise_dim: int | None = None
) -> Array:
    """Return the increments that `solve` draws on ``mesh`` from ``seed``.

    Parameters
    ----------
    mesh : array_like
        Strictly increasing times from 0.
    paths : int
    seed : int, SeedSequence or Generator
    noise_dim : int, optional
        The number of Brownian motions: d for a system with one per component.

    Returns
    -------
    ndarray
        Of shape (steps, paths), or (steps, noise_dim, paths).
    """
    root_steps = np.sqrt(np.diff(as_mesh("mesh", mesh)))
    paths = checks.count("paths", paths)
    seed = as_seed(seed)
    noises = 1 if noise_dim is None else checks.count("noise_dim", noise_dim)
    remedy = "give solve the seed, and it draws the increments as it goes; save_at trims its result"
    dW = checks.allocate((len(root_steps), noises, paths), "Increments", remedy)

    for first_path in range(0, paths, _PATHS_AT_ONCE):
        block = range(first_path, min(first_path + _PATHS_AT_ONCE, paths))
        normals = Normals(seed, Stream.BROWNIAN, block, noises)
        for first_step in range(0, len(dW), STEPS_AT_ONCE):
            chunk = slice(first_step, first_step + STEPS_AT_ONCE)
            dW[chunk, :, block.start : block.stop] = normals.draw(root_steps[chunk])
    return dW[:, 0] if noise_dim is None else dW
