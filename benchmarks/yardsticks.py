"""The equations that are timed, the loops that they are timed against, and the clock."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import svie
from svie.compendium.paper import example

Run = Callable[[], object]

SCALAR = example(0.9, 0.1)
REGULAR = example(0.9, 0.0)
SMOOTH = svie.Equation(
    lambda t, x: -0.1 * np.log(1 + x**2),
    lambda t, x: np.exp(-(x**2) / 2),
    alpha=0.9,
    beta=0.1,
    x0=1,
)
SYSTEM = svie.Equation(
    lambda t, x: -0.1 * np.sin(x[::-1] / 2),
    lambda t, x: np.cos(x / 2)[:, None] * np.array([[1.0, 0.3], [-0.2, 0.8]])[..., None],
    alpha=[0.9, 0.7],
    beta=[0.1, 0.2],
    x0=[1.0, 0.5],
    noise_dim=2,
)


def race(runs: dict[str, Run], seconds: float = 6.0) -> dict[str, float]:
    """Return each run's best time. They take turns, at least twice, so that drift hits all."""
    best, rounds, start = dict.fromkeys(runs, np.inf), 0, time.perf_counter()
    with threadpool_limits(1):
        while rounds < 2 or time.perf_counter() - start < seconds:
            for name, run in runs.items():
                began = time.perf_counter()
                run()
                best[name] = min(best[name], time.perf_counter() - began)
            rounds += 1
    return best


def ours(
    equation: svie.Equation, steps: int, paths: int, workers: int = 1, r: float = 2, **options
) -> Run:
    """A whole call of solve, set-up included: compiled, tol 1e-6, only the last node kept."""
    options = dict(tol=1e-6, seed=0, save_at=[1], compiled=True, progress=False) | options
    return lambda: svie.solve(
        equation, svie.graded_mesh(steps, r), paths=paths, workers=workers, **options
    )


def floor(
    equation: svie.Equation,
    steps: int,
    paths: int,
    width: int,
    milstein: bool = False,
) -> Run:
    """Euler's (or Milstein's) loop with no memory at all, on ``width`` paths at a time."""
    f, g, slope, m = (
        equation.drift,
        equation.diffusion,
        equation.diffusion_derivative,
        equation.noise_dim,
    )

    def run() -> None:
        mesh, rng = svie.graded_mesh(steps, 2), np.random.default_rng(0)
        cells = list(zip(mesh.tolist(), np.diff(mesh).tolist(), strict=False))
        for first in range(0, paths, width):
            P = min(width, paths - first)
            x = np.multiply.outer(equation.x0, np.ones(P))
            for t, h in cells:
                if m:
                    dW = h**0.5 * rng.standard_normal((m, P))
                    x = x + f(t, x) * h + np.einsum("ijp,jp->ip", g(t, x), dW)
                elif milstein:
                    dW = h**0.5 * rng.standard_normal(P)
                    x = x + f(t, x) * h + g(t, x) * (dW + 0.5 * slope(t, x) * (dW * dW - h))
                else:
                    x = x + f(t, x) * h + g(t, x) * (h**0.5 * rng.standard_normal(P))

    return run


def best_width(equation: svie.Equation, paths: int, milstein: bool = False) -> int:
    """Return the block of paths at which the floor is fastest."""
    widths = {-(-paths // blocks) for blocks in (1, 2, 4, 8)}
    if len(widths) == 1:
        return paths
    times = race({str(w): floor(equation, 256, paths, w, milstein=milstein) for w in widths}, 2)
    return int(min(times, key=times.__getitem__))


def textbook(equation: svie.Equation, mesh: np.ndarray, dW: np.ndarray) -> np.ndarray:
    """Return x(T) by (3.6), with one product over the whole past at each step."""
    a, past = 1 - equation.alpha, np.empty((len(dW), 2, dW.shape[1]))
    x = np.full(dW.shape[1], equation.x0)
    for n, t in enumerate(mesh[:-1]):
        past[n] = equation.drift(t, x), equation.diffusion(t, x) * dW[n]
        lag = mesh[n + 1] - mesh[: n + 2]
        weights = np.stack([-np.diff(lag**a) / a, lag[:-1] ** -equation.beta], axis=1)
        x = equation.x0 + weights.ravel() @ past[: n + 1].reshape(-1, len(x))
    return x
