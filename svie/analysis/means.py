"""The reducer of an expectation: the moments of what is observed on each level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svie.diagnostics.guards import require_separate
from svie.problem import checks
from svie.problem.checks import Array, Indices
from svie.schemes.scheme import Setting
from svie.solver.driver import March, Reducer
from svie.solver.reducers import OBSERVED_COPIES, Observer, gather, observed


class Moments(NamedTuple):
    """Of each level's values, followed by the changes between levels, which are the last axes."""

    samples: int
    mean: Array
    scatter: Array
    """The sums of products of their deviations from the means."""


class Means(Reducer):
    """For the levels with these ``settings``, each observed at its ``kept`` nodes."""

    def __init__(
        self,
        settings: Sequence[Setting],
        kept: Sequence[Indices],
        observe: Observer,
        antithetic: bool,
        exact: Array | None,
    ) -> None:
        checks.function("observe", observe, "t, x")
        self._settings, self._kept, self._observe = settings, kept, observe
        self.observer = observe, settings[0].mesh[kept[0]]
        self._antithetic, self._exact = antithetic, exact
        self.held = settings[0].problem.d * sum(map(len, kept))
        self.stored = OBSERVED_COPIES * self.held

    def reduce(self, march: March, paths: range) -> Moments:
        states = gather(self._settings[0].problem, self._kept, march, paths)
        levels = [self._values(k, x, paths) for k, x in enumerate(states)]
        self._require_one_shape([level.shape[:-1] for level in levels])
        values = np.stack(levels, axis=-2)
        if self._antithetic:
            values = (values[..., ::2] + values[..., 1::2]) / 2
        # The changes have sums of their own, since their variance would be lost to cancellation.
        values = np.concatenate([values, np.diff(values, axis=-2)], axis=-2)
        mean = values.mean(axis=-1)
        values -= mean[..., None]
        return Moments(values.shape[-1], mean, values @ values.swapaxes(-1, -2))

    def merge(self, total: Moments | None, part: Moments, paths: range) -> Moments:
        if total is None:
            return part
        self._require_one_shape([total.mean.shape[:-1], part.mean.shape[:-1]])
        samples, shift = total.samples + part.samples, part.mean - total.mean
        share = part.samples / samples
        between = total.samples * share * shift[..., None] * shift[..., None, :]
        return Moments(samples, total.mean + share * shift, total.scatter + part.scatter + between)

    def _values(self, level: int, x: Array, paths: range) -> Array:
        setting = self._settings[level]
        t = setting.mesh[self._kept[level]]
        if not paths.start and len(paths) > 1:
            require_separate({"observe": lambda states: self._observe(t.copy(), states)}, x)
        advice = ", and leave the mean over the paths to expectation"
        values = observed(self._observe, t, x, advice).astype(float, copy=False)
        if not np.isfinite(values).all():
            place = tuple(np.argwhere(~np.isfinite(values))[0])
            raise ValueError(
                f"observe returned {values[place]} for path {paths[place[-1]]} with "
                f"N = {setting.steps}, but an expectation needs finite values: cap them, or "
                "observe whether they are finite."
            )
        return values

    def _require_one_shape(self, shapes: list[tuple[int, ...]]) -> None:
        if len(set(shapes)) > 1:
            raise ValueError(
                "observe must return the same shape on every mesh, but its leading axes were "
                f"{' and '.join(map(str, dict.fromkeys(shapes)))}: reduce over time, or choose "
                "the times with save_at."
            )
        if 0 in shapes[0]:
            raise ValueError(f"observe returned nothing: its leading axes were {shapes[0]}.")
        if self._exact is not None and self._exact.shape not in ((), shapes[0]):
            raise ValueError(
                f"exact has shape {self._exact.shape}, but needs the leading axes of observe's "
                f"result, {shapes[0]}."
            )
