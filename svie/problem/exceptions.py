"""What a run raises, and what it warns of."""


class SolverError(RuntimeError):
    """A state stopped being finite, or an implicit step found no trustworthy root.

    The message gives the step, the time and the path. ``steps`` is the N that it advises, or None.
    """

    __module__ = "svie"

    def __init__(self, *message: object, steps: int | None = None) -> None:
        super().__init__(*message)
        self.steps = steps


class Singular(SolverError, ZeroDivisionError):
    """A user's function has no value at a node, as ``t**-0.3`` has none at 0."""


class StabilityWarning(RuntimeWarning):
    """The longest step is too long for the drift, so the paths may be meaningless.

    ``steps`` is the N that the message advises, or None.
    """

    __module__ = "svie"

    def __init__(self, *message: object, steps: int | None = None) -> None:
        super().__init__(*message)
        self.steps = steps


class AccuracyWarning(RuntimeWarning):
    """The scheme does not give the noise its law.

    Its weights miss the variance at T by over a tenth, or it needs a Brownian dW and has another.
    """

    __module__ = "svie"
