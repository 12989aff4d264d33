"""Integrating a kernel of two times K(t, s) over many cells at once.

K may be singular at s = 0 and at s = t. So a cell is cut at t/2, and each part is integrated in the
logarithm of the distance to the nearer of those two ends, in which a power is an exponential.
Pieces are halved until Lobatto's rule is accurate on them.

A part that reaches the end is infinitely long in that variable, and t - s is known only to the
rounding of t. It is cut into a ladder of equal pieces, whose sum is extrapolated to its limit by
Wynn's ε-algorithm. That is exact for a sum of a few powers, with or without logarithms.
Within a few roundings of s = t, where two nodes of a mesh may lie, K is taken to be one power.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from svie.problem.arrays import Array, Indices
from svie.problem.kernel_function import KernelFunction
from svie.problem.kernels import Cell

# Lobatto's 7 nodes on [-1, 1]. They include the ends, so that no jump hides near one.
_DEGREE = 6
_NODES = np.concatenate([[-1], legendre.Legendre.basis(_DEGREE).deriv().roots(), [1]])
_SHARES = (1 + _NODES[:, None]) / 2
_VALUES_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _DEGREE))
_WEIGHTS = _VALUES_TO_LEGENDRE[0]  # they add up to 1
_SLOPES_OF_LEGENDRE = legendre.legval(_NODES, legendre.legder(np.eye(_DEGREE + 1))).T
_VALUES_TO_SLOPES = _SLOPES_OF_LEGENDRE @ _VALUES_TO_LEGENDRE
# A value is moved along its slope by so much of [-1, 1] at most.
_MOVABLE = 0.01
# Relative errors: the aim for a piece and for a rung of a ladder, and the most that is accepted.
_AIM = 1e-11
_RUNG_AIM = 1e-9
_ACCEPTED = 1e-6
_ROUNDING = 2.0**-51
_JUST_BELOW_ONE = 1 - 2.0**-53
# Errors below this are underflow.
_TINY = 1e-290
# A jump is found to rounding in so many halvings.
_HALVINGS = 50
# Halving ends if more than so many pieces of one part are rough at once. On a deep rung a few will
# do, since more than a kink or a jump can explain are the formula's own rounding.
_MOST_ROUGH = 1024
_FEW_ROUGH = 6
# A ladder has so many rungs, and ends at this share of t from s = t, or of the cell from s = 0.
_RUNGS = 22
_DEEPEST = 2.0**-46
# A lag below this share of t has too few digits for a ladder, or for Lobatto's rule.
_UNRESOLVED = 2.0**-36
# On the first rungs the kernel must be finite. On the others its formula may break down.
_SOUND_RUNGS = 5
# A rung with a larger relative error ends the ladder.
_TRUSTED = 1e-3
# The extrapolation removes up to so many powers.
_POWERS = 3
# Two estimates agree if they are within so many likely errors.
_AGREES = 100
# Cells are taken so many at a time, so that the temporaries stay in the cache.
_BATCH = 2**12


class _Pieces(NamedTuple):
    """The times s = origin + offset exp(w), for w from 0 to ``width``. Each field is (pieces,)."""

    cell: Indices
    origin: Array
    """0 or t."""
    offset: Array
    width: Array
    to_end: Array
    """The cell's end, less s at w = 0. It keeps the digits that a short cell's moment needs."""

    def take(self, which: np.ndarray) -> "_Pieces":
        return _Pieces(*(field[which] for field in self))

    def halves(self) -> "_Pieces":
        """Return all first halves, and then all second ones."""
        first = self._replace(width=self.width / 2)
        shift = self.offset * np.expm1(first.width)
        second = first._replace(offset=self.offset + shift, to_end=self.to_end - shift)
        return _Pieces._make(map(np.append, first, second))


class _Estimate(NamedTuple):
    """Integrals, with their likely errors, and the integrals of the integrand's size."""

    value: Array
    error: Array
    mass: Array


def integrate(K: KernelFunction, cell: Cell, moment: bool = False) -> Array:
    """Return ∫ K(t, s) ds over each cell, or with ``moment``, ∫ K(t, s) (end - s) / step ds."""
    times = np.broadcast_arrays(cell.t, cell.start, cell.end)
    t, start, end = (array.ravel() for array in times)
    result = np.empty(len(t))
    with np.errstate(all="ignore"):
        for first in range(0, len(t), _BATCH):
            batch = slice(first, first + _BATCH)
            result[batch] = _Batch(K, Cell(t[batch], start[batch], end[batch]), moment).integrals()
    return result.reshape(times[0].shape)


