"""The sum over the past on the sub-cells of Milstein's sampler, for the kernel (t - s)^-beta.

A value v_l is stored for each sub-cell l, and is spread evenly over it. That gives

    U(t) = Σ_l v_l × (the mean of K(t - u) over u in sub-cell l).

A `Convolution` gives such a sum at the nodes. The sampler also needs its mean over each sub-cell
j. That is Σ_l ω(j, l) v_l, where ω(j, l) is the mean of K(s - u) [u < s] over s in j and u in l.

The sub-cells come in batches of equal ones. No array is kept for their whole mesh, unless tol is 0.
"""

import numpy as np
from scipy.linalg import toeplitz

from svie.history.exponentials import shared_exponentials
from svie.problem.arrays import Array
from svie.problem.kernels import Cell, Decay, Power

# Two cells are far apart if each is shorter than this share of the distance between their centres.
_FAR = 1e-3
# Besides the newest batch, up to so many sub-cells wait to be moved into the exponentials together.
_OLDER_EXACT = 32


def mean(beta: float, gap: Array, length: Array) -> Array:
    """Return the kernel's mean over a cell that ended ``gap`` ago."""
    return Power(beta).integral(Cell.of_lags(gap, length)) / length


def double_mean(beta: float, gap: Array, earlier: Array, later: Array) -> Array:
    """Return ω for two cells with the lengths ``earlier`` and ``later``, and ``gap`` between them.

    It is a second difference of the kernel's second antiderivative. The difference across the
    shorter cell is taken first, in a form that does not cancel. Lengths are in units of the
    distance between the centres, so that no power of them underflows.
    """
    distance = gap + (earlier + later) / 2
    near = gap / distance
    short = np.minimum(earlier, later) / distance
    long = np.maximum(earlier, later) / distance
    difference = mean(beta - 1, near + long, short) - mean(beta - 1, near, short)
    exact = difference / ((1 - beta) * long)
    # That still cancels for far cells, where two terms of Taylor's series are enough.
    series = 1 + beta * (1 + beta) * (short**2 + long**2) / 24
    return np.where(long < _FAR, series, exact) * distance**-beta


def unit_double_means(beta: float, count: int) -> Array:
    """Return ω(j, j - k) for k = 0, ..., count - 1, on adjacent cells of length 1."""
    own_cell = 1 / ((1 - beta) * (2 - beta))
    gaps = np.arange(count - 1.0)
    ones = np.ones(count - 1)
    return np.append(own_cell, double_mean(beta, gaps, ones, ones))


class SubcellKernel:
    """What all blocks of paths share, for so many ``subcells`` in batches of up to ``batch``.

    Unless tol is 0, a sum of exponentials stands in for the kernel on the lags from ``shortest``
    to T. It serves all but the newest sub-cells, which keep their exact weights.
    """

    def __init__(
        self, beta: float, subcells: int, batch: int, shortest: float, T: float, tol: float
    ) -> None:
        self.beta = beta
        self.within_batch = np.tril(toeplitz(unit_double_means(beta, batch)))
        """ω(j, l) as (batch, batch), for sub-cells of length 1."""
        self.rates = self.amplitudes = np.empty(0)
        self.most_exact = subcells
        """At most so many sub-cells have their exact weights at a time."""
        if tol:
            exponentials = shared_exponentials(np.array([[beta]]), shortest, T, tol)
            self.rates = exponentials.rates[0]
            self.amplitudes = exponentials.weights[0, 0]
            self.most_exact = batch + _OLDER_EXACT
        self.rows = len(self.rates) + self.most_exact
        """The numbers that one sum keeps for each component and path."""


class SubcellSums:
    """So many ``sums`` U with the same weights, for one block of paths with the ``shape`` (d, P).

    Each call of `next_batch` adds some sub-cells. *Now* is the end of the newest.
    """

    def __init__(self, kernel: SubcellKernel, sums: int, shape: tuple[int, ...]) -> None:
        self._kernel = kernel
        d, paths = shape
        # The rows are: a term for each exponential, the older sub-cells' values, and the batch's.
        self._rows = np.zeros((sums, d, kernel.rows, paths))
        self._terms = len(kernel.rates)
        # The newest batch has so many sub-cells of this length.
        self._count = 0
        self._length = 0.0
        # At the start of that batch: how long ago each older sub-cell ended, and their lengths.
        self._gaps = np.empty(0)
        self._lengths = np.empty(0)
        # Also at its start: the time since the terms were last brought up to date.
        self._age = 0.0

    def next_batch(self, count: int, length: float) -> Array:
        """Add sub-cells of one ``length``, and return their values' place (sums, d, count, P)."""
        self._gaps, self._lengths, self._age = self._seen_from_now()
        if len(self._gaps) + count > self._kernel.most_exact:
            self._fold()
        self._count = count
        self._length = length
        first = self._terms + len(self._gaps)
        return self._rows[:, :, first : first + count]

    def means(self, which: int) -> Array:
        """Return the mean of one of the sums over each sub-cell of the batch, as (d, count, P)."""
        kernel = self._kernel
        count = self._count
        starts: Array = np.arange(count, dtype=float)[:, None] * self._length
        lengths = np.full_like(starts, self._length)

        since_terms = Cell.of_lags(self._age + starts, lengths)
        on_terms = Decay(kernel.rates).integral(since_terms) / lengths
        on_older = double_mean(kernel.beta, self._gaps + starts, self._lengths, lengths)
        on_batch = kernel.within_batch[:count, :count] * self._length**-kernel.beta
        weights = np.hstack([on_terms, on_older, on_batch])
        means: Array = weights @ self._rows[which, :, : weights.shape[1]]
        return means

    def now(self) -> Array:
        """Return all sums now, as (sums, d, P)."""
        gaps, lengths, age = self._seen_from_now()
        on_values = mean(self._kernel.beta, gaps, lengths)
        weights = np.concatenate([self._decay(age), on_values])
        sums: Array = weights @ self._rows[:, :, : len(weights)]
        return sums

    def _seen_from_now(self) -> tuple[Array, Array, float]:
        """Return the gaps and lengths of the older sub-cells and the batch, and the terms' age."""
        elapsed = self._count * self._length
        batch_gaps = self._length * np.arange(self._count - 1, -1, -1)
        gaps: Array = np.concatenate([self._gaps + elapsed, batch_gaps])
        lengths = np.concatenate([self._lengths, np.full(self._count, self._length)])
        return gaps, lengths, self._age + elapsed

    def _decay(self, time: float) -> Array:
        """Return what is left of each exponential after this time."""
        return Decay(self._kernel.rates)(np.array(time), np.array(0.0))

    def _fold(self) -> None:
        """Move the older sub-cells into the terms, but for the newest, which reaches the lag 0."""
        kernel = self._kernel
        terms = self._rows[:, :, : self._terms]
        values = self._rows[:, :, self._terms : self._terms + len(self._gaps)]

        folded = Cell.of_lags(self._gaps[:-1], self._lengths[:-1])
        weights = Decay(kernel.rates[:, None]).integral(folded) / folded.step
        weights *= kernel.amplitudes[:, None]
        terms *= self._decay(self._age)[:, None]
        terms += weights @ values[:, :, :-1]
        self._age = 0.0

        values[:, :, 0] = values[:, :, -1]
        self._gaps = self._gaps[-1:]
        self._lengths = self._lengths[-1:]
