"""Whether a step is short enough for the drift.

Each mode of the drift's Jacobian, with eigenvalue -λ, is judged as the test equation of `growth`.
The longest step stands for h on a mesh that is not uniform.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from svie.diagnostics import growth
from svie.diagnostics.modes import Modes, estimates
from svie.implicit import advice
from svie.problem.checks import Array
from svie.problem.kernels import Power
from svie.schemes.scheme import Samples, Setting

# With a kernel that is no power, the test equation is solved for so many steps at most.
_FOLLOWED = 2**14
# The states after an instability may be wild, so they raise the advised N by this factor at most.
_WILD_FACTOR = 4


class Fault(NamedTuple):
    """An unstable mode."""

    size: float
    """|z|."""
    words: str
    """What is wrong and what to do, up to the number of steps."""
    digits: Callable[[], float]
    """Finds log10 of the factor by which N must grow."""
    certain: bool = True
    """False for a slowly growing oscillation, which matters only if it lasts."""


def instability(setting: Setting, samples: Samples) -> str | None:
    """Describe the first instability seen at the ``samples`` (t, x) of a run, if there is one."""
    kernels = setting.problem.drift_kernels
    damps = not setting.trapezoid or all(kernel.falling_power for kernel in kernels)
    if not samples or (setting.implicit and damps):
        return None
    powers = all(isinstance(kernel, Power) for kernel in kernels)
    judge = (_PowerJudge if powers else _KernelJudge)(setting, samples)
    faults = {k: fault for k, fault in enumerate(judge(samples)) if fault}
    if 2 * len(faults) < len(samples):  # none lasts
        faults = {k: fault for k, fault in faults.items() if fault.certain}
    if not faults:
        return None
    first = min(faults, key=lambda k: not faults[k].certain)  # the earliest certain one, if any
    digits = min(max(faults.values(), key=_severity).digits(), math.log10(_WILD_FACTOR))
    # The advice must last until T, so the last sound state is tried at all later times.
    sound = samples[max(first - 1, 0)][1]
    if later := list(filter(None, judge([(t, sound) for t, _ in samples[first:]]))):
        digits = max(digits, max(later, key=_severity).digits())
    drift = "implicit trapezoid rule" if setting.implicit else "explicit drift"
    return (
        f"The longest step, {judge.step:.3g}, is too long for the {drift} at "
        f"t = {samples[first][0]:.3g}: {faults[first].words} "
        f"{advice.more_steps(setting.steps, digits).words}."
    )


def _severity(fault: Fault) -> tuple[bool, float]:
    return fault.certain, fault.size


class _Judge(ABC):
    """Finds the worst fault of the drift at each of some samples."""

    weight: Array
    """Each component's weight on the last cell, which turns λ into z."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self.problem, self.steps = setting.problem, setting.steps
        self.step, self.T = float(setting.lengths.max()), setting.mesh.item(-1)
        self.drift = growth.Drift(setting.implicit, setting.trapezoid)
        self.cure = "Use trapezoid=False" if setting.implicit else "Use implicit=True"
        sizes = np.abs([x for _, x in samples]).max(axis=2)
        self.units = sizes[(sizes > 0).argmax(axis=0), np.arange(self.problem.d)]

    def __call__(self, samples: Samples) -> list[Fault | None]:
        return list(map(self._worst, estimates(self.problem, samples, self.weight, self.units)))

    def _worst(self, alternatives: Iterable[Modes]) -> Fault | None:
        """Return the worst mode's fault, in the mildest of the estimates."""
        found = []
        for modes in alternatives:
            faults = [self._fault(z, shares) for z, shares in modes]
            if not any(faults):
                return None
            found.append(max(filter(None, faults), key=_severity))
        return min(found, key=_severity, default=None)

    @abstractmethod
    def _fault(self, z: complex, shares: Array) -> Fault | None:
        """Judge one mode, in which the components have these ``shares``."""

    def _too_fast(self, size: float, words: str, digits: Callable[[], float]) -> Fault:
        # The implicit step would find a false root here, so it is no remedy.
        rule = "and must stay below 1 where the drift makes the solution grow"
        return Fault(size, f"{words}, {rule}. Use more than", digits)

    def _spurious(self, size: float, words: str, grows: Callable[..., bool]) -> Fault:
        """``grows(drift, factor)`` tells whether the mode does, on steps divided by the factor."""
        # The implicit step damps an oscillation as much as the explicit one feeds it.
        trapezoid = growth.Drift(implicit=False, trapezoid=True)
        gentle = size < 1 and not self.drift.trapezoid and not grows(trapezoid, 1)
        cure = "Use trapezoid=True" if gentle else self.cure
        digits = functools.partial(advice.decades_until_cured, functools.partial(grows, self.drift))
        return Fault(size, f"{words}. {cure}, or at least", digits, certain=size >= 1)


