"""Instabilities that a bounded drift hides.

With f = -30 tanh x, a step that is too long throws the state from one flat side to the other, for
ever. The drift's slope is near 0 at every state of the run, and steep only between them. So where
the drift all but undoes a jump, the steepest state on that jump is judged as well.
"""

from collections.abc import Callable

import numpy as np

from svie.diagnostics.snapshots import Snapshot
from svie.problem.arrays import Array
from svie.problem.problem import Problem

# A zigzag lasts only if the drift takes back at least the whole of each jump. This is nearly that.
_TAKEN_BACK = 0.9
# A smaller share of a component's range is chatter, as about the cusp of -∛x, and does no harm.
_VISIBLE = 0.05
# So many bring every path to within rounding of a jump of the drift. Each difference then spans
# it, which is how a jump is told from a slope.
_HALVINGS = 52


def steepest_states(
    problem: Problem,
    jumps: list[tuple[Snapshot, Array]],
    snapshots: list[Snapshot],
    weight_at: Callable[[float], Array],
) -> list[Snapshot]:
    """Return the state at which the drift is steepest, on each of the ``jumps`` that is a zigzag.

    ``weight_at(t)`` is each component's weight (d,) on the drift of the last cell.
    """
    found = []
    for (t, before), after in jumps:
        jump = after - before
        response = problem.drift(t, before).copy() - problem.drift(t, after)
        # The slope of the response against the jump, by least squares over the paths, is this
        # product over the squares. Each is (d,).
        product = weight_at(t) * (response * jump).sum(axis=1)
        squares = (jump * jump).sum(axis=1)
        zigzags = product > _TAKEN_BACK * squares
        if not zigzags.any():
            continue
        ranges = np.ptp([x for _, x in snapshots], axis=(0, 2))
        zigzags &= np.abs(jump).mean(axis=1) > _VISIBLE * ranges
        if zigzags.any():
            component = int(np.where(zigzags, product / squares, 0).argmax())
            found.append(Snapshot(t, _bisect(problem, t, before, after, component)))
    return found


def _bisect(problem: Problem, t: float, start: Array, end: Array, component: int) -> Array:
    """Close in, on each path, on the half over which one component of the drift changes more."""

    def f(x: Array) -> Array:
        return np.array(problem.drift(t, x)[component])

    at_start = f(start)
    at_end = f(end)
    for _ in range(_HALVINGS):
        middle = (start + end) / 2
        at_middle = f(middle)
        first_half = np.abs(at_middle - at_start) > np.abs(at_end - at_middle)
        start = np.where(first_half, start, middle)
        at_start = np.where(first_half, at_start, at_middle)
        end = np.where(first_half, middle, end)
        at_end = np.where(first_half, at_middle, at_end)
    return (start + end) / 2
