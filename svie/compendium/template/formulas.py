"""From a formula typed as a parameter to a function, and from a function to a line of text."""

import ast
import builtins
import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

_MATHEMATICS = {name: value for name, value in vars(np).items() if not name.startswith("_")} | {
    "np": np,
    "math": np,  # whose functions take arrays
    "ln": np.log,
    "gamma": special.gamma,
    "max": lambda a, b, *more: functools.reduce(np.maximum, [a, b, *more]),
    "min": lambda a, b, *more: functools.reduce(np.minimum, [a, b, *more]),
}


def from_text(name: str, text: str, arguments: str, constants: Mapping[str, Any]) -> Callable:
    """Return the function of ``arguments``, such as ``"t, x"``, in the parameter ``name``.

    The text is an expression or a lambda, and is run as Python code.
    """
    try:
        tree = ast.parse(text, mode="eval")
    except SyntaxError:
        raise ValueError(f"{name} = {text!r} is no Python expression, such as 2 * x**2.") from None
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise ValueError(f"{name} = {text!r}: write a power as x**2, and not as x^2.")

    namespace = _MATHEMATICS | dict(constants)
    known = [*namespace, *arguments.split(", ")]
    if unknown := _unknown_name(tree, known):
        raise ValueError(
            f"{name} = {text!r} cannot use {unknown}. It may use {arguments}, NumPy's functions, "
            f"gamma, and the model's constants in the parameters cell.{_guess(unknown, known)}"
        )

    # The line break ends any comment in the text.
    source = text if isinstance(tree.body, ast.Lambda) else f"lambda {arguments}: ({text}\n)"
    function = eval(compile(source, name, "eval"), namespace)
    function.text = text
    return function


def to_text(function: Callable, constants: Mapping[str, Any]) -> str:
    """Return a function as one line, with the values of those ``constants`` that it uses."""
    text = getattr(function, "text", None) or _body(function)
    if text is None:
        return getattr(function, "__name__", type(function).__name__)
    text = " ".join(text.split())
    used = function.__code__.co_names if inspect.isfunction(function) else ()
    values = [f"{name} = {value:g}" for name, value in constants.items() if name in used]
    return f"{text} [{', '.join(values)}]" if values else text


def _unknown_name(tree: ast.AST, known: list[str]) -> str | None:
    """Return the first name in ``tree`` that is neither ``known``, built in, nor its own."""
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    own = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    own |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    allowed = {*known, *own, *vars(builtins)}
    return next((node.id for node in names if node.id not in allowed), None)


def _guess(word: str, known: list[str]) -> str:
    """Suggest the name that ``word`` is a slip for. A single letter is close to too many."""
    as_long = [name for name in known if abs(len(name) - len(word)) <= 1]
    alike = difflib.get_close_matches(word, as_long, n=1)
    return f" Did you mean {alike[0]}?" if alike and len(word) > 1 else ""


def _body(function: Callable) -> str | None:
    """Return a function's statements, or None if its source is lost or holds other functions."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return None
    found = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    if len(found) != 1:
        return None
    if isinstance(found[0], ast.Lambda):
        return ast.unparse(found[0].body)
    statements = [line for line in found[0].body if not isinstance(line, ast.Expr)]  # no docstring
    return "; ".join(ast.unparse(line).removeprefix("return ") for line in statements)
