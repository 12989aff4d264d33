"""The hybrid scheme of Bennedsen, Lunde and Pakkanen (arXiv:1507.03004), on any mesh.

Every cell gets the noise kernel's average. The last one also gets the remainder

    R = ∫ (kernel - its average) dW,

which is Gaussian and independent of the cell's dW, and makes that cell's integral exact in law.
On a finer noise mesh, R is the part that the fine increments determine, plus the extra normals of
the last fine cell scaled to the covariance still missing. Those normals sit at the singularity on
every mesh, which couples the meshes.
"""

from collections.abc import Sequence

import numpy as np

from svie.history import rules
from svie.problem.checks import Array
from svie.problem.kernels import Kernel, Power
from svie.problem.pieces import Pieces
from svie.problem.source import Noise
from svie.schemes.euler import Euler
from svie.schemes.scheme import NoiseWeights, Setting
from svie.schemes.stepper import Drawn
from svie.schemes.stepwise import At, Stepwise

# Up to this exponent the remainder's share of the variance is below rounding.
_FLAT = 1e-8


def hybrid(setting: Setting) -> Stepwise:
    """Return the hybrid scheme, which is EM if no kernel leaves a remainder."""
    kernels = setting.problem.noise_kernels
    flat = [isinstance(kernel, Power) and abs(kernel.exponent) <= _FLAT for kernel in kernels]
    return Euler(setting, rules.average) if all(flat) else Hybrid(setting, ~np.array(flat))


class Hybrid(Stepwise):
    """Keeps the variance that the left-point kernel loses when beta is near 1/2."""

    def __init__(self, setting: Setting, has_remainder: np.ndarray) -> None:
        super().__init__(setting, rules.average)
        self.noise_weights = NoiseWeights(setting.mesh, rules.average, exact_last_cell=True)
        problem = self.problem
        self.rough = np.flatnonzero(has_remainder)
        theirs = [problem.noise_kernels[i] for i in self.rough]
        kernels = sorted(dict.fromkeys(theirs), key=lambda kernel: kernel.exponent)
        self.which = np.array([kernels.index(kernel) for kernel in theirs])
        self.extra_normals = len(self.rough) if problem.diagonal else len(kernels) * problem.m
        if setting.refined:
            self.deviations = np.stack([self._deviation(kernel) for kernel in kernels], axis=1)
        self.roots = self._variance_roots(kernels) if problem.diagonal else self._roots(kernels)

    def _deviation(self, kernel: Kernel) -> Array:
        """Return the kernel's average over each fine cell, less that over its whole cell."""
        fine, parts = self.setting.fine, np.diff(self.setting.nodes)
        gap = np.repeat(fine[self.setting.nodes[1:]], parts) - fine[1:]
        whole = kernel.integral(0 * self.lengths, self.lengths) / self.lengths
        return kernel.integral(gap, np.diff(fine)) / np.diff(fine) - np.repeat(whole, parts)

    def _missing(self, kernels: Sequence[Kernel], i: int, j: int) -> Array:
        """Return the covariance of two remainders that the fine increments leave open."""
        covariance = kernels[i].covariance(kernels[j], self.lengths)
        if not self.setting.refined:
            return covariance
        known = self.deviations[:, i] * np.diff(self.setting.fine) * self.deviations[:, j]
        return covariance - np.add.reduceat(known, self.setting.nodes[:-1])

    def _variance_roots(self, kernels: Sequence[Kernel]) -> Array:
        """Return the standard deviations (steps, kernels, 1), for noises that are independent."""
        variances = [self._missing(kernels, i, i) for i in range(len(kernels))]
        return np.sqrt(np.stack(variances, axis=1).clip(0))[..., None]

    def _roots(self, kernels: Sequence[Kernel]) -> Array:
        """Return a root (steps, kernels, kernels) of the covariance, for a shared noise."""
        size = range(len(kernels))
        missing = np.transpose([[self._missing(kernels, i, j) for i in size] for j in size])
        # In these units it is nearly the same on every mesh: for a power, the last fine cell's own
        # remainder, and for any other kernel, which may have none there, the missing one.
        last = np.diff(self.setting.fine)[self.setting.nodes[1:] - 1]
        units = [
            (1 - k.exponent) * np.sqrt((1 - 2 * k.exponent) * k.covariance(k, last))
            if isinstance(k, Power)
            else np.sqrt(missing[:, i, i].clip(0))
            for i, k in enumerate(kernels)
        ]
        unit = np.where(units, units, 1).T[..., None]
        # The symmetric root, because nearly equal matrices have nearly equal ones.
        values, vectors = np.linalg.eigh(missing / unit / unit.transpose(0, 2, 1))
        return unit * (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.transpose(0, 2, 1)

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return dW, the last fine cell's extra normals, and the remainder's known part."""
        if pieces is None:
            return noise.dW, noise.extra
        deviations = self.deviations[noise.first : noise.first + len(noise.dW)]
        if self.problem.diagonal:
            dW = noise.dW if len(self.rough) == self.problem.d else noise.dW[:, self.rough]
            known = pieces.map(_weigh, deviations[:, self.which, None], dW)[:, :, 0]
        else:
            known = pieces.map(_weigh, deviations[:, None], noise.dW).swapaxes(1, 2)
        return pieces.sum(noise.dW), pieces.map(lambda parts: parts[:, -1], noise.extra), known

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        return earlier[0] + later[0], later[1], earlier[2] + later[2]

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array]:
        dW, normals, *known = drawn
        problem, root = self.problem, at(self.roots)
        g = problem.diffusion(at(self.starts), x)
        everywhere = len(self.rough) == problem.d
        rough = g if everywhere else g[self.rough]
        if problem.diagonal:
            part = rough * sum(known, root[self.which] * normals)
        else:
            remainders = (root @ normals.reshape(len(root), -1)).reshape(len(root), *dW.shape)
            part = np.einsum("ijp,ijp->ip", rough, sum(known, remainders)[self.which])
        if everywhere:
            return [problem.apply(g, dW)], part
        local = np.zeros_like(x)
        local[self.rough] = part
        return [problem.apply(g, dW)], local


def _weigh(deviations: Array, dW: Array) -> Array:
    """Sum (pieces, steps, m or 1, kernels) times (pieces, steps, m, P) over the steps."""
    return deviations.transpose(0, 2, 3, 1) @ dW.swapaxes(1, 2)
