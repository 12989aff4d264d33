"""A user's kernel, as a table of polynomials that can be integrated exactly.

The intervals of the table shrink towards lag 0, and are halved wherever the kernel has a kink, a
jump or a fast oscillation. Below the first one the kernel is a power of the lag. Only the table is
used during a run, so every thread and worker has the same kernel.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from svie.problem.checks import Array, Indices
from svie.problem.kernels import Cell, Kernel, Power, as_cell, as_last
from svie.problem.shapes import real_result

# An interval is mapped to [-1, 1]. The nodes include its ends, so that no jump hides near one.
_NODES = chebyshev.chebpts2(9)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 8))
_TO_POWERS = np.transpose([np.pad(chebyshev.cheb2poly(np.eye(9)[k]), (0, 8 - k)) for k in range(9)])
# The first intervals are T/512 long, and below T/32 there are 8 to an octave.
_FAR, _NEAR_FROM, _PER_OCTAVE = np.arange(16, 513) / 512, 5, 8
# A jump is found to rounding in so many rounds. Each halves the worst intervals only.
_ROUNDS, _HALVED_PER_ROUND = 60, 1024
# The relative error that a polynomial aims at, and the one of the whole integral that is accepted.
_AIM, _ACCEPTED = 1e-11, 1e-6
# A kernel is probed at the lags T/16^k. It must be finite at the first few, and may overflow below.
_PROBES, _FINITE_PROBES = 225, 10
# Lags whose share of the kernel's integral is below this are negligible.
_NEGLIGIBLE = 1e-30


class Tabulated(Kernel):
    """``function`` on the lags (0, T], sampled at the ``landmarks`` among others."""

    def __init__(self, name: str, function: Callable[[Array], Any], T: float, landmarks: Any = ()):
        self.name, self.T = name, T
        if isinstance(function, np.vectorize):  # it would cut all values to the type of the first
            function = np.vectorize(function.pyfunc, [float], signature=function.signature)
        sample = functools.partial(_sample, name, function)
        with np.errstate(all="ignore"):
            octaves, self.exponent = _behaviour_at_zero(name, sample, T)
            near = 2 ** -np.arange(_NEAR_FROM, octaves, 1 / _PER_OCTAVE)
            edges = np.union1d(T * np.append(near, _FAR), landmarks)
            self.landmarks, coefficients = _refine(name, sample, edges)
        edges = self.landmarks
        self._widths, self._first_value = np.diff(edges), polynomial.polyval(-1, coefficients[:, 0])
        self._primitives = [polynomial.polyint(coefficients, m)[::-1].copy() for m in range(3)]
        self._digest = hashlib.sha256(edges.tobytes() + coefficients.tobytes()).digest()
        # The integrals of K and of lag × K, from the first edge to each.
        whole = np.arange(len(edges) - 1), edges[:-1], self._widths
        masses = self._piece(0, *whole)
        moments = self._piece(1, *whole) + edges[:-1] * masses
        self._sums = np.pad(np.cumsum([masses, moments], axis=1), [(0, 0), (1, 0)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __call__(self, t: Array, s: Array) -> Array:
        lag = t - s
        values = self._divided(self._interval(lag, "right").clip(0), lag)
        near = lag < self.landmarks[0]
        values[near] = self._first_value * (lag[near] / self.landmarks[0]) ** -self.exponent
        return values

    def integral(self, cell: Any, step: Any = None) -> Array:
        cell = as_cell(cell, step)
        return self._integrate(0, *np.broadcast_arrays(cell.gap, cell.step))

    def moment(self, cell: Any, step: Any = None) -> Array:
        cell = as_cell(cell, step)
        return self._integrate(1, *np.broadcast_arrays(cell.gap, cell.step)) / cell.step

    def covariance(self, other: Kernel, cell: Any) -> Array:
        cell = as_last(cell)
        means = self.integral(cell) / cell.step * other.integral(cell)
        return product(self, other).integral(cell) - means

    def _integrate(self, power: int, gap: Array, step: Array) -> Array:
        """Integrate K (lag - gap)**power over a cell: its two end pieces, and all between them."""
        first, last = self._interval(gap, "right"), self._interval(gap + step, "left")
        split = last > first
        total = self._piece(
            power, first, gap, np.where(split, self.landmarks[first + 1] - gap, step)
        )
        gap, step, first, last = gap[split], step[split], first[split], last[split]
        offset = self.landmarks[last] - gap
        end = last, self.landmarks[last], step - offset
        between, rest = self._sums[:, last] - self._sums[:, first + 1], self._piece(0, *end)
        if power:
            total[split] += between[1] - gap * between[0] + self._piece(1, *end) + offset * rest
        else:
            total[split] += between[0] + rest
        return total

    def _piece(self, power: int, interval: Indices, start: Array, length: Array) -> Array:
        """Integrate K (lag - start)**power within one interval; -1 is the one next to 0."""
        ends = [start + length] * (power + 1)
        total = length ** (power + 1) * self._divided(interval.clip(0), start, *ends)
        near, unit, law = interval < 0, self.landmarks[0], Power(self.exponent)
        if near.any():
            cell = Cell.of_lags(start[near] / unit, length[near] / unit)
            share = law.moment(cell) * length[near] if power else law.integral(cell)
            total[near] = self._first_value * unit * share
        return total

    def _divided(self, interval: Indices, *lags: Array) -> Array:
        """Return the divided difference at n + 1 lags of K's n-th primitive, by Horner's rule.

        Unlike a plain difference, it does not cancel when the cell is short.
        """
        left, half = self.landmarks[interval], self._widths[interval] / 2
        points = [((lag - left).clip(0, 2 * half) / half - 1) for lag in lags]
        rows = [np.zeros(interval.shape) for _ in lags]
        for coefficients in self._primitives[len(lags) - 1]:
            for k in reversed(range(len(lags))):
                rows[k] *= points[k]
                rows[k] += rows[k - 1] if k else coefficients[interval]
        return rows[-1]

    def _interval(self, lag: Array, side: Any) -> Indices:
        return np.asarray(self.landmarks[:-1].searchsorted(lag, side) - 1)


@functools.lru_cache(maxsize=16)
def product(first: Tabulated, second: Kernel) -> Tabulated:
    """Return the product of two noise kernels, refusing one that has no integral."""
    name = f"The square of {first.name}" if first == second else "A product of two noise kernels"
    landmarks = np.union1d(first.landmarks, second.landmarks)
    return Tabulated(
        name, lambda lag: first(lag, 0 * lag) * second(lag, 0 * lag), first.T, landmarks
    )


def _sample(name: str, function: Callable[[Array], Any], lags: Array) -> Array:
    try:
        value = function(lags.flatten())
    except (TypeError, ValueError) as error:
        error.add_note(f"{name} gets an array of lags: write np.exp for math.exp, np.where for if.")
        raise
    values = real_result(name, value)
    if values.shape not in ((), (lags.size,)):
        raise ValueError(
            f"{name} returned shape {values.shape}, but needs {(lags.size,)}: a value for each "
            "lag. For a system, give a list with a kernel for each component."
        )
    return np.broadcast_to(values, lags.size).reshape(lags.shape)


def _require_finite(name: str, lags: Array, values: Array) -> None:
    if (wrong := ~np.isfinite(values)).any():
        raise ValueError(
            f"{name} returned {values[wrong][0]} at the lag {lags[wrong][0]:.6g}, but must be "
            "finite at every lag in (0, T]."
        )


def _probe(name: str, sample: Callable[[Array], Array], T: float) -> tuple[Array, Array]:
    """Return the lags T/16^k, as far down as the kernel's formula can be computed, and K there."""
    lags = T / 16.0 ** np.arange(_PROBES)
    lags = lags[lags > 1e-305]
    while True:
        try:
            values = sample(lags)
            break
        except (ArithmeticError, ValueError):  # Python's floats raise where NumPy's overflow
            if len(lags) <= _FINITE_PROBES:
                raise
            lags = lags[:-1]
    _require_finite(name, lags[:_FINITE_PROBES], values[:_FINITE_PROBES])
    finite = np.isfinite(values).cumprod() > 0
    return lags[finite], values[finite]


