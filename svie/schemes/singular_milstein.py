"""The Milstein scheme (3.13) for beta ≠ 0, with its iterated integrals from the noise mesh.

Let U(s) = ∫₀ˢ K(s-u) g(Y) dW(u), with Y frozen on each cell. In the cell that starts at t_i,
the history term and the local term of (3.13) add up to g'(Y_i) (U(s) - U(t_i)). So two
convolutions on the noise mesh carry the scheme: U, and the integral of g + g' (U(s) - U(t_i)).
Both average the kernel over each fine cell.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from svie.history import rules
from svie.history.convolution import Convolution
from svie.history.weights import PANEL, Integral, Weights
from svie.problem.checks import Array
from svie.problem.kernels import tabulate
from svie.problem.pieces import Pieces
from svie.problem.source import Noise, Source
from svie.schemes.scheme import NoiseWeights, Run, Setting
from svie.schemes.stepper import Drawn, Stepper
from svie.schemes.stepwise import At, Stepwise


class SingularMilstein(Stepwise):
    """Order min(3/2 - alpha - beta, 1 - 2 beta) at T; f and g are called on its own mesh only."""

    differentiates = True
    obstacle = "Milstein's sums over the noise mesh, for beta other than 0, have no compiled form"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, None)
        noise = Integral(self.problem.noise_kernels, rules.average)
        self.fine_weights = Weights(setting.fine, [noise], self.tol)
        self.noise_weights = NoiseWeights(setting.fine, rules.average)
        self.histories = [self.fine_weights, self.weights]
        self.stored += 2 * self.problem.d * self.fine_weights.rows
        # The noise moves the state by g dW times about this, which has the kernel's units.
        T = setting.mesh.item(-1)
        squares = tabulate(self.problem.noise_kernels, lambda k: np.array([k.square_integral(T)]))
        self.kernel_sizes = np.sqrt(squares[0] / T)

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array]:
        return [], drawn[0]

    def begin(self, source: Source) -> Run:
        return _SingularStepper(self, source)


class _SingularStepper(Stepper):
    """What it draws for a cell is the whole noise integral up to the cell's end."""

    def __init__(self, scheme: SingularMilstein, source: Source) -> None:
        super().__init__(scheme, source)
        self._milstein, self._U = scheme, np.zeros_like(self.x)
        self._inner = Convolution(scheme.fine_weights, self._U)
        self._outer = Convolution(scheme.fine_weights, self._U)

    def cells(self, noise: Noise) -> Iterator[Drawn]:
        scheme, nodes = self._milstein, self.scheme.setting.nodes
        edges = np.union1d(Pieces(noise, nodes).edges, np.arange(0, len(noise.dW), PANEL))
        for start, end in itertools.pairwise(edges.tolist()):
            if noise.first + start == nodes[self.n]:
                t = scheme.starts.item(self.n)
                root = scheme.kernel_sizes * scheme.lengths[self.n] ** 0.5
                self._g = self.problem.diffusion(t, self.x).copy()
                self._slope = self.problem.diffusion_derivative(t, self.x, self._g, root).copy()
                self._U_at_node = self._U
            self._absorb(noise.dW[start:end])
            if noise.first + end == nodes[self.n + 1]:
                yield [self._outer.sums(1)[:, 0]]

    def _absorb(self, dW: Array) -> None:
        """Take in fine steps that lie in the current cell, and in one panel."""
        problem, steps = self.problem, len(dW)
        plain, corrected = self._inner.cells(steps), self._outer.cells(steps)
        if problem.diagonal:
            np.multiply(self._g[:, None], dW.transpose(1, 0, 2), out=plain)
        else:
            np.einsum("ijp,njp->inp", self._g, dW, out=plain)

        U = self._inner.sums(steps)
        # U(s) - U(t_i) at the left end of each fine cell, as Itô's integral asks.
        np.subtract(self._U, self._U_at_node, out=corrected[:, 0])
        np.subtract(U[:, :-1], self._U_at_node[:, None], out=corrected[:, 1:])
        self._U = U[:, -1]
        if not problem.diagonal:
            change = np.einsum("ijkp,knp->ijnp", self._slope, corrected)
            np.einsum("ijnp,njp->inp", change, dW, out=corrected)
        else:
            if problem.d == 1:
                corrected *= self._slope
            else:
                corrected[...] = np.einsum("ikp,knp->inp", self._slope, corrected)
            corrected *= dW.transpose(1, 0, 2)
        corrected += plain