class _Batch:
    """The integrals over some ``cells``, whose fields are flat arrays of one length."""

    def __init__(self, K: KernelFunction, cells: Cell, moment: bool) -> None:
        self.K = K
        self.cells = cells
        self.moment = moment

    def integrals(self) -> Array:
        """Return them, or refuse the kernel."""
        parts, length = self._parts()
        distance = np.abs(parts.offset)
        unresolved = _UNRESOLVED * parts.origin

        found = np.empty((3, len(length)))  # the fields of an `_Estimate`
        regular = distance > unresolved
        found[:, regular] = self._adaptive(parts.take(regular), _AIM, _MOST_ROUGH)
        # Any other part is taken all the way to its origin, less what lies between the two.
        reach = distance + length
        long = ~regular & (reach > unresolved)
        short = ~regular & ~long
        between = ~regular & (distance > 0)
        if long.any():
            found[:, long] = self._by_ladder(parts.take(long), reach[long])
        if short.any():
            found[:, short] = self._by_power(parts.take(short), reach[short])
        if between.any():
            excess = self._by_power(parts.take(between), distance[between])
            found[:, between] += [-excess.value, excess.error, -excess.mass]

        count = len(self.cells.t)
        total = _Estimate._make(np.bincount(parts.cell, field, count) for field in found)
        self._require_accurate(total)
        return total.value

    def _parts(self) -> tuple[_Pieces, Array]:
        """Cut the cells at t/2, and return the parts and their lengths. Most cells give one."""
        t, start, end, _ = self.cells
        middle = np.clip(t / 2, start, end)
        lengths = np.append(middle - start, end - middle)  # all lower parts, then all upper ones
        exists = np.flatnonzero(lengths > 0)
        length = lengths[exists]
        is_upper, cell = np.divmod(exists, len(t))
        origin = is_upper * t[cell]
        offset = np.append(start, end - t)[exists]  # of the point that is nearest to the origin
        width = np.log1p(length / np.abs(offset))
        return _Pieces(cell, origin, offset, width, to_end=end[cell] - origin - offset), length

    def _lobatto(self, pieces: _Pieces, strict: bool) -> _Estimate:
        """Apply the rule to each piece. Unless ``strict``, one without finite values gives NaN."""
        t = self.cells.t[pieces.cell]
        shift = pieces.offset * np.expm1(pieces.width * _SHARES)  # (nodes, pieces)
        wanted = pieces.offset + shift
        s = np.minimum(pieces.origin + wanted, t * _JUST_BELOW_ONE)
        offset = s - pieces.origin
        values = self.K.finite(t, s) if strict else self.K.or_nan(t, s)
        values = values * np.abs(offset)  # which is ds/dw
        # Rounding s has moved each node by a known amount. Move its value back, along the slope.
        moved = (offset - wanted) / (wanted * pieces.width / 2)
        values -= moved.clip(-_MOVABLE, _MOVABLE) * (_VALUES_TO_SLOPES @ values)
        if self.moment:
            values *= (pieces.to_end - shift) / self.cells.step[pieces.cell]

        series = _VALUES_TO_LEGENDRE @ values
        last = np.abs(series[-1]) + np.abs(series[-2])
        before = np.abs(series[-3]) + np.abs(series[-4])
        # The rule is exact up to degree 11. If the series falls fast, it is followed that far.
        error = last * np.fmin(4 * last / before, 1) ** 3
        mass = _WEIGHTS @ np.abs(values)
        return _Estimate(series[0] * pieces.width, error * pieces.width, mass * pieces.width)

    def _adaptive(
        self, parts: _Pieces, aim: float, most_rough: int, strict: bool = True
    ) -> _Estimate:
        """Integrate over each of the ``parts``, halving the pieces that are rough.

        A piece is rough if its error is more than ``aim`` of its whole part's mass.
        """
        count = len(parts.cell)
        pieces = parts
        part = np.arange(count)  # the one to which each piece belongs
        settled = _Estimate(*np.zeros((3, count)))
        mass = np.zeros(count)
        error_before = np.full(count, np.inf)
        for halvings_left in reversed(range(_HALVINGS)):
            found = self._lobatto(pieces, strict)
            mass = np.maximum(mass, settled.mass + np.bincount(part, found.mass, count))
            # A formula may have no more digits than t - s has.
            rounding = _ROUNDING * pieces.origin / np.abs(pieces.offset) * found.mass
            if strict:  # but that is no excuse for a result that will be refused
                rounding = np.minimum(rounding, _ACCEPTED / 16 * mass[part])
            rough = found.error > aim * mass[part] + rounding + _TINY
            if rough.any():
                error = np.bincount(part, found.error, count)
                rough_count = np.bincount(part, rough, count)
                # Halving does nothing for a formula's own rounding.
                stalled = (rough_count > _FEW_ROUGH) & (error > error_before / 2)
                good_enough = error < _ACCEPTED / 4 * mass
                give_up = (stalled & good_enough) | (rough_count > most_rough)
                rough &= ~give_up[part] & (halvings_left > 0)
                error_before = error
            for total, own in zip(settled, found, strict=True):
                total += np.bincount(part, np.where(rough, 0.0, own), count)
            if not rough.any():
                break
            pieces = pieces.take(rough).halves()
            part = np.tile(part[rough], 2)
        return _Estimate(settled.value, settled.error, mass)

    def _by_ladder(self, parts: _Pieces, length: Array) -> _Estimate:
        """Integrate over parts that reach from their origin to the distance ``length``."""
        at_t = parts.origin > 0
        deepest = _DEEPEST * np.maximum(parts.origin, length)
        width = np.log(length / deepest) / _RUNGS
        distance = length * np.exp(-width * np.arange(1, _RUNGS + 1)[:, None])  # (rungs, parts)
        offset = np.where(at_t, -distance, distance)
        to_end = parts.to_end + parts.offset - offset
        fields = parts.cell, parts.origin, offset, width, to_end
        ladder = _Pieces(*(field.ravel() for field in np.broadcast_arrays(*fields)))

        sound = np.arange(distance.size) < _SOUND_RUNGS * len(length)
        shallow = self._adaptive(ladder.take(sound), _RUNG_AIM, _MOST_ROUGH)
        deep = self._adaptive(ladder.take(~sound), _RUNG_AIM, _FEW_ROUGH, strict=False)
        rungs = _Estimate(*np.hstack([shallow, deep]).reshape(3, _RUNGS, -1))

        trusted = np.logical_and.accumulate(rungs.error <= _TRUSTED * rungs.mass + _TINY)
        trusted[:_SOUND_RUNGS] = True
        masses = np.where(trusted, rungs.mass, np.nan)
        self._require_integrable(parts, masses, width)
        value, error = _limit(np.where(trusted, rungs.value, np.nan), rungs.error)
        return _Estimate(value, error, np.maximum(np.nansum(masses, axis=0), np.abs(value)))

    def _by_power(self, parts: _Pieces, length: Array) -> _Estimate:
        """Integrate from s = t over a ``length`` that has too few digits, taking K as a power."""
        t = parts.origin
        s = t - length * np.array([[1], [4], [16]])
        values = self.K.finite(t, s)
        # The exponent comes from the first two lags, and is checked with the last two.
        slopes = np.log(values[:-1] / values[1:]) / np.diff(np.log(t - s), axis=0)
        exponent, check = np.where(values[0] == 0, 0.0, slopes)
        value = values[0] * length / (1 - exponent)
        if self.moment:
            centre = length * (1 - exponent) / (2 - exponent)
            value *= (centre - self.cells.gap[parts.cell]) / self.cells.step[parts.cell]
        error = np.abs(value * (check - exponent) / (1 - exponent) ** 2)
        return _Estimate(value, np.where(exponent < 1, error, np.inf), np.abs(value))

    def _require_integrable(self, parts: _Pieces, masses: Array, width: Array) -> None:
        """Refuse a kernel if the ``masses`` (rungs, parts) of a ladder do not fall at its end.

        The extrapolation would find a finite limit all the same.
        """
        last = np.isfinite(masses).sum(axis=0) - 1
        each = np.arange(len(last))
        exponent = 1 + np.log(masses[last, each] / masses[last - 1, each]) / width
        matters = masses[last, each] > _AIM * np.nansum(masses, axis=0)
        # A ladder that ends at once tells of the formula's rounding, not of the kernel.
        diverges = (exponent > 1 - _TRUSTED) & matters & (last >= _SOUND_RUNGS)
        if not diverges.any():
            return
        k = diverges.argmax()
        end, distance = ("t", "(t - s)") if parts.origin[k] else ("0", "s")
        raise ValueError(
            f"{self.K.name} is not integrable at s = {end}, or too barely to compute: for "
            f"t = {self.cells.t[parts.cell[k]]:.6g} it grows like {distance}**{-exponent[k]:.3g} "
            f"there. A kernel must grow more slowly than 1/{distance}, and so must the square of "
            "a noise kernel under Brownian noise."
        )

    def _require_accurate(self, total: _Estimate) -> None:
        """Refuse the kernel if a cell's likely error is too large."""
        underflow = _TINY * _MOST_ROUGH * _HALVINGS  # each piece may have had some
        for k in np.flatnonzero(~(total.error <= _ACCEPTED * np.abs(total.mass) + underflow)):
            t, start, end = (times[k] for times in self.cells[:3])
            # On a short cell at a zero of K, the rounding of its other values is all there is.
            elsewhere = self.K.finite(np.array(t), t * np.exp(-np.linspace(0.1, 2, 8)))
            if total.error[k] <= _AIM * np.abs(elsewhere).max() * (end - start):
                continue
            raise ValueError(
                f"{self.K.name} cannot be integrated to {_ACCEPTED:g} from s = {start:.6g} to "
                f"{end:.6g}, for t = {t:.6g}: {_likely_cause(t, start, end)}"
            )


