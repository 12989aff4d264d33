"""A few states from the first block of a run, from which a scheme judges its faults."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from svie.diagnostics.stability import instability
from svie.diagnostics.variance import wrong_variance
from svie.history.weights import PANEL
from svie.problem import checks
from svie.problem.checks import Array
from svie.problem.exceptions import StabilityWarning
from svie.schemes.scheme import Samples, Scheme, Stretch

_PATHS = 128
# A direct sum is slow from so many products on. Making a weight costs about 1,000 of them.
_SLOW = 5e9


class Watch:
    """Keeps some paths' states at the ends of a run, and where an instability would show.

    That is before and after the first path's largest jump, in each of a few parts of the run.
    """

    def __init__(self, scheme: Scheme, paths: int) -> None:
        steps = scheme.setting.steps
        # As many parts as cost about a hundredth of a compiled run.
        parts = min(max(steps * (40 + paths) // (4 * 10**6), 4), 32)
        self._scheme, self._length = scheme, max(-(-steps // parts), PANEL)
        self._jumps: dict[int, tuple[float, dict[int, Array]]] = {}
        self._first: dict[int, Array] = {}
        self._last: dict[int, Array] = {}
        self._units = np.zeros(scheme.problem.d)

    def see(self, stretch: Stretch) -> None:
        """Look at the next states."""
        node, steps = stretch.first, self._scheme.setting.steps
        states = stretch.states[: steps - node, :, :_PATHS]  # EM never calls a coefficient at T
        while len(states):
            size = self._length - node % self._length if node else 1
            part, states = states[:size], states[size:]
            if node:
                self._find_jump(node, self._last[node - 1], part)
            node += len(part)
            self._last = {node - 1: part[-1].copy()}
            self._first = self._first or self._last

    @np.errstate(invalid="ignore")
    def _find_jump(self, node: int, before: Array, states: Array) -> None:
        path = np.empty((len(before), len(states) + 1))
        path[:, 0], path[:, 1:] = before[:, 0], states[:, :, 0].T
        jumps = np.abs(path[:, 1:] - path[:, :-1])
        if len(before) > 1:  # each component in units of its own first jumps
            if not self._units.all():
                self._units = np.where(self._units, self._units, jumps.max(axis=1))
            jumps = np.fmax.reduce(jumps / self._units[:, None], initial=0)  # passes over 0 / 0
        k, part = int(jumps.argmax()), node // self._length
        if part not in self._jumps or jumps.item(k) > self._jumps[part][0]:
            ends = {node + k - 1: states[k - 1].copy() if k else before, node + k: states[k].copy()}
            self._jumps[part] = jumps.item(k), ends

    def faults(self) -> list[Warning]:
        """Return the scheme's warnings about what was seen."""
        kept, mesh = self._first | self._last, self._scheme.setting.mesh
        for _, ends in self._jumps.values():
            kept |= ends
        return faults(self._scheme, [(mesh.item(node), kept[node]) for node in sorted(kept)])


def faults(scheme: Scheme, samples: Samples) -> list[Warning]:
    """Return the warnings that a run of ``scheme`` through these states deserves."""
    if scheme.noise_weights is None:
        return []
    found: list[Warning] = []
    if message := instability(scheme.setting, samples):
        found.append(StabilityWarning(message))
    mesh, rule, exact_last_cell = scheme.noise_weights
    return found + wrong_variance(scheme.problem, mesh, rule, samples, exact_last_cell)


def announce_slow_sum(schemes: Sequence[Scheme], paths: int) -> None:
    """Warn beforehand, if a kernel that cannot be fitted will make the run slow."""
    for scheme in reversed(schemes):  # the finest is last
        for weights in scheme.histories:
            work = weights.steps**2 * scheme.problem.d * (paths + 1000)
            # Over a few panels, the direct sum is as fast as any.
            if weights.direct and weights.tol and weights.steps > 8 * PANEL and work >= _SLOW:
                return checks.warn(
                    f"{weights.no_fit()}. That is slow for {weights.steps:,} steps, since it "
                    "costs N²: try a larger tol, or set tol=0 to accept it."
                )


def warn(found: Iterable[Warning]) -> None:
    """Issue the warnings, at the line that called the public function calling this."""
    for warning in found:
        warnings.warn(warning, stacklevel=3)
