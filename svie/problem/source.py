"""All that is random in a run, replayable from the seed."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from svie.problem.checks import Array
from svie.problem.noise import Normals, Seed, Stream
from svie.problem.problem import Problem


class Noise(NamedTuple):
    """A chunk of the noise mesh, from the step ``first``, for a block of paths."""

    first: int
    dW: Array
    """(steps, m, P)."""
    extra: Array
    """(steps, ·, P): the standard normals that schemes ask for besides."""


@dataclass(frozen=True, eq=False)
class Source:
    """The start and the noise of ``paths`` on ``mesh``, drawn from ``seed`` unless ``dW`` is given.

    With ``antithetic``, each odd path has the start and the mirrored normals of the one before.
    """

    problem: Problem
    mesh: Array
    seed: Seed | None
    paths: range
    dW: Array | None = None
    antithetic: bool = False

    def block(self, paths: range) -> "Source":
        """Return the source of some of the paths."""
        dW = None if self.dW is None else self.dW[..., paths.start : paths.stop]
        return replace(self, paths=paths, dW=dW)

    def start(self) -> Array:
        """Return x0 as (d, P)."""
        return self._paired(self.problem.start(self.seed, self.paths), 1)

    def noise(self, chunk: int, extra: int = 0, kind: type[Normals] = Normals) -> Iterator[Noise]:
        """Yield the noise ``chunk`` steps at a time. Each chunk overwrites the one before."""
        seed: Any = self.seed  # None only if nothing is drawn
        brownian = (
            kind(seed, Stream.BROWNIAN, self.paths, self.problem.m) if self.dW is None else None
        )
        others = kind(seed, Stream.HYBRID, self.paths, extra) if extra else None
        for first in range(0, len(self.mesh) - 1, chunk):
            nodes = self.mesh[first : first + chunk + 1]
            if brownian:
                dW = self._paired(brownian.draw(np.sqrt(nodes[1:] - nodes[:-1])), -1)
            else:
                assert self.dW is not None
                dW = self.dW[first : first + chunk]
            more = self._paired(others.draw(np.ones(len(dW))), -1) if others else dW[:, :0]
            yield Noise(first, dW, more)

    @functools.cached_property
    def increments(self) -> Array:
        """All of dW, (steps, m, P), read-only."""
        dW = np.empty((len(self.mesh) - 1, self.problem.m, len(self.paths)))
        for noise in self.noise(64):
            dW[noise.first : noise.first + 64] = noise.dW
        dW.flags.writeable = False
        return dW

    def _paired(self, values: Array, sign: int) -> Array:
        if self.antithetic:
            np.multiply(values[..., ::2], sign, out=values[..., 1::2])
        return values
