"""Imports inside the package point one way."""

import ast
import graphlib
from pathlib import Path

import svie

LAYERS = [
    "problem",
    "history",
    "implicit",
    "schemes",
    "diagnostics",
    "compiled",
    "solver",
    "analysis",
    "exact",
    "compendium",
]
ROOT = Path(svie.__file__).parent


def imports():
    """Return each module's imports within the layers."""
    names = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*.py")
    }
    graph = {name: set() for name in names}
    for name, path in names.items():
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                graph[name] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    return {name: found & set(names) for name, found in graph.items()}


def test_a_layer_imports_only_those_before_it():
    def depth(name):
        return LAYERS.index(name.split(".")[1])

    pairs = [(name, other) for name, found in imports().items() for other in found]
    assert len(pairs) > 100
    assert [pair for pair in pairs if depth(pair[0]) < depth(pair[1])] == []


def test_no_import_goes_round_in_a_circle():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)
