"""The Milstein scheme (3.13) for one beta in (0, 1/2), with its iterated integrals sampled.

`notebooks/repairs/milstein_sampler.ipynb` derives this sampler, and proves that it keeps the
scheme's strong order. That proof is model-derived and has had no human review.

As in `singular_milstein`, the noise term is V(t) = ∫ K(t - s) [g + g' (U(s) - U(t_i))] dW(s), with
U(t) = ∫ K(t - s) g dW(s). Step i, of length h, is split into M sub-cells of length δ. With g and
g' taken at Y_i, H = 1/2 - beta, and for one noise, sub-cell j has the values

    p_j = g ΔW_j,
    e_j = g' [(Ū_j - U_i) ΔW_j - g ω δ + g c h^(1/2 + H) y / M].

Ū_j is the mean over sub-cell j of the sum of all p_l up to p_j itself, whose weight in it is ω.
Then, with w the kernel's mean over each sub-cell since time 0,

    U_{i+1} = Σ w p + g ρ h^H z,        V_{i+1} = U_{i+1} + Σ w e.

z and y are standard normals, drawn once a step. They stand for what the increments ΔW leave open:
z in the step's single integral, as in the hybrid scheme, and y in its double integral. For several
noises z is a vector, and c y becomes a matrix Z.
"""

import math
from typing import NamedTuple

import numpy as np

from svie.history import rules
from svie.history.subcells import SubcellKernel, SubcellSums, mean, unit_double_means
from svie.problem.arrays import Array
from svie.problem.kernels import Power
from svie.problem.pieces import Piece
from svie.problem.problem import Problem
from svie.schemes.scheme import NoiseWeights, Setting
from svie.schemes.singular_milstein import correction, frozen_diffusion, kernel_sizes, times_dW
from svie.schemes.stepwise import Iterated, NoiseTerm

# The order needs M to grow like a power of N. This factor before it is a free choice.
_SUBCELL_FACTOR = 0.65
# At most so many sub-cells are taken together, so that a step's cost is linear in their number.
_BATCH = 24
# A chunk of noise holds about so many normals for each noise and path.
_CHUNK_NORMALS = 64
# So many arrays of a batch's size are in use at once.
_BATCH_ARRAYS = 6


def can_sample(problem: Problem) -> bool:
    """Return whether all noise kernels are one power, with an exponent above 0."""
    kernel, *others = set(problem.noise_kernels)
    return not others and isinstance(kernel, Power) and kernel.exponent > 0


