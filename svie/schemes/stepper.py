"""The NumPy path: one block of paths on its way through a `Stepwise` scheme, cell by cell."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from svie.history.convolution import Convolution
from svie.history.weights import Weights
from svie.implicit.solver import NoRoot
from svie.problem.checks import Array
from svie.problem.exceptions import SolverError
from svie.problem.pieces import Pieces
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Setting, Stretch, first_not_finite

Drawn = Sequence[Array]
"""What a scheme takes from the noise of a cell, dW first. Paths are last."""


class Steps(Protocol):
    """What is asked here of a `Stepwise` scheme, which describes it."""

    setting: Setting
    weights: Weights

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn: ...
    def join(self, earlier: Drawn, later: Drawn) -> Drawn: ...
    def step_for_block(self) -> Callable[..., Array]: ...


class Cells:
    """Turns chunks of the noise mesh into what a scheme draws for each whole cell of its own."""

    def __init__(self, scheme: Steps) -> None:
        self._scheme = scheme
        self._open: Drawn | None = None

    def feed(self, noise: Noise) -> Drawn:
        """Return arrays with a row for each cell that ends within ``noise``."""
        scheme = self._scheme
        if not scheme.setting.refined:
            return scheme.draw(noise, None)
        pieces = Pieces(noise, scheme.setting.nodes)
        drawn = scheme.draw(noise, pieces)
        if self._open is not None:
            joined = scheme.join(self._open, [array[0] for array in drawn])
            for array, row in zip(drawn, joined, strict=True):
                array[0] = row
        self._open = [array[-1] for array in drawn] if len(drawn[0]) > pieces.closed else None
        return [array[: pieces.closed] for array in drawn]


class Stepper:
    """One block of paths on the NumPy path."""

    def __init__(self, scheme: Steps, source: Source) -> None:
        self.scheme, self.problem, self._paths = scheme, scheme.setting.problem, source.paths
        x0 = source.start()
        self.n, self.x = 0, x0 + self.problem.forcing(0.0)
        self.opening = Stretch(0, self.x[None])
        self._require_finite(self.opening)
        self._past, self._cells = Convolution(scheme.weights, x0), Cells(scheme)
        self._step = scheme.step_for_block()
        self._states = np.empty((0, *x0.shape))

    def feed(self, noise: Noise) -> Stretch:
        first, setting = self.n + 1, self.scheme.setting
        if len(self._states) < (most := min(len(noise.dW), setting.steps)):
            self._states = np.empty((most, *self.x.shape))
        try:
            for drawn in self.cells(noise):
                self.x = self._step(operator.itemgetter(self.n), self.x, drawn, self._past)
                self._states[self.n + 1 - first] = self.x
                self.n += 1
        except NoRoot as error:
            place = setting.place(self.n + 1, self._paths[error.path])
            raise SolverError(f"{place}, {self._singularity(self.n + 1) or error}") from None
        finally:
            # Also when a coefficient raised: a NaN that it was given is the real cause.
            stretch = Stretch(first, self._states[: self.n + 1 - first])
            self._require_finite(stretch)
        return stretch

    def cells(self, noise: Noise) -> Iterable[Drawn]:
        """Return what is drawn for each cell that ends within ``noise``."""
        return zip(*self._cells.feed(noise), strict=True)

    def _singularity(self, node: int) -> str | None:
        start, end = self.scheme.setting.mesh[node - 1 : node + 1].tolist()
        return self.problem.singularity(start, end, self.opening.states[0])

    def _require_finite(self, stretch: Stretch) -> None:
        if not (found := first_not_finite(stretch.states)):
            return
        node, path, component = found
        what = f"component {component} of the state" if self.problem.shape else "the state"
        advice = "check x0 and forcing."
        if stretch.first + node:
            advice = self._singularity(stretch.first + node) or (
                "keep the coefficients defined on every state, as np.sqrt(np.maximum(x, 0)) is; "
                "if the drift is stiff, use more steps or implicit=True."
            )
        place = self.scheme.setting.place(stretch.first + node, self._paths[path])
        raise SolverError(f"{place}, {what} is {stretch.states[node, component, path]}: {advice}")
