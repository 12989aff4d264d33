"""An equation in the one layout that the schemes work in.

States are (d, P) and increments (m, P), also for a scalar equation. The diffusion is (d, P) when
each component has its own noise (``diagonal``), and (d, m, P) otherwise.
"""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.coefficients import Coefficient, differentiate, explain_singular, singular
from svie.problem.equation import Equation
from svie.problem.exceptions import Singular
from svie.problem.kernels import Kernel, Power
from svie.problem.noise import GROUP, Seed, Stream, generators
from svie.problem.shapes import conform
from svie.problem.tabulated import Tabulated, product


class Problem:
    """Calls an equation's functions safely, and checks what they return."""

    def __init__(self, equation: Equation, T: float) -> None:
        if not isinstance(equation, Equation):
            raise TypeError(f"equation must be a svie.Equation, but got {checks.brief(equation)}.")
        self.equation = equation
        self.shape = equation._shape
        self.d = self.shape[0] if self.shape else 1
        self.diagonal = equation.noise_dim is None
        self.m = equation.noise_dim or self.d
        noises = () if self.diagonal else (self.m,)
        self.noise_shape = noises or self.shape
        self.drift_kernels = _kernels(
            "drift_kernel", equation.drift_kernel, equation.alpha, self.d, T
        )
        self.noise_kernels = _kernels(
            "noise_kernel", equation.noise_kernel, equation.beta, self.d, T
        )
        for kernel in self.noise_kernels:
            if isinstance(kernel, Tabulated):
                product(kernel, kernel)  # refuses one that is not square integrable
        self.random_start = callable(equation.x0)

        components = "components, " * len(self.shape)
        both = components + "noises, " * len(noises)
        why = "" if self.diagonal else f" (noise_dim={self.m})"
        self._axes = f"{components}paths"
        self.drift = Coefficient("drift", equation.drift, self.shape, self.shape, self._axes)
        hint = " (set noise_dim for shared noises)" if self.diagonal else why
        self.diffusion = Coefficient(
            "diffusion",
            equation.diffusion,
            self.shape,
            (*self.shape, *noises),
            f"{both}paths{hint}",
        )
        self.derivative = equation.diffusion_derivative and Coefficient(
            "diffusion_derivative",
            equation.diffusion_derivative,
            self.shape,
            (*self.shape, *noises, *self.shape),
            f"{both}{components}paths{why}",
        )

    def start(self, seed: Seed | None, paths: range) -> Array:
        """Return x0 for a block of paths."""
        x0 = self.equation.x0
        if not self.random_start:
            return np.full((self.d, len(paths)), np.reshape(x0, (-1, 1)))
        assert seed is not None
        groups = [
            conform("x0", x0(rng, GROUP), self.shape, GROUP, self._axes)
            for rng in generators(seed, Stream.START, paths)
        ]
        return np.concatenate(groups, axis=-1).reshape(self.d, -1)[:, : len(paths)]

    def forcing(self, t: float) -> Array:
        """Return the forcing as a column (d, 1)."""
        if self.equation.forcing is None:
            return np.zeros((self.d, 1))
        try:
            value = self.equation.forcing(t)
        except (ValueError, ZeroDivisionError) as error:
            explain_singular("forcing", error, t)
            raise
        return conform("forcing", value, self.shape, 1, self._axes).reshape(self.d, 1)

    def diffusion_derivative(self, t: float, x: Array, g: Array, root: Array | float) -> Array:
        """Return (d, d, P), or (d, m, d, P), the last component axis being the derivative's.

        ``g`` is the diffusion at x, and ``root`` the square root of the step, times the noise
        kernel's size.
        """
        if self.derivative:
            slope = self.derivative(t, x)
            return slope if self.shape else slope[..., None, :]
        # A share of how far the noise moves each component, so neither units nor origin matter.
        # The share of x keeps rounding in check where the noise is small.
        return differentiate(self.diffusion, t, x, self.reach(g, 1e-4 * root) + 1e-8 * np.abs(x))

    def reach(self, g: Array, root: Array | float) -> Array:
        """Return how far (d, P) the diffusion g moves each component, if dW is about ``root``."""
        return root * (np.abs(g) if self.diagonal else np.abs(g).sum(axis=1))

    def apply(self, g: Array, dW: Array) -> Array:
        """Return g dW as (d, P)."""
        if self.diagonal:
            return g * dW
        product: Array = np.einsum("ijp,jp->ip", g, dW)
        return product

    def rehearse(self, x: Array) -> None:
        """Try the coefficients on more paths, if this number could hide a wrong shape."""
        if x.shape[-1] in (1, self.d, self.m):
            wider = np.repeat(x[:, :1], min({2, 3, 4} - {self.d, self.m}), axis=1)
            for call in (self.drift, self.diffusion, self.derivative):
                if call:
                    with suppress(Singular):  # the run may not need it at t = 0
                        call(0.0, wider)

    def singularity(self, start: float, end: float, x: Array) -> str | None:
        """Describe a coefficient that is finite at x inside a cell, but not at one of its ends."""
        for call, t in itertools.product((self.drift, self.diffusion), (start, end)):
            with suppress(Exception):  # there is an error to report already
                if np.isfinite(call((start + end) / 2, x)).all() > np.isfinite(call(t, x)).all():
                    return singular(call.name, t)
        return None


def _kernels(name: str, given: Any, exponents: Any, d: int, T: float) -> list[Kernel]:
    """Return each component's kernel on the lags up to T."""
    if callable(given):
        return [Tabulated(name, given, T)] * d
    entries = given or np.full(d, exponents).tolist()
    kernels: dict[int, Kernel] = {}
    for k, entry in enumerate(entries):
        if id(entry) not in kernels:
            kernels[id(entry)] = (
                Tabulated(f"{name}[{k}]", entry, T) if callable(entry) else Power(entry)
            )
    return [kernels[id(entry)] for entry in entries]
