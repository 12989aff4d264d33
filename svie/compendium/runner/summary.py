"""What ``svie reproduce`` prints at its end."""

import shlex
import textwrap
from collections import Counter
from pathlib import Path

from svie.compendium import claims
from svie.compendium.runner.jobs import Result

_FEW = 3  # so many notebooks, or reproduced numbers of one, are shown in full
_MARGIN = 13  # the width of the column of verdicts
_EVIDENCE_WIDTH = 86


def show(results: list[Result]) -> None:
    """Print the verdicts, the notes and failures, and the counts."""
    print()
    for result in results:
        _show_verdicts(result, brief=len(results) > _FEW)
    for result in results:
        for note in result.notes:
            print(f"\n{result.run.label}: {note}")
        if result.failure:
            print(f"\n{result.run.label} FAILED: {result.failure}")

    ran = sum(not result.failure for result in results)
    counts = Counter(claim.verdict for result in results for claim in result.claims)
    tally = ", ".join(f"{counts[word]} {word}" for word in claims.VERDICTS if counts[word])
    print(f"\n{ran} of {len(results)} notebooks ran: {tally or 'no claims'}.")
    if counts:
        surprises = [_label(claim, result) for result in results for claim in result.surprises]
        print(f"Against expectation: {', '.join(surprises) or 'none'}.")
    if any(claim.undecided for result in results for claim in result.surprises):
        print(
            "A compendium's own parameters should decide every claim. If its noise is too large, "
            "take more paths, or give its rule a wider resolution."
        )


def show_report_commands(results: list[Result], usual: Path) -> None:
    """Say how to report each folder of results but ``usual``, which ``svie report`` finds."""
    for out in dict.fromkeys(result.run.out for result in results):
        if out == usual:
            continue
        short = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
        print(f"For its report: svie report --out {shlex.quote(short.as_posix())}")


def _show_verdicts(result: Result, brief: bool) -> None:
    """Print a line for each claim. If ``brief``, give the evidence of surprises only."""
    folded = [claim for claim in result.claims if claim.verdict == claim.expected == "reproduced"]
    if brief and len(folded) > _FEW:
        print(f"{'reproduced':{_MARGIN}}{result.run.label}: {len(folded)} printed numbers")
    else:
        folded = []

    for claim in result.claims:
        if claim in folded:
            continue
        remark = "" if claim.verdict == claim.expected else f" (expected {claim.expected})"
        print(f"{claim.verdict:{_MARGIN}}{_label(claim, result)}{remark}")
        if claim in result.surprises or not brief:
            evidence = textwrap.fill(claim.evidence, _EVIDENCE_WIDTH)
            print(textwrap.indent(evidence, " " * _MARGIN))


def _label(claim: claims.Claim, result: Result) -> str:
    return f"{claim.claim} at {result.run.point}" if result.run.swept else claim.claim
