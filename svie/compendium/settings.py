"""Read the assignments of a parameters cell, without running it."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

_MAGIC = re.compile(r"^[%!].*", re.MULTILINE)  # a line that only IPython understands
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
    found = {}
    for node in _parse(source).body:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=ast.expr() as value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                found[name] = Parameter(ast.unparse(value), _comment(node, source))
    return found


def gives_out_to_a_record(source: str) -> bool:
    """Tell whether a cell calls ``Record(name, out, ...)``, so that ``out`` is its folder."""
    try:
        nodes = ast.walk(_parse(source)) if "Record" in source else []
    except (SyntaxError, ValueError):  # as for a cell of Markdown
        return False
    for node in nodes:
        match node:
            case ast.Call(
                func=ast.Name(id="Record") | ast.Attribute(attr="Record"),
                args=[_, ast.Name(id="out")],
            ):
                return True
    return False


def evaluate(text: str) -> Any:
    """Return the value of a literal that may hold arithmetic, or raise `ValueError`."""
    try:
        tree = ast.parse(text.strip(), mode="eval")
        return ast.literal_eval(_Arithmetic().visit(tree))
    except (ArithmeticError, SyntaxError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(text) from error


def differences(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    """Return the parameters to which both give a value, and not the same one.

    The values are Python text. ``out`` changes no result, and is left out.
    """
    shared = [name for name in first if name in second and name != "out"]
    return [name for name in shared if _comparable(first[name]) != _comparable(second[name])]


def injection(given: Mapping[str, str]) -> str:
    """Return the source of the cell that sets the parameters given on the command line."""
    assignments = [f"{name} = {given[name]}" for name in sorted(given)]
    return "\n".join(["# Parameters", *assignments])


def _parse(source: str) -> ast.Module:
    return ast.parse(_MAGIC.sub("", source))


def _comment(assignment: ast.stmt, source: str) -> str:
    """Return the comment after an assignment, or else the one on the line above it."""
    lines = source.encode().splitlines()  # ast counts columns in bytes, and lines from 1
    last_line = lines[(assignment.end_lineno or 1) - 1]
    after = last_line[assignment.end_col_offset :]
    above = lines[assignment.lineno - 2] if assignment.lineno > 1 else b""
    for place in (after, above):
        text = place.decode().strip()
        if text.startswith("#"):
            return text.lstrip("# ")
    return ""


def _comparable(text: str) -> Any:
    """Return the value of ``text``, or the text itself if it is no literal."""
    try:
        return _with_lists(evaluate(text))
    except ValueError:
        return text


def _with_lists(value: Any) -> Any:
    """Turn tuples into lists, as which they come from the command line and from TOML."""
    if isinstance(value, list | tuple):
        return [_with_lists(item) for item in value]
    return value


class _Arithmetic(ast.NodeTransformer):
    """Replaces each operation on numbers by its result, which must be finite."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.Constant:
        return self._apply(node.op, [node.left, node.right])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.Constant:
        return self._apply(node.op, [node.operand])

    def visit_Constant(self, node: ast.Constant) -> ast.Constant:
        if isinstance(node.value, float) and not math.isfinite(node.value):
            raise OverflowError
        return node

    def _apply(self, symbol: ast.AST, operands: list[ast.expr]) -> ast.Constant:
        operation = _OPERATORS[type(symbol)]
        numbers = [ast.literal_eval(self.visit(operand)) for operand in operands]
        # Try it in floats first: they overflow where 9**9**9 in whole numbers would hang.
        operation(*(number * 1.0 for number in numbers))
        return self.visit_Constant(ast.Constant(operation(*numbers)))
