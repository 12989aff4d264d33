"""Whether a run's step is short enough for its drift.

At a few states of the run (`snapshots`, `zigzag`), each eigenvalue of the drift's Jacobian
(`modes`) becomes a test equation with the run's kernels (`frozen`). This file judges what the
scheme does to those (`growth`), and says what would help.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svie.diagnostics.frozen import FrozenKernels
from svie.diagnostics.growth import DriftRule, KernelMode, PowerMode
from svie.diagnostics.modes import Eigenvalue, ModeFinder, Spectrum
from svie.diagnostics.snapshots import Recorder, Snapshot
from svie.diagnostics.zigzag import steepest_states
from svie.implicit import advice
from svie.problem.exceptions import StabilityWarning
from svie.schemes.scheme import Setting

# The states after an instability may be wild, so they raise the advised N by this factor at most.
_WILD_FACTOR = 4
# A drift is random if a mode's z changes by this share when it is found again.
_REPEATS = 1e-3


class Fault(NamedTuple):
    """A mode for which the step is too long."""

    mode: PowerMode | KernelMode
    too_fast: bool
    """Whether the mode truly grows. Otherwise the scheme makes it grow."""

    @property
    def certain(self) -> bool:
        """False for a slowly growing oscillation, which matters only if it lasts."""
        return self.too_fast or abs(self.mode.z) >= 1

    def severity(self) -> tuple[bool, float]:
        return self.certain, abs(self.mode.z)


@np.errstate(all="ignore")
def instability(setting: Setting, recorder: Recorder) -> StabilityWarning | None:
    """Return the warning for the first instability in what the ``recorder`` kept, if any."""
    falling = all(kernel.falling_power for kernel in setting.problem.drift_kernels)
    always_stable = setting.implicit and (falling or not setting.trapezoid)
    snapshots = [] if always_stable else recorder.snapshots()
    if not snapshots:
        return None
    judge = _Judge(setting, snapshots)
    snapshots += steepest_states(setting.problem, recorder.jumps(), snapshots, judge.weight_at)
    snapshots.sort(key=lambda snapshot: snapshot.t)

    faults = {k: fault for k, fault in enumerate(judge.faults(snapshots)) if fault}
    if 2 * len(faults) < len(snapshots):  # none lasts
        faults = {k: fault for k, fault in faults.items() if fault.certain}
    if not faults:
        return None
    first = min(faults, key=lambda k: not faults[k].certain)  # the earliest certain one, if any
    if not judge.repeats(snapshots[first], faults[first]):
        return None  # a random drift has no slope, and is warned of as random

    decades = min(judge.decades(faults.values()), math.log10(_WILD_FACTOR))
    # The advice must last until T, so the last sound state is tried at all later times.
    sound = snapshots[max(first - 1, 0)].x
    later = judge.faults([Snapshot(t, sound) for t, _ in snapshots[first:]])
    if any(later):
        decades = max(decades, judge.decades(filter(None, later)))
    needed = advice.more_steps(setting.steps, decades)
    rule = "implicit trapezoid rule" if setting.implicit else "explicit drift"
    return StabilityWarning(
        f"The longest step, {judge.step:.3g}, is too long for the {rule} at "
        f"t = {snapshots[first].t:.3g}: {judge.explain(faults[first])} {needed.words}.",
        steps=needed.steps,
    )


class _Judge:
    """Judges the drift of one run, of which these ``snapshots`` were kept."""

    def __init__(self, setting: Setting, snapshots: list[Snapshot]) -> None:
        self._rule = DriftRule(setting.implicit, setting.trapezoid)
        self._finder = ModeFinder(setting.problem, snapshots)
        self._kernels = FrozenKernels(setting)
        self._outgrows: dict[tuple[str, float], bool] = {}
        self.step = self._kernels.step
        self.weight_at = self._kernels.weight_at

    def faults(self, snapshots: list[Snapshot]) -> list[Fault | None]:
        """Return the worst fault at each of the ``snapshots``, or None."""
        times = [t for t, _ in snapshots]
        weights = np.array([self.weight_at(t) for t in times])
        return list(map(self._worst, times, self._finder.estimates(snapshots, weights)))

    def repeats(self, snapshot: Snapshot, fault: Fault) -> bool:
        """Whether the ``fault`` is found again."""
        (again,) = self.faults([snapshot])
        z = fault.mode.z
        return again is not None and abs(again.mode.z - z) <= _REPEATS * abs(z)

    def decades(self, faults: Iterable[Fault]) -> float:
        """Return log10 of the factor on N that cures the worst of the ``faults``."""
        mode, too_fast = max(faults, key=Fault.severity)
        return mode.decades_to_follow() if too_fast else mode.decades_to_cure(self._rule)

    def explain(self, fault: Fault) -> str:
        """Say what is wrong and what to do, up to the number of steps."""
        mode = fault.mode
        if fault.too_fast:  # the implicit step would find a false root, so it is no remedy
            return (
                f"{mode.size_in_words()}, and must stay below 1 where the drift makes the "
                "solution grow. Use more than"
            )
        explicit_trapezoid = DriftRule(implicit=False, trapezoid=True)
        if self._rule.implicit:
            cure = "trapezoid=False"
        elif fault.certain or self._rule.trapezoid or mode.outgrows(explicit_trapezoid):
            cure = "implicit=True"
        else:  # the implicit step damps an oscillation as much as the explicit one feeds it
            cure = "trapezoid=True"
        return f"{mode.growth_in_words(self._rule)}. Use {cure}, or at least"

    def _worst(self, t: float, estimates: Iterable[Spectrum]) -> Fault | None:
        """Return the worst mode's fault, in the mildest of the ``estimates``."""
        worst = []
        for spectrum in estimates:
            faults = [fault for mode in spectrum if (fault := self._fault(mode, t))]
            if not faults:
                return None
            worst.append(max(faults, key=Fault.severity))
        return min(worst, key=Fault.severity, default=None)

    def _fault(self, eigenvalue: Eigenvalue, t: float) -> Fault | None:
        mode = self._kernels.mode(eigenvalue, t)
        if mode.too_fast():
            return Fault(mode, too_fast=True)
        if isinstance(mode, PowerMode):
            outgrows = mode.outgrows(self._rule)
        else:
            # Solving the test equation is slow, so modes that agree to three digits share that.
            shares = "" if eigenvalue.shares is None else eigenvalue.shares.round(2).tolist()
            key = f"{mode.z:.2e} {shares}", self._kernels.frozen_time(t)
            if key not in self._outgrows:
                self._outgrows[key] = mode.outgrows(self._rule)
            outgrows = self._outgrows[key]
        return Fault(mode, too_fast=False) if outgrows else None
