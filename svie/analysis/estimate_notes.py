"""What an `Estimate` says of each entry: which error dominates, or why that cannot be told."""

import math
from typing import NamedTuple

import numpy as np

from svie.analysis.extrapolation import Fit, Noisy
from svie.analysis.few_paths import paths_that_count, too_few

# Below this order the bias is over five times the last change. It then rests on meshes far finer
# than any that ran, where the law may well have ended.
_SMALL_ORDER = 0.25
# An estimated bias is borne out if the true one is within this factor of it.
_BORNE_OUT = 3
# What none of n paths shows may still have the probability 3 / n, at 95% confidence.
_UNSEEN = 3


class Evidence(NamedTuple):
    """All that is known of one entry."""

    mean: float
    se: float
    lowest: float
    highest: float
    """These four are of the paths' values on the finest level."""
    random: bool
    """Whether the paths' states differ at all."""
    changes: Noisy
    fit: Fit
    """Of the changes."""
    errors: Noisy | None
    """Against ``exact``, if that was given."""


def finding(evidence: Evidence) -> str:
    """Return the sentences for one entry."""
    if evidence.changes.samples < 2:
        return "One sample gives neither a standard error nor a bias: take more paths."
    doubt = _few_paths(evidence)
    if evidence.errors is not None:
        verdict = _against_exact(evidence, evidence.errors, se_unsure=bool(doubt))
    elif not math.isnan(evidence.fit.bias):
        verdict = _known_bias(evidence)
    elif doubt and not evidence.changes.visible.any():
        verdict = ""  # the levels may only seem to agree
    else:
        verdict = _unknown_bias(evidence)
    return f"{verdict} {doubt}".strip()


def _few_paths(evidence: Evidence) -> str:
    """Point out a mean that few paths make up, or none."""
    samples = evidence.changes.samples
    if evidence.lowest == evidence.highest:
        if not evidence.random or evidence.changes.visible.any():
            return ""
        return (
            "Every path gives the same value. If that is because an event is rare, nothing is "
            "known of its mean or its bias: take more paths."
        )
    # For a rare event most values lie at one end of their range, so measure the mean from there.
    height = min(evidence.mean - evidence.lowest, evidence.highest - evidence.mean)
    if height <= evidence.changes.floor:
        return ""
    count = paths_that_count(evidence.se / height, samples)
    if not too_few(count, samples):
        return ""
    return (
        f"A few paths make up the mean (about {count:.0f}), as for a rare event, so its standard "
        "error and its bias are unsure: take more paths."
    )


def _against_exact(evidence: Evidence, errors: Noisy, se_unsure: bool) -> str:
    """Judge by the true error, which outranks what the changes between levels suggest."""
    missed = errors.visible[-1] != 0
    miss = "The mean misses `exact` by more than its standard error explains."
    if se_unsure:
        return miss if missed else ""
    if not missed and evidence.se <= errors.floor:
        return "The mean agrees with `exact`, to rounding or `tol`."
    if missed and _levels_agree(evidence.changes):
        return f"{miss} No level differs, so more steps will not help: check `exact`, or reseed."

    if missed:
        verdict = f"{miss} The bias dominates the sampling error: take more steps."
    else:
        verdict = "The mean is within its sampling error of `exact`: take more paths."
    bias = evidence.fit.bias
    if math.isnan(bias):
        return verdict
    least, most = sorted([bias / _BORNE_OUT, bias * _BORNE_OUT])
    margin = errors.margin[-1]
    if least - margin <= errors.values[-1] <= most + margin:
        return verdict
    return f"{verdict} The estimated bias, from the changes between levels, is not borne out."


def _known_bias(evidence: Evidence) -> str:
    """Compare the fitted bias with the standard error, and say if the fit is not to be trusted."""
    fit = evidence.fit
    is_probability = evidence.lowest == 0 and evidence.highest == 1
    limit = evidence.mean - fit.bias
    if fit.low <= 0:
        reason = "the changes do not clearly shrink"
    elif fit.order < _SMALL_ORDER:
        reason = "so small an order is extrapolated far beyond these meshes"
    elif is_probability and not 0 <= limit <= 1:
        reason = "it would take the mean out of [0, 1]"
    else:
        reason = ""

    if abs(fit.bias) > evidence.se:
        verdict = "The bias dominates the sampling error: take more steps."
        return f"{verdict} Its size is very unsure, as {reason}." if reason else verdict
    verdict = "The sampling error dominates the bias: take more paths."
    return f"{verdict} But the bias is very unsure, as {reason}." if reason else verdict


def _unknown_bias(evidence: Evidence) -> str:
    """Say why no bias was fitted, and how large the last change may be."""
    changes = evidence.changes
    if len(changes.values) == 0:
        return "One level gives no bias: take more steps, a multiple of 4 or a list of three."
    if _levels_agree(changes):
        return "The levels agree, to rounding or `tol`: only the sampling error shows."

    if len(changes.values) == 1:
        reason = "The bias needs three levels, for two changes."
    elif changes.visible[-2:].all():
        reason = "The changes between levels follow no falling power law: take more steps."
    else:
        reason = "Noise hides the changes between levels, so the bias is unknown."
    bound = abs(changes.values[-1]) + 2 * changes.se[-1]
    if bound == 0:
        bound = _UNSEEN / changes.samples * (evidence.highest - evidence.lowest)
    if bound < evidence.se:
        consequence = "so the sampling error dominates, unless the weak order is well below 1"
    else:
        consequence = "and the bias several times that, so it may dominate the sampling error"
    return f"{reason} The last may be as large as {bound:.2g}, {consequence}."


def _levels_agree(changes: Noisy) -> bool:
    """Whether there are changes, and all are within rounding or the kernels' tolerance."""
    sizes = np.abs(changes.values) + changes.se
    return len(sizes) > 0 and bool(np.all(sizes <= changes.floor))
