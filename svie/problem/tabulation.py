"""Making the table of a user's kernel of the lag, or refusing the kernel with the reason.

The table has a polynomial on each interval of lags. The intervals shrink towards lag 0, and are
halved wherever the kernel has a kink, a jump or a fast oscillation. Below the first interval the
kernel is a power of the lag.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from svie.problem.arrays import Array
from svie.problem.kernel_function import KernelFunction

# An interval is mapped to [-1, 1]. The nodes include its ends, so that no jump hides near one.
_DEGREE = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_VALUES_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_CHEBYSHEV_TO_POWERS = np.transpose(
    [np.pad(chebyshev.cheb2poly(unit), (0, _DEGREE - k)) for k, unit in enumerate(np.eye(9))]
)
# At first the intervals are T/512 long. Below T/32 there are 8 to an octave.
_EVEN_EDGES = np.arange(16, 513) / 512
_EVEN_OCTAVES = 5
_PER_OCTAVE = 8
# A jump is found to rounding in so many rounds. Each halves the worst intervals only.
_ROUNDS = 60
_HALVED_PER_ROUND = 1024
# The relative error that a polynomial aims at, and the one of the whole integral that is accepted.
_AIM = 1e-11
_ACCEPTED = 1e-6
_ROUNDING = 1e-14
# A kernel is probed at the lags T/16^k. It must be finite at the first few, and may overflow below.
_PROBES = 225
_OCTAVES_PER_PROBE = 4
_FINITE_PROBES = 10
# The table reaches down to this probe at least.
_LEAST_DEPTH = 8
# Lags whose share of the kernel's integral is below this are negligible.
_NEGLIGIBLE = 1e-30
# A mesh's lags are tried so many at a time, which bounds the memory.
_BATCH = 2**14


class Table(NamedTuple):
    """A kernel as polynomials, and as a power below them."""

    edges: Array
    """(intervals + 1,), rising to T."""
    powers: Array
    """(degree + 1, intervals): each polynomial's coefficients on [-1, 1], the constant first."""
    exponent: float

    @property
    def first_value(self) -> float:
        """The kernel at the first edge."""
        return float(polynomial.polyval(-1, self.powers[:, 0]))


