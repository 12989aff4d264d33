"""Turn the exact errors of linear equations into claims for `Record.claim`."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from svie.compendium.verdicts import agrees, all_of, bounded, holds
from svie.exact.bounds import Bound, worst_ratio

# Up to N = 256 a logarithm, or a slow climb to a limit, can look like a power as high as this.
SLOWEST_GROWTH = 0.07


class Check(NamedTuple):
    """The largest ratio of error to bound against N, and the keywords of its claim."""

    ratio: pd.Series
    claim: dict[str, str]


def check_bound(errors: pd.DataFrame, bound: Bound, growth: float = 0.0) -> Check:
    """Test ``error <= C * bound(t, N)``, where theory has their ratio grow like N^growth.

    A measured slope up to 0.02 is supported and one above ``SLOWEST_GROWTH`` is refuted. Between
    them, or when the predicted growth is itself that slow, the meshes are too coarse to tell.
    """
    growth = max(0.0, round(growth, 9))
    ratio = worst_ratio(errors, bound)
    verdict, slope, _ = bounded(ratio.index, ratio)
    faint = slope if verdict == "refuted" else growth
    if 0 < faint <= SLOWEST_GROWTH:
        verdict = "inconclusive"
    evidence = (
        f"error/bound goes from {ratio.iloc[0]:.3e} at N = {ratio.index[0]} to "
        f"{ratio.iloc[-1]:.3e} at N = {ratio.index[-1]} ({ratio.name}), with slope "
        f"{slope:z.3f} where {growth:.3f} is predicted."
    )
    return Check(ratio, {"expected": holds(growth == 0), "verdict": verdict, "evidence": evidence})


def joint_claim(parts: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Join the labelled parts of one claim: it holds if each of them does."""
    return {
        "expected": all_of(part["expected"] for part in parts.values()),
        "verdict": all_of(part["verdict"] for part in parts.values()),
        "evidence": " ".join(f"{label}: {part['evidence']}" for label, part in parts.items()),
    }


def solver_claim(sampled: pd.DataFrame, paths: int) -> dict[str, str]:
    """Claim that the solver's errors, from `sampled_error`, are the exact ones."""
    found, exact, se, slack = (sampled[name] for name in ("sampled", "exact", "se", "slack"))
    verdict = agrees(found, exact, se, slack=slack + 1e-12, resolution=exact / 2, paths=paths)
    if (slack > exact / 4).any():  # the fine mesh hides too much of a very rough noise
        verdict = "inconclusive"
    evidence = (
        f"svie.solve is compared with the exact error at {len(sampled)} nodes, and at the first "
        f"gives {found.iloc[0]:.3e} ± {se.iloc[0]:.1e} against {exact.iloc[0]:.3e}."
    )
    return {"expected": "supported", "verdict": verdict, "evidence": evidence}