def _likely_cause(t: float, start: float, end: float) -> str:
    lag = t - end or t - start
    if lag < math.sqrt(_ROUNDING) * t:
        return f"two nodes are only {lag:.3g} apart, where t - s has too few digits. Drop one."
    return (
        "it is not integrable there, it oscillates too fast, or its formula loses digits, as "
        "np.log((1 + t) / (1 + s)) does and np.log1p((t - s) / (1 + s)) does not. A guard such "
        "as t - s + 1e-12 does it too, and is not needed: s is always below t."
    )


def _limit(terms: Array, term_errors: Array) -> tuple[Array, Array]:
    """Return the limit of each series in ``terms`` (rungs, series), and its likely error.

    A series may end early, in NaN.
    """
    values, errors = _extrapolations(np.cumsum(terms, axis=0))
    # Extrapolation magnifies the terms' own errors, most of all if their signs alternate.
    # A formula's rounding only grows along the ladder, so a lull in it is not believed.
    term_errors = np.maximum.accumulate(term_errors, axis=0)
    signs = (-1.0) ** np.arange(len(terms))[:, None]
    shaken, _ = _extrapolations(np.cumsum(terms + signs * term_errors, axis=0))
    errors += np.abs(shaken - values)
    errors[np.isnan(errors)] = np.inf
    best = errors.argmin(axis=0)[None]
    values = np.take_along_axis(values, best, axis=0)[0]
    errors = np.take_along_axis(errors, best, axis=0)[0]

    # Deep rungs are noisy, but shallow ones may not have met the kernel's last change of shape.
    # So a shallower estimate is taken only if it is sharper, and agrees with the deeper one.
    value = values[-1]
    error = errors[-1]
    for other, other_error in zip(values[-2::-1], errors[-2::-1], strict=True):
        better = (other_error < error) & ~(np.abs(other - value) > _AGREES * error)
        value = np.where(better, other, value)
        error = np.where(better, other_error, error)
    return value, error


def _extrapolations(sums: Array) -> tuple[Array, Array]:
    """Return Wynn's limits of the partial ``sums`` (rungs, series), and their likely errors.

    Entry [m, k] of each removes m powers, and uses the sums up to rung k. It is NaN if those are
    too few. Its error is judged by the two entries before it.
    """

    def earlier(column: Array, rungs: int) -> Array:
        return np.concatenate([np.full_like(column[:rungs], np.nan), column[:-rungs]])

    # The table starts with a column of zeros and with the sums, the empty one first.
    sums = np.concatenate([np.zeros_like(sums[:1]), sums])
    table = [np.zeros_like(sums), sums]
    for _ in range(2 * _POWERS):
        table.append(earlier(table[-2], 1) + 1 / (table[-1] - earlier(table[-1], 1)))
    limits = table[1::2]
    errors = [np.abs(c - earlier(c, 1)) + np.abs(c - earlier(c, 2)) for c in limits]
    return np.array(limits)[:, 1:], np.array(errors)[:, 1:]