class _PowerJudge(_Judge):
    """Judges a mode in closed form, by the mean of the kernels' exponents."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        super().__init__(setting, samples)
        self.a = np.array([1 - kernel.exponent for kernel in self.problem.drift_kernels])
        self.weight, self.largest = self.step**self.a / self.a, float(self.a.max())

    def _fault(self, z: complex, shares: Array) -> Fault | None:
        a = min(float(shares @ self.a), self.largest)  # rounding must not lift it past 1
        drift, real = self.drift, abs(z.imag) <= 1e-6 * abs(z)
        if real and abs(z) < 1 and (a <= 1 or z.real <= 0):
            return None
        size = f"|slope| h^a / a, with a = 1 - alpha, is {abs(z):.3g}"
        if growth.truly_grows(z, a) and abs(z) >= 1:
            return self._too_fast(abs(z), size, lambda: math.log10(abs(z)) / a)
        if real and a <= 1:
            if drift.implicit or z.real < (limit := growth.stability_limit(a, drift.trapezoid)):
                return None
            rule = " of the trapezoid rule" * drift.trapezoid
            words = f"{size}, past the stability limit {limit:.4g}{rule}. {self.cure}, or at least"
            return Fault(abs(z), words, lambda: math.log10(z.real / limit) / a)

        def grows(drift: growth.Drift, factor: float) -> bool:
            return growth.power_outgrows(drift, z * factor**-a, a, self.steps * factor)

        if not grows(drift, 1):
            return None
        return self._spurious(abs(z), f"{size}, and an oscillation grows spuriously", grows)


class _KernelJudge(_Judge):
    """Judges a mode by solving the test equation, with a mixture of the kernels."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        super().__init__(setting, samples)
        self.kernels = list(dict.fromkeys(self.problem.drift_kernels))
        places = {kernel: k for k, kernel in enumerate(self.kernels)}
        self.which = np.array([places[kernel] for kernel in self.problem.drift_kernels])
        self.verdicts: dict[str, bool] = {}  # by z to three digits
        self.weights = self._weights(1.0)
        cells = self.weights[:, 0]
        largest = np.abs(cells).max(axis=1, initial=1e-300)
        # A kernel with a delay has no weight on the last cell, and its largest stands in.
        self.last = np.where(np.abs(cells[:, 0]) > 1e-12 * largest, cells[:, 0], largest)
        self.weight = self.last[self.which]

    def _fault(self, z: complex, shares: Array) -> Fault | None:
        shares = np.bincount(self.which, shares).astype(float, copy=False)  # by kernel

        def weights(factor: float) -> Array:
            own = self.weights if factor == 1 else self._weights(factor)
            return z * np.einsum("k,kin->in", shares / self.last, own)

        def grows(drift: growth.Drift, factor: float) -> bool:
            return growth.outgrows(drift, weights(factor), self.steps * factor)

        last = complex(z * (shares / self.last) @ self.weights[:, 0, 0])
        if last.real <= -1 and growth.truly_grows(last, 1):
            size = f"|slope| times the kernel's integral over it is {abs(last):.3g}"
            return self._too_fast(
                abs(z),
                size,
                lambda: advice.decades_until_cured(lambda factor: abs(weights(factor)[0, 0]) >= 1),
            )
        if (key := f"{z:.2e} {shares.round(2).tolist()}") not in self.verdicts:
            self.verdicts[key] = grows(self.drift, 1)
        if not self.verdicts[key]:
            return None
        return self._spurious(abs(z), "a mode grows to over twice its true size", grows)

    def _weights(self, factor: float) -> Array:
        """Return each kernel's `growth.cell_weights`, on steps divided by ``factor``."""
        step = self.step / factor
        steps = min(int(self.T / step + 1e-9), _FOLLOWED)
        return np.array([growth.cell_weights(kernel, step, steps) for kernel in self.kernels])
