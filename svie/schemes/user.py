"""A user's function as a scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from svie.problem.checks import Array
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError
from svie.problem.noise import Stream, generators
from svie.problem.pieces import Pieces
from svie.problem.shapes import real_result
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Run, Scheme, Setting, Stretch, first_not_finite

# So many copies of whole paths are allowed for, where a user's function gets or makes them.
PATH_COPIES = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """What is random in one block of P paths, as a user's scheme gets it."""

    dW: Array
    """The increments on the scheme's mesh: (steps, P), or (steps, m, P)."""
    x0: Array
    """The start, shaped like x. The forcing is not included."""
    rng: np.random.Generator
    """For any further random numbers; independent of the rest."""
    noise_mesh: Array
    """The mesh on which the noise is drawn: in a study, the reference's."""
    fine_dW: Array
    """The increments on ``noise_mesh``; read-only."""


UserFunction = Callable[[Equation, Array, Sample], Any]


class UserScheme(Scheme):
    """The function passed as ``argument``. Its generator is the block's ``stream``-th."""

    streams = False
    obstacle = "a scheme of your own runs as it is written"

    def __init__(self, setting: Setting, function: UserFunction, argument: str, stream: int):
        super().__init__(setting)
        self.function, self.argument, self.stream = function, argument, stream
        self.stored = PATH_COPIES * max(self.problem.d, self.problem.m) * setting.steps

    def begin(self, source: Source) -> Run:
        return _UserRun(self, source)

    def sample(self, source: Source) -> Sample:
        """Return what the function gets for one block."""
        assert source.seed is not None
        problem, paths, fine = self.problem, len(source.paths), source.increments
        dW = Pieces(Noise(0, fine, fine[:, :0]), self.setting.nodes).sum(fine)
        dW, fine = (array.reshape(len(array), *problem.noise_shape, paths) for array in (dW, fine))
        (parent,) = generators(source.seed, Stream.USER, source.paths[:1])
        x0 = source.start().reshape(*problem.shape, paths)
        return Sample(dW, x0, parent.spawn(self.stream + 1)[-1], source.mesh.copy(), fine)

    def states(self, source: Source) -> Array:
        """Return the checked states (nodes, d, P) of one block."""
        problem, setting, paths = self.problem, self.setting, len(source.paths)
        result = self.function(problem.equation, setting.mesh.copy(), self.sample(source))
        x = real_result(self.argument, result)
        if x.shape != (needs := (len(setting.mesh), *problem.shape, paths)):
            axes = "every node, " + "components, " * len(problem.shape) + "paths"
            raise ValueError(
                f"{self.argument} returned shape {x.shape}, but needs {needs}: {axes}."
            )
        x = x.reshape(len(x), problem.d, paths).copy()
        if found := first_not_finite(x):
            raise SolverError(
                f"{setting.place(found[0], source.paths[found[1]])}, {self.argument} returned a "
                f"state that is not finite, with N = {setting.steps}."
            )
        return x


class _UserRun:
    """The function wants whole paths of noise, so it is called with the last chunk."""

    def __init__(self, scheme: UserScheme, source: Source) -> None:
        self._scheme, self._source = scheme, source
        self.opening = Stretch(0, np.empty((0, scheme.problem.d, len(source.paths))))

    def feed(self, noise: Noise) -> Stretch:
        if noise.first + len(noise.dW) < len(self._source.mesh) - 1:
            return self.opening
        return Stretch(0, self._scheme.states(self._source))
