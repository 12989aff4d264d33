"""Whether a step is short enough for the drift.

Each mode of the drift's Jacobian, with eigenvalue -λ, is judged as the test equation of `growth`.
The longest step stands for h on a mesh that is not uniform.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from svie.problem.checks import MOST_STEPS, Array
from svie.problem.kernels import Power
from svie.schemes import growth
from svie.schemes.modes import Modes, estimates
from svie.schemes.scheme import Samples, Setting

# With a kernel that is no power, the test equation is solved for so many steps at most.
_FOLLOWED = 2**14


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


def steps_needed(steps: int, excess: float, a: float) -> str:
    """Return, in words, the N at which z has shrunk by the factor ``excess``."""
    return _in_words(math.log10(steps) + math.log10(excess) / a)


def _in_words(digits: float) -> str:
    if digits < math.log10(MOST_STEPS):
        return f"N = {math.floor(10**digits) + 1} steps"
    size = f"{10**digits:.1e}" if digits < 300 else f"10^{digits:.0f}"
    return f"N = {size} steps, which is past the limit of {MOST_STEPS:.0e}; a shorter T needs fewer"


def instability(setting: Setting, samples: Samples) -> str | None:
    """Describe the first instability seen at the ``samples`` (t, x) of a run, if there is one."""
    falling = all(kernel.falling_power for kernel in setting.problem.drift_kernels)
    if setting.implicit and (falling or not setting.trapezoid):
        return None
    judge = _Judge(setting, samples)
    faults = {k: fault for k, fault in enumerate(judge(samples)) if fault}
    if 2 * len(faults) < len(samples):
        faults = {k: fault for k, fault in faults.items() if fault.certain}
    if not faults:
        return None
    first = min(faults, key=lambda k: not faults[k].certain)  # the earliest certain one, if any
    # The advice must last until T, but the states after an instability may be wild. So it is
    # taken from the last sound state at all later times, and from the wild ones within a limit.
    sound = samples[max(first - 1, 0)][1]
    later = list(filter(None, judge([(t, sound) for t, _ in samples[first:]])))
    digits = min(max(faults.values(), key=_size).digits(), math.log10(4))
    digits = max(digits, max(later, key=_size).digits()) if later else digits
    drift = "implicit trapezoid rule" if setting.implicit else "explicit drift"
    return (
        f"The longest step, {judge.step:.3g}, is too long for the {drift} at "
        f"t = {samples[first][0]:.3g}: {faults[first].words} "
        f"{_in_words(math.log10(setting.steps) + digits)}."
    )


def _size(fault: Fault) -> tuple[bool, float]:
    return fault.certain, fault.size


class _Judge:
    """Finds the worst fault of the drift at each of some samples."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self.problem, self.steps = setting.problem, setting.steps
        self.step, self.T = float(np.diff(setting.mesh).max()), setting.mesh.item(-1)
        self.drift = growth.Drift(setting.implicit, setting.trapezoid)
        self.cure = "Use trapezoid=False" if setting.implicit else "Use implicit=True"
        self.kernels = list(dict.fromkeys(self.problem.drift_kernels))
        places = {kernel: k for k, kernel in enumerate(self.kernels)}
        self.which = np.array([places[kernel] for kernel in self.problem.drift_kernels])
        self.a = np.array([1 - kernel.exponent for kernel in self.kernels])
        self.powers = all(isinstance(kernel, Power) for kernel in self.kernels)
        self.verdicts: dict[str, bool] = {}  # of the test equation, by z to three digits
        sizes = np.abs([x for _, x in samples]).max(axis=2)
        self.units = sizes[(sizes > 0).argmax(axis=0), np.arange(self.problem.d)]
        # Each kernel's weight on the last cell, which turns λ into z.
        if self.powers:
            self.last = self.step**self.a / self.a
        else:
            self.weights = self._weights(1.0)
            cells = self.weights[:, 0]
            largest = np.abs(cells).max(axis=1, initial=1e-300)
            # A kernel with a delay has none, and its largest stands in.
            self.last = np.where(np.abs(cells[:, 0]) > 1e-12 * largest, cells[:, 0], largest)

    def __call__(self, samples: Samples) -> list[Fault | None]:
        weight = self.last[self.which]
        return list(map(self._worst, estimates(self.problem, samples, weight, self.units)))

    def _worst(self, alternatives: Iterable[Modes]) -> Fault | None:
        judge, found = self._power_fault if self.powers else self._kernel_fault, []
        for modes in alternatives:
            faults = [
                judge(z, np.bincount(self.which, shares).astype(float, copy=False))
                for z, shares in modes
            ]
            if not any(faults):
                return None
            found.append(max(filter(None, faults), key=_size))
        return min(found, key=_size, default=None)

    def _power_fault(self, z: complex, shares: Array) -> Fault | None:
        """Judge a mode by the mean of the exponents, in the kernels' ``shares``."""
        a, drift, real = float(shares @ self.a), self.drift, abs(z.imag) <= 1e-6 * abs(z)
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

    def _kernel_fault(self, z: complex, shares: Array) -> Fault | None:
        """Judge a mode by a mixture of the kernels. A ``factor`` divides the step."""

        def weights(factor: float) -> Array:
            own = self.weights if factor == 1 else self._weights(factor)
            return z * np.einsum("k,kin->in", shares / self.last, own)

        def grows(drift: growth.Drift, factor: float) -> bool:
            return growth.outgrows(drift, weights(factor), self.steps * factor)

        last = z * (shares / self.last) @ self.weights[:, 0, 0]
        if last.real <= -1 and growth.truly_grows(last, 1):
            size = f"|slope| times the kernel's integral over it is {abs(last):.3g}"
            search = functools.partial(_search, lambda factor: abs(weights(factor)[0, 0]) >= 1)
            return self._too_fast(abs(z), size, search)
        if (key := f"{z:.2e} {shares.round(2).tolist()}") not in self.verdicts:
            self.verdicts[key] = grows(self.drift, 1)
        if not self.verdicts[key]:
            return None
        return self._spurious(abs(z), "a mode grows to over twice its true size", grows)

    def _weights(self, factor: float) -> Array:
        step = self.step / factor
        steps = min(int(self.T / step + 1e-9), _FOLLOWED)
        return np.array([growth.cell_weights(kernel, step, steps) for kernel in self.kernels])

    def _too_fast(self, size: float, words: str, digits: Callable[[], float]) -> Fault:
        # The implicit step would find a false root here, so it is no remedy.
        advice = "and must stay below 1 where the drift makes the solution grow. Use more than"
        return Fault(size, f"{words}, {advice}", digits)

    def _spurious(self, size: float, words: str, grows: Callable[..., bool]) -> Fault:
        # The implicit step damps an oscillation as much as the explicit one feeds it.
        gentle = size < 1 and not self.drift.trapezoid and not grows(growth.Drift(False, True), 1)
        cure = "Use trapezoid=True" if gentle else self.cure
        search = functools.partial(_search, functools.partial(grows, self.drift))
        return Fault(size, f"{words}. {cure}, or at least", search, size >= 1)


def _search(fails: Callable[[float], bool]) -> float:
    """Return log10 of the least factor, to within a tenth, at which ``fails`` is False."""
    low, high = 0.0, 0.3
    while high < 15 and fails(10**high):
        low, high = high, 2 * high
    while high - low > 0.04:
        middle = (low + high) / 2
        low, high = (middle, high) if fails(10**middle) else (low, middle)
    return high
