"""From a method, which is a name or a user's function, to its scheme."""

from collections.abc import Callable

from svie.problem import checks
from svie.schemes.euler import Euler, direct_euler
from svie.schemes.hybrid import hybrid
from svie.schemes.milstein import milstein
from svie.schemes.scheme import Scheme, Setting
from svie.schemes.user import UserFunction, UserScheme

Method = str | UserFunction

METHODS: dict[str, Callable[[Setting], Scheme]] = {
    "em": direct_euler,
    "fast_em": Euler,
    "milstein": milstein,
    "hybrid": hybrid,
}


def check_methods(
    methods: dict[str, Method], tol: float | None, implicit: bool, trapezoid: bool
) -> None:
    """Refuse arguments that are no methods, and options that none of the methods would follow."""
    for argument, method in methods.items():
        if callable(method):
            checks.function(argument, method, "equation, mesh, sample")
        else:
            checks.choice(argument, method, list(METHODS))
    if (tol is not None or implicit or trapezoid) and all(map(callable, methods.values())):
        raise ValueError(
            "tol and implicit apply to svie's methods, as does trapezoid, and this call runs none."
        )


def make_scheme(
    method: Method, setting: Setting, argument: str = "method", stream: int = 0
) -> Scheme:
    """Return the scheme of a checked ``method``. The rest is for a `UserScheme`."""
    if callable(method):
        return UserScheme(setting, method, argument, stream)
    return METHODS[method](setting)
