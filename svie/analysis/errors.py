"""The reducer of a convergence study: each level's errors against the reference."""

from collections.abc import Sequence

import numpy as np

from svie.analysis.moments import ErrorSums
from svie.problem.checks import Array
from svie.problem.shapes import real_result
from svie.schemes.scheme import Scheme, Stretch
from svie.schemes.user import PATH_COPIES
from svie.solver.driver import March, Reducer
from svie.solver.reducers import Observer, gather

# What rounding alone may do, relative to a state and to the integrals in it.
_ROUNDING, _SUMMING = 1e-14, 1e-12


class Errors(Reducer):
    """For ``schemes`` that are the levels, coarsest first, and last the reference.

    With ``sup``, each level's sums have one more row, for each path's largest error.
    """

    def __init__(
        self, schemes: Sequence[Scheme], observe: Observer | None, p: float, sup: bool
    ) -> None:
        self._problem, self._observe, self._p, self._sup = schemes[0].problem, observe, p, sup
        self._meshes = [scheme.setting.mesh for scheme in schemes]
        self.observer = (observe, self._meshes[0]) if observe else None
        self._steps = [scheme.setting.steps for scheme in schemes]
        self._tol = max(_SUMMING, *(getattr(scheme, "tol", 0) for scheme in schemes))
        # A user's function wants whole paths. Without one, no path is ever stored.
        self._streamed = observe is None and all(scheme.streams for scheme in schemes)
        copies = 0 if self._streamed else PATH_COPIES
        steps = sum(s.setting.steps for s in schemes if s.streams)  # the others count their own
        self.held = 0 if self._streamed else self._problem.d * sum(self._steps)
        self.stored = copies * max(self._problem.d, self._problem.m) * steps

    def reduce(self, march: March, paths: range) -> list[ErrorSums]:
        sums, strides = self.empty(), [self._steps[-1] // steps for steps in self._steps]
        # For each level: each component's largest error, at T and so far, and each path's.
        at_end, so_far, sup = ([np.zeros(1)] * len(sums) for _ in range(3))
        origin, moves = np.zeros(0), []
        for *stretches, (start, exact) in march if self._streamed else [self._whole(march, paths)]:
            for k, (first, states) in enumerate(stretches):
                if not len(states):
                    continue
                shape = len(states), -1, len(paths)
                reference = exact[first * strides[k] - start :: strides[k]].reshape(shape)
                error = np.abs(reference - states.reshape(shape))
                sums[k].record(first, error)
                largest = error.max(axis=2)
                at_end[k], so_far[k] = largest[-1], np.maximum(so_far[k], largest.max(axis=0))
                if self._sup:
                    sup[k] = np.maximum(sup[k], np.hypot.reduce(error, axis=1).max(axis=0))
                if k == 0:
                    origin = origin if first else reference[0].copy()
                    moves += [[(reference - origin).min(axis=2), (reference - origin).max(axis=2)]]
        floor = self._floor(origin, np.concatenate(moves, axis=1))
        for k, level in enumerate(sums):
            level.inexact[:] = (at_end[k] > floor).any(), (so_far[k] > floor).any()
            if self._sup:
                level.record(self._steps[k] + 1, sup[k][None, None])
        return sums

    def _floor(self, origin: Array, moves: Array) -> Array:
        """Return the error in each component that rounding and the kernels' tolerance explain.

        ``moves`` holds the reference's least and largest change from its ``origin``, at each node
        of the coarsest mesh. The tolerance acts on the integrals alone, and not on the forcing.
        """
        size = np.abs(origin).max(axis=1) + np.abs(moves).max(axis=(0, 1))
        if self._observe is None and self._problem.equation.forcing is not None:
            moves = moves - [self._problem.forcing(t)[:, 0] for t in self._meshes[0].tolist()]
        return np.asarray(_ROUNDING * size + self._tol * np.ptp(moves, axis=(0, 1)))

    def empty(self) -> list[ErrorSums]:
        return [ErrorSums(steps + 1 + self._sup, self._p) for steps in self._steps[:-1]]

    def merge(self, total: list[ErrorSums], part: list[ErrorSums], paths: range) -> list[ErrorSums]:
        for level, sums in zip(total, part, strict=True):
            level.merge(sums)
        return total

    def _whole(self, march: March, paths: range) -> list[Stretch]:
        """Return what is compared, at every node of every scheme."""
        values = gather(self._problem, [np.arange(n + 1) for n in self._steps], march, paths)
        if observe := self._observe:
            values = [
                _at_each_time(observe, t, x) for t, x in zip(self._meshes, values, strict=True)
            ]
            if len({x.shape[1:] for x in values}) > 1:
                raise ValueError("observe must return the same shape at each time on every mesh.")
        return [Stretch(0, x) for x in values]


def _at_each_time(observe: Observer, mesh: Array, x: Array) -> Array:
    values = real_result("observe", observe(mesh.copy(), x))
    if values.ndim < 2 or (len(values), values.shape[-1]) != (len(x), x.shape[-1]):
        raise ValueError(
            f"observe returned shape {values.shape}, but a study needs ({len(x)}, ..., "
            f"{x.shape[-1]}): every time first, paths last."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"observe returned values that are not finite, with N = {len(x) - 1}.")
    return values
