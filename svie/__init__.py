"""Stochastic Volterra equations with weakly singular kernels, on graded meshes.

The names below are the public interface; the modules that hold them are not.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from svie.analysis.theory import optimal_grading
from svie.history.exponentials import sum_of_exponentials
from svie.moved import Forwarder
from svie.problem.equation import Equation
from svie.problem.exceptions import AccuracyWarning, SolverError, StabilityWarning
from svie.problem.fractional import fractional_noise
from svie.problem.mesh import graded_mesh
from svie.problem.noise import brownian_increments
from svie.solver.solution import Solution
from svie.solver.solve import solve

if TYPE_CHECKING:
    from svie.analysis.comparison import compare
    from svie.analysis.convergence import convergence_study
    from svie.analysis.expectation import expectation
    from svie.analysis.study import Study

__all__ = [
    "AccuracyWarning",
    "Equation",
    "Solution",
    "SolverError",
    "StabilityWarning",
    "Study",
    "brownian_increments",
    "compare",
    "convergence_study",
    "expectation",
    "fractional_noise",
    "graded_mesh",
    "optimal_grading",
    "solve",
    "sum_of_exponentials",
]

sys.meta_path.append(Forwarder())

# These need pandas, which is loaded only when they are used.
_LATE = {
    "compare": "svie.analysis.comparison",
    "convergence_study": "svie.analysis.convergence",
    "expectation": "svie.analysis.expectation",
    "Study": "svie.analysis.study",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'svie' has no attribute {name!r}")
    return getattr(importlib.import_module(_LATE[name]), name)


def __dir__() -> list[str]:
    return __all__
