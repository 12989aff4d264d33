"""All that is random in a run, replayable from the seed."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from svie.problem import slips
from svie.problem.arrays import Array
from svie.problem.noise import GROUP, STEPS_AT_ONCE, Normals, Seed, Stream, generators
from svie.problem.problem import Problem
from svie.problem.shapes import real_result


class Noise(NamedTuple):
    """A chunk of the noise mesh, from the step ``first``, for a block of paths."""

    first: int
    dW: Array
    """(steps, m, P)."""
    extra: Array
    """(steps, ·, P): the standard normals that schemes ask for besides."""


@dataclass(frozen=True, eq=False)
class Source:
    """The start and the noise of some ``paths``, on the noise mesh ``mesh``."""

    problem: Problem
    mesh: Array
    seed: Seed | None
    """None only if nothing is drawn."""
    paths: range
    dW: Array | None = None
    """The user's increments (steps, m, P), in place of a draw."""
    antithetic: bool = False
    """Whether each odd path has the start and the mirrored normals of the one before."""
    whole_mesh: Array | None = None
    """The noise mesh as given, which may go on past the run. A user's noise gets all of it."""

    def __post_init__(self) -> None:
        if self.antithetic and not all(self.problem.brownian):
            raise ValueError(
                "antithetic=True mirrors Brownian paths, but this equation has a noise of its own, "
                "whose mirror image need not have its law: leave antithetic out."
            )
        if self.antithetic and self.dW is not None:
            raise ValueError(
                "antithetic=True mirrors the noise that svie draws, but dW replaces the draw: "
                "leave one out."
            )
        if self.antithetic and len(self.paths) % 2:
            raise ValueError(
                f"With antithetic=True, paths must be even, but got {len(self.paths)}."
            )

    def block(self, paths: range) -> "Source":
        """Return the source of some of the paths."""
        if self.dW is None:
            return replace(self, paths=paths)
        first = paths.start - self.paths.start
        return replace(self, paths=paths, dW=self.dW[..., first : first + len(paths)])

    def start(self) -> Array:
        """Return x0 as (d, P)."""
        return self._paired(self.problem.start(self.seed, self.paths), sign=1)

    def noise(self, chunk: int, extra: int = 0, kind: type[Normals] = Normals) -> Iterator[Noise]:
        """Yield the noise ``chunk`` steps at a time, with ``extra`` more normals for each step.

        Each chunk overwrites the one before.
        """
        extra_normals = self._normals(kind, Stream.EXTRA, extra) if extra else None
        first = 0
        for dW in self._chunks(chunk, kind):
            if extra_normals:
                more = self._paired(extra_normals.draw(np.ones(len(dW))), sign=-1)
            else:
                more = dW[:, :0]
            yield Noise(first, dW, more)
            first += len(dW)

    @functools.cached_property
    def increments(self) -> Array:
        """All of dW, (steps, m, P), read-only."""
        dW = np.empty((len(self.mesh) - 1, self.problem.m, len(self.paths)))
        if self.dW is not None:
            dW[...] = self.dW
        else:
            self._draw_whole_paths(dW)
        dW.flags.writeable = False
        return dW

    def hold_whole_paths(self) -> Array:
        """Draw `increments` now, so that `noise` reads them and does not draw them again."""
        return self.increments

    def draw_other_noise(self, k: int, rng: np.random.Generator) -> Array:
        """Return the increments (steps, GROUP) that the user's function gives for noise ``k``."""
        name = f"noise[{k}]" if isinstance(self.problem.equation.noise, tuple) else "noise"
        mesh = self.mesh if self.whole_mesh is None else self.whole_mesh
        with slips.explaining_caret(name):
            drawn = self.problem.noises[k](rng, mesh.copy(), GROUP)
        increments = real_result(name, drawn)

        needed = (len(mesh) - 1, GROUP)
        if increments.shape != needed:
            raise ValueError(
                f"{name}(rng, mesh, {GROUP}) returned shape {increments.shape}, but needs "
                f"{needed}: an increment for each step of the mesh, and paths last."
            )
        finite = np.isfinite(increments)
        if not finite.all():
            step, path = np.argwhere(~finite)[0]
            raise ValueError(
                f"{name} returned {increments[step, path]} for the step from t = {mesh[step]:.6g}, "
                "but increments must be finite."
            )
        return increments[: len(self.mesh) - 1]

    def _chunks(self, chunk: int, kind: type[Normals]) -> Iterator[Array]:
        """Yield dW. Brownian increments are drawn as they are needed, and others all at once."""
        is_drawn = "increments" in vars(self)
        if self.dW is None and all(self.problem.brownian) and not is_drawn:
            return self._brownian_chunks(chunk, kind)
        whole = self.increments if self.dW is None else self.dW
        return (whole[first : first + chunk] for first in range(0, len(whole), chunk))

    def _brownian_chunks(self, chunk: int, kind: type[Normals]) -> Iterator[Array]:
        normals = self._normals(kind, Stream.BROWNIAN, self.problem.m)
        for first in range(0, len(self.mesh) - 1, chunk):
            nodes = self.mesh[first : first + chunk + 1]
            deviations = np.sqrt(nodes[1:] - nodes[:-1])
            yield self._paired(normals.draw(deviations), sign=-1)

    def _draw_whole_paths(self, out: Array) -> None:
        """Fill ``out`` (steps, m, P). A Brownian noise is the same whatever the others are."""
        if any(self.problem.brownian):
            for k, dW in enumerate(self._brownian_chunks(STEPS_AT_ONCE, Normals)):
                out[k * STEPS_AT_ONCE : (k + 1) * STEPS_AT_ONCE] = dW

        others = [k for k, is_brownian in enumerate(self.problem.brownian) if not is_brownian]
        if not others:
            return
        assert self.seed is not None
        for group, rng in enumerate(generators(self.seed, Stream.OTHER_NOISE, self.paths)):
            theirs = out[..., group * GROUP : (group + 1) * GROUP]
            for k in others:
                theirs[:, k] = self.draw_other_noise(k, rng)[:, : theirs.shape[-1]]

    def _normals(self, kind: type[Normals], stream: Stream, width: int) -> Normals:
        assert self.seed is not None
        return kind(self.seed, stream, self.paths, width)

    def _paired(self, values: Array, sign: int) -> Array:
        """Make each odd path ``sign`` times the one before, if the run is antithetic."""
        if self.antithetic:
            np.multiply(values[..., ::2], sign, out=values[..., 1::2])
        return values
