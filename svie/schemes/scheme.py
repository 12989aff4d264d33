"""What the solver asks of a scheme.

A `Setting` says what is to be solved. A `Scheme` is made from it once, and shared by all blocks
of paths. Each block has its own `Run`, which is fed chunks of noise and returns a `Stretch` of
states for each. The mathematics is in `stepwise`, and in the file of each scheme.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from svie.history.exponentials import SMALLEST_TOL
from svie.history.rules import Rule
from svie.history.weights import PANEL, Weights
from svie.problem import checks
from svie.problem.arrays import Array, Indices
from svie.problem.coefficients import Coefficient
from svie.problem.problem import Problem
from svie.problem.source import Noise, Source

DEFAULT_TOL = 1e-8


class Stretch(NamedTuple):
    """The ``states`` (n, d, P) at the nodes from ``first`` on. They last until the next stretch."""

    first: int
    states: Array


@dataclass(frozen=True, eq=False)
class Setting:
    """What a scheme is asked to do."""

    problem: Problem
    mesh: Array
    noise_mesh: Array | None
    """The mesh on which the noise is drawn, if one was given. It contains ``mesh``."""
    nodes: Indices
    """Where the mesh's nodes lie in the noise mesh."""
    tol: float | None = None
    """None for the method's default."""
    implicit: bool = False
    trapezoid: bool = False
    free_path: bool = False
    """Whether the scheme may make up the noise within its cells: none is given or shared."""

    def __post_init__(self) -> None:
        checks.flag("implicit", self.implicit, checks.recipe("θ-EM"))
        checks.flag("trapezoid", self.trapezoid)
        tol = 0 if self.tol is None else checks.number("tol", self.tol)
        if tol != 0 and not SMALLEST_TOL <= tol < 1:
            raise ValueError(
                f"tol must be 0, for the direct sum, or lie in [{SMALLEST_TOL:g}, 1), the range "
                f"that double precision can reach, but got {tol:g}."
            )

    @property
    def steps(self) -> int:
        """N, the number of cells."""
        return len(self.mesh) - 1

    @cached_property
    def lengths(self) -> Array:
        """The cells' lengths, (steps,)."""
        return self.mesh[1:] - self.mesh[:-1]

    @property
    def fine(self) -> Array:
        """The mesh on which the noise is drawn, up to the last node."""
        if self.noise_mesh is None:
            return self.mesh
        return self.noise_mesh[: self.nodes[-1] + 1]

    @property
    def refined(self) -> bool:
        """Whether the noise mesh splits any cell."""
        return bool(self.nodes[-1] != self.steps)

    def place(self, step: int, path: int) -> str:
        """Say where a run failed."""
        return f"At step {step}, time t = {self.mesh[step]:.6g}, path {path}"


class NoiseWeights(NamedTuple):
    """How a scheme weighs the noise, which decides how much of its variance is kept."""

    mesh: Array
    rule: Rule
    exact_last_cell: bool = False
    """Whether the newest cell's integral is exact in law."""


class Run(Protocol):
    """One block of paths on its way through a scheme.

    It is fed noise, and does not fetch it, so that one draw can drive many meshes at once.
    """

    opening: Stretch
    """The states that are known before any noise."""

    def feed(self, noise: Noise) -> Stretch:
        """Return the states that ``noise`` leads to."""


class Scheme:
    """A method on one mesh. It is shared by all blocks of paths."""

    extra_normals = 0
    """How many normals it needs for each step and path, besides dW."""
    chunk = PANEL
    """The most steps of noise to draw at once on the NumPy path."""
    differentiates = False
    """Whether it uses the diffusion's derivative."""
    streams = True
    """Whether its states keep up with the noise. Otherwise they all come at the end."""
    histories: Sequence[Weights] = ()
    """The weights of each running sum that a block keeps."""
    workspace = 0
    """The numbers that it keeps for each path besides."""
    noise_weights: NoiseWeights | None = None
    """How it weighs the noise. None for a user's scheme, of which nothing is known."""
    obstacle = ""
    """Why it cannot be compiled, whatever the equation."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.problem = setting.problem

    @property
    def tol(self) -> float:
        """The relative error that its sums over the past allow in the kernels."""
        return DEFAULT_TOL if self.setting.tol is None else float(self.setting.tol)

    def begin(self, source: Source) -> Run:
        """Start the block of paths of ``source``.

        A `Stepwise` scheme needs no such method: the solver takes its steps for it.
        """
        raise NotImplementedError


def called_coefficients(schemes: Sequence[Scheme]) -> list[Coefficient]:
    """Return the user's coefficients that these schemes call."""
    problem = schemes[0].problem
    called = [problem.drift, problem.diffusion]
    if problem.derivative and any(scheme.differentiates for scheme in schemes):
        called.append(problem.derivative)
    return called


def first_not_finite(states: Array) -> tuple[int, int, int] | None:
    """Return the earliest node, path and component at which ``states`` (n, d, P) is not finite."""
    if np.isfinite(states).all():
        return None
    by_node_then_path = states.transpose(0, 2, 1)
    failures = np.argwhere(~np.isfinite(by_node_then_path))
    node, path, component = failures[0].tolist()
    return node, path, component
