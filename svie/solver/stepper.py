"""The NumPy path: one block of paths on its way through a `Stepwise` scheme, cell by cell.

The mathematics of a step is in `svie.schemes`. Here the steps are fed their noise, and a run that
fails is stopped with an error that says where and why.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from svie.history.convolution import Convolution
from svie.history.weights import PANEL
from svie.implicit.solver import ImplicitSolver, NoRoot
from svie.problem import checks
from svie.problem.arrays import Array
from svie.problem.exceptions import SolverError
from svie.problem.pieces import CellNoise, Drawn, one_by_one
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Run, Scheme, Stretch, first_not_finite
from svie.schemes.stepwise import Iterated, NoiseTerm, Stepwise

_USUAL_CAUSES = (
    "keep the coefficients defined on every state, as np.sqrt(np.maximum(x, 0)) is; "
    "if the drift is stiff, use more steps or implicit=True. " + checks.recipe("a tamed scheme")
)


def begin(scheme: Scheme, source: Source) -> Run:
    """Start the block of paths of ``source`` on any scheme."""
    return Stepper(scheme, source) if isinstance(scheme, Stepwise) else scheme.begin(source)


class Stepper:
    """One block of paths. It stands at the node ``_n``, with the states ``_x`` (d, P)."""

    def __init__(self, scheme: Stepwise, source: Source) -> None:
        setting = self._setting = scheme.setting
        self._paths = source.paths
        x0 = source.start()
        self._n = 0
        self._x = x0 + scheme.problem.forcing(0.0)
        self.opening = Stretch(0, self._x[None])
        self._require_finite(self.opening)

        self._past = Convolution(scheme.weights, x0)
        self._cells = CellNoise(setting.nodes, scheme.draw, scheme.join)
        self._noise_term = scheme.noise_term(x0.shape) if isinstance(scheme, Iterated) else None
        self._step: Callable[..., Array] = scheme.step
        if setting.implicit:
            solver = _SolverOfFiniteSteps(scheme.problem, setting.mesh, setting.trapezoid)
            self._step = functools.partial(scheme.implicit_step, solver)
        # Every chunk's states are written here.
        self._states = np.empty((0, *x0.shape))

    def feed(self, noise: Noise) -> Stretch:
        """Take every step that ends within ``noise``, and return the new states."""
        first = self._n + 1
        most_steps = min(len(noise.dW), self._setting.steps)
        if len(self._states) < most_steps:
            self._states = np.empty((most_steps, *self._x.shape))
        try:
            for row, drawn in enumerate(self._drawn(noise)):
                at = operator.itemgetter(self._n)
                self._x = self._step(at, self._x, drawn, self._past)
                self._states[row] = self._x
                self._n += 1
        except NoRoot as error:
            node = self._n + 1
            place = self._setting.place(node, self._paths[error.path])
            if singularity := self._singularity(node):
                raise SolverError(f"{place}, {singularity}") from None
            raise SolverError(f"{place}, {error}", steps=error.steps) from None
        finally:
            # Also when a coefficient raised: a NaN that it was given is the real cause.
            stretch = Stretch(first, self._states[: self._n + 1 - first])
            self._require_finite(stretch)
        return stretch

    def _drawn(self, noise: Noise) -> Iterable[Drawn]:
        """Return what each step needs, for the cells that end within ``noise``."""
        if self._noise_term is None:
            return zip(*self._cells.feed(noise), strict=True)
        return self._integrated(self._noise_term, noise)

    def _integrated(self, term: NoiseTerm, noise: Noise) -> Iterator[Drawn]:
        """Yield the noise term at each cell's end. The next cell opens once that step is taken."""
        for piece in one_by_one(noise, self._setting.nodes, PANEL):
            if piece.opens_cell:
                term.open_cell(self._n, self._x)
            value = term.add(piece)
            if piece.closes_cell:
                assert value is not None
                yield [value]

    def _require_finite(self, stretch: Stretch) -> None:
        found = first_not_finite(stretch.states)
        if found is None:
            return
        row, path, component = found
        node = stretch.first + row
        place = self._setting.place(node, self._paths[path])
        is_system = bool(self._setting.problem.shape)
        what = f"component {component} of the state" if is_system else "the state"
        value = stretch.states[row, component, path]
        advice = (self._singularity(node) or _USUAL_CAUSES) if node else "check x0 and forcing."
        raise SolverError(f"{place}, {what} is {value}: {advice}")

    def _singularity(self, node: int) -> str | None:
        """Describe a coefficient that has no value at an end of the cell before ``node``."""
        start, end = self._setting.mesh[node - 1 : node + 1].tolist()
        return self._setting.problem.singularity(start, end, self.opening.states[0])


class _SolverOfFiniteSteps(ImplicitSolver):
    """Passes on a known part that is not finite, which is then reported as such a state is."""

    def __call__(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        if not np.isfinite(known).all():
            return known
        return super().__call__(t, known, weight, guess)
