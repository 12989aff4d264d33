"""Sums of path errors, and the estimates and intervals that they give."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from svie.problem.checks import Array
from svie.problem.noise import GROUP


class ErrorSums:
    """Sums of |error|^p at each node, for each class of paths; path k is in class k mod GROUP.

    Each node's errors are divided by the largest, so that no power overflows or underflows.
    """

    def __init__(self, nodes: int, p: float) -> None:
        self.p = p
        self.counts = np.zeros(GROUP)
        self.scale = np.zeros(nodes)
        self.powers = np.zeros((nodes, GROUP))
        self.squares = np.zeros(nodes)
        # Whether an error is more than rounding and the kernels' tolerance: at T, and at any node.
        self.inexact = np.zeros(2, bool)

    def record(self, first: int, error: Array) -> None:
        """Set the nodes from ``first`` on from one block's absolute ``error`` (n, d, P)."""
        count, paths = len(error), error.shape[-1]
        scale = error.max(axis=(1, 2))
        error = error / np.where(scale > 0, scale, 1)[:, None, None]
        powers = np.zeros((count, -(-paths // GROUP) * GROUP))
        if error.shape[1] == 1:
            powers[:, :paths] = error[:, 0] ** self.p
        else:
            norm = np.sqrt(np.einsum("nip,nip->np", error, error) / error.shape[1])
            powers[:, :paths], scale = norm**self.p, scale * np.sqrt(error.shape[1])
        rows = slice(first, first + count)
        self.scale[rows] = scale
        self.powers[rows] = powers.reshape(count, -1, GROUP).sum(axis=1)
        self.squares[rows] = np.einsum("np,np->n", powers, powers)
        if not first:
            self.counts[:] = np.bincount(np.arange(paths) % GROUP, minlength=GROUP)

    def merge(self, other: "ErrorSums") -> None:
        """Add the paths of ``other``."""
        scale = np.maximum(self.scale, other.scale)
        mine, theirs = (np.stack([self.scale, other.scale]) / np.where(scale, scale, 1)) ** self.p
        self.powers = self.powers * mine[:, None] + other.powers * theirs[:, None]
        self.squares = self.squares * mine**2 + other.squares * theirs**2
        self.scale, self.counts = scale, self.counts + other.counts
        self.inexact |= other.inexact

    def estimate(self) -> tuple[Array, Array]:
        """Return the L^p error at each node, and its standard error by the delta method."""
        paths = self.counts.sum()
        mean = self.powers.sum(axis=1) / paths
        error = self.scale * mean ** (1 / self.p)
        if paths < 2:
            return error, np.full_like(error, np.nan)
        variance = np.maximum(self.squares / paths - mean**2, 0) / (paths - 1)
        return error, error * np.sqrt(variance) / (self.p * np.where(mean, mean, 1))

    def without_each_class(self, node: int) -> Array:
        """Return the error at ``node`` with each class of paths left out in turn."""
        used = self.counts > 0
        others = 1 - np.eye(used.sum())
        means = (others @ self.powers[node, used]) / (others @ self.counts[used])
        return np.asarray(self.scale[node] * means ** (1 / self.p))


def fit_order(rows: Sequence[tuple[int, ErrorSums, int]]) -> tuple[float, float, float]:
    """Return the least-squares order and its 95% interval, from each level's N, sums and node.

    The jackknife leaves the same paths out of every level, so it sees that they are shared.
    """
    if len(rows) < 2:
        return np.nan, np.nan, np.nan
    logs = np.log([n for n, _, _ in rows])
    slope = (logs.mean() - logs) / (len(logs) * logs.var())
    order = float(slope @ np.log([level.estimate()[0][node] for _, level, node in rows]))
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = slope @ np.log([level.without_each_class(node) for _, level, node in rows])
        freedom = len(orders) - 1
        half = float(stdtrit(freedom, 0.975) * np.sqrt(freedom * orders.var()))
    return order, order - half, order + half
