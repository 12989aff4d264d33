"""Schemes that go cell by cell: their weights, and the part of a step that they share."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from svie.history import rules
from svie.history.convolution import Convolution
from svie.history.weights import Integral, weights_for
from svie.implicit.solver import ImplicitSolver
from svie.problem.checks import Array
from svie.problem.kernels import tabulate
from svie.problem.pieces import Pieces
from svie.problem.source import Noise, Source
from svie.schemes.scheme import NoiseWeights, Run, Scheme, Setting
from svie.schemes.stepper import Drawn, Stepper

DEFAULT_TOL = 1e-8

At = Callable[[Any], Any]
"""Picks the current step's entry from a table that has one for each step."""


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
            self.noise_weights = NoiseWeights(mesh, noise_rule)
        self.weights = weights_for(mesh, integrals, self.tol)
        self.histories = [self.weights]
        self.stored = problem.d * self.weights.rows
        # Two panels of weights, and the copies of a Jacobian that inverting it takes.
        self.overhead = 2 * len(self.weights.kernels) * self.weights.length * self.weights.rows
        self.overhead += 6 * problem.d**2 * setting.implicit

        self.starts, self.ends, self.lengths = mesh[:-1], mesh[1:], setting.lengths
        forced = problem.equation.forcing is not None
        self.forcing = _Lazy(problem.forcing, self.ends) if forced else None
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

    def implicit_step(
        self, solver: ImplicitSolver, at: At, x: Array, drawn: Drawn, past: Convolution
    ) -> Array:
        """Return the next state, with f there solved for."""
        values, local = self.diffuse(at, x, drawn)
        # For the trapezoid rule a cell stores f at its left node. Otherwise it stores f at its
        # right node, for which 0 stands in until that is found.
        f = solver.last_drift(x) if self.setting.trapezoid else 0.0
        known = self.with_forcing(at, past.add(f, *values), local)
        if not np.isfinite(known).all():
            return known
        x = solver(at(self.ends), known, at(self.end_weights), x)
        if not self.setting.trapezoid:
            past.revise(solver.last_drift(x))
        return x

    def step_for_block(self) -> Callable[..., Array]:
        """Return the step for a new block of paths. An implicit one keeps state."""
        if self.setting.implicit:
            solver = ImplicitSolver(self.problem, self.setting.mesh, self.setting.trapezoid)
            return functools.partial(self.implicit_step, solver)
        return self.step

    def with_forcing(self, at: At, total: Array, local: Array | None) -> Array:
        """Return the sum over the past, with all that is added to it for one node only."""
        if local is not None:
            total = total + local
        return total + at(self.forcing) if self.forcing else total

    def begin(self, source: Source) -> Run:
        return Stepper(self, source)


class _Lazy:
    """A table of a function's values, computed when they are asked for."""

    def __init__(self, function: Callable[[float], Array], times: Array) -> None:
        self._function, self._times = function, times

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, step: int) -> Array:
        return self._function(self._times.item(step))
