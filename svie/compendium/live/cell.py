"""Which of the notebook's variables a cell reads and sets, as far as its source tells."""

import ast
import contextlib
import dis
import re
from collections.abc import Iterator, Mapping
from types import CodeType

_READS = ("LOAD_NAME", "LOAD_GLOBAL")
_SETS = ("STORE_NAME", "STORE_GLOBAL")
_IMPORTS = ast.Import | ast.ImportFrom
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_PLAIN = ast.Assign | ast.AnnAssign | ast.Expr | _IMPORTS


class Cell:
    """The names in a cell's source.

    Attributes
    ----------
    reads
        Those that it may read before it has set them.
    sets, surely_sets
        Those that it may set, and those that it sets whichever branch is taken.
    imports, looped
        Those that an import sets, and those that a loop sets.
    looks_up
        For each function that it defines, the names that a call will read.
    constants
        Those that it assigns with no call, and the expression of each.
    recorded
        Those that stand in the arguments of a `Record`.
    only_assigns
        Whether it looks like a parameters cell: no loop, branch, function or `Record`.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.reads: set[str] = set()
        self.sets: set[str] = set()
        self.surely_sets: set[str] = set()
        self.imports: set[str] = set()
        self.looped: set[str] = set()
        self.looks_up: dict[str, set[str]] = {}
        self.constants: dict[str, ast.expr] = {}
        self.recorded: set[str] = set()
        self.only_assigns = True
        # A cell that does not compile has not run.
        with contextlib.suppress(SyntaxError, ValueError):
            for statement in _parse(source).body:
                self._add(statement)

    def _add(self, statement: ast.stmt) -> None:
        sets = self._follow(statement)
        self.sets |= sets
        self.surely_sets |= _surely_set([statement])

        nodes = list(ast.walk(statement))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        loops = [node for node in nodes if isinstance(node, ast.For | ast.While)]
        if isinstance(statement, _IMPORTS):
            self.imports |= sets
        if loops and not isinstance(statement, _DEFINITIONS):
            self.looped |= sets
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value and not calls:
            self.constants |= dict.fromkeys(sets, statement.value)

        self.only_assigns &= isinstance(statement, _PLAIN)
        for call in calls:
            if ast.unparse(call.func).rpartition(".")[2] == "Record":
                self.recorded |= {node.id for node in ast.walk(call) if isinstance(node, ast.Name)}
                self.only_assigns = False

    def _follow(self, statement: ast.stmt) -> set[str]:
        """Note what a statement reads, and return what it may set.

        Its bytecode tells a variable from a local name, and has them in the order of their use.
        """
        code = _compile(statement)
        sets: set[str] = set()
        for instruction in dis.get_instructions(code):
            if instruction.opname in _SETS:
                sets.add(instruction.argval)
            elif instruction.opname in _READS:
                self._read(instruction.argval, known=sets)

        inner = set(_inner_names(code, _READS))
        if _names_a_function(statement):
            self.looks_up |= dict.fromkeys(sets, inner)
            return sets
        # A comprehension runs at once, and so may a lambda that is passed on. In a plain statement
        # it runs before the assignment, and in a block it is taken to follow those of the block.
        by_walrus = set(_inner_names(code, ("STORE_GLOBAL",)))
        known = by_walrus if isinstance(statement, _PLAIN) else by_walrus | sets
        for name in inner:
            self._read(name, known)
        return sets | by_walrus

    def _read(self, name: str, known: set[str]) -> None:
        """Note a use of ``name``. For one of the cell's own functions, that is a call."""
        for used in with_lookups({name}, self.looks_up):
            if used not in known | self.surely_sets:
                self.reads.add(used)


def with_lookups(names: set[str], looks_up: Mapping[str, set[str]]) -> set[str]:
    """Add to ``names`` all that the functions among them look up, at any depth of calls."""
    found = set(names)
    waiting = list(names)
    while waiting:
        new = looks_up.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def _parse(source: str) -> ast.Module:
    """Parse a cell, with the code that ``%time`` and ``%%time`` run but without other magics."""
    from IPython.core.inputtransformer2 import TransformerManager

    source = re.sub(r"\A\s*%%(time|capture|prun)\b.*|%time +", "", source)
    return ast.parse(TransformerManager().transform_cell(source))


def _compile(statement: ast.stmt) -> CodeType:
    module = ast.Module([statement], type_ignores=[])
    return compile(module, "cell", "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)


def _names(code: CodeType, operations: tuple[str, ...]) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval


def _inner_names(code: CodeType, operations: tuple[str, ...]) -> Iterator[str]:
    """Yield the names on which the functions, classes and comprehensions in ``code`` operate."""
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner, operations)
            yield from _inner_names(inner, operations)


def _names_a_function(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Assign):
        return isinstance(statement.value, ast.Lambda)
    return isinstance(statement, _DEFINITIONS)


def _surely_set(statements: list[ast.stmt]) -> set[str]:
    """Return the names that are set on every branch. A loop is taken to run in full."""
    names: set[str] = set()
    for statement in statements:
        if isinstance(statement, ast.If):
            names |= _surely_set(statement.body) & _surely_set(statement.orelse)
        elif isinstance(statement, ast.Try):
            handled = [_surely_set(handler.body) for handler in statement.handlers]
            names |= _surely_set(statement.body + statement.orelse).intersection(*handled)
        else:
            names |= set(_names(_compile(statement), _SETS))
    return names
