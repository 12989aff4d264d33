"""Sums of path errors, and the L^p errors, orders and intervals that they give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from svie.problem.arrays import Array
from svie.problem.noise import GROUP

# Path k is in class k mod CLASSES. A block starts at a multiple of it, so all blocks agree.
CLASSES = GROUP


class ErrorSums:
    """Sums over some paths of |error|^p, with a row for each node of one level.

    Each row's errors are first divided by its ``scale``, so that no power overflows or underflows.

    Attributes
    ----------
    counts : (CLASSES,)
        The number of paths in each class.
    scale : (rows,)
        About the largest error.
    powers : (rows, CLASSES)
        The sums of (|error| / scale)^p over each class.
    squares : (rows,)
        The sums of (|error| / scale)^2p over all paths.
    inexact_at_end, inexact_anywhere : bool
        Whether an error is more than rounding and the kernels' tolerance explain.
    """

    def __init__(self, rows: int, p: float, paths: int = 0) -> None:
        self.p = p
        self.counts = np.bincount(np.arange(paths) % CLASSES, minlength=CLASSES).astype(float)
        self.scale = np.zeros(rows)
        self.powers = np.zeros((rows, CLASSES))
        self.squares = np.zeros(rows)
        self.inexact_at_end = False
        self.inexact_anywhere = False

    def record(self, first: int, error: Array) -> None:
        """Set the rows from ``first`` on from the paths' absolute ``error`` (rows, d, paths)."""
        count, d, paths = error.shape
        scale = error.max(axis=(1, 2))
        error = error / _nonzero(scale)[:, None, None]
        if d == 1:
            norm = error[:, 0]
        else:
            # The root mean square is at most 1. The scale makes it the Euclidean norm.
            norm = np.sqrt(np.einsum("nip,nip->np", error, error) / d)
            scale = scale * np.sqrt(d)

        padding = -paths % CLASSES
        powers = np.zeros((count, paths + padding))
        powers[:, :paths] = norm**self.p
        rows = slice(first, first + count)
        self.scale[rows] = scale
        self.powers[rows] = powers.reshape(count, -1, CLASSES).sum(axis=1)
        self.squares[rows] = np.einsum("np,np->n", powers, powers)

    def merge(self, other: "ErrorSums") -> None:
        """Add the paths of ``other``, bringing both to the larger scale."""
        scale = np.maximum(self.scale, other.scale)
        divisor = _nonzero(scale)
        mine = (self.scale / divisor) ** self.p
        theirs = (other.scale / divisor) ** self.p
        self.powers *= mine[:, None]
        self.powers += other.powers * theirs[:, None]
        self.squares *= mine**2
        self.squares += other.squares * theirs**2
        self.scale = scale
        self.counts += other.counts
        self.inexact_at_end |= other.inexact_at_end
        self.inexact_anywhere |= other.inexact_anywhere

    def errors(self) -> tuple[Array, Array]:
        """Return each row's L^p error, and its standard error by the delta method."""
        paths = self.counts.sum()
        mean = self.powers.sum(axis=1) / paths
        error = self.scale * mean ** (1 / self.p)
        if paths < 2:
            return error, np.full_like(error, np.nan)
        spread = np.maximum(self.squares / paths - mean**2, 0)
        se_of_mean = np.sqrt(spread / (paths - 1))
        # The p-th root divides a relative error by p.
        return error, error * se_of_mean / (self.p * _nonzero(mean))

    def without_each_class(self, row: int) -> Array:
        """Return the L^p error of one ``row``, with each class of paths left out in turn."""
        used = self.counts > 0
        others = 1 - np.eye(used.sum())
        sums = others @ self.powers[row, used]
        counts = others @ self.counts[used]
        return np.asarray(self.scale[row] * (sums / counts) ** (1 / self.p))


class Point(NamedTuple):
    """One point of a fit: the error in the ``row`` of the ``sums`` of a level with N ``steps``."""

    steps: int
    sums: ErrorSums
    row: int


def fit_order(points: Sequence[Point]) -> tuple[float, float, float]:
    """Return the least-squares slope of -log(error) against log(N), and its 95% interval.

    The interval is the jackknife's over the classes of paths. It leaves the same paths out of
    every level, so it sees that they are shared.
    """
    if len(points) < 2:
        return np.nan, np.nan, np.nan
    log_steps = np.log([point.steps for point in points])
    # The order is this combination of the errors' logarithms.
    weights = (log_steps.mean() - log_steps) / (len(points) * log_steps.var())
    errors = [sums.errors()[0][row] for _, sums, row in points]
    order = float(weights @ np.log(errors))

    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = [sums.without_each_class(row) for _, sums, row in points]
        orders = weights @ np.log(left_out)
        freedom = len(orders) - 1
        se = np.sqrt(freedom * orders.var())
    half_width = float(stdtrit(freedom, 0.975) * se)
    return order, order - half_width, order + half_width


def _nonzero(values: Array) -> Array:
    """Return ``values`` with 1 for 0, as a divisor of numbers that are 0 there too."""
    return np.where(values, values, 1)
