"""A user's function as a scheme, and what it is given: the noise, and the sum over the past."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from svie.history import rules
from svie.history.convolution import Convolution
from svie.history.weights import Integral, Weights, weights_for
from svie.problem import checks, slips
from svie.problem.arrays import Array
from svie.problem.equation import Equation
from svie.problem.exceptions import SolverError
from svie.problem.noise import Stream, generators
from svie.problem.pieces import Pieces
from svie.problem.problem import Problem
from svie.problem.shapes import real_result
from svie.problem.source import Noise, Source
from svie.schemes.scheme import Run, Scheme, Setting, Stretch, first_not_finite


class History:
    """The sum over the past, for one block of paths. `Sample.history` starts it.

    Each cell stores a drift value and a noise value. The state at a node is x0, plus the forcing,
    plus these values with the weights of (3.6). States are shaped as a coefficient gets them.

    Attributes
    ----------
    start : ndarray
        The state at time 0, with the forcing.
    """

    def __init__(self, problem: Problem, weights: Weights, x0: Array) -> None:
        self._problem = problem
        self._weights = weights
        self._sum = Convolution(weights, x0)
        self._paths = x0.shape[1]
        self._shape = (*problem.shape, self._paths)
        self._cells = 0
        # The newest cell's drift value as it was added, and the state that it led to: (d, P).
        self._added_drift = np.empty_like(x0)
        self._added_state = x0
        self.start = (x0 + problem.forcing(0.0)).reshape(self._shape)

    def add(self, drift: Any, noise: Any) -> Array:
        """Store the next cell's two values, and return the state at its end.

        Each may have any form that a drift may return. With f and g dW this is "fast_em", or
        "averaged" for a sum that was started with ``averaged=True``.
        """
        if self._cells == self._weights.steps:
            raise ValueError(
                f"add was called more than {self._cells} times, but the mesh has {self._cells} "
                "cells: add one for each row of sample.dW, and use revise to change the newest."
            )
        drift = self._as_state("add", "drift", drift)
        noise = self._as_state("add", "noise", noise)
        self._added_drift[...] = drift
        self._added_state = self._sum.add(drift, noise)
        self._cells += 1
        if self._problem.equation.forcing is not None:
            self._added_state += self._problem.forcing(self._weights.mesh.item(self._cells))
        return self._added_state.reshape(self._shape).copy()

    @property
    def last_weight(self) -> Any:
        """The newest cell's weight on its drift value: a number, or (d, 1) for a system."""
        weight = self._last_weight("last_weight")
        return weight if self._problem.shape else weight.item()

    def revise(self, drift: Any) -> Array:
        """Replace the newest cell's drift value, also for later nodes, and return the new state."""
        weight = self._last_weight("revise")
        drift = self._as_state("revise", "drift", drift)
        self._sum.revise(drift)
        state = self._added_state + weight * (drift - self._added_drift)
        return state.reshape(self._shape)

    def _last_weight(self, asked: str) -> Array:
        """Return it as (d, 1)."""
        if not self._cells:
            raise ValueError(
                f"{asked} concerns the newest cell, but there is none: call add first."
            )
        drift_weights = self._weights.last_weights(self._cells - 1)[:, :1]
        return np.full((self._problem.d, 1), drift_weights)

    def _as_state(self, method: str, argument: str, value: Any) -> Array:
        """Return ``value`` as (d, P)."""
        if type(value) is np.ndarray and value.shape == self._shape and value.dtype == float:
            return value.reshape(-1, self._paths)
        name = f"The {argument} expression in the call of {method}"
        return self._problem.as_state(name, value, self._paths)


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
    _new_history: Callable[[bool], History] = field(repr=False)

    def history(self, averaged: bool = False) -> History:
        """Start a sum over the past, with the equation's kernels and the call's ``tol``.

        The noise kernel is taken at each cell's left end, or else ``averaged`` over the cell.
        """
        return self._new_history(checks.flag("averaged", averaged))


UserFunction = Callable[[Equation, Array, Sample], Any]


class UserScheme(Scheme):
    """The function passed as ``argument``. Its generator is the block's ``stream``-th."""

    streams = False
    obstacle = "a scheme of your own runs as it is written"

    def __init__(self, setting: Setting, function: UserFunction, argument: str, stream: int):
        super().__init__(setting)
        self.function = function
        self.argument = argument
        self.stream = stream
        # By whether the noise kernel is averaged. They are made when a block first asks.
        self._weights: dict[bool, Weights] = {}

    @property
    def tol(self) -> float:
        """0, until the function has asked for our sum over the past."""
        return super().tol if self._weights else 0.0

    def begin(self, source: Source) -> Run:
        return _UserRun(self, source)

    def states(self, source: Source) -> Array:
        """Return the checked states (nodes, d, P) of one block."""
        problem = self.problem
        mesh = self.setting.mesh
        paths = len(source.paths)
        with slips.explaining_caret(self.argument):
            result = self.function(problem.equation, mesh.copy(), self._sample(source))

        x = real_result(self.argument, result)
        if not isinstance(result, list):  # the function may fill the same array again
            x = x.copy()
        needed = (len(mesh), *problem.shape, paths)
        if x.shape != needed:
            axes = "every node, components, paths" if problem.shape else "every node, paths"
            raise ValueError(
                f"{self.argument} returned shape {x.shape}, but needs {needed}: {axes}."
            )
        x = x.reshape(len(mesh), problem.d, paths)
        if failure := first_not_finite(x):
            node, path, _ = failure
            raise SolverError(
                f"{self.setting.place(node, source.paths[path])}, {self.argument} returned a "
                f"state that is not finite, with N = {self.setting.steps}."
            )
        return x

    def _sample(self, source: Source) -> Sample:
        assert source.seed is not None
        paths = len(source.paths)
        increment_shape = (-1, *self.problem.noise_shape, paths)
        fine_dW = source.increments
        whole_path = Noise(0, fine_dW, fine_dW[:, :0])
        dW = Pieces(whole_path, self.setting.nodes).sum(fine_dW)
        x0 = source.start()
        (parent,) = generators(source.seed, Stream.USER, source.paths[:1])
        return Sample(
            dW=dW.reshape(increment_shape),
            x0=x0.reshape(*self.problem.shape, paths).copy(),
            rng=parent.spawn(self.stream + 1)[-1],
            noise_mesh=source.mesh.copy(),
            fine_dW=fine_dW.reshape(increment_shape),
            _new_history=partial(self._history, x0),
        )

    def _history(self, x0: Array, averaged: bool) -> History:
        if averaged not in self._weights:
            integrals = [
                Integral(self.problem.drift_kernels, rules.integral),
                Integral(self.problem.noise_kernels, rules.average if averaged else rules.left),
            ]
            self._weights[averaged] = weights_for(self.setting.mesh, integrals, super().tol)
        return History(self.problem, self._weights[averaged], x0)


class _UserRun:
    """The function wants whole paths of noise, so it is called with the last chunk."""

    def __init__(self, scheme: UserScheme, source: Source) -> None:
        self._scheme = scheme
        self._source = source
        self.opening = Stretch(0, np.empty((0, scheme.problem.d, len(source.paths))))

    def feed(self, noise: Noise) -> Stretch:
        if noise.first + len(noise.dW) < len(self._source.mesh) - 1:
            return self.opening
        return Stretch(0, self._scheme.states(self._source))
