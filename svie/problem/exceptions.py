"""What a run raises, and what it warns of."""


class SolverError(RuntimeError):
    """A state stopped being finite, or an implicit step found no trustworthy root.

    The message gives the step, the time and the path.
    """

    __module__ = "svie"


class Singular(SolverError, ZeroDivisionError):
    """A user's function has no value at a node, as ``t**-0.3`` has none at 0."""


class StabilityWarning(RuntimeWarning):
    """The longest step is too long for the drift, so the paths may be meaningless."""

    __module__ = "svie"


class AccuracyWarning(RuntimeWarning):
    """The noise kernel's weights miss the variance at the final time by over a tenth."""

    __module__ = "svie"
