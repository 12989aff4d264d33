"""Schemes that go cell by cell: the drift's part of a step, which they share, and the loop."""

import operator
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from svie.history import rules
from svie.history.convolution import Convolution
from svie.history.weights import Integral, weights_for
from svie.problem.checks import Array
from svie.problem.exceptions import SolverError, StabilityWarning
from svie.problem.kernels import Power, tabulate
from svie.problem.source import Noise, Source
from svie.schemes.implicit import ImplicitSolver, NoRoot
from svie.schemes.pieces import Pieces
from svie.schemes.scheme import Run, Samples, Scheme, Setting, Stretch, first_not_finite
from svie.schemes.stability import instability

DEFAULT_TOL = 1e-8

At = Callable[[Any], Any]
"""Picks the current step's entry from a table that has one for each step."""
Drawn = Sequence[Array]
"""What a scheme takes from the noise of a cell, dW first. Paths are last."""


class Past(Protocol):
    """The sum over the cells so far."""

    def add(self, *values: Array) -> Array:
        """Store a new cell's value for each integral, and return the sum at its end."""


class Stepwise(Scheme):
    """A subclass says how a cell's noise enters: `diffuse`, and the ``noise_rule`` for its kernel.

    `step` and `diffuse` are elementwise NumPy and keep no state. The NumPy path calls them on
    arrays, and the compiled path once on symbols.
    """

    def __init__(self, setting: Setting, noise_rule: rules.Rule | None) -> None:
        super().__init__(setting)
        problem, mesh = setting.problem, setting.mesh
        self.tol = DEFAULT_TOL if setting.tol is None else float(setting.tol)
        drift_rule = rules.linear if setting.trapezoid else rules.integral
        integrals = [Integral(problem.drift_kernels, drift_rule)]
        if noise_rule is not None:
            integrals.append(Integral(problem.noise_kernels, noise_rule))
        self.weights = weights_for(mesh, integrals, self.tol)
        self.histories = [self.weights]
        self.stored = problem.d * self.weights.rows
        # Two panels of weights, and the copies of a Jacobian that inverting it takes.
        self.overhead = 2 * len(self.weights.kernels) * self.weights.length * self.weights.rows
        self.overhead += 6 * problem.d**2 * setting.implicit

        self.starts, self.ends, self.lengths = mesh[:-1], mesh[1:], np.diff(mesh)
        self.forcing = problem.equation.forcing and _Lazy(problem.forcing, self.ends)
        if setting.implicit or setting.trapezoid:
            # The weight of f at the new node.
            last = 0 * self.lengths, self.lengths
            self.end_weights = tabulate(
                problem.drift_kernels,
                lambda k: rules.right_end(k, *last) if setting.trapezoid else k.integral(*last),
            )

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return what `diffuse` needs for each of the ``pieces``, or for each step if None."""
        return [noise.dW if pieces is None else pieces.sum(noise.dW)]

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        """Return what is drawn for two adjacent pieces together."""
        return [a + b for a, b in zip(earlier, later, strict=True)]

    @abstractmethod
    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array | None]:
        """Return the cell's value for each noise integral, and what only the next state gains."""

    def step(self, at: At, x: Array, drawn: Drawn, past: Past) -> Array:
        """Return the next state, with an explicit drift."""
        values, local = self.diffuse(at, x, drawn)
        f = self.problem.drift(at(self.starts), x)
        known = self.with_forcing(at, past.add(f, *values), local)
        if not self.setting.trapezoid:
            return known
        weight = at(self.end_weights)
        return known + weight * self.problem.drift(at(self.ends), known + weight * f)

    def with_forcing(self, at: At, total: Array, local: Array | None) -> Array:
        """Return the sum over the past, with all that is added to it for one node only."""
        if local is not None:
            total = total + local
        return total + at(self.forcing) if self.forcing else total

    def begin(self, source: Source) -> Run:
        return Stepper(self, source)

    def faults(self, samples: Samples) -> list[Warning]:
        message = instability(self.setting, samples)
        return [StabilityWarning(message)] if message else []


class Cells:
    """Turns chunks of the noise mesh into what a scheme draws for each whole cell of its own."""

    def __init__(self, scheme: Stepwise) -> None:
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

    def __init__(self, scheme: Stepwise, source: Source) -> None:
        self.scheme, self.problem, self._paths = scheme, scheme.problem, source.paths
        x0 = source.start()
        self.n, self.x = 0, x0 + self.problem.forcing(0.0)
        self.opening = Stretch(0, self.x[None])
        self._require_finite(self.opening)
        self._past, self._cells = Convolution(scheme.weights, x0), Cells(scheme)
        self._step = _ImplicitStep(scheme) if scheme.setting.implicit else scheme.step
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


class _ImplicitStep:
    """`Stepwise.step` with f at the new node solved for, on one block of paths."""

    def __init__(self, scheme: Stepwise) -> None:
        self._scheme, self._solve = scheme, ImplicitSolver(scheme.setting)
        self._f: Array | None = None
        # Whether no later weight of f is larger than its first.
        self._fades = not scheme.setting.trapezoid and all(
            isinstance(k, Power) and k.exponent >= 0 for k in scheme.problem.drift_kernels
        )

    def __call__(self, at: At, x: Array, drawn: Drawn, past: Convolution) -> Array:
        scheme, trapezoid = self._scheme, self._scheme.setting.trapezoid
        values, local = scheme.diffuse(at, x, drawn)
        if self._f is None:
            self._f = scheme.problem.drift(0.0, x) if trapezoid else np.zeros_like(x)
        known = scheme.with_forcing(at, past.add(self._f if trapezoid else 0.0, *values), local)
        if not np.isfinite(known).all():
            return known
        weight = at(scheme.end_weights)
        x = self._solve(at(scheme.ends), known, weight, x)
        # A stiff drift magnifies the rounding of x, and a tiny weight that of the quotient.
        self._f = (x - known) / weight
        if not self._fades:
            f = scheme.problem.drift(at(scheme.ends), x)
            agrees = np.abs(x - known - weight * f) <= 1e-15 * (np.abs(x) + np.abs(known))
            self._f = np.where(agrees | (weight == 0), f, self._f)
        if not trapezoid:
            past.revise(self._f)
        return x


class _Lazy:
    """A table of a function's values, computed when they are asked for."""

    def __init__(self, function: Callable[[float], Array], times: Array) -> None:
        self._function, self._times = function, times

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, step: int) -> Array:
        return self._function(self._times.item(step))
