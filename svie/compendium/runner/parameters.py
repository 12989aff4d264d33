"""Read the values that a user types for a notebook's parameters.

A value takes the *kind* of the parameter's default. A kind is a type, or ``[kind]`` for a list,
or None where the default does not tell. The readers raise a `ValueError` that says what they need.
"""

import ast
import re
from decimal import Decimal
from typing import Any

from svie.compendium.files import UserError
from svie.compendium.settings import Parameter, evaluate

_NUMBERS = (int, float)
_ALWAYS_REAL = ("alpha", "beta", "r")  # the solver's, even where the default is written as 0 or 1
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_PLAIN_NUMBER = re.compile(r"[+-]?[\d._]+([eE][+-]?\d{1,2})?")  # 10_000, 1e4
_DATE_OR_RANGE = re.compile(r"\d+(-\d+)+")  # 2024-11-12
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")  # 2,5
_NEGATIVE_ITEM = re.compile(r"\d -\d")  # 1 -2, which is no subtraction
_COMMA = re.compile(r"\s*,\s*")
_COMMA_OR_GAP = re.compile(r"\s*,\s*|(?<=[\d.])\s+(?=-?[\d.])")  # a space parts two numbers only


def convert(name: str, text: str, parameter: Parameter, option: str = "-p") -> Any:
    """Turn what was typed after ``option name`` into a value of the default's kind."""
    default = ast.parse(parameter.default, mode="eval").body
    try:
        return _read(_kind(name, default), text)
    except ValueError as need:
        message = f"{option} {name} needs {need}, got {text!r}. Its default is {parameter.default}."
        if option == "--sweep":
            message += " Put the notebooks first, and spaces between the values."
        raise UserError(message) from None


def _kind(name: str, default: ast.expr) -> Any:
    if isinstance(default, ast.List | ast.Tuple):
        return [_common_kind([_kind(name, item) for item in default.elts])]
    try:
        kind = type(evaluate(ast.unparse(default)))
    except ValueError:
        return None
    if kind is int and name in _ALWAYS_REAL:
        return float
    return kind if kind in (str, bool, int, float, dict) else None


def _common_kind(kinds: list[Any]) -> Any:
    """Return the kind that a list's items share. Whole numbers among real ones count as real."""
    if not kinds:
        return None
    if all(isinstance(kind, list) for kind in kinds):
        return [float] if [float] in kinds else kinds[0]
    if float in kinds and all(kind in _NUMBERS for kind in kinds):
        return float
    return kinds[0] if all(kind == kinds[0] for kind in kinds) else None


def _read(kind: Any, text: str) -> Any:
    if kind is str:
        return text
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if isinstance(kind, list):
        return _read_list(kind[0], text)
    if kind in _NUMBERS:
        return _read_number(kind, text)
    if kind is bool:
        if text.lower() not in _TRUTH:
            raise ValueError("true or false")
        return _TRUTH[text.lower()]
    value = _literal_or_text(text)
    if kind is dict and not isinstance(value, dict):
        raise ValueError("a dictionary, such as {'a': 1}")
    return value


def _read_list(item_kind: Any, text: str) -> list[Any]:
    """Read a Python list or tuple, or else items that are parted by commas or spaces."""
    of_numbers = item_kind in _NUMBERS
    if item_kind is float and _DECIMAL_COMMA.fullmatch(text):
        raise ValueError("a decimal point in a number, or brackets around a list, such as [1, 2]")

    literal = _literal_or_text(text.replace("^", "**") if of_numbers else text)
    if isinstance(literal, list | tuple) and not (of_numbers and _NEGATIVE_ITEM.search(text)):
        if item_kind is None:
            return list(literal)
        parts = [str(item) for item in literal]
    elif isinstance(item_kind, list):
        raise ValueError("a list of lists")
    else:
        separator = _COMMA_OR_GAP if of_numbers else _COMMA
        inside = text.removeprefix("[").removesuffix("]").strip(", ")
        parts = [part for part in separator.split(inside) if part]

    if not parts and item_kind is not None:
        raise ValueError("at least one value")
    return [_read(item_kind, part) for part in parts]


def _read_number(kind: type, text: str) -> int | float:
    wanted = "a whole number" if kind is int else "a finite number"
    if "," in text:
        example = "10000" if kind is int else "0.9"
        raise ValueError(f"{wanted} without commas, such as {example}")
    try:
        # A Decimal keeps every digit of a long seed, also in the form 1e30.
        is_plain = _PLAIN_NUMBER.fullmatch(text)
        value = Decimal(text) if is_plain else evaluate(text.replace("^", "**"))
        if type(value) in (Decimal, *_NUMBERS):
            if kind is float:
                return float(value)
            if value == int(value):
                return int(value)
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise ValueError(wanted)


def _literal_or_text(text: str) -> Any:
    if _DATE_OR_RANGE.fullmatch(text):
        return text
    try:
        return evaluate(text)
    except ValueError:
        return text
