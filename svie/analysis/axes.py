"""What the plots against N share. Matplotlib is not loaded until something is drawn."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_steps(ax: "Axes") -> None:
    """Put a tick at each N that has error bars, those of earlier plots too."""
    from matplotlib.container import ErrorbarContainer

    steps: set[float] = set()
    for bars in ax.containers:
        if isinstance(bars, ErrorbarContainer) and bars[0] is not None:
            steps.update(np.ravel(bars[0].get_xdata()).tolist())
    ticks = sorted(steps)
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{n:.0f}" for n in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlabel("steps N")


def legible(label: object) -> str:
    """Return a label that a legend will show. It keeps its ``$`` formulas if they are valid."""
    from matplotlib.mathtext import MathTextParser

    text = str(label)
    if text.startswith("_"):
        text = f" {text}"  # a legend would leave it out
    one_line = " ".join(text.split())
    try:
        MathTextParser("path").parse(one_line or " ")
    except ValueError:
        return text.replace("$", r"\$")
    return text


def legend_prefix(label: object) -> str:
    """Return what a user's ``label``, or None, puts before each entry of a legend."""
    return "" if label is None else f"{legible(label)}, "