def make_table(
    name: str, function: Callable[[Array], Any], T: float, mesh: Array | None, landmarks: Array
) -> Table:
    """Return the table on (0, T], with an edge at each landmark and all that ``mesh`` resolves."""
    K = KernelFunction(name, function)
    with np.errstate(all="ignore"):
        probes, values = _probe(K, T)
        octaves, exponent = _behaviour_at_zero(name, probes, values)
        edges = np.union1d(_first_edges(T, octaves), landmarks)
        table = Table(*_refine(K, edges), exponent)
        if mesh is None:
            return table
        # A narrow feature can lie between the lags sampled so far, but not between the mesh's.
        lags = _lags_of(mesh)
        lags = lags[(probes[-1] < lags) & (lags <= T)]
        batches = np.array_split(lags, len(lags) // _BATCH + 1)
        missed = np.concatenate([_missed(K, table, batch) for batch in batches])
        if not len(missed):
            return table
        octaves = max(octaves, math.log2(T / max(missed[0] / 4, probes[-1])))
        edges = np.union1d(_first_edges(T, octaves), np.append(edges, missed))
        return Table(*_refine(K, edges), exponent)


def _first_edges(T: float, octaves: float) -> Array:
    """Return the edges before any halving, down to so many ``octaves`` below T."""
    geometric = 2 ** -np.arange(_EVEN_OCTAVES, octaves, 1 / _PER_OCTAVE)
    return T * np.append(geometric, _EVEN_EDGES)


def _probe(K: KernelFunction, T: float) -> tuple[Array, Array]:
    """Return the lags T/16^k, as far down as the kernel's formula can be computed, and K there."""
    lags = T / 2.0 ** (_OCTAVES_PER_PROBE * np.arange(_PROBES))
    lags = lags[lags > 1e-305]  # smaller ones are nearly subnormal
    while True:
        try:
            values = K(lags)
            break
        except (ArithmeticError, ValueError):  # Python's floats raise where NumPy's overflow
            if len(lags) <= _FINITE_PROBES:
                raise
            lags = lags[:-1]
    K.require_finite(values[:_FINITE_PROBES], lags[:_FINITE_PROBES])
    finite_so_far = np.logical_and.accumulate(np.isfinite(values))
    return lags[finite_so_far], values[finite_so_far]


def _behaviour_at_zero(name: str, probes: Array, values: Array) -> tuple[float, float]:
    """Return how many octaves below T the kernel is a power or negligible, and its exponent."""
    masses = np.abs(values) * probes  # about the integral up to each probe
    negligible = _NEGLIGIBLE * masses.max()
    last_that_matters = np.flatnonzero(masses >= negligible)[-1]
    values = values[: max(last_that_matters + 2, _FINITE_PROBES)]
    rest = masses[len(values) - 1]

    exponents = np.log2(values[1:] / values[:-1]) / _OCTAVES_PER_PROBE
    exponent = float(exponents[-1])
    if rest <= negligible and not -np.inf < exponent < 1:
        exponent = 0.0  # 0 / 0, or rounding
    # From this probe on the kernel is a power. If it never is, what lies below must be small.
    agrees = np.abs(exponents - exponent) <= _AIM
    depth = int(np.max(np.flatnonzero(~agrees) + 1, initial=_LEAST_DEPTH))
    becomes_power = depth < len(exponents) - 1
    rest_is_small = rest <= (1 - exponent) * _ACCEPTED / 10 * masses.max()
    integrable = -np.inf < exponent < 1 - 1e-9
    if not (integrable and (becomes_power or rest_is_small)):
        raise ValueError(
            f"{name} is not integrable at 0, or too barely to compute: it grows like "
            f"lag**{-exponent:.3g} there. A drift kernel must grow more slowly than 1/lag, and a "
            "noise kernel, to be square integrable, more slowly than lag**-0.5."
        )
    if not masses.any():
        depth = _LEAST_DEPTH
    return _OCTAVES_PER_PROBE * depth, exponent


def _refine(K: KernelFunction, edges: Array) -> tuple[Array, Array]:
    """Halve intervals until K is a polynomial on each. Return a `Table`'s edges and powers."""
    series = _chebyshev_series(K, edges[:-1], edges[1:])
    error_before = np.inf
    for rounds_left in reversed(range(_ROUNDS)):
        left = edges[:-1]
        right = edges[1:]
        middle = (left + right) / 2
        size = np.abs(series[0])
        error = np.abs(series[-1]) + np.abs(series[-2])
        mass_below = np.cumsum(size * (right - left))
        missed = error * (right - left)
        acceptable = missed.sum() <= _ACCEPTED * mass_below[-1]

        # Where the kernel vanishes, the rounding of its integral is all that can be asked for.
        allowed = np.maximum(_AIM * size, _ROUNDING * mass_below / right)
        rough = np.flatnonzero((error > allowed) & (left < middle) & (middle < right))
        # Halving does nothing for a formula's own rounding.
        stalled = len(rough) > _HALVED_PER_ROUND and missed.sum() > 0.95 * error_before
        if not len(rough) or not rounds_left or (stalled and acceptable):
            break
        error_before = missed.sum()

        worst_first = rough[np.argsort(-missed[rough], kind="stable")]
        halved = np.sort(worst_first[:_HALVED_PER_ROUND])
        series[:, halved] = _chebyshev_series(K, left[halved], middle[halved])
        upper_halves = _chebyshev_series(K, middle[halved], right[halved])
        series = np.insert(series, halved + 1, upper_halves, axis=1)
        edges = np.insert(edges, halved + 1, middle[halved])
    if not acceptable:
        raise ValueError(
            f"{K.name} cannot be integrated: it is unbounded, noisy or oscillates too fast near "
            f"the lag {middle[missed.argmax()]:.6g}."
        )
    return edges, _CHEBYSHEV_TO_POWERS @ series


def _chebyshev_series(K: KernelFunction, left: Array, right: Array) -> Array:
    """Return the Chebyshev coefficients (degree + 1, intervals) of K on each interval."""
    lags = left + (right - left) * (1 + _NODES[:, None]) / 2
    values = K.finite(np.minimum(lags, right))
    return np.asarray(_VALUES_TO_CHEBYSHEV @ values)


def _lags_of(mesh: Array) -> Array:
    """Return the lags, rising, from the first node, the last and the finest to all others."""
    finest = mesh[np.diff(mesh).argmin()]
    lags = np.unique(np.abs(mesh - np.array([[0.0], [mesh[-1]], [finest]])))
    # On a uniform mesh the three agree but for rounding.
    return lags[1:][np.diff(lags) > 1e-9 * lags[1:]]


def _missed(K: KernelFunction, table: Table, lags: Array) -> Array:
    """Return those of the ``lags`` at which the table is wrong."""
    edges = table.edges
    interval = (edges.searchsorted(lags) - 1).clip(0, len(edges) - 2)
    widths = np.diff(edges)
    points = 2 * (lags - edges[interval]) / widths[interval] - 1
    found = polynomial.polyval(points, table.powers[:, interval], tensor=False)
    power_law = table.first_value * (lags / edges[0]) ** -table.exponent
    found = np.where(lags < edges[0], power_law, found)

    mass_below = np.append(0.0, np.cumsum(np.abs(table.powers[0]) * widths))
    allowed = _ACCEPTED * (np.abs(found) + mass_below[interval] / lags)
    return lags[~(np.abs(K(lags) - found) <= allowed)]