def _behaviour_at_zero(name: str, sample: Callable[[Array], Array], T: float) -> tuple[int, float]:
    """Return how many octaves below T the kernel is a power or negligible, and its exponent."""
    lags, values = _probe(name, sample, T)
    masses = np.abs(values) * lags  # about the integral up to each lag
    negligible = _NEGLIGIBLE * masses.max()
    values = values[: max(np.flatnonzero(masses >= negligible)[-1] + 2, _FINITE_PROBES)]
    slopes, rest = np.log2(values[1:] / values[:-1]) / 4, masses[len(values) - 1]
    exponent = float(slopes[-1])
    if rest <= negligible and not -np.inf < exponent < 1:
        exponent = 0.0  # 0 / 0, or rounding
    # From this probe on the kernel is a power. If it never is, what lies below must be small.
    depth = np.max(np.flatnonzero(~(np.abs(slopes - exponent) <= _AIM)), initial=7) + 1
    settled = depth < len(slopes) - 1
    integrable = -np.inf < exponent < 1 - 1e-9
    if not (integrable and (settled or rest / (1 - exponent) <= _ACCEPTED / 10 * masses.max())):
        raise ValueError(
            f"{name} is not integrable at 0, or too barely to compute: it grows like "
            f"lag**{-exponent:.3g} there. A drift kernel must grow more slowly than 1/lag, and a "
            "noise kernel, to be square integrable, more slowly than lag**-0.5."
        )
    return 4 * int(depth if masses.any() else 8), exponent


