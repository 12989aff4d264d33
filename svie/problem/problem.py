"""An equation in the one layout that the schemes work in.

States are (d, P) and increments (m, P), also for a scalar equation. The diffusion is (d, P) when
each component has its own noise (``diagonal``), and (d, m, P) otherwise.
"""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from svie.problem import checks, slips
from svie.problem.arrays import Array
from svie.problem.coefficients import Coefficient, differentiate
from svie.problem.equation import Equation
from svie.problem.kernel_function import takes_two_times
from svie.problem.kernels import Kernel, Power
from svie.problem.noise import GROUP, Seed, Stream, generators
from svie.problem.shapes import conform
from svie.problem.tabulated import Tabulated
from svie.problem.two_times import TwoTimes

# The difference step for g' is this share of how far the noise moves a component in one cell, so
# that neither units nor origin matter. A share of x keeps rounding in check if the noise is small.
_SHARE_OF_REACH = 1e-4
_SHARE_OF_STATE = 1e-8


class Problem:
    """An ``equation`` on [0, T]. It calls the user's functions, and checks what they return.

    ``mesh`` is the finest that it will be solved on: what that resolves of a kernel is seen.

    Attributes
    ----------
    d, m : int
        The numbers of components and of noises.
    diagonal : bool
        Whether each component has a noise of its own.
    shape, noise_shape : tuple
        Of one path's state and increment, as the user sees them: () in a scalar equation.
    telling_paths : int
        The fewest paths whose axis cannot pass for another one, nor broadcast.
    brownian : tuple of bool
        Whether each noise is a Brownian motion.
    drift, diffusion, derivative : Coefficient
        The last is None unless the user gave it.
    drift_kernels, noise_kernels : list of Kernel
        One for each component.
    """

    def __init__(self, equation: Equation, T: float, mesh: Array | None = None) -> None:
        if not isinstance(equation, Equation):
            raise TypeError(f"equation must be a svie.Equation, but got {checks.brief(equation)}.")
        self.equation = equation
        self.shape = equation._shape
        self.d = self.shape[0] if self.shape else 1
        self.diagonal = equation.noise_dim is None
        self.m = equation.noise_dim or self.d
        self.noise_shape = self.shape if self.diagonal else (self.m,)
        self.random_start = callable(equation.x0)
        self.telling_paths = min({2, 3, 4} - {self.d, self.m})

        is_list = isinstance(equation.noise, tuple)
        self.noises = equation.noise if is_list else (equation.noise,) * self.m
        self.brownian = tuple(noise is None for noise in self.noises)

        self.drift_kernels = self._kernels("drift_kernel", equation.alpha, T, mesh)
        self.noise_kernels = self._kernels("noise_kernel", equation.beta, T, mesh)
        if any(self.brownian):
            for kernel in dict.fromkeys(self.noise_kernels):
                kernel.require_square_integrable()

        # Each axis of a result, with the name that an error gives it.
        components = [(self.d, "components")] if self.shape else []
        noises = [] if self.diagonal else [(self.m, "noises")]
        given = "" if self.diagonal else f" (noise_dim={self.m})"
        hint = given or " (set noise_dim for shared noises)"
        self._state_axes = "components, paths" if self.shape else "paths"
        self.drift = self._coefficient("drift", components)
        self.diffusion = self._coefficient("diffusion", components + noises, hint)
        self.derivative = None
        if equation.diffusion_derivative is not None:
            axes = components + noises + components
            self.derivative = self._coefficient("diffusion_derivative", axes, given)

    def start(self, seed: Seed | None, paths: range) -> Array:
        """Return x0 (d, P) for a block of paths."""
        x0 = self.equation.x0
        if not self.random_start:
            return np.full((self.d, len(paths)), np.reshape(x0, (-1, 1)))
        assert seed is not None
        groups = [
            self.as_state("x0", x0(rng, GROUP), GROUP)
            for rng in generators(seed, Stream.START, paths)
        ]
        return np.concatenate(groups, axis=1)[:, : len(paths)]

    def forcing(self, t: float) -> Array:
        """Return the forcing as a column (d, 1)."""
        forcing = self.equation.forcing
        if forcing is None:
            return np.zeros((self.d, 1))
        try:
            return self.as_state("forcing", forcing(t), 1)
        except slips.ERRORS as error:
            slips.explain_time("forcing", error, t, forcing)
            raise

    def as_state(self, name: str, value: Any, paths: int) -> Array:
        """Return a new array (d, P) from a ``value`` in any form that a drift may return."""
        return conform(name, value, self.shape, paths, self._state_axes).reshape(self.d, paths)

    def diffusion_derivative(
        self, t: float, x: Array, g: Array, typical_dW: Array | float
    ) -> Array:
        """Return (d, d, P), or (d, m, d, P), the last component axis being the derivative's.

        ``g`` is the diffusion at x, and ``typical_dW`` the square root of the step, times the
        noise kernel's size.
        """
        if self.derivative:
            slope = self.derivative(t, x)
            return slope if self.shape else slope[..., None, :]
        steps = self.reach(g, _SHARE_OF_REACH * typical_dW) + _SHARE_OF_STATE * np.abs(x)
        return differentiate(self.diffusion, t, x, steps)

    def reach(self, g: Array, typical_dW: Array | float) -> Array:
        """Return how far (d, P) the diffusion g moves each component, with such an increment."""
        return typical_dW * (np.abs(g) if self.diagonal else np.abs(g).sum(axis=1))

    def apply(self, g: Array, dW: Array) -> Array:
        """Return g dW as (d, P)."""
        if self.diagonal:
            return g * dW
        product: Array = np.einsum("ijp,jp->ip", g, dW)
        return product

    def singularity(self, start: float, end: float, x: Array) -> str | None:
        """Describe a coefficient that is finite at x inside a cell, but not at one of its ends."""
        for call, t in itertools.product((self.drift, self.diffusion), (start, end)):
            with suppress(Exception):  # there is an error to report already
                if np.isfinite(call((start + end) / 2, x)).all() > np.isfinite(call(t, x)).all():
                    return slips.singular(call.name, t)
        return None

    def _coefficient(self, name: str, axes: list[tuple[int, str]], hint: str = "") -> Coefficient:
        shape = tuple(size for size, _ in axes)
        words = ", ".join([*(word for _, word in axes), "paths"])
        function = getattr(self.equation, name)
        return Coefficient(name, function, bool(self.shape), shape, words + hint)

    def _kernels(self, name: str, exponents: Any, T: float, mesh: Array | None) -> list[Kernel]:
        """Return each component's kernel, from the argument ``name`` or else the ``exponents``."""
        given = getattr(self.equation, name)
        if callable(given):
            return [_from_function(name, given, T, mesh)] * self.d
        entries = given or np.full(self.d, exponents).tolist()
        # Components with the same function share one kernel.
        kernels: dict[int, Kernel] = {}
        for k, entry in enumerate(entries):
            if id(entry) in kernels:
                continue
            if callable(entry):
                kernels[id(entry)] = _from_function(f"{name}[{k}]", entry, T, mesh)
            else:
                kernels[id(entry)] = Power(entry)
        return [kernels[id(entry)] for entry in entries]


def _from_function(name: str, function: Any, T: float, mesh: Array | None) -> Kernel:
    if takes_two_times(function):
        return TwoTimes(name, function, T)
    return Tabulated(name, function, T, mesh)
