"""The Milstein scheme (3.13) at beta = 0, and the choice among its forms.

With a constant noise kernel, the term of (3.13) that sums over earlier cells j vanishes. What is
left is EM with the classical correction in each cell's noise value:

    v_i = g dW + Σ_{j,k} (g' g)_{jk} ∬ dW_k dW_j,     (g' g)_{jk} = Σ_l (∂g_{·j} / ∂x_l) g_{lk},

with g and g' taken at Y_i. Twice the double integral over a cell of length h is

    dW_k dW_j - h [k = j] + A_{kj},     A_{kj} = ∫ (W_k dW_j - W_j dW_k).

A is twice the Lévy area. It drops out if the noise commutes, that is if g' g is symmetric in j and
k. Otherwise it is summed over the noise mesh. Other kernels are in `singular_milstein`, and in
`milstein_sampler`.
"""

from collections.abc import Sequence

import numpy as np

from svie.history import rules
from svie.problem.arrays import Array
from svie.problem.kernels import CONSTANT
from svie.problem.pieces import Drawn, Pieces
from svie.problem.source import Noise
from svie.schemes.euler import averaged_euler
from svie.schemes.milstein_sampler import MilsteinSampler, can_sample
from svie.schemes.scheme import Setting
from svie.schemes.singular_milstein import SingularMilstein
from svie.schemes.stepwise import At, Stepwise

# Central differences make a commuting noise look this far from commuting, at most.
_ASYMMETRY = 1e-6
# They also lose, to rounding, an area that moves the state by less than these shares of the
# noise's own move and of the state.
_SHARE_OF_NOISE = 1e-8
_SHARE_OF_STATE = 1e-12
# No noise mesh with fewer fine cells to a step is advised.
_FEWEST_PARTS = 16


def milstein(setting: Setting) -> Stepwise:
    """Return the form of Milstein's scheme that the noise kernels call for."""
    if all(kernel == CONSTANT for kernel in setting.problem.noise_kernels):
        return Milstein(setting)
    if setting.refined:
        return SingularMilstein(setting)
    if setting.noise_mesh is not None:
        # With one fine cell to a step, U(s) - U(t_i) is read at s = t_i, so no correction is left.
        return averaged_euler(setting)
    if setting.free_path and can_sample(setting.problem):
        return MilsteinSampler(setting)
    reason = "its iterated integrals have no closed form unless beta = 0"
    if can_sample(setting.problem):
        reason += ", and cannot be sampled for a given dW"
    raise NeedsNoiseMesh(reason, setting.steps)


class Milstein(Stepwise):
    """It has the order min(3/2 - alpha, 1) at T."""

    differentiates = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, rules.left)
        self.typical_dW = np.sqrt(self.lengths)

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], None]:
        problem = self.problem
        dW, *areas = drawn
        t = at(self.starts)
        h = at(self.lengths)
        g = problem.diffusion(t, x).copy()
        slope = problem.diffusion_derivative(t, x, g, at(self.typical_dW))

        if problem.d == problem.m == 1:
            # g (dW + g' (dW² - h) / 2). With a noise_dim, g and g' have more axes of length 1.
            correction = (dW * dW - h) * slope.reshape(1, -1) * 0.5
            return [(dW + correction) * g.reshape(1, -1)], None

        twice_double = dW[:, None] * dW  # (m, m, P), at [k, j]
        if areas:
            twice_double = twice_double + areas[0]
        twice_double[np.diag_indices(problem.m)] -= h
        # In the sums, i and l are components, j and k are noises, and p is a path.
        if problem.diagonal:  # only j = i and l = k are left
            slope_g = slope * g
            twice_correction = np.einsum("ikp,kip->ip", slope_g, twice_double)
        else:
            slope_g = np.einsum("ijlp,lkp->ijkp", slope, g)
            twice_correction = np.einsum("ijkp,kjp->ip", slope_g, twice_double)
        if problem.m > 1 and self.setting.noise_mesh is None:
            self._require_commuting(at, x, g, slope_g)
        return [problem.apply(g, dW) + twice_correction / 2], None

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return dW, and A as (m, m, P) if a noise mesh gives it and there are several noises."""
        (dW,) = super().draw(noise, pieces)
        if pieces is None or self.problem.m == 1:
            return [dW]
        return [dW, pieces.map(_twice_areas, noise.dW)]

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        """Add the increments and the areas. By Chen's relation, a triangle adds to the areas."""
        if self.problem.m == 1:
            return super().join(earlier, later)
        dW, areas = super().join(earlier, later)
        first_dW = earlier[0]
        second_dW = later[0]
        twice_triangle = first_dW[:, None] * second_dW - second_dW[:, None] * first_dW
        return [dW, areas + twice_triangle]

    def _require_commuting(self, at: At, x: Array, g: Array, slope_g: Array) -> None:
        """Refuse to go on without A, unless g' g is symmetric in its two noises.

        This is asked on every step and path, since a noise may commute on some states only.
        """
        problem = self.problem
        if problem.diagonal:
            off_diagonal = 1 - np.eye(problem.d)
            asymmetry = slope_g * off_diagonal[..., None]
        else:
            asymmetry = slope_g - slope_g.transpose(0, 2, 1, 3)
        noise_axes = tuple(range(1, slope_g.ndim - 1))
        largest_entry = np.abs(slope_g).max(axis=noise_axes)
        largest_asymmetry = np.abs(asymmetry).max(axis=noise_axes)

        # An area is about as large as the step, and moves the state by that times the asymmetry.
        negligible_move = problem.reach(g, _SHARE_OF_NOISE * at(self.typical_dW))
        negligible_move = negligible_move + _SHARE_OF_STATE * np.abs(x)
        allowed = _ASYMMETRY * largest_entry + negligible_move / at(self.lengths)
        if (largest_asymmetry > allowed).any():
            raise NeedsNoiseMesh(
                f"the noise does not commute at t = {at(self.starts):.6g}, so Lévy areas matter",
                self.setting.steps,
            )


def _twice_areas(dW: Array) -> Array:
    """Return A as (pieces, m, m, P), from the increments (pieces, fine cells, m, P)."""
    W = dW.cumsum(axis=1)  # from the piece's start
    W_dW = np.einsum("cnkp,cnjp->ckjp", W, dW)
    return np.asarray(W_dW - W_dW.swapaxes(1, 2))


class NeedsNoiseMesh(ValueError):
    """Milstein's iterated integrals cannot be had from the increments on its own mesh."""

    def __init__(self, reason: str, steps: int) -> None:
        super().__init__(reason, steps)

    def __str__(self) -> str:
        reason, steps = self.args
        # Sums over L fine cells in all err like L^-H, and the scheme like N^-2H at best.
        parts = max(steps, _FEWEST_PARTS)
        return (
            f"method='milstein' needs a noise_mesh here, because {reason}. For its full order, "
            f"split each of the {steps} steps into about {parts}: for a graded mesh, "
            f"noise_mesh=svie.graded_mesh({steps * parts}, r, T)."
        )
