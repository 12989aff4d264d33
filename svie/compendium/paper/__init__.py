"""What the notebooks on arXiv:2308.16696 share. Nothing else in the package knows that paper.

=====================  ==============================================================
``printed``            The example equation, and the numbers that the tables print
``error_tables``       Studies on several gradings, laid out like those tables
``error_claims``       A verdict on each printed error and order
``linear_claims``      Verdicts on the error bounds, from linear equations
``increment_claims``   Verdicts on the bounds on a solution's increments
=====================  ==============================================================
"""

from svie.compendium.paper.printed import (
    PATHS,
    REFERENCE_STEPS,
    STEPS,
    TOLERANCE,
    Printed,
    example,
    printed_errors,
    printed_orders,
    printed_table,
    printed_times,
)
from svie.exact.cells import check_exponents

__all__ = [
    "PATHS",
    "REFERENCE_STEPS",
    "STEPS",
    "TOLERANCE",
    "Printed",
    "check_exponents",
    "example",
    "printed_errors",
    "printed_orders",
    "printed_table",
    "printed_times",
]
