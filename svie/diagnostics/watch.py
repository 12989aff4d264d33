"""What the driver calls: `check_before_run` once, and a `Monitor` for each block of paths."""

import functools
from collections.abc import Iterable, Sequence

from svie.diagnostics.increments import why_not_brownian
from svie.diagnostics.inputs import (
    try_on_more_paths,
    warn_of_divergent_integral,
    warn_of_missing_noise_axis,
)
from svie.diagnostics.mixing import MixingCheck
from svie.diagnostics.randomness import (
    random_coefficients,
    warn_of_fixed_noise,
    warn_of_random_start,
)
from svie.diagnostics.snapshots import Snapshot, SnapshotKeeper
from svie.diagnostics.stability import instability
from svie.diagnostics.variance import wrong_variance
from svie.history.weights import PANEL
from svie.problem import checks
from svie.problem.exceptions import AccuracyWarning, SolverError, StabilityWarning
from svie.problem.source import Source
from svie.schemes.scheme import Scheme, Stretch

# A direct sum is slow from so many products on. Making a weight costs about as much as so many.
_SLOW = 5e9
_PRODUCTS_PER_WEIGHT = 1000
# Over a few panels, the direct sum is as fast as any.
_FEW_STEPS = 8 * PANEL


def check_before_run(schemes: Sequence[Scheme], source: Source) -> None:
    """Warn at once of what needs no run to be seen. The finest of the ``schemes`` is last."""
    _warn_of_slow_sum(schemes, len(source.paths))
    warn_of_random_start(source.problem, len(source.paths))
    warn_of_fixed_noise(source)
    warn_of_missing_noise_axis(source)
    warn_of_divergent_integral(source.problem, source.mesh)


class Monitor:
    """Watches the block of paths of ``source`` on its way through the ``schemes``.

    Only a run's first block is looked at, so that the warnings do not depend on the workers.
    """

    def __init__(self, schemes: Sequence[Scheme], source: Source) -> None:
        self._source = source
        self._schemes = schemes if source.paths.start == 0 else []
        paths = len(source.paths)
        self._keepers = [SnapshotKeeper(scheme.setting, paths) for scheme in self._schemes]
        self._mixing = MixingCheck(schemes, paths)

    def see_openings(self, openings: Sequence[Stretch]) -> None:
        """Look at the states that each scheme has before any noise. A user's scheme has none."""
        starts = [opening.states[0] for opening in openings if len(opening.states)]
        if starts:
            try_on_more_paths(self._source.problem, starts[0])
        self.see(openings)

    def see(self, stretches: Sequence[Stretch]) -> None:
        """Look at every scheme's next states. Raise if a coefficient mixes the paths."""
        if not self._schemes:
            return
        self._mixing.see(stretches[-1])
        for keeper, stretch in zip(self._keepers, stretches, strict=True):
            keeper.see(stretch)

    def warnings(self) -> list[list[Warning]]:
        """Return each scheme's warnings, for the caller to issue. A later block returns []."""
        return list(map(self._warnings, self._schemes, self._keepers))

    def slips(self) -> list[str]:
        """Return the warnings about the equation itself. A later block returns [].

        Their trials call the coefficients at late times, so they come after the block, and run
        where it did.
        """
        if not self._schemes:
            return []
        return list(random_coefficients(self._source.problem, self._schemes[-1].setting.mesh))

    def blame_instability(self, error: SolverError) -> None:
        """Raise a fuller error in place of the one that stopped the block, if it was unstable."""
        for warning in first_instability(self.warnings()):
            raise SolverError(f"{error} {warning}", steps=warning.steps) from None

    def _warnings(self, scheme: Scheme, keeper: SnapshotKeeper) -> list[Warning]:
        if scheme.noise_weights is None:  # a user's scheme, of which nothing is known
            return []
        snapshots = keeper.snapshots()
        found = [
            instability(scheme.setting, snapshots, keeper.jumps()),
            self._inaccuracy(scheme, snapshots),
        ]
        return [warning for warning in found if warning]

    def _inaccuracy(self, scheme: Scheme, snapshots: list[Snapshot]) -> AccuracyWarning | None:
        """Return the warning about the scheme's noise, if any."""
        assert scheme.noise_weights is not None
        if not all(scheme.problem.brownian):
            return None
        needs_brownian = scheme.extra_normals or scheme.differentiates
        if needs_brownian and self._why_not_brownian:
            return AccuracyWarning(
                f"dW is not Brownian: {self._why_not_brownian}. The hybrid and Milstein schemes "
                "rely on that law, and solve another equation without it. Use method='averaged', "
                "which assumes nothing of the noise."
            )
        warning = wrong_variance(scheme.problem, scheme.noise_weights, snapshots)
        if warning is None or self._source.dW is None:
            return warning
        if self._why_not_brownian:
            return None
        # Too few increments cannot show what they are.
        return AccuracyWarning(f"{warning} If dW is not Brownian, use method='averaged' instead.")

    @functools.cached_property
    def _why_not_brownian(self) -> str | None:
        dW = self._source.dW
        return None if dW is None else why_not_brownian(dW, self._source.mesh)


def first_instability(warnings: Iterable[list[Warning]]) -> list[StabilityWarning]:
    """Return the first stability warning among the schemes' ``warnings``, as a list of 0 or 1."""
    found = [
        warning for own in warnings for warning in own if isinstance(warning, StabilityWarning)
    ]
    return found[:1]


def _warn_of_slow_sum(schemes: Sequence[Scheme], paths: int) -> None:
    """Warn if a kernel that has no fast sum will make the run slow."""
    for scheme in reversed(schemes):
        for weights in scheme.histories:
            unasked = weights.direct and weights.tol
            products = weights.steps**2 * scheme.problem.d * (paths + _PRODUCTS_PER_WEIGHT)
            if unasked and weights.steps > _FEW_STEPS and products >= _SLOW:
                checks.warn(
                    f"{weights.no_fit()}. That is slow for {weights.steps:,} steps, since it "
                    "costs N²: try a larger tol, or set tol=0 to accept it."
                )
                return
