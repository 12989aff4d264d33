"""The Milstein scheme (3.13) for any noise kernel K, with its integrals from a finer noise mesh.

With s in cell i under each integral, the scheme is

    Y_n = x0 + Σ_{i<n} ∫ (t_n - s)^-α f(Y_i) ds
        + Σ_{i<n} ∫ K(t_n - s) g(Y_i) dW(s)
        + Σ_{i<n} ∫ K(t_n - s) g'(Y_i) Σ_{j<i} ∫_{cell j} [K(s-u) - K(t_i-u)] g(Y_j) dW(u) dW(s)
        + Σ_{i<n} ∫ K(t_n - s) g'(Y_i) ∫_{t_i}^s K(s-u) g(Y_i) dW(u) dW(s).

Let U(s) = ∫₀ˢ K(s - u) g(Y) dW(u), with Y frozen on each cell. The inner integrals of the last two
lines add up to U(s) - U(t_i). So the last three lines are

    V(t_n) = ∫₀^{t_n} K(t_n - s) [g(Y_i) + g'(Y_i) (U(s) - U(t_i))] dW(s).

The first line is `Stepwise.step`, as for EM. U and V are two sums over the noise mesh, each with
the kernel's mean over every fine cell. f, g and g' are called on the scheme's own mesh only.
"""

import numpy as np

from svie.history import rules
from svie.history.convolution import Convolution
from svie.history.weights import Integral, Weights
from svie.problem.arrays import Array
from svie.problem.kernels import Kernel, by_component
from svie.problem.pieces import Piece
from svie.problem.problem import Problem
from svie.schemes.scheme import NoiseWeights, Setting
from svie.schemes.stepwise import Iterated, NoiseTerm


class SingularMilstein(Iterated):
    """It has the order min(3/2 - alpha - beta, 1 - 2 beta) at T, on about N² fine cells."""

    differentiates = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        noise = Integral(self.problem.noise_kernels, rules.average)
        self.fine_weights = Weights(setting.fine, [noise], self.tol)
        self.noise_weights = NoiseWeights(setting.fine, rules.average)
        self.histories = [self.fine_weights, self.fine_weights, self.weights]  # U, V, the drift
        self.kernel_sizes = kernel_sizes(setting)

    def noise_term(self, shape: tuple[int, ...]) -> NoiseTerm:
        return _OnNoiseMesh(self, shape)


class _OnNoiseMesh:
    """V, for one block of paths. Arrays with an entry for each fine cell are (d, fine cells, P)."""

    def __init__(self, scheme: SingularMilstein, shape: tuple[int, ...]) -> None:
        self._scheme = scheme
        zero = np.zeros(shape)
        self._U = Convolution(scheme.fine_weights, zero)
        self._V = Convolution(scheme.fine_weights, zero)
        self._newest_U = zero

    def open_cell(self, n: int, x: Array) -> None:
        """Freeze g(Y_i), g'(Y_i) and U(t_i)."""
        self._g, self._slope = frozen_diffusion(self._scheme, n, x, self._scheme.kernel_sizes)
        self._U_at_node = self._newest_U

    def add(self, piece: Piece) -> Array | None:
        """Extend U and V over some fine cells."""
        problem = self._scheme.problem
        count = len(piece.dW)
        dW = piece.dW.swapaxes(0, 1)

        # U gains g(Y_i) dW. What each sum gains is written straight into its place there.
        g_dW = self._U.cells(count)
        times_dW(problem, self._g, dW, out=g_dW)
        U_at_ends = self._U.sums(count)

        # U(s) - U(t_i), with s at the start of each fine cell, as Itô's integral asks.
        cells_of_V = self._V.cells(count)
        np.subtract(self._newest_U, self._U_at_node, out=cells_of_V[:, 0])
        np.subtract(U_at_ends[:, :-1], self._U_at_node[:, None], out=cells_of_V[:, 1:])
        self._newest_U = U_at_ends[:, -1]

        # In the same place, that becomes what V gains: g'(Y_i) (U(s) - U(t_i)) dW + g(Y_i) dW.
        correction(problem, self._slope, cells_of_V, dW)
        cells_of_V += g_dW
        return self._V.sums(1)[:, 0] if piece.closes_cell else None


def kernel_sizes(setting: Setting) -> Array:
    """Return the root mean square of each noise kernel up to T, as (d or 1, 1).

    The noise moves the state by about g dW times this, which has the kernel's units.
    """
    T = setting.mesh.item(-1)

    def root_mean_square(kernel: Kernel) -> Array:
        return np.sqrt([kernel.square_integral(T) / T])

    sizes: Array = by_component(setting.problem.noise_kernels, root_mean_square)[0]
    return sizes


def frozen_diffusion(scheme: Iterated, n: int, x: Array, sizes: Array) -> tuple[Array, Array]:
    """Return g and g' at the start of cell n. They are copies, since a user may reuse a buffer."""
    t = scheme.starts.item(n)
    g = scheme.problem.diffusion(t, x).copy()
    typical_noise = sizes * scheme.lengths[n] ** 0.5
    slope = scheme.problem.diffusion_derivative(t, x, g, typical_noise).copy()
    return g, slope


def times_dW(problem: Problem, g: Array, dW: Array, out: Array | None = None) -> Array:
    """Return g dW as (d, fine cells, P), for one g and the increments (m, fine cells, P)."""
    product: Array
    if problem.diagonal:
        product = np.multiply(g[:, None], dW, out=out)
    else:
        product = np.einsum("ijp,jnp->inp", g, dW, out=out)
    return product


def correction(problem: Problem, slope: Array, change: Array, dW: Array) -> Array:
    """Overwrite ``change`` (d, fine cells, P) with (g' change) dW, and return it.

    In the sums, i and k are components, j is a noise, n a fine cell and p a path.
    """
    if not problem.diagonal:
        change_of_g = np.einsum("ijkp,knp->ijnp", slope, change)
        np.einsum("ijnp,jnp->inp", change_of_g, dW, out=change)
        return change
    if problem.d == 1:
        change *= slope
    else:
        change[...] = np.einsum("ikp,knp->inp", slope, change)
    change *= dW
    return change
