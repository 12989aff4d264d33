"""The two ways in which the compiled path hands a run back to NumPy."""


class NotCompilable(Exception):
    """The reason why a run cannot take the compiled path."""


class Stopped(NotCompilable):
    """The loop met what it cannot handle. The NumPy path will say what, if it is an error."""
