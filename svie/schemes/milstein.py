"""The Milstein scheme (3.13). For beta = 0, which this file holds, its history term vanishes."""

from collections.abc import Sequence

import numpy as np

from svie.history import rules
from svie.problem.checks import Array
from svie.problem.kernels import CONSTANT
from svie.problem.pieces import Pieces
from svie.problem.source import Noise
from svie.schemes.euler import Euler
from svie.schemes.scheme import Setting
from svie.schemes.singular_milstein import SingularMilstein
from svie.schemes.stepper import Drawn
from svie.schemes.stepwise import At, Stepwise

# Central differences make a commuting noise look this far from commuting, at most.
_COMMUTES = 1e-6


class NeedsNoiseMesh(ValueError):
    """Milstein's iterated integrals cannot be had from the increments on its own mesh."""

    def __init__(self, reason: str, steps: int) -> None:
        super().__init__(reason, steps)

    def __str__(self) -> str:
        reason, steps = self.args
        # Sums over M fine cells err like M^-H, and the scheme like N^-2H at best.
        parts = max(steps, 16)
        return (
            f"method='milstein' needs a noise_mesh here, because {reason}. For its full order, "
            f"split each of the {steps} steps into about {parts}: for a graded mesh, "
            f"noise_mesh=svie.graded_mesh({steps * parts}, r, T)."
        )


def milstein(setting: Setting) -> Stepwise:
    """Return the form of Milstein's scheme that the noise kernels call for."""
    if all(kernel == CONSTANT for kernel in setting.problem.noise_kernels):
        return Milstein(setting)
    if setting.noise_mesh is None:
        reason = "its iterated integrals have no closed form unless beta = 0"
        raise NeedsNoiseMesh(reason, setting.steps)
    # With one fine cell per step both corrections vanish, and only the averaged kernel is left.
    return SingularMilstein(setting) if setting.refined else Euler(setting, rules.average)


class Milstein(Stepwise):
    """Order min(3/2 - alpha, 1) at T. Lévy areas, if any, are sums over the noise mesh."""

    differentiates = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, rules.left)
        self.roots = np.sqrt(self.lengths)

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return dW, and twice the Lévy areas (m, m, P) if a noise mesh gives any."""
        drawn = super().draw(noise, pieces)
        if pieces is None or self.problem.m == 1:
            return drawn
        return *drawn, pieces.map(_areas, noise.dW)

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        joined = list(super().join(earlier, later))
        if len(joined) > 1:
            joined[1] += earlier[0][:, None] * later[0] - later[0][:, None] * earlier[0]
        return joined

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], None]:
        problem, t, (dW, *areas) = self.problem, at(self.starts), drawn
        g = problem.diffusion(t, x).copy()
        slope = problem.diffusion_derivative(t, x, g, at(self.roots))
        if problem.d == problem.m == 1:
            correction = (dW * dW - at(self.lengths)) * slope.reshape(1, -1) * 0.5
            return [(dW + correction) * g.reshape(1, -1)], None
        # Twice ∬ dW_k dW_j at [k, j]: the symmetric part is exact, the rest is the Lévy area.
        double = sum(areas, dW[:, None] * dW)
        double[np.diag_indices(problem.m)] -= at(self.lengths)
        if problem.diagonal:
            factor = slope * g
            correction = np.einsum("ikp,kip->ip", factor, double)
        else:
            factor = np.einsum("ijlp,lkp->ijkp", slope, g)
            correction = np.einsum("ijkp,kjp->ip", factor, double)
        if problem.m > 1 and self.setting.noise_mesh is None:
            # Areas that move the state less than this are lost in the differences' rounding.
            negligible = problem.reach(g, 1e-8 * at(self.roots)) + 1e-12 * np.abs(x)
            self._require_commuting(t, factor, negligible / at(self.lengths))
        return [problem.apply(g, dW) + correction / 2], None

    def _require_commuting(self, t: float, factor: Array, floor: Array) -> None:
        """Check on every step and path, since a noise may commute on some states only."""
        if self.problem.diagonal:
            defect = factor * (1 - np.eye(self.problem.d))[..., None]
        else:
            defect = factor - factor.transpose(0, 2, 1, 3)
        within = tuple(range(1, factor.ndim - 1))
        allowed = _COMMUTES * np.abs(factor).max(axis=within) + floor
        if (np.abs(defect).max(axis=within) > allowed).any():
            reason = f"the noise does not commute at t = {t:.6g}, so Lévy areas matter"
            raise NeedsNoiseMesh(reason, self.setting.steps)


def _areas(dW: Array) -> Array:
    """Return Σ (W_k dW_j - W_j dW_k) over each piece (pieces, steps, m, P), W from its start."""
    sums = np.einsum("cnkp,cnjp->ckjp", dW.cumsum(axis=1), dW)
    return np.asarray(sums - sums.swapaxes(1, 2))
