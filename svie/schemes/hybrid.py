"""The hybrid scheme of Bennedsen, Lunde and Pakkanen (arXiv:1507.03004), on any mesh.

It is EM with the noise kernel's mean over each cell, and with the local term g(X_{n-1}) R, where

    R = ∫_{cell n-1} [K(t_n, s) - its mean over the cell] dW(s)

is the *remainder*. R is Gaussian and independent of the cell's dW. With it, the integral over the
newest cell, which holds the kernel's singularity, is exact in law.

On a finer noise mesh, R has a *known* part, which the fine increments determine, and an *open*
part. That is drawn from the extra normals of the cell's last fine cell, scaled to the covariance
still missing. Those normals sit at the singularity on every mesh, which couples the meshes.

A component is *rough* if its kernel is not constant. Only those have a remainder. Components
that share a noise need one remainder for each distinct kernel, and these are correlated.
"""

from collections.abc import Sequence

import numpy as np

from svie.history import rules
from svie.problem.arrays import Array
from svie.problem.kernels import Cell, Kernel, Power
from svie.problem.pieces import Drawn, Pieces
from svie.problem.source import Noise
from svie.schemes.euler import averaged_euler
from svie.schemes.scheme import NoiseWeights, Setting
from svie.schemes.stepwise import At, Stepwise

# Up to this exponent the remainder's share of the variance is below rounding.
_FLAT = 1e-8


def hybrid(setting: Setting) -> Stepwise:
    """Return the hybrid scheme, which is averaged EM if no component is rough."""
    if any(map(_is_rough, setting.problem.noise_kernels)):
        return Hybrid(setting)
    return averaged_euler(setting)


def _is_rough(kernel: Kernel) -> bool:
    return not (isinstance(kernel, Power) and abs(kernel.exponent) <= _FLAT)


