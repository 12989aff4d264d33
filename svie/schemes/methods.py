"""From a method, which is a name or a user's function, to its scheme."""

from collections.abc import Callable

from svie.problem import checks
from svie.problem.problem import Problem
from svie.schemes.euler import Euler, averaged_euler, direct_euler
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
    "averaged": averaged_euler,
}

# Why a method is wrong for any noise but Brownian motion.
_BROWNIAN_ONLY = {
    "milstein": "its correction is made of Itô's iterated integrals of Brownian motion",
    "hybrid": "it fills in each cell with Brownian noise of its own",
}


def default_method(problem: Problem, method: Method | None, usual: Method) -> Method:
    """Return ``method``. For None that is ``usual``, unless some noise is not Brownian."""
    if method is not None:
        return method
    return usual if all(problem.brownian) else "averaged"


def check_methods(methods: dict[str, Method], implicit: bool, trapezoid: bool) -> None:
    """Refuse arguments that are no methods, and options that none of the methods would follow.

    ``methods`` holds each one under the name of its argument.
    """
    for argument, method in methods.items():
        if callable(method):
            checks.function(argument, method, "equation, mesh, sample")
        else:
            others = checks.recipe("θ-EM, taming, a Stratonovich integral or multilevel sampling")
            checks.choice(argument, method, list(METHODS), others)
    only_functions = all(callable(method) for method in methods.values())
    if only_functions and (implicit or trapezoid):
        raise ValueError(
            "implicit and trapezoid apply to svie's methods, and this call runs none. "
            + checks.recipe("an implicit scheme of your own")
        )


def make_scheme(
    method: Method, setting: Setting, argument: str = "method", stream: int = 0
) -> Scheme:
    """Return the scheme of a checked ``method``, which was passed as ``argument``.

    ``stream`` numbers the generator of a `UserScheme`.
    """
    if callable(method):
        return UserScheme(setting, method, argument, stream)
    if method in _BROWNIAN_ONLY and not all(setting.problem.brownian):
        raise ValueError(
            f"{argument}={method!r} needs Brownian noise, because {_BROWNIAN_ONLY[method]}, but "
            "this equation has another noise: use 'averaged'."
        )
    return METHODS[method](setting)