def _refine(name: str, sample: Callable[[Array], Array], edges: Array) -> tuple[Array, Array]:
    """Return finer edges, and the coefficients (9, intervals) of K's polynomial on each."""
    # A column of the table is an interval's two ends, and then its Chebyshev coefficients.
    table, left, right, before = np.empty((2 + len(_NODES), 0)), edges[:-1], edges[1:], np.inf
    for remaining in reversed(range(_ROUNDS)):
        lags = np.minimum(left + (right - left) * (1 + _NODES[:, None]) / 2, right)
        _require_finite(name, lags, values := sample(lags))
        table = np.hstack([table, [left, right, *_TO_CHEBYSHEV @ values]])
        left, right, sizes = table[0], table[1], np.abs(table[2:])
        middle, error = (left + right) / 2, sizes[-1] + sizes[-2]
        mass, missed = sizes[0] @ (right - left), error * (right - left)
        # Where the kernel vanishes, the rounding of its integral is all that can be asked for.
        rough = error > np.maximum(_AIM * sizes[0], 1e-14 * mass / right)
        worst = np.flatnonzero(rough & (left < middle) & (middle < right))
        # Halving does nothing for a formula's own rounding.
        noisy = len(worst) > _HALVED_PER_ROUND and 0.95 * before < missed.sum() <= _ACCEPTED * mass
        if noisy or not (len(worst) and remaining):
            break
        worst = worst[np.argsort(-missed[worst], kind="stable")[:_HALVED_PER_ROUND]]
        left, right = np.append(left[worst], middle[worst]), np.append(middle[worst], right[worst])
        table, before = np.delete(table, worst, axis=1), missed.sum()
    if missed.sum() > _ACCEPTED * mass:
        raise ValueError(
            f"{name} cannot be integrated: it is unbounded, noisy or oscillates too fast near "
            f"the lag {middle[missed.argmax()]:.6g}."
        )
    table = table[:, table[0].argsort()]
    return np.append(table[0], edges[-1]), _TO_POWERS @ table[2:]
