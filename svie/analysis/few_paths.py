"""When a mean rests on so few of its paths that its standard error cannot be trusted.

Of values v >= 0, about (sum of v)² / (sum of v²) make up the sum: if k of them are equal and the
rest are 0, that is k. It is few for a rare event and for heavy tails. Most samples then lack the
largest values, and understate both the mean and its standard error.
"""

# A skewed mean needs about so many paths that count,
_ENOUGH = 100
# and is skewed if less than this share of them do. Of squared normals, a third do.
_SKEWED = 0.1


def paths_that_count(relative_se: float, paths: int) -> float:
    """Return how many of the ``paths`` make up a mean of values from 0 up.

    ``relative_se`` is the mean's standard error over the mean.
    """
    return paths / (1 + (paths - 1) * relative_se**2)


def too_few(count: float, paths: int) -> bool:
    """Whether a standard error is unsure, if only ``count`` of the ``paths`` make up the mean."""
    return count < min(_ENOUGH, _SKEWED * paths)
