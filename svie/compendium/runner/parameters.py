"""Read the values that a user types for a notebook's parameters."""

import ast
import contextlib
import re
from decimal import Decimal
from typing import Any

from svie.compendium.files import UserError
from svie.compendium.settings import Parameter, evaluate


def convert(name: str, text: str, parameter: Parameter, option: str = "-p") -> Any:
    """Turn what was typed after ``option name`` into a value of the default's kind."""
    try:
        return _like(_kind(name, ast.parse(parameter.default, mode="eval").body), text)
    except ValueError as error:
        usage = "" if option == "-p" else " Put the notebooks first, and spaces between the values."
        raise UserError(
            f"{option} {name} needs {error}, got {text!r}. Its default is {parameter.default}."
            + usage
        ) from None


def _kind(name: str, default: ast.expr) -> Any:
    """Return the type of ``default``, ``[type]`` for a list, or None where it does not tell."""
    if isinstance(default, ast.List | ast.Tuple):
        kinds = [_kind(name, item) for item in default.elts]
        kinds = [float if kind is int and float in kinds else kind for kind in kinds]
        if kinds and all(isinstance(kind, list) for kind in kinds):
            return [[float] if [float] in kinds else kinds[0]]
        return [kinds[0] if kinds and kinds.count(kinds[0]) == len(kinds) else None]
    with contextlib.suppress(ValueError):
        kind = type(evaluate(ast.unparse(default)))
        if kind in (str, bool, int, float, dict):
            return float if kind is int and name in ("alpha", "beta", "r") else kind
    return None


def _like(kind: Any, text: str) -> Any:
    if kind is str:
        return text
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if kind is bool:
        if text.lower() not in ("true", "false", "yes", "no", "1", "0"):
            raise ValueError("true or false")
        return text.lower() in ("true", "yes", "1")
    if isinstance(kind, list):
        return _list(kind[0], text)
    if kind in (int, float):
        return _number(kind, text)
    value = text
    if not re.fullmatch(r"\d+(-\d+)+", text):  # a date or a range, and no subtraction
        with contextlib.suppress(ValueError):
            value = evaluate(text)
    if kind is dict and not isinstance(value, dict):
        raise ValueError("a dictionary, such as {'a': 1}")
    return value


def _list(kind: Any, text: str) -> list[Any]:
    if kind is float and re.fullmatch(r"-?\d+,\d+", text):
        raise ValueError("a decimal point in a number, or brackets around a list, such as [1, 2]")
    items = _like(None, text.replace("^", "**") if kind in (int, float) else text)
    if not isinstance(items, list | tuple) or (kind in (int, float) and re.search(r"\d -\d", text)):
        if isinstance(kind, list):
            raise ValueError("a list of lists")
        # Commas part the items, and so do spaces between two numbers.
        separator = r"\s*,\s*|(?<=[\d.])\s+(?=-?[\d.])" if kind in (int, float) else r"\s*,\s*"
        items = re.split(separator, text.removeprefix("[").removesuffix("]").strip(", "))
        items = [_like(kind, item) for item in items if item]
    elif kind is not None:
        items = [_like(kind, str(item)) for item in items]
    if not items and kind is not None:
        raise ValueError("at least one value")
    return list(items)


def _number(kind: type, text: str) -> int | float:
    wanted = "a whole number" if kind is int else "a finite number"
    if "," in text:
        raise ValueError(f"{wanted} without commas, such as {'10000' if kind is int else '0.9'}")
    with contextlib.suppress(ArithmeticError, TypeError, ValueError):
        plain = re.fullmatch(r"[+-]?[\d._]+([eE][+-]?\d{1,2})?", text)
        value = Decimal(text) if plain else evaluate(text.replace("^", "**"))
        if type(value) in (Decimal, int, float) and (kind is float or value == int(value)):
            return int(value) if kind is int else float(value)
    raise ValueError(wanted)
