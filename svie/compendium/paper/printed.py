"""The preprint's example equation and the numbers that it prints (arXiv:2308.16696, section 4)."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

import svie

PATHS = 5000
REFERENCE_STEPS = 2**13
STEPS = (128, 256, 512, 1024)
TOLERANCE = 1e-6  # of the exponentials in Tables 3 and 4


class Printed(NamedTuple):
    """The numbers of one error table: ``errors`` by ``r`` and ``N``, and ``orders`` by ``r``."""

    errors: pd.DataFrame
    orders: pd.DataFrame


def example(alpha: float, beta: float) -> svie.Equation:
    """Return equation (4.1): f(x) = -(1 - alpha) sin(x/2), g(x) = cos(x/2), x0 = 1."""
    return svie.Equation(
        drift=lambda t, x: -(1 - alpha) * np.sin(x / 2),
        diffusion=lambda t, x: np.cos(x / 2),
        diffusion_derivative=lambda t, x: -0.5 * np.sin(x / 2),
        alpha=alpha,
        beta=beta,
        x0=1.0,
    )


def printed_table(table: int, alpha: float, beta: float, tol: float = 0.0) -> Printed:
    """Return what Table 1-4, 6 or 7 prints, with no rows unless the parameters are its own."""
    errors = printed_errors(table)
    orders = printed_orders(table)
    own = np.allclose(errors[["alpha", "beta"]], [alpha, beta], rtol=0, atol=1e-12)
    if own and tol <= TOLERANCE:
        return Printed(errors, orders)
    return Printed(errors[:0], orders[:0])


def printed_errors(table: int) -> pd.DataFrame:
    """Return the errors of Table 1-4, 6 or 7, indexed by ``r`` and ``N``, with their setting."""
    return _rows("errors", table).set_index(["r", "N"])


def printed_orders(table: int) -> pd.DataFrame:
    """Return the fitted and theoretical orders under Table 1-4, 6 or 7, indexed by ``r``."""
    return _rows("orders", table).set_index("r")


def printed_times() -> pd.DataFrame:
    """Return Table 5: ``seconds`` by ``N``, ``method`` and ``tol`` (0 for the direct sum)."""
    return _read("cpu_times").fillna({"tol": 0.0})


def _rows(name: str, table: int) -> pd.DataFrame:
    rows = _read(name).astype({"r": float})
    if table not in rows["table"].to_numpy():
        raise ValueError(f"table must be one of {rows['table'].unique().tolist()}, got {table!r}")
    return rows[rows["table"] == table].drop(columns="table")


def _read(name: str) -> pd.DataFrame:
    with (files("svie.compendium.paper") / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#")
