"""Meshes: strictly increasing arrays of times from 0."""

import numpy as np
from numpy.typing import ArrayLike

from svie.problem import checks
from svie.problem.arrays import Array, Indices

# Steps below this have kernel values or decay rates that overflow.
SHORTEST_STEP = 1e-290
# Two times this close, relative to their size, differ by rounding only.
ROUNDING = 1e-12
# A run keeps at least so many tables as long as its mesh.
_TABLES = 5


def graded_mesh(n: int, r: float = 1.0, T: float = 1.0) -> Array:
    """Return the nodes ``T * (k / n)**r`` for k = 0, ..., n; the last is exactly ``T``.

    Parameters
    ----------
    n : int
        The number of steps.
    r : float
        The grading. 1 is uniform; above 1, nodes crowd near 0, where the solution is roughest.
        `optimal_grading` gives the least that attains a scheme's full order.
    T : float
        The final time.
    """
    n = checks.count("n", n, checks.MOST_STEPS)
    r = checks.positive("r", r)
    T = checks.positive("T", T)
    if T * (1 / n) ** r < SHORTEST_STEP:
        raise ValueError(
            f"r={r:g} with n={n} and T={T:g} makes the first step underflow: use a smaller r."
        )
    mesh = checks.allocate((n + 1,), "A mesh", "use a smaller n")
    # In place, so that the longest mesh needs no second copy.
    np.divide(np.arange(n + 1, dtype=np.int32), n, out=mesh)
    mesh **= r
    mesh *= T
    if not (mesh[1:] > mesh[:-1]).all():
        raise ValueError(f"r={r:g} with n={n} makes nodes coincide: use an r nearer to 1.")
    return mesh


def as_mesh(name: str, value: ArrayLike) -> Array:
    """Return a checked copy of the mesh ``value``."""
    mesh = checks.reals(name, value)
    if mesh.ndim != 1 or len(mesh) < 2:
        raise ValueError(
            f"{name} must be a 1-D array of at least two times, such as svie.graded_mesh(100), "
            f"but got {checks.brief(value)}."
        )
    checks.count(f"The number of steps in {name}", len(mesh) - 1, checks.MOST_STEPS)
    if not checks.fits(_TABLES * mesh.nbytes):
        raise ValueError(
            f"{name} has {len(mesh) - 1:,} steps, which need more memory than this process may "
            "have: use fewer."
        )
    if mesh[0] != 0:
        raise ValueError(
            f"{name} must start at 0, but starts at {mesh[0]:g}. To start at t0 = {mesh[0]:g}, "
            f"shift time: pass {name} - t0, and write t + t0 for t in the coefficients and forcing."
        )
    shortest = (mesh[1:] - mesh[:-1]).min()
    if shortest < SHORTEST_STEP:
        _require_increasing(name, mesh)
        raise ValueError(
            f"{name} has a step of {shortest:g}, which would underflow: "
            f"steps must be at least {SHORTEST_STEP:g}."
        )
    return mesh.copy()


def locate(name: str, value: ArrayLike, mesh: Array, mesh_name: str) -> Indices:
    """Return the indices in ``mesh`` of the increasing times ``value``, matched up to rounding."""
    times = np.atleast_1d(checks.reals(name, value))
    if times.ndim != 1 or not len(times):
        raise ValueError(f"{name} must list at least one time, but got {checks.brief(value)}.")
    _require_increasing(name, times)

    # The two ends of the cell that holds each time, or of the nearest cell.
    right = mesh[1:-1].searchsorted(times) + 1
    if (mesh[right] == times).all():
        return right
    left = right - 1
    nearest = np.where(times - mesh[left] < mesh[right] - times, left, right)

    far = np.abs(mesh[nearest] - times) > ROUNDING * np.abs(times)
    if far.any():
        k = far.argmax()
        raise ValueError(
            f"{name} has the time {times[k]}, which is no node of {mesh_name}; the nearest is "
            f"{mesh[nearest[k]]}. Use nodes, or add times in its range with np.union1d."
        )
    same = np.diff(nearest) == 0
    if same.any():
        k = same.argmax()
        raise ValueError(
            f"{name} has the times {times[k]} and {times[k + 1]}, which are the same node of "
            f"{mesh_name}: drop one."
        )
    return nearest


def _require_increasing(name: str, times: Array) -> None:
    wrong = times[1:] <= times[:-1]
    if wrong.any():
        k = wrong.argmax()
        fault = "repeats" if times[k] == times[k + 1] else f"falls to {times[k + 1]} after"
        raise ValueError(
            f"{name} must be strictly increasing, but {fault} {times[k]} at index {k + 1}."
        )
