"""Other packages, on the part of the problem that they share with svie.

Each comparison first checks that both sides compute the same thing from the same noise.
"""

import math
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

import svie
from benchmarks.rows import header, row
from benchmarks.yardsticks import Run, race

Comparison = tuple[str, float, Run, Run]
"""The problem, the largest difference between the two sides, their run and ours."""

ITO = svie.Equation(
    lambda t, x: -np.sin(x / 2), lambda t, x: np.cos(x / 2), alpha=0, beta=0, x0=1.0
)
FRACTIONAL = svie.Equation(lambda t, x: t - np.sin(x / 2), lambda t, x: 0, alpha=0.6, beta=0, x0=1)


def main() -> None:
    header("Peer", "Problem", "Difference", "Peer, s", "svie, s", "Result")
    for name, comparisons in PEERS.items():
        for problem, difference, theirs, mine in comparisons():
            peer, own = race({"peer": theirs, "svie": mine}, 3).values()
            result = (
                f"svie {peer / own:.1f} × faster"
                if own < peer
                else f"**svie {own / peer:.1f} × slower**"
            )
            row(
                f"{name} {version(name)}",
                problem,
                f"{difference:.0e}",
                f"{peer:.3g}",
                f"{own:.3g}",
                result,
            )


def _agree(theirs: np.ndarray, mine: np.ndarray, within: float) -> float:
    np.testing.assert_allclose(theirs, mine, rtol=0, atol=within)
    return float(np.abs(theirs - mine).max())


def _ours(equation: svie.Equation, mesh: np.ndarray, paths: int, **options) -> Run:
    return lambda: svie.solve(
        equation, mesh, paths=paths, seed=0, workers=1, compiled=True, **options
    )


def sdeint_paths(mesh: np.ndarray, dW: np.ndarray) -> np.ndarray:
    """Return sdeint's Euler paths of ITO, time first."""
    import sdeint

    f, g = (lambda x, t: ITO.drift(t, x)), (lambda x, t: ITO.diffusion(t, x)[:, None])
    return np.hstack([sdeint.itoEuler(f, g, np.ones(1), mesh, dW=path[:, None]) for path in dW.T])


def _sdeint() -> Iterator[Comparison]:
    mesh = svie.graded_mesh(1024)
    for paths in 1, 256:

        def theirs(paths: int = paths) -> np.ndarray:
            return sdeint_paths(mesh, svie.brownian_increments(mesh, paths, seed=0))

        mine = _ours(ITO, mesh, paths)
        yield (
            f"α = β = 0, N = 1024, paths = {paths}",
            _agree(theirs(), mine().x, 1e-11),
            theirs,
            mine,
        )


def diffrax_ends(steps: int, paths: int, control) -> np.ndarray:
    """Return diffrax's Euler solution of ITO at T = 1, driven by ``control``."""
    import diffrax
    import jax.numpy as jnp
    import lineax

    terms = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, x, _: -jnp.sin(x / 2)),
        diffrax.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(jnp.cos(x / 2)), control),
    )
    options = dict(adjoint=diffrax.ForwardMode(), max_steps=steps)
    return diffrax.diffeqsolve(
        terms, diffrax.Euler(), 0, 1, 1 / steps, jnp.ones(paths), **options
    ).ys[0]


def _diffrax() -> Iterator[Comparison]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    mesh = svie.graded_mesh(1024)
    dW = svie.brownian_increments(mesh, 16, seed=0)
    given = diffrax.LinearInterpolation(mesh, np.vstack([0 * dW[0], dW.cumsum(axis=0)]))
    difference = _agree(
        np.asarray(diffrax_ends(1024, 16, given)), svie.solve(ITO, mesh, dW=dW).x[-1], 1e-11
    )
    for paths in 1, 8192:
        compiled = jax.jit(
            lambda key, P=paths: diffrax_ends(1024, P, diffrax.UnsafeBrownianPath((P,), key))
        )
        yield (
            f"α = β = 0, N = 1024, paths = {paths}; all cores, compilation not counted",
            difference,
            lambda compiled=compiled: compiled(jax.random.key(0)).block_until_ready(),
            lambda paths=paths: svie.solve(
                ITO, mesh, paths=paths, seed=0, save_at=[1], compiled=True
            ),
        )


def pycaputo_path(steps: int) -> np.ndarray:
    """Return pycaputo's forward Euler solution of FRACTIONAL on the mesh with r = 2."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import ForwardEuler
    from pycaputo.stepping import evolve

    a = 1 - FRACTIONAL.alpha
    method = ForwardEuler(
        ds=(CaputoDerivative(a),),
        control=make_graded_controller(0.0, 1.0, steps, r=2),
        source=lambda t, x: math.gamma(a) * FRACTIONAL.drift(t, x),
        y0=(np.ones(1),),
    )
    return np.array([event.y for event in evolve(method, dtinit=steps**-2.0)])


def _pycaputo() -> Iterator[Comparison]:
    for steps in 16, 4096:
        mine = _ours(FRACTIONAL, svie.graded_mesh(steps, 2), 1)
        difference = _agree(pycaputo_path(steps), mine().x, 1e-7)
        yield f"g = 0, α = 0.6, N = {steps}", difference, lambda n=steps: pycaputo_path(n), mine


def _pyfeng() -> Iterator[Comparison]:
    from pyfeng.heston_rough_mc import RoughHestonMcMaWu2022

    steps, paths, alpha, gamma = 512, 4096, 0.1, math.gamma(0.9)
    model = RoughHestonMcMaWu2022(sigma=0.04, vov=0.03, rho=0.0, mr=0.3, theta=0.06, alpha=alpha)
    model.configure(1.0, n_ts=steps, n_path=paths)
    variance = svie.Equation(
        lambda t, v: 0.3 * (0.06 - v) / gamma,
        lambda t, v: 0.03 * np.sqrt(v) / gamma,
        alpha=alpha,
        beta=alpha,
        x0=0.04,
    )
    mesh = svie.graded_mesh(steps)

    def theirs() -> np.ndarray:
        return model.Fast(svie.brownian_increments(mesh, paths, seed=0) * steps**0.5, err_tol=1e-4)

    mine = _ours(variance, mesh, paths, tol=1e-4)
    # The two weigh the noise's last cell differently, so paths agree to a tenth of their spread.
    difference = _agree(theirs(), x := mine().x, 0.1 * x[-1].std())
    yield f"rough Heston variance, H = 0.4, N = {steps}, paths = {paths}", difference, theirs, mine


PEERS = {"sdeint": _sdeint, "diffrax": _diffrax, "pycaputo": _pycaputo, "pyfeng": _pyfeng}
