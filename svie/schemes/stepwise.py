"""What the schemes that go cell by cell have in common.

All of them have the form

    X_n = x0 + Σ_{i<n} a(n, i) f(X_i) + Σ_{i<n} b(n, i) v_i + local_n + forcing(t_n).

The drift's weight a(n, i) is its kernel's integral over cell i, as in (3.6) and (3.13). A scheme
chooses the rest:

- the noise's weight b(n, i), by a rule of `svie.history.rules`;
- the cell's noise value v_i, which for EM is g(X_i) dW_i;
- a local term, which the node n gains and no later one does. EM has none.

`Stepwise.step` computes one X_n. Its ``past.add`` is x0 and the two sums. They are summed directly
if tol is 0, which is (3.6), and otherwise by a fast sum, which for powers is (3.12).

States are (d, P), for d components and P paths, and increments are (m, P), for m noises.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from svie.history import rules
from svie.history.weights import Integral, weights_for
from svie.problem.arrays import Array
from svie.problem.kernels import Cell, Kernel, by_component
from svie.problem.pieces import Drawn, Piece, Pieces
from svie.problem.source import Noise
from svie.schemes.scheme import NoiseWeights, Scheme, Setting

At = Callable[[Any], Any]
"""Picks the current cell's entry from a table that has one for each cell: ``at(self.starts)``."""


class Past(Protocol):
    """x0 plus the weighted values of the cells so far."""

    def add(self, *values: Any) -> Array:
        """Store a new cell's drift value and noise value, and return the sum at its end."""


class RevisablePast(Past, Protocol):
    """The past of an implicit scheme, which learns a cell's drift value late."""

    def revise(self, value: Array) -> None:
        """Replace the newest cell's drift value, for all later sums."""


class RootFinder(Protocol):
    """Solves the implicit steps of one block of paths."""

    def __call__(self, t: float, known: Array, weight: Array, guess: Array) -> Array:
        """Return the root of x = known + weight f(t, x) that continues from ``guess``."""

    def last_drift(self, x: Array) -> Array:
        """Return f at the newest node, whose state is ``x``."""


class Stepwise(Scheme, ABC):
    """A subclass gives the ``noise_rule`` for b(n, i), and `diffuse` for v_i and the local term.

    The steps and `diffuse` are elementwise NumPy and keep no state. The NumPy path calls them on
    arrays, and the compiled path once on symbols.
    """

    def __init__(self, setting: Setting, noise_rule: rules.Rule | None) -> None:
        super().__init__(setting)
        problem = setting.problem
        mesh = setting.mesh

        drift_rule = rules.linear if setting.trapezoid else rules.integral
        integrals = [Integral(problem.drift_kernels, drift_rule)]
        if noise_rule is not None:
            integrals.append(Integral(problem.noise_kernels, noise_rule))
            self.noise_weights = NoiseWeights(mesh, noise_rule)
        self.weights = weights_for(mesh, integrals, self.tol)
        self.histories = [self.weights]

        # The tables that `at` reads.
        self.starts = mesh[:-1]
        self.ends = mesh[1:]
        self.lengths = setting.lengths
        self.forcing = None
        if problem.equation.forcing is not None:
            self.forcing = _LazyTable(problem.forcing, self.ends)
        if setting.implicit or setting.trapezoid:
            self.end_weights = by_component(problem.drift_kernels, self._end_weights)

    @abstractmethod
    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array | None]:
        """Return ``[v_i]`` and the local term or None, each (d, P), for the cell that starts at x.

        Without a noise rule the list is empty.
        """

    def step(self, at: At, x: Array, drawn: Drawn, past: Past) -> Array:
        """Return the state at the end of the cell that starts at x, with an explicit drift."""
        noise_values, local = self.diffuse(at, x, drawn)
        f = self.problem.drift(at(self.starts), x)
        sums = past.add(f, *noise_values)
        known = self._with_local_terms(at, sums, local)
        if not self.setting.trapezoid:
            return known
        # The trapezoid rule still lacks f at the cell's end: predict that state, and correct once.
        weight = at(self.end_weights)
        predicted = known + weight * f
        return known + weight * self.problem.drift(at(self.ends), predicted)

    def implicit_step(
        self, solver: RootFinder, at: At, x: Array, drawn: Drawn, past: RevisablePast
    ) -> Array:
        """Return the state at the cell's end t, the root of X = known + weight f(t, X)."""
        noise_values, local = self.diffuse(at, x, drawn)
        # For the trapezoid rule a cell stores f at its start. Otherwise it stores f at its end,
        # for which 0 stands in until the root is found.
        trapezoid = self.setting.trapezoid
        f = solver.last_drift(x) if trapezoid else 0.0
        sums = past.add(f, *noise_values)
        known = self._with_local_terms(at, sums, local)
        root = solver(at(self.ends), known, at(self.end_weights), x)
        if not trapezoid:
            past.revise(solver.last_drift(root))
        return root

    def draw(self, noise: Noise, pieces: Pieces | None) -> Drawn:
        """Return what `diffuse` needs of a chunk of noise, with a row for each of its ``pieces``.

        They are None if the noise mesh is the scheme's own. Then each step of the chunk is a cell.
        """
        return [noise.dW if pieces is None else pieces.sum(noise.dW)]

    def join(self, earlier: Drawn, later: Drawn) -> Drawn:
        """Return what is drawn for two adjacent pieces of one cell, taken together."""
        return [first + second for first, second in zip(earlier, later, strict=True)]

    def _with_local_terms(self, at: At, sums: Array, local: Array | None) -> Array:
        """Add what belongs to the new node alone: the scheme's local term, and the forcing."""
        if local is not None:
            sums = sums + local
        if self.forcing is not None:
            sums = sums + at(self.forcing)
        return sums

    def _end_weights(self, kernel: Kernel) -> Array:
        """Return the weight (steps,) that each cell's end gives to f at that same node."""
        cells = Cell.last(self.setting.mesh)
        if self.setting.trapezoid:
            return rules.right_end(kernel, cells)
        return kernel.integral(cells)


class NoiseTerm(Protocol):
    """The whole noise term of one block of paths, as it grows cell by cell."""

    def open_cell(self, n: int, x: Array) -> None:
        """Begin cell n, at whose start the state is x."""

    def add(self, piece: Piece) -> Array | None:
        """Take in the open cell's next noise. If that closes it, return the term there, (d, P)."""


class Iterated(Stepwise):
    """A scheme whose noise term holds an integral within an integral, as (3.13) does.

    That term is no weighted sum of one value for each cell. It keeps a past of its own, in a
    `NoiseTerm`, and enters the step whole, as the local term.
    """

    obstacle = "Milstein's iterated integrals, for beta other than 0, have no compiled form"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, noise_rule=None)

    @abstractmethod
    def noise_term(self, shape: tuple[int, ...]) -> NoiseTerm:
        """Return the noise term at time 0, for a new block whose states have this ``shape``."""

    def diffuse(self, at: At, x: Array, drawn: Drawn) -> tuple[Sequence[Array], Array]:
        (noise_term,) = drawn
        return [], noise_term


class _LazyTable:
    """A table of a function's values at ``times``, each computed when it is asked for."""

    def __init__(self, function: Callable[[float], Array], times: Array) -> None:
        self._function = function
        self._times = times

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, cell: int) -> Array:
        return self._function(self._times.item(cell))
