"""Whether a drift may have a pole, as read from its tape."""

import numpy as np

from svie.compiled.tape import Tape
from svie.compiled.trace import Control

# The functions that are bounded on every bounded set, whatever their inputs.
_BOUNDED = {
    *("add", "subtract", "multiply", "positive", "absolute", "fabs", "hypot", "sqrt", "cbrt"),
    *("less", "less_equal", "equal", "where", "sign", "heaviside", "floor", "ceil", "rint"),
    *("minimum", "maximum", "fmin", "fmax", "clip", "exp", "exp2", "expm1", "logaddexp"),
    *("sin", "cos", "arctan", "arctan2", "sinh", "cosh", "tanh", "arcsinh"),
    *("erf", "erfc", "ndtr", "expit"),
}


def may_have_pole(tape: Tape) -> bool:
    """Whether a coefficient's ``tape`` may be unbounded in x. x / (1e-9 + x²) counts, as 1 / x."""
    for function, _, inputs in tape.parts["value"]:
        if isinstance(function, Control) or function.__name__ in _BOUNDED:
            continue
        last = inputs[-1]
        if function is np.divide and (last in tape.constants or last in tape.tables):
            continue
        if function is np.power and tape.constants.get(last, -1) >= 0:
            continue
        return True
    return False
