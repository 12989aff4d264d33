"""The equation, as a user writes it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from svie.problem import checks, slips
from svie.problem.kernel_function import check_kernel_function
from svie.problem.noise import GROUP

Function = Callable[[float, Any], Any]

# The two ways to give each kernel.
_EXPONENT_OF = {"drift_kernel": "alpha", "noise_kernel": "beta"}
# A longer list of numbers, in an equation with one start, is likelier to be a kernel's values.
_MOST_LIKELY_EXPONENTS = 16
_SEVERAL = checks.recipe("several kernels on one unknown")


@dataclass(frozen=True, eq=False)
class Equation:
    """A stochastic Volterra equation with weakly singular kernels::

        x(t) = x0 + forcing(t) + ∫₀ᵗ (t-s)^-alpha drift(s, x(s)) ds
                               + ∫₀ᵗ (t-s)^-beta diffusion(s, x(s)) dW(s)

    The kernels carry no 1/Γ factor: put it in the coefficients if your model has one. Either may
    be any function of the lag t - s instead, or of both times. The stochastic integral is Itô's.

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
        In place of ``alpha`` and of ``beta``: a function, or a list with a function or an exponent
        for each component. A function of one argument gets an array of lags in (0, T]. One with two
        required arguments is K(t, s), and gets arrays with s < t. It may be singular at s = t and
        at s = 0, if it is integrable there, and for the noise, square integrable.
    x0 : float, sequence of float or callable
        The start, or a function ``(rng, paths)`` that draws an array shaped like ``x``.
    noise_dim : int, optional
        The number of noises, shared by all components. Default: one for each.
    noise : callable or sequence, optional
        In place of Brownian motion: a function ``(rng, mesh, paths)`` that draws increments
        (steps, paths) from ``rng``, such as `fractional_noise` gives. It is called for each noise
        in turn, and for 64 paths at a time. A list has one for each noise, or None for a Brownian
        one. The integral is then the limit of sums with the diffusion at each cell's left end.
        If no noise is Brownian, the noise kernel need only be integrable, so beta may be up to 1.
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
    noise: Any = None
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
        if self.noise_dim is not None:
            self._set("noise_dim", checks.count("noise_dim", self.noise_dim))
        self._set("noise", _checked_noise(self.noise))

        # Itô's integral needs the kernel's square to be integrable, and a sum only the kernel.
        beta_limit = 0.5 if any(_brownian(self.noise)) else 1.0
        self._check_kernel("drift_kernel", 1.0)
        self._check_kernel("noise_kernel", beta_limit)
        if not callable(self.x0):
            self._set("x0", _per_component("x0", self.x0))
        self._set("_shape", self._state_shape())
        self._require_a_noise_for_each()

    def _set(self, name: str, checked: Any) -> None:
        object.__setattr__(self, name, checked)

    def _check_kernel(self, kernel_name: str, limit: float) -> None:
        """Check whichever is given of a kernel and its exponent, which is below ``limit``."""
        exponent_name = _EXPONENT_OF[kernel_name]
        exponent = getattr(self, exponent_name)
        kernel = getattr(self, kernel_name)
        if exponent is None and kernel is None:
            raise TypeError(
                f"Equation needs {exponent_name}, an exponent, or {kernel_name}, a function."
            )
        if exponent is not None and kernel is not None:
            raise ValueError(
                f"{kernel_name} replaces {exponent_name}, but both are given: "
                f"set {exponent_name}=None. {_SEVERAL}"
            )
        if callable(exponent):
            raise TypeError(
                f"{exponent_name} must be a number, or one for each component. Give a variable "
                f"order as {kernel_name}=lambda t, s: (t - s) ** -order(t)."
            )
        if kernel is None:
            self._set(exponent_name, exponents(exponent_name, exponent, limit, kernel_name))
        else:
            self._set(kernel_name, _checked_kernel(kernel_name, kernel, limit))

    def _state_shape(self) -> tuple[int, ...]:
        """Return () for a scalar equation, and (d,) for a system."""
        sizes = {}
        for name in "alpha", "drift_kernel", "beta", "noise_kernel", "x0":
            value = getattr(self, name)
            # Not a function's length: np.poly1d has one, but that is no number of components.
            if isinstance(value, tuple | np.ndarray):
                sizes[name] = len(value)
        if callable(self.x0):
            drawn = _drawn_shape(self.x0)
            if drawn or sizes:
                sizes["x0"] = drawn[0] if drawn else 1

        if len(set(sizes.values())) > 1:
            found = " and ".join(f"{name} has {size}" for name, size in sizes.items())
            raise ValueError(f"The number of components must agree, but {found}. {_SEVERAL}")
        if sizes and "x0" not in sizes:
            self._doubt_long_lists(list(sizes))
        return tuple(set(sizes.values()))

    def _doubt_long_lists(self, names: list[str]) -> None:
        """Warn if the arguments that make this a system all look like a kernel's values."""
        for name in names:
            entries = getattr(self, name)
            if name not in _EXPONENT_OF or len(entries) <= _MOST_LIKELY_EXPONENTS:
                return
            if any(map(callable, entries)):
                return
        name = names[0]
        count = len(getattr(self, name))
        checks.warn(
            f"{name} holds {count} numbers, which are read as the exponents of {count} "
            f"components. If they are a kernel's values, give {name}=lambda u: np.interp(u, lags, "
            f"values). If they are exponents, give them as {_EXPONENT_OF[name]}."
        )

    def _require_a_noise_for_each(self) -> None:
        if not isinstance(self.noise, tuple):
            return
        components = self._shape[0] if self._shape else 1
        noises = self.noise_dim or components
        if len(self.noise) != noises:
            raise ValueError(
                f"noise lists {len(self.noise)}, but the equation has {noises}: give a function or "
                f"None for each noise, or set noise_dim={len(self.noise)}."
            )


