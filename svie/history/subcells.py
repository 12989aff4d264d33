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
from svie.problem.checks import Array
from svie.problem.kernels import Cell, Decay, Power

# Two cells are far apart if each is shorter than this share of the distance between their centres.
_FAR = 1e-3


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
    """What all blocks of paths share, for batches of up to ``batch`` sub-cells.

    Unless tol is 0, a sum of exponentials stands in for the kernel on the lags from ``shortest``
    to T. It serves all sub-cells before the batch but the newest, which reaches the lag 0.
    """

    def __init__(self, beta: float, batch: int, shortest: float, T: float, tol: float) -> None:
        self.beta = beta
        self.within_batch = np.tril(toeplitz(unit_double_means(beta, batch)))
        """ω(j, l) as (batch, batch), for sub-cells of length 1."""
        self.direct = not tol
        self.rates = self.amplitudes = np.empty(0)
        if tol:
            exponentials = shared_exponentials(np.array([[beta]]), shortest, T, tol)
            self.rates = exponentials.rates[0]
            self.amplitudes = exponentials.weights[0, 0]


class SubcellSum:
    """U for one block of paths, whose states have the ``shape`` (d, P).

    *Now* is the end of the newest sub-cell. Values are (d, sub-cells, P).
    """

    def __init__(self, kernel: SubcellKernel, shape: tuple[int, ...]) -> None:
        self._kernel = kernel
        d, paths = shape
        # What each exponential adds to U now.
        self._terms = np.zeros((d, len(kernel.rates), paths))
        # The sub-cells that keep their exact weights, and how long ago each ended.
        self._values = np.empty((d, 0, paths))
        self._lengths = np.empty(0)
        self._gaps = np.empty(0)

    def now(self) -> Array:
        """Return U now, as (d, P)."""
        weights = mean(self._kernel.beta, self._gaps, self._lengths)
        total: Array = weights @ self._values + self._terms.sum(axis=1)
        return total

    def means(self, values: Array, length: float) -> Array:
        """Return U's mean over each sub-cell of the next batch, which has these ``values``."""
        kernel = self._kernel
        count = values.shape[1]
        starts: Array = np.arange(count, dtype=float)[:, None] * length  # from now
        lengths = np.full_like(starts, length)

        on_batch = kernel.within_batch[:count, :count] * length**-kernel.beta
        on_exact = double_mean(kernel.beta, starts + self._gaps, self._lengths, lengths)
        means: Array = on_batch @ values
        # NumPy's matrix product is slow for a single column.
        means += on_exact * self._values if len(self._gaps) == 1 else on_exact @ self._values
        if not kernel.direct:
            on_terms = Decay(kernel.rates).integral(Cell.of_lags(starts, lengths)) / lengths
            means += on_terms @ self._terms
        return means

    def add(self, values: Array, length: float) -> None:
        """Store the next batch, whose sub-cells have this ``length``."""
        count = values.shape[1]
        elapsed = count * length
        own_gaps = length * np.arange(count - 1, -1, -1)
        self._values = np.concatenate([self._values, values], axis=1)
        self._lengths = np.append(self._lengths, np.full(count, length))
        self._gaps = np.append(self._gaps + elapsed, own_gaps)
        if not self._kernel.direct:
            self._fold(elapsed)

    def _fold(self, elapsed: float) -> None:
        """Let the terms decay, and move all sub-cells but the newest into them."""
        decay = Decay(self._kernel.rates[:, None])
        self._terms *= decay(np.array(elapsed), np.array(0.0))
        if len(self._gaps) == 1:
            return
        lengths = self._lengths[:-1]
        weights = decay.integral(Cell.of_lags(self._gaps[:-1], lengths)) / lengths
        weights *= self._kernel.amplitudes[:, None]
        self._terms += weights @ self._values[:, :-1]
        self._values = self._values[:, -1:].copy()
        self._lengths = self._lengths[-1:]
        self._gaps = self._gaps[-1:]
