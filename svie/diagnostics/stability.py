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
from svie.diagnostics.snapshots import Snapshot
from svie.diagnostics.zigzag import steepest_states
from svie.implicit import advice
from svie.problem.arrays import Array
from svie.problem.exceptions import StabilityWarning
from svie.schemes.scheme import Setting

# The states after an instability may be wild, so they raise the advised N by this factor at most.
_WILD_FACTOR = 4
# A drift is random if a mode's z changes by this share when it is found again.
_REPEATS = 1e-3
# It has a jump or a cusp if z changes by this share, for a difference so many times wider.
_SMOOTH = 0.25
_WIDER = 4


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
def instability(
    setting: Setting, snapshots: list[Snapshot], jumps: list[tuple[Snapshot, Array]]
) -> StabilityWarning | None:
    """Return the warning for the first instability in what a `SnapshotKeeper` kept, if any."""
    falling = all(kernel.falling_power for kernel in setting.problem.drift_kernels)
    always_stable = setting.implicit and (falling or not setting.trapezoid)
    if always_stable or not snapshots:
        return None
    judge = _Judge(setting, snapshots)
    steepest = steepest_states(setting.problem, jumps, snapshots, judge.weight_at)
    snapshots = sorted(snapshots + steepest, key=lambda snapshot: snapshot.t)

    faults = {k: fault for k, fault in enumerate(judge.faults(snapshots)) if fault}
    if 2 * len(faults) < len(snapshots):  # none lasts
        faults = {k: fault for k, fault in faults.items() if fault.certain}
    if not faults:
        return None
    first = min(faults, key=lambda k: not faults[k].certain)  # the earliest certain one, if any

    decades = min(judge.decades(faults.values()), math.log10(_WILD_FACTOR))
    # The advice must last until T, so the last sound state is tried at all later times.
    sound = snapshots[max(first - 1, 0)].x
    later = list(filter(None, judge.faults([Snapshot(t, sound) for t, _ in snapshots[first:]])))
    if later:  # the last counts as well as the worst, since it has had the longest to grow
        decades = max(decades, judge.decades(later), judge.decades(later[-1:]))
    needed = advice.more_steps(setting.steps, decades)
    rule = "implicit trapezoid rule" if setting.implicit else "explicit drift"
    return StabilityWarning(
        f"The longest step, {judge.step:.3g}, is too long for the {rule} at "
        f"t = {snapshots[first].t:.3g}: {judge.explain(faults[first])} {needed.words}.",
        steps=needed.steps,
    )


def _confirmed(fault: Fault | None, again: Fault | None, share: float) -> Fault | None:
    """Return the ``fault``, if it was found ``again`` with its z changed by at most this share."""
    if fault is None or again is None:
        return None
    return fault if abs(again.mode.z - fault.mode.z) <= share * abs(fault.mode.z) else None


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
        """Return the worst fault at each of the ``snapshots``, or None.

        A drift that is random, or has a jump or a cusp there, has no slope and so no fault.
        """
        found = self._find(self._finder, snapshots)
        if any(found):
            again = self._find(self._finder, snapshots)
            found = [_confirmed(*pair, _REPEATS) for pair in zip(found, again, strict=True)]
            wider = self._find(self._finder.widened(_WIDER), snapshots)
            found = [_confirmed(*pair, _SMOOTH) for pair in zip(found, wider, strict=True)]
        return found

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

    def _find(self, finder: ModeFinder, snapshots: list[Snapshot]) -> list[Fault | None]:
        times = [t for t, _ in snapshots]
        weights = np.array([self.weight_at(t) for t in times])
        return list(map(self._worst, times, finder.estimates(snapshots, weights)))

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