def exponents(name: str, value: Any, limit: float, kernel_name: str = "") -> Any:
    """Return a kernel's exponent, or a read-only vector of them, each in [-1, limit).

    ``kernel_name`` is the argument that takes a kernel which rises faster.
    """
    result = _per_component(name, value)
    lowest = np.min(result)
    if lowest >= -1 and np.max(result) < limit:
        return result
    message = f"{name} must lie in [-1, {limit:g}), but got {checks.brief(value)}."
    if lowest < -1 and kernel_name:
        message += f" Give a higher power as a function: {kernel_name}=lambda u: u**{-lowest:g}."
    elif kernel_name == "noise_kernel" and limit <= np.max(result) < 1:
        message += " It may go up to 1 only if none of the equation's noises is Brownian."
    raise ValueError(message)


def _checked_kernel(name: str, kernel: Any, limit: float) -> Any:
    """Return a function, or a tuple with a function or an exponent for each component."""
    if callable(kernel):
        check_kernel_function(name, kernel)
        return kernel
    if not _is_list(kernel):
        raise TypeError(
            f"{name} must be a function, or a list with a function or an exponent for "
            f"each component, but got {checks.brief(kernel)}. One exponent goes in "
            f"{_EXPONENT_OF[name]}."
        )
    entries = []
    for k, entry in enumerate(kernel):
        if callable(entry):
            check_kernel_function(f"{name}[{k}]", entry)
            entries.append(entry)
            continue
        exponent = checks.number(f"{name}[{k}], if no function,", entry)
        try:
            entries.append(exponents(f"The exponent {name}[{k}]", exponent, limit, name))
        except ValueError as error:
            raise ValueError(
                f"{error} If these are a kernel's values, give "
                f"{name}=lambda u: np.interp(u, lags, values)."
            ) from None
    return tuple(entries)


def _checked_noise(noise: Any) -> Any:
    """Return None if all noises are Brownian, a function for all, or a tuple with one for each."""
    if noise is None:
        return None
    if not isinstance(noise, list | tuple):
        if isinstance(noise, np.ndarray):
            raise TypeError("noise must be a function of (rng, mesh, paths). Give an array as dW.")
        checks.function("noise", noise, "rng, mesh, paths")
        return noise
    for k, entry in enumerate(noise):
        if entry is not None:
            checks.function(f"noise[{k}], if not None,", entry, "rng, mesh, paths")
    return tuple(noise)


def _brownian(noise: Any) -> list[bool]:
    """Return whether each entry of a checked ``noise`` is Brownian."""
    entries = noise if isinstance(noise, tuple) else [noise]
    return [entry is None for entry in entries]


def _is_list(value: Any) -> bool:
    """Whether ``value`` is a list, a tuple or an array, and not empty."""
    is_sequence = isinstance(value, list | tuple) or np.ndim(value) > 0
    return is_sequence and len(value) > 0


def _per_component(name: str, value: Any) -> Any:
    """Return a float, or a read-only vector."""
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
    with slips.explaining_caret("x0"):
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
