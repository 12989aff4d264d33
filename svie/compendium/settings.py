"""Read the assignments of a parameters cell, without running it."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Parameter(NamedTuple):
    """An assignment in a parameters cell: its right-hand side as written, and its comment."""

    default: str
    comment: str


def declared(source: str) -> dict[str, Parameter]:
    """Return the parameters of a cell. Papermill's own reader drops any line with a second "="."""
    source = without_magics(source)
    lines = source.encode().splitlines()
    found = {}
    for node in ast.parse(source).body:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=ast.expr() as value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                after = lines[(node.end_lineno or 1) - 1][node.end_col_offset :].decode().strip()
                above = lines[max(node.lineno - 2, 0)].decode().strip()
                comment = next((text for text in (after, above) if text.startswith("#")), "")
                found[name] = Parameter(ast.unparse(value), comment.lstrip("# "))
    return found


def without_magics(source: str) -> str:
    """Blank the lines that only IPython understands."""
    return re.sub(r"^[%!].*", "", source, flags=re.MULTILINE)


def evaluate(text: str) -> Any:
    """Return the value of a literal that may hold arithmetic, or raise `ValueError`."""
    try:
        return ast.literal_eval(_Arithmetic().visit(ast.parse(text.strip(), mode="eval")))
    except (ArithmeticError, SyntaxError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(text) from error


def differences(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    """Return the parameters to which both give a value, and not the same. ``out`` is none."""

    def value(text: str) -> Any:
        try:
            return list(found) if isinstance(found := evaluate(text), tuple) else found
        except ValueError:
            return text

    return [k for k in first if k != "out" and k in second and value(first[k]) != value(second[k])]


def injection(given: Mapping[str, str]) -> str:
    """Return the source of the cell that sets the parameters given on the command line."""
    return "\n".join(["# Parameters", *(f"{name} = {given[name]}" for name in sorted(given))])


class _Arithmetic(ast.NodeTransformer):
    """Replaces each operation on numbers by its result, which must be finite."""

    def visit(self, node: ast.AST) -> ast.AST:
        node = self.generic_visit(node)
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            numbers = [ast.literal_eval(operand) for operand in operands]
            operation = _OPERATORS[type(node.op)]
            operation(*(n * 1.0 for n in numbers))  # floats overflow where ints would hang
            node = ast.Constant(operation(*numbers))
        if isinstance(number := getattr(node, "value", None), float) and not math.isfinite(number):
            raise OverflowError
        return node
