"""The drift's kernels as the test equation of `growth` needs them: on a uniform mesh, by the lag.

The run's longest step stands for h. A kernel of two times is frozen at the time that is judged. A
mode of a system gets a mixture of its components' kernels, in the shares that they have in it.
"""

import functools

import numpy as np

from svie.diagnostics.growth import KernelMode, PowerMode
from svie.diagnostics.modes import Eigenvalue
from svie.problem.arrays import Array
from svie.problem.kernels import Cell, Kernel, Power
from svie.schemes.scheme import Setting

# With a kernel that is no power, the test equation is solved for so many steps at most.
_FOLLOWED = 2**14
# Growth needs so many steps to show. Until it has that many lags, a kernel of two times is taken
# for the power that it resembles.
_FEW = 32
# Its steps are no shorter than this share of t, since t - s has only the digits of t.
_SHORTEST = 1e-6
# A last cell with less than this share of the largest weight has none, as under a delay.
_NO_WEIGHT = 1e-12
_ALL = np.ones(1)


class FrozenKernels:
    """Turns eigenvalues of the drift, at a time t of a run, into modes of the test equation."""

    def __init__(self, setting: Setting) -> None:
        self.step = float(setting.lengths.max())
        self._mesh = setting.mesh
        self._steps = setting.steps
        places: dict[Kernel, int] = {}
        kernels = setting.problem.drift_kernels
        # Each component's place among the distinct kernels.
        self._places = np.array([places.setdefault(kernel, len(places)) for kernel in kernels])
        self._kernels = list(places)
        self._a = np.array([1 - kernel.exponent for kernel in self._kernels])
        self._powers = all(isinstance(kernel, Power) for kernel in self._kernels)
        self._two_times = any(kernel.two_times for kernel in self._kernels)
        self._tables: dict[tuple[float, float], Array] = {}  # by time and factor
        self._last_weights: dict[float, Array] = {}  # by time

    def weight_at(self, t: float) -> Array:
        """Return each component's weight (d,) on the last cell, which turns λ into z."""
        return self._last(self.frozen_time(t))[self._places]

    def frozen_time(self, t: float) -> float:
        """Return the time from which the kernels are seen: the end of the step from t, or T."""
        node = self._mesh.searchsorted(t) + 1 if self._two_times else -1
        return self._mesh.item(node)

    def mode(self, eigenvalue: Eigenvalue, t: float) -> PowerMode | KernelMode:
        """Return the test equation of an eigenvalue that was found with `weight_at` that time."""
        z = eigenvalue.z
        time = self.frozen_time(t)
        each_a = self._a_at(time)
        if eigenvalue.shares is None:
            shares = _ALL
            a = each_a.item()
        else:
            shares = np.asarray(np.bincount(self._places, eigenvalue.shares), float)
            a = min(float(shares @ each_a), each_a.max())  # rounding must not lift it past 1
        if self._powers:
            return PowerMode(z, a, self._steps)
        if self._is_early(time):
            return PowerMode(z, a, min(self._steps, _FEW))
        lambdas = np.asarray(z * shares / self._last(time))
        return KernelMode(z, a, self._steps, functools.partial(self._mixture, lambdas, time))

    def _is_early(self, time: float) -> bool:
        return self._two_times and time < _FEW * self.step

    def _a_at(self, time: float) -> Array:
        """Return each distinct kernel's a: it is like lag**(a - 1) near the lag 0."""
        if not self._two_times:
            return self._a
        return np.array([1 - kernel.exponent_at(time) for kernel in self._kernels])

    def _mixture(self, lambdas: Array, time: float, factor: float, count: int) -> Array:
        """Sum each kernel's `_table` times its part ``lambdas`` of λ."""
        return np.tensordot(lambdas, self._table(time, factor, count), axes=1)

    def _last(self, time: float) -> Array:
        """Return each distinct kernel's weight on the last cell. A delay's largest stands in."""
        if time not in self._last_weights:
            if self._powers:
                last = self.step**self._a / self._a
            elif self._is_early(time):  # the run's own cell, which grading may have made short
                node = self._mesh.searchsorted(time)
                cell = Cell.last(self._mesh[node - 1 : node + 1])
                last = np.concatenate([kernel.integral(cell) for kernel in self._kernels])
            else:
                cells = self._table(time, 1, _FEW)[:, 0]
                if (np.abs(cells[:, 0]) <= _NO_WEIGHT * np.abs(cells).max(axis=1)).any():
                    cells = self._table(time, 1, _FOLLOWED)[:, 0]
                largest = np.abs(cells).max(axis=1, initial=1e-300)
                last = np.where(np.abs(cells[:, 0]) > _NO_WEIGHT * largest, cells[:, 0], largest)
            self._last_weights[time] = last
        return self._last_weights[time]

    def _table(self, time: float, factor: float, count: int) -> Array:
        """Return (kernels, 2, n) for up to ``count`` cells before ``time``, the newest first.

        These are each cell's integral and its right end's share, on steps divided by ``factor``.
        """
        step = self.step / factor
        if self._two_times and factor > 1 and step < _SHORTEST * time:
            return self._as_power(time, factor, count)
        available = int(time / step + 1e-9)
        if self._two_times:  # the oldest cell may be singular at s = 0, which is no lag's feature
            available -= 1
        count = min(count, available, _FOLLOWED)
        table = self._tables.get((time, factor))
        if table is None or table.shape[-1] < count:
            try:
                table = np.array([_weights(kernel, time, step, count) for kernel in self._kernels])
            except ValueError:  # the kernel's formula has too few digits for so short a step
                if factor == 1:
                    raise
                table = self._as_power(time, factor, count)
            self._tables[time, factor] = table
        return table[..., :count]

    def _as_power(self, time: float, factor: float, count: int) -> Array:
        """Return `_table` from that of longer steps, as if each kernel went on as its power."""
        coarser = max(factor / 10, 1)
        shrinking: Array = (coarser / factor) ** self._a_at(time)
        return shrinking[:, None, None] * self._table(time, coarser, count)


def _weights(kernel: Kernel, time: float, step: float, count: int) -> list[Array]:
    """Return the integrals over ``count`` cells before ``time``, and their right ends' shares."""
    gaps = step * np.arange(count, dtype=float)
    if kernel.two_times:
        ends = time - gaps
        cells = Cell(np.array([time]), np.maximum(ends - step, 0), ends)
    else:
        cells = Cell.of_lags(gaps, np.full(count, step))
    whole = kernel.integral(cells)
    return [whole, whole - kernel.moment(cells)]
