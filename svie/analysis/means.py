"""The reducer of an expectation: the moments of what is observed on each level."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from svie.diagnostics.mixing import require_separate
from svie.diagnostics.trials import attempt
from svie.problem import checks
from svie.problem.arrays import Array, Indices
from svie.problem.noise import Seed
from svie.schemes.scheme import Scheme
from svie.solver import memory
from svie.solver.reducers import Chunks, Observer, Reducer, call_observer, gather, observed


class Moments(NamedTuple):
    """What is kept of some paths. In the shapes, ``...`` is the leading axes of what is observed.

    With L levels there are K = 2 L - 1 quantities: each level's value, coarsest first, and then
    the changes between levels. Their variance would be lost to cancellation if it were worked out
    from the values' covariance.
    """

    samples: int
    """The number of paths, or of antithetic pairs."""
    mean: Array
    """(..., K)."""
    scatter: Array
    """(..., K, K): the sums of products of the deviations from the means."""
    lowest: Array
    """(..., 1): the least value of any path on the finest level."""
    highest: Array
    """(..., 1): the largest."""
    random: bool
    """Whether the paths' states differ at all."""
    tol: float
    """The finest level's. For a user's scheme, only its run tells."""


class Means(Reducer):
    """For the levels of these ``schemes``, each observed at its ``kept`` nodes."""

    def __init__(
        self,
        schemes: Sequence[Scheme],
        kept: Sequence[Indices],
        observe: Observer,
        antithetic: bool,
        exact: Array | None,
    ) -> None:
        checks.function("observe", observe, "t, x")
        self._problem = schemes[0].problem
        self._schemes = schemes
        self._kept = kept
        self._observe = observe
        self._antithetic = antithetic
        self._exact = exact
        self.observer = observe, self._times(level=0)
        self.held = memory.held_to_observe(self._problem, sum(map(len, kept)))

    def reduce(self, chunks: Chunks, paths: range) -> Moments:
        states = gather(self._problem, self._kept, chunks, paths)
        last_state = states[-1][-1]
        random = bool(np.ptp(last_state, axis=-1).any())
        levels = [self._values(level, x, paths) for level, x in enumerate(states)]
        self._require_one_shape([values.shape[:-1] for values in levels])
        lowest = levels[-1].min(axis=-1, keepdims=True)
        highest = levels[-1].max(axis=-1, keepdims=True)

        values = np.stack(levels, axis=-2)  # (..., L, P)
        if self._antithetic:
            values = (values[..., ::2] + values[..., 1::2]) / 2
        changes = np.diff(values, axis=-2)
        quantities = np.concatenate([values, changes], axis=-2)  # (..., K, samples)
        mean = quantities.mean(axis=-1)
        quantities -= mean[..., None]
        scatter = quantities @ quantities.swapaxes(-1, -2)
        tol = self._schemes[-1].tol
        return Moments(quantities.shape[-1], mean, scatter, lowest, highest, random, tol)

    def merge(self, total: Moments | None, part: Moments, paths: range) -> Moments:
        """Pool two samples. The scatter is theirs plus that of their two means.

        The caller does this for every block of every worker, so it is kept to a few operations.
        """
        if total is None:
            return part
        if part.mean.shape != total.mean.shape:
            self._require_one_shape([total.mean.shape[:-1], part.mean.shape[:-1]])
        samples = total.samples + part.samples
        share = part.samples / samples
        shift = part.mean - total.mean
        between = total.samples * share * shift[..., None] * shift[..., None, :]
        return Moments(
            samples,
            total.mean + share * shift,
            total.scatter + part.scatter + between,
            np.minimum(total.lowest, part.lowest),
            np.maximum(total.highest, part.highest),
            total.random or part.random,
            max(total.tol, part.tol),
        )

    @np.errstate(all="ignore")
    def at_rest(self, seed: Seed) -> Array | None:
        """Return the mean (...) that is observed of a few paths without their integrals, if any."""
        problem = self._problem
        t = self._times(level=-1)
        x0 = problem.start(seed, range(problem.telling_paths))
        x = np.tile(x0, (len(t), 1, 1))
        if problem.equation.forcing is not None:
            x += [problem.forcing(time) for time in t.tolist()]
        values = attempt(self._observe, t, x.reshape(len(t), *problem.shape, -1))
        return None if values is None else np.asarray(values.mean(axis=-1))

    def _times(self, level: int) -> Array:
        return self._schemes[level].setting.mesh[self._kept[level]]

    def _values(self, level: int, x: Array, paths: range) -> Array:
        """Return what is observed (..., P) of one level's kept states ``x``."""
        t = self._times(level)
        if paths.start == 0 and len(paths) > 1:
            require_separate({"observe": partial(call_observer, self._observe, t)}, x)
        advice = ", and leave the mean over the paths to expectation"
        values = observed(self._observe, t, x, advice).astype(float, copy=False)
        finite = np.isfinite(values)
        if not finite.all():
            place = tuple(np.argwhere(~finite)[0])
            raise ValueError(
                f"observe returned {values[place]} for path {paths[place[-1]]} with "
                f"N = {self._schemes[level].setting.steps}, but an expectation needs finite "
                "values: cap them, or observe whether they are finite."
            )
        return values

    def _require_one_shape(self, shapes: list[tuple[int, ...]]) -> None:
        """Refuse leading axes that differ, are empty, or are not those of ``exact``."""
        shape, *others = dict.fromkeys(shapes)
        if others:
            listed = " and ".join(map(str, [shape, *others]))
            raise ValueError(
                "observe must return the same shape on every mesh, but its leading axes were "
                f"{listed}: reduce over time, or choose the times with save_at."
            )
        if 0 in shape:
            raise ValueError(f"observe returned nothing: its leading axes were {shape}.")
        if self._exact is not None and self._exact.shape not in ((), shape):
            raise ValueError(
                f"exact has shape {self._exact.shape}, but needs the leading axes of observe's "
                f"result, {shape}."
            )
