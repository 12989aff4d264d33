"""Whether a step is short enough for the explicit drift.

A mode of the drift with Jacobian eigenvalue -λ has z = λ h^a / a, with a = 1 - alpha. On a uniform
mesh the scheme multiplies it by 1/ζ each step, where 1 + z (1 - ζ) Li_{-a}(ζ) = 0. The longest step
stands for h on any other mesh.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import factorial, zeta

from svie.problem.checks import MOST_STEPS, Array
from svie.problem.coefficients import differentiate
from svie.problem.problem import Problem

# Larger systems are probed in a Krylov space of this size, so that the cost stays linear in d.
_KRYLOV = 12


class Fault(NamedTuple):
    """An unstable mode, in words for a warning."""

    message: str
    certain: bool
    """False for a slowly growing oscillation, which matters only if it lasts."""


def stability_limit(a: float) -> float:
    """Return the largest stable real z, 1 / (2 η(-a)), with Dirichlet's eta function."""
    return float(1 / (2 * (1 - 2 ** (1 + a)) * zeta(-a)))


def steps_needed(steps: int, excess: float, a: float) -> str:
    """Return, in words, the N at which z has shrunk by the factor ``excess``."""
    digits = math.log10(steps) + math.log10(excess) / a
    if digits < math.log10(MOST_STEPS):
        return f"N = {math.floor(10**digits) + 1} steps"
    size = f"{10**digits:.1e}" if digits < 300 else f"10^{digits:.0f}"
    return f"N = {size} steps, which is past the limit of {MOST_STEPS:.0e}; a shorter T needs fewer"


def instability(problem: Problem, mesh: Array, samples: list[tuple[float, Array]]) -> str | None:
    """Describe the first instability seen at the ``samples`` (t, x) of a run, if there is one."""
    steps, longest = len(mesh) - 1, float(np.diff(mesh).max())
    a = 1 - np.array([kernel.exponent for kernel in problem.drift_kernels])
    weight, doubts = longest**a / a, []
    for t, x in samples:
        faults = [_judge(z, order, steps) for z, order in _modes(problem, t, x, weight)]
        if fault := max(filter(None, faults), key=lambda fault: fault.certain, default=None):
            doubts.append(
                f"The longest step, {longest:.3g}, is too long for the explicit drift at "
                f"t = {t:.3g}: {fault.message}"
            )
            if fault.certain or 2 * len(doubts) >= len(samples):
                return doubts[-1]
    return None


def _modes(problem: Problem, t: float, x: Array, weight: Array) -> list[tuple[complex, float]]:
    """Return each z of the Jacobian's mean over paths, largest first, with its a."""
    a = 1 - np.array([kernel.exponent for kernel in problem.drift_kernels])
    if problem.d <= _KRYLOV:
        basis = np.eye(problem.d)
        matrix = -weight[:, None] * differentiate(problem.drift, t, x).mean(axis=-1)
    else:
        basis, matrix = _project(problem, t, x, weight)
    if not np.isfinite(matrix).all():
        return []
    if problem.d == 1:
        return [(complex(matrix[0, 0]), float(a[0]))]
    values, vectors = np.linalg.eig(matrix)
    # With several exponents, a mode's own is d log z / d log h.
    orders = np.diag(np.linalg.pinv(vectors) @ (basis.T * a) @ basis @ vectors).real
    orders = orders.clip(a.min(), a.max())
    modes = [(complex(z), float(order)) for z, order in zip(values, orders, strict=True)]
    return sorted((mode for mode in modes if mode[0].imag >= 0), key=lambda mode: -abs(mode[0]))


def _project(problem: Problem, t: float, x: Array, weight: Array) -> tuple[Array, Array]:
    """Arnoldi's method, from directional differences of the drift."""
    step = 6e-6 * max(float(np.abs(x).max()), 1e-3)
    basis, images = np.zeros((2, problem.d, _KRYLOV))
    vector = np.cos(np.arange(problem.d) ** 2)  # any start without a pattern will do
    for k in range(_KRYLOV):
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
            vector /= np.linalg.norm(vector) or 1
        shift = step * vector[:, None]
        below = problem.drift(t, x - shift).mean(axis=1)
        image = weight * (below - problem.drift(t, x + shift).mean(axis=1)) / (2 * step)
        basis[:, k], images[:, k], vector = vector, image, image
    return basis, basis.T @ images


def _judge(z: complex, a: float, steps: int) -> Fault | None:
    size = f"|slope| h^a / a, with a = 1 - alpha, is {abs(z):.3g}"
    if abs(np.angle(-z)) < a * np.pi / 2 - 1e-6 and abs(z) >= 1:
        # The implicit step would find a false root here, so it is no remedy.
        return Fault(
            f"{size}, and must stay below 1 where the drift makes the solution grow. "
            f"Use more than {steps_needed(steps, abs(z), a)}.",
            True,
        )
    if abs(z.imag) <= 1e-6 * abs(z):
        if z.real < 1 or z.real < (limit := stability_limit(a)):
            return None
        return Fault(
            f"{size}, past the stability limit {limit:.4g}. Use implicit=True, "
            f"or at least {steps_needed(steps, z.real / limit, a)}.",
            True,
        )
    if not _outgrows(z, a, steps):
        return None
    # N is found within a tenth; z falls like N^-a, and is certainly too large while above 2.
    factor = 1.0 if abs(z) <= 2 else math.exp(min(math.log(abs(z) / 2) / a, 600))
    while factor < 1e12 and _outgrows(z * factor**-a, a, steps * factor):
        factor *= 1.1
    return Fault(
        f"{size}, and an oscillation grows spuriously. Use implicit=True, "
        f"or at least {steps_needed(steps, factor, 1)}.",
        abs(z) >= 1,
    )


def _outgrows(z: complex, a: float, steps: float) -> bool:
    """Whether, over the run, the scheme's mode grows to over twice the equation's own."""
    rate = math.log(2) / steps
    if abs(np.angle(-z)) < a * np.pi / 2 and abs(z) < 1:
        rate += ((-z * math.gamma(1 + a)) ** (1 / a)).real
    # Count the roots ζ inside the circle of radius exp(-rate), by the argument principle.
    values = 1 + z * _symbol(round(a, 6), float(f"{rate:.3g}"))
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) > np.pi)


@functools.lru_cache(maxsize=16)
def _symbol(a: float, rate: float) -> Array:
    """Return (1 - ζ) Li_{-a}(ζ) around the circle ζ = exp(-μ), Re μ = rate."""
    angles = np.geomspace(rate / 10, np.pi, 400)
    mu = rate + 1j * np.concatenate([-angles[::-1], angles])
    k = np.arange(40)
    regular = np.polynomial.polynomial.polyval(-mu, zeta(-a - k) / factorial(k))
    return np.asarray(-np.expm1(-mu) * (math.gamma(1 + a) * mu ** (-1 - a) + regular))
