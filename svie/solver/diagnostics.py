"""A few states from the first block of a run, from which a scheme judges its faults."""

import warnings
from collections.abc import Iterable

from svie.schemes.scheme import Samples, Scheme, Stretch

_PATHS = 128


class Watch:
    """Keeps some paths' states at evenly spread nodes."""

    def __init__(self, scheme: Scheme, paths: int) -> None:
        steps = scheme.setting.steps
        # As many looks as cost about a hundredth of the run.
        looks = min(max(steps * (250 + paths) // 10**5, 4), 64)
        self._scheme, self._every = scheme, -(-steps // looks)
        self._samples: Samples = []

    def see(self, stretch: Stretch) -> None:
        """Look at the next states."""
        mesh, (first, states) = self._scheme.setting.mesh, stretch
        for k in range(-first % self._every, len(states), self._every):
            if first + k < len(mesh) - 1:  # EM never calls a coefficient at T
                self._samples.append((mesh.item(first + k), states[k, :, :_PATHS].copy()))

    def faults(self) -> list[Warning]:
        """Return the scheme's warnings about what was seen."""
        return self._scheme.faults(self._samples)


def warn(found: Iterable[Warning]) -> None:
    """Issue the warnings, at the line that called the public function calling this."""
    for warning in found:
        warnings.warn(warning, stacklevel=3)
