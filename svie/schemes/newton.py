"""The end of an implicit step: x = known + weight f(t, x), by Newton's method on all paths."""

import numpy as np

from svie.problem.checks import Array
from svie.problem.coefficients import differentiate
from svie.schemes.scheme import Setting
from svie.schemes.stability import steps_needed

_ITERATIONS, _HALVINGS = 60, 30
# After this many iterations, a state near 0 is taken to be stuck on the drift's own rounding.
_PATIENCE = 8


class NoRoot(Exception):
    """Newton's method failed on one path of the block."""

    def __init__(self, path: int, message: str) -> None:
        super().__init__(message)
        self.path = path


def implicit_state(setting: Setting, t: float, known: Array, weight: Array, guess: Array) -> Array:
    """Return the state (d, P), refusing a root that does not continue the solution."""
    drift = setting.problem.drift
    x, residual = guess, guess - known - weight * drift(t, guess)
    for iteration in range(_ITERATIONS):
        gain = weight[..., None] * differentiate(drift, t, x)
        change = _newton_change(gain, residual)
        size = np.abs(x) + np.abs(known)
        floor = 1e-14 * size.max(axis=0) + (1e-13 if iteration >= _PATIENCE else 0)
        moving = ~(np.abs(change) <= 1e-9 * size + floor).all(axis=0)
        if not moving.any():
            _refuse_false_roots(setting, gain)
            return x - change
        if not np.isfinite(change).all():
            moving = ~np.isfinite(change).all(axis=0)
            break
        before = (residual**2).sum(axis=0)
        for _ in range(_HALVINGS):
            trial = x - change
            residual = trial - known - weight * drift(t, trial)
            if not (worse := moving & ~((residual**2).sum(axis=0) < before)).any():
                break
            change[:, worse] /= 2
        x = trial
    _refuse_false_roots(setting, np.nan_to_num(gain, posinf=0, neginf=0))
    raise NoRoot(
        int(moving.argmax()),
        "Newton's method for the implicit drift did not converge: use more steps, and check "
        "that the drift is continuous and defined near the state.",
    )


def _newton_change(gain: Array, residual: Array) -> Array:
    """Solve (I - gain) change = residual on every path."""
    if len(gain) == 1:
        return residual / (1 - gain[0])
    if len(gain) == 2:
        (a, b), (c, d) = np.eye(2)[..., None] - gain
        u, v = residual
        return np.asarray(np.stack([d * u - b * v, a * v - c * u]) / (a * d - b * c))
    matrices = np.eye(len(gain)) - gain.transpose(2, 0, 1)
    try:
        return np.linalg.solve(matrices, residual.T[..., None])[..., 0].T.astype(float, copy=False)
    except np.linalg.LinAlgError:
        return np.where(np.linalg.det(matrices) == 0, np.nan, residual)


def _refuse_false_roots(setting: Setting, gain: Array) -> None:
    """A real eigenvalue of weight × Jacobian at or past 1 turns growth into decay."""
    diagonal = np.einsum("iip->ip", gain)
    gershgorin = (np.abs(gain).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=0)
    if not len(suspects := np.flatnonzero(gershgorin >= 1)):
        return
    values = np.linalg.eigvals(gain[..., suspects].transpose(2, 0, 1))
    largest = np.where(np.abs(values.imag) <= 1e-4 * np.abs(values), values.real, 0).max(axis=1)
    if (worst := float(largest.max())) >= 1:
        alpha = max(kernel.exponent for kernel in setting.problem.drift_kernels)
        needed = steps_needed(setting.steps, 2 * worst, 1 - alpha)
        raise NoRoot(
            int(suspects[largest.argmax()]),
            f"the implicit step has a false root or none: the last cell's weight times the "
            f"drift's slope is {worst:.3g}, and must stay below 1. Use about {needed}.",
        )
