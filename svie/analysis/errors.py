"""The reducer of a convergence study: each level's errors against the reference."""

from collections.abc import Sequence

import numpy as np

from svie.analysis.moments import ErrorSums
from svie.problem.checks import Array
from svie.problem.shapes import real_result
from svie.schemes.scheme import Scheme, Stretch
from svie.schemes.user import PATH_COPIES
from svie.solver.driver import March
from svie.solver.reducers import Observer, gather


class Errors:
    """For ``schemes`` that are the levels, coarsest first, and last the reference."""

    def __init__(self, schemes: Sequence[Scheme], observe: Observer | None, p: float) -> None:
        self._problem, self._observe, self._p = schemes[0].problem, observe, p
        self._meshes = [scheme.setting.mesh for scheme in schemes]
        self._steps = [scheme.setting.steps for scheme in schemes]
        # A user's function wants whole paths. Without one, no path is ever stored.
        self._streamed = observe is None and all(scheme.streams for scheme in schemes)
        copies = 0 if self._streamed else PATH_COPIES
        steps = sum(s.setting.steps for s in schemes if s.streams)  # the others count their own
        self.stored = copies * max(self._problem.d, self._problem.m) * steps

    def reduce(self, march: March, paths: range) -> list[ErrorSums]:
        sums, strides = self.empty(), [self._steps[-1] // steps for steps in self._steps]
        for *stretches, (start, exact) in march if self._streamed else [self._whole(march, paths)]:
            for level, stride, (first, states) in zip(sums, strides, stretches, strict=False):
                if len(states):
                    level.record(first, exact[first * stride - start :: stride] - states)
        return sums

    def empty(self) -> list[ErrorSums]:
        return [ErrorSums(steps + 1, self._p) for steps in self._steps[:-1]]

    def merge(self, total: list[ErrorSums], part: list[ErrorSums], paths: range) -> list[ErrorSums]:
        for level, sums in zip(total, part, strict=True):
            level.merge(sums)
        return total

    def _whole(self, march: March, paths: range) -> list[Stretch]:
        """Return what is compared, at every node of every scheme."""
        values = gather(self._problem, [np.arange(n + 1) for n in self._steps], march, paths)
        if observe := self._observe:
            values = [_observed(observe, t, x) for t, x in zip(self._meshes, values, strict=True)]
            if len({x.shape[1:] for x in values}) > 1:
                raise ValueError("observe must return the same shape at each time on every mesh.")
        return [Stretch(0, x) for x in values]


def _observed(observe: Observer, mesh: Array, x: Array) -> Array:
    values = real_result("observe", observe(mesh.copy(), x))
    if values.ndim < 2 or (len(values), values.shape[-1]) != (len(x), x.shape[-1]):
        raise ValueError(
            f"observe returned shape {values.shape}, but a study needs ({len(x)}, ..., "
            f"{x.shape[-1]}): every time first, paths last."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"observe returned values that are not finite, with N = {len(x) - 1}.")
    return values
