"""Growing modes, and when a step is too long for one.

A mode is an eigenvector of the gain, and its eigenvalue is that mode's gain. With the kernel
lag**(a - 1), a mode of gain μ holds the term exp(s n) at step n, where sᵃ = Γ(1 + a) μ: that is the
pole of its Laplace transform. So it grows if |arg μ| < a π/2.

No step can follow such a mode once |μ| ≥ 1. An explicit step falls far behind it, and an implicit
one, which divides by 1 - μ, turns it round or makes it decay. `too_fast` is the one test of this,
for the implicit step's refusal and for the explicit step's warning.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svie.problem.arrays import Array
from svie.problem.kernels import Kernel, Power

# A Jacobian is made of differences, so an eigenvalue's argument is known to about this.
_UNSURE_ANGLE = 1e-4


def too_fast(gains: Any, a: float, steps: float) -> Any:
    """Return, for each of the complex ``gains``, whether its mode grows too fast for the step.

    A mode counts as growing if it gains a factor of about e within ``steps`` steps.
    """
    size = np.abs(gains)
    angle = np.abs(np.angle(gains))
    angle = np.where(angle > _UNSURE_ANGLE, angle + _UNSURE_ANGLE, 0)
    # Re μ^(1/a) ≥ 1 / steps, raised to the power a, since that of 1/a may overflow.
    cosine = np.cos(np.minimum(angle / a, np.pi)).clip(0)
    grows = size * (cosine * steps) ** a >= 1
    return grows & (size >= 1)


def steps_to_grow(kernels: Sequence[Kernel], steps: int) -> int:
    """Return how many of a run's ``steps`` a mode may take to grow, for `too_fast`.

    A kernel that is no power is like one only near the lag 0, so the growth must show at once.
    """
    return steps if all(isinstance(kernel, Power) for kernel in kernels) else 1


class GrowthTest:
    """Applies `too_fast` to the gain matrices of a run of ``steps`` steps with these kernels."""

    def __init__(self, kernels: Sequence[Kernel], steps: int) -> None:
        # The smallest a gives the narrowest sector, in which a mode grows whatever its kernels.
        self._a = 1 - max(kernel.exponent for kernel in kernels)
        self._steps = steps_to_grow(kernels, steps)

    def __call__(self, gain: Array) -> Array:
        """Return each path's largest |μ| that is too fast, or 0, as (P,). ``gain`` is (d, d, P)."""
        if len(gain) == 1:
            real = gain[0, 0]
            return np.where((real >= 1) & np.isfinite(real), real, 0)
        largest = np.zeros(gain.shape[-1])
        bound = self.bound(gain)
        suspects = np.flatnonzero(np.isfinite(bound) & (bound >= 1))
        if len(suspects):
            gains = np.linalg.eigvals(gain[..., suspects].transpose(2, 0, 1))
            sizes = np.abs(gains) * too_fast(gains, self._a, self._steps)
            largest[suspects] = sizes.max(axis=1)
        return largest

    @property
    def least_real_part(self) -> float | None:
        """A positive lower bound on Re μ of the modes that are too fast, if there is one."""
        if self._a > 1:
            return None
        # Both follow from |μ| ≥ 1: one from the sector, and one from the rate of growth.
        return float(max(np.cos(self._a * np.pi / 2), self._steps**-self._a))

    def bound(self, gain: Array) -> Array:
        """Bound |μ| over each path's growing modes, which spares most paths their eigenvalues."""
        row_sums: Array = np.abs(gain).sum(axis=1)
        if self._a > 1:  # the sector reaches into the left half plane
            return row_sums.max(axis=0)
        # Gershgorin's discs bound the real part, and the skew part of the matrix the imaginary one.
        diagonal = np.einsum("iip->ip", gain)
        real = (row_sums - np.abs(diagonal) + diagonal).max(axis=0)
        imaginary = np.abs(gain - gain.swapaxes(0, 1)).sum(axis=1).max(axis=0) / 2
        return np.where(real > 0, np.hypot(real, imaginary), 0)
