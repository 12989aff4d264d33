"""Read the values that a user types for a notebook's parameters."""

import ast
import math
import re
from decimal import Decimal
from typing import Any

from svie.compendium.files import UserError
from svie.compendium.notebooks import Notebook, Parameter, nearest

_ARITHMETIC = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Constant)


def assign(chosen: list[Notebook], typed: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Give each notebook the values of the ``-p`` options that it declares."""
    known = sorted({name for notebook in chosen for name in notebook.parameters})
    for name in typed:
        if name not in known:
            hint = nearest(name, known) or " 'svie list NAME' shows a notebook's."
            raise UserError(f"No chosen notebook has a parameter {name!r}.{hint}")
    return {
        notebook.name: {
            name: convert(name, text, notebook.parameters[name])
            for name, text in typed.items()
            if name in notebook.parameters
        }
        for notebook in chosen
    }


def convert(name: str, text: str, parameter: Parameter) -> Any:
    """Turn what was typed after ``-p name`` into a value of the same kind as the default."""
    try:
        return _like(_kind(name, ast.parse(parameter.default, mode="eval").body), text)
    except ValueError as error:
        raise UserError(
            f"-p {name} needs {error}, got {text!r}. Its default is {parameter.default}."
        ) from None


def _kind(name: str, default: ast.expr) -> Any:
    """Return the type of ``default``, ``[type]`` for a list, or None where it does not tell."""
    if isinstance(default, ast.List | ast.Tuple):
        kinds = [_kind(name, item) for item in default.elts]
        return [float if float in kinds else kinds[0] if kinds else None]
    if isinstance(default, ast.Constant) and isinstance(default.value, str | bool):
        return type(default.value)
    nodes = list(ast.walk(default))
    constants = {type(node.value) for node in nodes if isinstance(node, ast.Constant)}
    if not all(isinstance(node, _ARITHMETIC) for node in nodes) or not constants <= {int, float}:
        return None
    divides = any(isinstance(node, ast.Div) or _is_negative_power(node) for node in nodes)
    return float if float in constants or divides or name in ("alpha", "beta", "r") else int


def _is_negative_power(node: ast.AST) -> bool:
    match node:
        case ast.BinOp(op=ast.Pow(), right=ast.UnaryOp(op=ast.USub())):
            return True
    return False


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
    if kind is None:
        try:
            return _listed(ast.literal_eval(text))
        except (ValueError, SyntaxError):
            return text
    return _number(kind, text)


def _list(kind: Any, text: str) -> list[Any]:
    if kind is float and re.fullmatch(r"-?\d+,\d+", text):
        raise ValueError("a decimal point in a number, or brackets around a list, such as [1, 2]")
    if kind in (int, float):
        items = [_like(kind, word) for word in re.findall(r"[^\s,]+", text.strip("[]()"))]
    else:
        value = _like(None, text)
        if not isinstance(value, list):
            value = [word.strip() for word in text.strip("[]").split(",")]
            if isinstance(kind, list):
                raise ValueError("a list of lists")
        items = value if kind is None else [_like(kind, str(item)) for item in value]
    if not items:
        raise ValueError("at least one value")
    return items


def _number(kind: type, text: str) -> int | float:
    wanted = "a whole number" if kind is int else "a finite number"
    if "," in text:
        raise ValueError(f"{wanted} without commas, such as {'10000' if kind is int else '0.9'}")
    try:
        if power := re.fullmatch(r"([\d.]+)(?:\*\*|\^)(-?\d+)", text):
            value = Decimal(power[1]) ** int(power[2])
        elif "/" in text:
            numerator, denominator = map(Decimal, text.split("/"))
            value = numerator / denominator
        else:
            value = Decimal(text)
        if math.isfinite(value) and (kind is float or value == int(value)):
            return int(value) if kind is int else float(value)
    except (ArithmeticError, ValueError):
        pass
    raise ValueError(wanted)


def _listed(value: Any) -> Any:
    """Replace tuples by lists: papermill would pass a tuple on as a string."""
    return [_listed(item) for item in value] if isinstance(value, list | tuple) else value