class Hybrid(Stepwise):
    """It keeps the variance that EM's left-point kernel loses when beta is near 1/2."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, rules.average)
        self.noise_weights = NoiseWeights(setting.mesh, rules.average, exact_last_cell=True)
        problem = self.problem

        self.rough = np.flatnonzero([_is_rough(kernel) for kernel in problem.noise_kernels])
        """The rough components."""
        self.all_rough = len(self.rough) == problem.d
        rough_kernels = [problem.noise_kernels[i] for i in self.rough]
        self.kernels = sorted(dict.fromkeys(rough_kernels), key=lambda kernel: kernel.exponent)
        """Their distinct kernels."""
        self.kernel_of = np.array([self.kernels.index(kernel) for kernel in rough_kernels])
        """For each rough component, its kernel's place among those."""

        if setting.refined:
            # (fine cells, kernels)
            self.deviations = np.stack([self._deviation(k) for k in self.kernels], axis=1)
        # The factors turn a cell's extra normals into the open parts of its remainders.
        if problem.diagonal:
            self.extra_normals = len(self.rough)
            self.factors = self._standard_deviations()
        else:
            self.extra_normals = len(self.kernels) * problem.m
            self.factors = self._covariance_roots()

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array]:
        problem = self.problem
        dW = drawn[0]
        g = problem.diffusion(at(self.starts), x)
        rough_g = g if self.all_rough else g[self.rough]
        remainders = self._remainders(at, drawn)
        if problem.diagonal:
            g_R = rough_g * remainders
        else:
            g_R = np.einsum("ijp,ijp->ip", rough_g, remainders)

        local = g_R
        if not self.all_rough:
            local = np.zeros_like(x)
            local[self.rough] = g_R
        return [problem.apply(g, dW)], local

    def _remainders(self, at: At, drawn: Drawn) -> Array:
        """Return R for each rough component: (rough, P), or (rough, m, P) for shared noises."""
        dW, normals, *known = drawn
        factors = at(self.factors)
        if self.problem.diagonal:
            remainders = factors[self.kernel_of] * normals
        else:
            kernels = len(self.kernels)
            remainders = factors @ normals.reshape(kernels, -1)
            remainders = remainders.reshape(kernels, *dW.shape)
        if known:
            remainders = remainders + known[0]
        return np.asanyarray(remainders if self.problem.diagonal else remainders[self.kernel_of])

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return dW, the last fine cell's extra normals, and on a finer mesh R's known part."""
        if pieces is None:
            return [noise.dW, noise.extra]
        deviations = self.deviations[noise.first : noise.first + len(noise.dW)]
        if self.problem.diagonal:
            # Each noise meets one kernel, that of its own component.
            rough_dW = noise.dW if self.all_rough else noise.dW[:, self.rough]
            known = pieces.map(_weighted_sums, deviations[:, self.kernel_of, None], rough_dW)
            known = known[:, :, 0]  # (pieces, rough, P)
        else:
            # Each noise meets every kernel.
            known = pieces.map(_weighted_sums, deviations[:, None], noise.dW)
            known = known.swapaxes(1, 2)  # (pieces, kernels, m, P)
        return [pieces.sum(noise.dW), pieces.last(noise.extra), known]

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        earlier_dW, _, earlier_known = earlier
        later_dW, last_normals, later_known = later
        return [earlier_dW + later_dW, last_normals, earlier_known + later_known]

    def _deviation(self, kernel: Kernel) -> Array:
        """Return the weights (fine cells,) of the fine increments in R's known part.

        Each is the kernel's mean over the fine cell, less its mean over the whole cell.
        """
        fine = self.setting.fine
        parts = np.diff(self.setting.nodes)
        cell_ends = np.repeat(fine[self.setting.nodes[1:]], parts)
        fine_cells = Cell(t=cell_ends, start=fine[:-1], end=fine[1:])
        fine_means = rules.average(kernel, fine_cells)
        cell_means = rules.average(kernel, Cell.last(self.setting.mesh))
        return fine_means - np.repeat(cell_means, parts)

    def _open_covariance(self, i: int, j: int) -> Array:
        """Return the covariance (steps,) of the open parts of R, for the kernels i and j."""
        whole = self.kernels[i].covariance(self.kernels[j], Cell.last(self.setting.mesh))
        if not self.setting.refined:
            return whole
        fine_lengths = np.diff(self.setting.fine)
        known_by_fine_cell = self.deviations[:, i] * fine_lengths * self.deviations[:, j]
        known = np.add.reduceat(known_by_fine_cell, self.setting.nodes[:-1])
        return whole - known

    def _standard_deviations(self) -> Array:
        """Return those of the open parts, as (steps, kernels, 1)."""
        variances = [self._open_covariance(i, i) for i in range(len(self.kernels))]
        table = np.stack(variances, axis=1)
        return np.sqrt(table.clip(0))[..., None]

    def _covariance_roots(self) -> Array:
        """Return a square root (steps, kernels, kernels) of the open parts' covariance.

        Meshes stay coupled only if they take nearly the same root. So the covariance is put in
        units in which it hardly depends on the mesh, and its symmetric root is taken, which
        depends continuously on it.
        """
        size = len(self.kernels)
        covariance = np.empty((self.setting.steps, size, size))
        for i, j in np.ndindex(size, size):
            covariance[:, j, i] = self._open_covariance(i, j)
        units = [self._unit(k, covariance[:, i, i]) for i, k in enumerate(self.kernels)]
        row_units = np.stack(units, axis=1)[..., None]
        column_units = row_units.swapaxes(1, 2)

        values, vectors = np.linalg.eigh(covariance / row_units / column_units)
        scaled_vectors = vectors * np.sqrt(values.clip(0))[:, None]
        roots: Array = (row_units * scaled_vectors) @ vectors.swapaxes(1, 2)
        return roots

    def _unit(self, kernel: Kernel, open_variance: Array) -> Array:
        """Return a positive size (steps,) of the open part of this kernel's remainder."""
        if isinstance(kernel, Power):
            # The last fine cell's own remainder. The factors leave |beta| times its length^H.
            last_starts = self.setting.fine[self.setting.nodes[1:] - 1]
            last_cells = Cell(t=self.ends, start=last_starts, end=self.ends)
            variance = kernel.covariance(kernel, last_cells)
            beta = kernel.exponent
            unit = (1 - beta) * np.sqrt((1 - 2 * beta) * variance)
        else:
            # Any other kernel may have no remainder there.
            unit = np.sqrt(open_variance.clip(0))
        return np.where(unit, unit, 1)


def _weighted_sums(weights: Array, dW: Array) -> Array:
    """Return the sum of weight times dW over each piece, as (pieces, m, kernels, P).

    The weights are (pieces, fine cells, m or 1, kernels), and dW is (pieces, fine cells, m, P).
    """
    return weights.transpose(0, 2, 3, 1) @ dW.swapaxes(1, 2)