class MilsteinSampler(Iterated):
    """It has the order q = min(3/2 - alpha - beta, 1 - 2 beta) at T, on under N^1.5 sub-cells."""

    differentiates = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        d = self.problem.d
        m = self.problem.m
        self.beta = self.problem.noise_kernels[0].exponent
        self.H = 0.5 - self.beta
        self.M = self.subcells()
        self.open_parts = open_parts(self.beta, self.M)

        self.batches = np.array_split(np.arange(self.M), math.ceil(self.M / _BATCH))
        largest_batch = len(self.batches[0])
        shortest = self.lengths.min() / self.M
        T = setting.mesh.item(-1)
        subcells = setting.steps * self.M
        self.kernel = SubcellKernel(self.beta, subcells, largest_batch, shortest, T, self.tol)
        self.kernel_sizes = kernel_sizes(setting)
        # The variance that it keeps is at least the hybrid scheme's.
        self.noise_weights = NoiseWeights(setting.mesh, rules.average, exact_last_cell=True)

        # For each noise: M normals for the increments, one for z, and m for its row of Z.
        self.extra_normals = (self.M + 1 + m) * m
        self.chunk = max(_CHUNK_NORMALS * m // self.extra_normals, 1)
        # The sums of p and of e, whose exponentials are copied as they are updated.
        sums = 2 * d * (self.kernel.rows + len(self.kernel.rates))
        batches = _BATCH_ARRAYS * max(d, m) * largest_batch
        self.workspace = sums + batches + self.chunk * self.extra_normals

    def subcells(self) -> int:
        """Return M. The sampler errs like N^-H M^-(1/2 + H), which must not exceed N^-q."""
        q = 2 * self.H
        kernels = self.problem.drift_kernels
        if all(isinstance(kernel, Power) for kernel in kernels):
            alpha = min(kernel.exponent for kernel in kernels)
            q = min(q, 1 - alpha + self.H)
        power = (q - self.H) / (0.5 + self.H)
        return max(int(round(_SUBCELL_FACTOR * self.setting.steps**power)), 1)

    def noise_term(self, shape: tuple[int, ...]) -> NoiseTerm:
        return _Sampled(self, shape)


class OpenParts(NamedTuple):
    """The standard deviations that M increments leave open, on the step (0, 1)."""

    rho: float
    """Of ∫ K(1 - s) dW(s)."""
    c: float
    """Of ∬ K(s - u) dW(u) dW(s). For several noises, it scales the symmetric part of Z."""
    c_antisymmetric: float
    """It scales the rest of Z, which for beta = 0 is the Lévy area."""


def open_parts(beta: float, M: int) -> OpenParts:
    """Return each integral's variance less that of its conditional mean, as a root."""
    H = 0.5 - beta
    delta = 1 / M
    lags: Array = np.arange(M, dtype=float)
    w = mean(beta, lags * delta, np.full(M, delta))
    rho_squared = 1 / (2 * H) - delta * (w @ w)

    # M - k pairs of sub-cells are k apart.
    omega = unit_double_means(beta, M) * delta**-beta
    shares = (M - lags) * (delta * omega) ** 2
    own_cells = shares[0]
    antisymmetric_squared = 1 / (2 * H * (1 + 2 * H)) - shares[1:].sum()
    c_squared = antisymmetric_squared - 2 * own_cells
    # Near beta = 0, rounding can make the first two negative.
    squares = np.maximum([rho_squared, c_squared, antisymmetric_squared], 0)
    return OpenParts(*np.sqrt(squares).tolist())


class _Sampled:
    """V, for one block of paths. Arrays with an entry for each sub-cell are (d or m, ·, P)."""

    def __init__(self, scheme: MilsteinSampler, shape: tuple[int, ...]) -> None:
        self._scheme = scheme
        self._sums = SubcellSums(scheme.kernel, 2, shape)  # of p, and of e
        self._U_at_node = np.zeros(shape)

    def open_cell(self, n: int, x: Array) -> None:
        """Freeze g(Y_i) and g'(Y_i)."""
        self._h = self._scheme.lengths.item(n)
        self._g, self._slope = frozen_diffusion(self._scheme, n, x, self._scheme.kernel_sizes)

    def add(self, piece: Piece) -> Array:
        """Take the whole step, and return V at its end."""
        scheme = self._scheme
        problem = scheme.problem
        M = scheme.M
        delta = self._h / M
        (step_dW,) = piece.dW
        normals = piece.extra.reshape(M + 1 + problem.m, problem.m, -1)
        free = normals[:M]
        z = normals[M]
        xi = normals[M + 1 :]

        # Independent increments, shifted alike so that their sum is the step's, are Brownian.
        shift = step_dW / M - delta**0.5 * free.mean(axis=0)
        shared_part = self._shared_part_of_e(xi)[:, None]
        for batch in scheme.batches:
            dW = delta**0.5 * free[batch[0] : batch[-1] + 1].swapaxes(0, 1)
            dW += shift[:, None]
            p, e = self._sums.next_batch(len(batch), delta)
            times_dW(problem, self._g, dW, out=p)
            change = self._sums.means(0)  # Ū_j, from the sum of p
            change -= self._U_at_node[:, None]
            np.add(correction(problem, self._slope, change, dW), shared_part, out=e)

        # The term in z belongs to this node alone, and enters no sum over the past.
        remainder = scheme.open_parts.rho * self._h**scheme.H * problem.apply(self._g, z)
        sum_of_p, sum_of_e = self._sums.now()
        self._U_at_node = sum_of_p + remainder
        V: Array = self._U_at_node + sum_of_e
        return V

    def _shared_part_of_e(self, xi: Array) -> Array:
        """Return g' g (h^(1/2 + H) Z / M - ω δ I) as (d, P), from the normals ``xi`` (m, m, P)."""
        scheme = self._scheme
        parts = scheme.open_parts
        transposed = xi.swapaxes(0, 1)
        Z = parts.c * (xi + transposed) / 2 + parts.c_antisymmetric * (xi - transposed) / 2
        delta = self._h / scheme.M
        omega_delta = scheme.kernel.within_batch[0, 0] * delta ** (1 - scheme.beta)
        identity = np.eye(scheme.problem.m)[..., None]
        double = self._h ** (0.5 + scheme.H) / scheme.M * Z - omega_delta * identity

        # i and l are components, k is the inner integral's noise and j the outer's, p is a path.
        shared: Array
        if scheme.problem.diagonal:  # only j = i and l = k are left
            shared = np.einsum("ikp,kp,kip->ip", self._slope, self._g, double)
        else:
            g_double = np.einsum("lkp,kjp->ljp", self._g, double)
            shared = np.einsum("ijlp,ljp->ip", self._slope, g_double)
        return shared
