"""A few states of a run, kept as it goes by, from which its warnings are judged."""

from typing import NamedTuple

import numpy as np

from svie.history.weights import PANEL
from svie.problem.arrays import Array
from svie.schemes.scheme import Setting, Stretch

_PATHS = 128
# A run is cut into as many parts as cost about a hundredth of it, if compiled: one for so many
# steps of single paths. A step costs as much as 40 more paths would.
_WORK_OF_A_PART = 4 * 10**6
_PATHS_PER_STEP = 40
_FEWEST_PARTS = 4
_MOST_PARTS = 32


class Snapshot(NamedTuple):
    """The states ``x`` (d, P) of a few paths at the time ``t``."""

    t: float
    x: Array


class _Jump(NamedTuple):
    """The first path's move by ``size``, on the step to ``node``, with all kept paths' states."""

    size: float
    node: int
    before: Array
    after: Array


class SnapshotKeeper:
    """Keeps the states at both ends of a run, and where an instability would show.

    That is the first path's largest jump, in each of a few parts of the run.
    """

    def __init__(self, setting: Setting, paths: int) -> None:
        self._setting = setting
        parts = setting.steps * (paths + _PATHS_PER_STEP) // _WORK_OF_A_PART
        parts = min(max(parts, _FEWEST_PARTS), _MOST_PARTS)
        self._part_length = max(-(-setting.steps // parts), PANEL)
        self._largest: dict[int, _Jump] = {}  # by part
        self._first: dict[int, Array] = {}  # by node
        self._latest: dict[int, Array] = {}
        # Each component's first jump that was not 0.
        self._units = np.zeros(setting.problem.d)

    def see(self, stretch: Stretch) -> None:
        """Look at the next states."""
        node = stretch.first
        # The state at T is left out, since EM never calls a coefficient there.
        states = stretch.states[: self._setting.steps - node, :, :_PATHS]
        while len(states):
            if node == 0:
                count = 1
                self._first = {0: states[0].copy()}
            else:
                count = min(self._part_length - node % self._part_length, len(states))
                self._find_jump(node, self._latest[node - 1], states[:count])
            node += count
            self._latest = {node - 1: states[count - 1].copy()}
            states = states[count:]

    def snapshots(self) -> list[Snapshot]:
        """Return the ends of the run and the starts of the jumps, in the order of time."""
        kept = self._first | self._latest
        kept |= {jump.node - 1: jump.before for jump in self._largest.values()}
        return [Snapshot(self._setting.mesh.item(node), kept[node]) for node in sorted(kept)]

    def jumps(self) -> list[tuple[Snapshot, Array]]:
        """Return the start of each part's largest jump, with the states one step later."""
        mesh = self._setting.mesh
        return [
            (Snapshot(mesh.item(jump.node - 1), jump.before), jump.after)
            for jump in self._largest.values()
        ]

    @np.errstate(invalid="ignore")
    def _find_jump(self, node: int, before: Array, states: Array) -> None:
        """Look at ``states`` (n, d, P) of one part, from ``node`` on, which follow ``before``."""
        path = np.empty((len(before), len(states) + 1))
        path[:, 0] = before[:, 0]
        path[:, 1:] = states[:, :, 0].T
        sizes = np.abs(path[:, 1:] - path[:, :-1])
        if len(before) > 1:  # each component in its own units
            if not self._units.all():
                self._units = np.where(self._units, self._units, sizes.max(axis=1))
            sizes = np.fmax.reduce(sizes / self._units[:, None], initial=0)  # passes over 0 / 0
        k = int(sizes.argmax())
        size = sizes.item(k)
        part = node // self._part_length
        if part not in self._largest or size > self._largest[part].size:
            start = states[k - 1].copy() if k else before
            self._largest[part] = _Jump(size, node + k, start, states[k].copy())
