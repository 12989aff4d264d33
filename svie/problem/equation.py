"""The equation, as a user writes it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from svie.problem import checks
from svie.problem.noise import GROUP

Function = Callable[[float, Any], Any]


@dataclass(frozen=True, eq=False)
class Equation:
    """A stochastic Volterra equation with weakly singular kernels::

        x(t) = x0 + forcing(t) + ∫₀ᵗ (t-s)^-alpha drift(s, x(s)) ds
                               + ∫₀ᵗ (t-s)^-beta diffusion(s, x(s)) dW(s)

    The kernels carry no 1/Γ factor: put it in the coefficients if your model has one. Either may
    be any function of the lag t - s instead. The stochastic integral is Itô's.

    Parameters
    ----------
    drift, diffusion : callable
        Functions of a float ``t`` and the states ``x`` of a block of P paths, paths last:

        ===========================  ============  =========  ====================
        \\                            x and drift   diffusion  diffusion_derivative
        ===========================  ============  =========  ====================
        scalar                       (P,)          (P,)       (P,)
        scalar, noise_dim=m          (P,)          (m, P)     (m, P)
        system, one noise each       (d, P)        (d, P)     (d, d, P)
        system, noise_dim=m          (d, P)        (d, m, P)  (d, m, d, P)
        ===========================  ============  =========  ====================

        A result may leave out the path axis, be one number, or be nested lists such as
        ``[[1, 0], [0, x[0]]]``. They are called on several threads, and on any number of paths.
    alpha : float or sequence of float
        The drift kernel's exponent, in [-1, 1); one for all components or one each. A Caputo
        derivative of order a is 1 - a.
    beta : float or sequence of float
        The noise kernel's exponent, in [-1, 1/2); one for all components or one each. A Hurst
        index H is 1/2 - H.
    drift_kernel, noise_kernel : callable or sequence
        In place of ``alpha`` and of ``beta``: a function of an array of lags in (0, T], or a list
        with a function or an exponent for each component. It may be singular at 0, if it is
        integrable there, and for the noise, square integrable.
    x0 : float, sequence of float or callable
        The start, or a function ``(rng, paths)`` that draws an array shaped like ``x``.
    noise_dim : int, optional
        The number of Brownian motions, shared by all components. Default: one for each.
    forcing : callable, optional
        A function of ``t`` that returns a number, or one for each component.
    diffusion_derivative : callable, optional
        The diffusion's derivative, with the component differentiated by on the last axis before
        the paths. Only Milstein uses it, and takes central differences without it.
    """

    drift: Function
    diffusion: Function
    _: KW_ONLY
    alpha: Any = None
    beta: Any = None
    drift_kernel: Any = None
    noise_kernel: Any = None
    x0: Any
    noise_dim: int | None = None
    forcing: Callable[[float], Any] | None = None
    diffusion_derivative: Function | None = None
    _shape: tuple[int, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checks.function("drift", self.drift, "t, x")
        checks.function("diffusion", self.diffusion, "t, x")
        if self.diffusion_derivative is not None:
            checks.function("diffusion_derivative", self.diffusion_derivative, "t, x")
        if self.forcing is not None:
            checks.function("forcing", self.forcing, "t")
        checked = {
            **self._kernel("alpha", "drift_kernel", 1.0),
            **self._kernel("beta", "noise_kernel", 0.5),
            "x0": self.x0 if callable(self.x0) else _per_component("x0", self.x0),
        }
        # A function may have a length, as np.poly1d does, but that is no number of components.
        shapes = {name: np.shape(value) for name, value in checked.items() if not callable(value)}
        if callable(self.x0):
            shapes["x0"] = _drawn_shape(self.x0)
        sizes = {name: shape[0] for name, shape in shapes.items() if shape}
        if callable(self.x0) and sizes:
            sizes.setdefault("x0", 1)
        if len(set(sizes.values())) > 1:
            found = " and ".join(f"{name} has {size}" for name, size in sizes.items())
            raise ValueError(f"The number of components must agree, but {found}.")
        checked["_shape"] = tuple(set(sizes.values()))
        if self.noise_dim is not None:
            checked["noise_dim"] = checks.count("noise_dim", self.noise_dim)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _kernel(self, short: str, name: str, limit: float) -> dict[str, Any]:
        """Return whichever is given of the exponent ``short`` and the kernel ``name``, checked."""
        exponent, kernel = getattr(self, short), getattr(self, name)
        if exponent is None and kernel is None:
            raise TypeError(f"Equation needs {short}, an exponent, or {name}, a function.")
        if kernel is None:
            return {short: exponents(short, exponent, limit)}
        if exponent is not None:
            raise ValueError(f"{name} replaces {short}, but both are given: set {short}=None.")
        if callable(kernel):
            checks.function(name, kernel, "lag")
            return {name: kernel}
        if not (isinstance(kernel, list | tuple) or np.ndim(kernel)) or not len(kernel):
            raise TypeError(
                f"{name} must be a function of the lag, or a list with a function or an exponent "
                f"for each component, but got {checks.brief(kernel)}. One exponent goes in {short}."
            )
        entries = list(kernel)
        for k, entry in enumerate(entries):
            if callable(entry):
                checks.function(f"{name}[{k}]", entry, "lag")
            else:
                number = checks.number(f"{name}[{k}], if no function,", entry)
                entries[k] = exponents(f"The exponent {name}[{k}]", number, limit)
        return {name: tuple(entries)}


def exponents(name: str, value: Any, limit: float) -> Any:
    """Return a kernel's exponent, or a read-only vector of them, each in [-1, limit)."""
    result = _per_component(name, value)
    if np.min(result) < -1 or np.max(result) >= limit:
        raise ValueError(f"{name} must lie in [-1, {limit:g}), but got {checks.brief(value)}.")
    return result


def _per_component(name: str, value: Any) -> Any:
    array = checks.reals(name, value).copy()
    if array.ndim > 1 or not array.size:
        raise ValueError(
            f"{name} must be a number or one number per component, but has shape {array.shape}."
        )
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _drawn_shape(x0: Callable[..., Any]) -> tuple[int, ...]:
    """Draw a random start once, to learn the number of components."""
    checks.function("x0", x0, "rng, paths")
    drawn = x0(np.random.default_rng(0), GROUP)
    if isinstance(drawn, list | tuple) and any(np.ndim(row) for row in drawn):
        return (len(drawn),)
    shape = checks.reals("The result of x0(rng, paths)", drawn).shape
    if len(shape) not in (1, 2) or shape[-1] != GROUP:
        raise ValueError(
            f"x0(rng, {GROUP}) returned shape {shape}, but needs ({GROUP},), or (d, {GROUP}) "
            "for a system: paths last."
        )
    return shape[:-1]
