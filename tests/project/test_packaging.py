"""pyproject.toml, constraints.txt, environment.yml and CITATION.cff tell the same story."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]


def bounds(lines):
    return {canonicalize_name(r.name): r.specifier for r in map(Requirement, lines)}


def test_the_conda_environment_has_the_same_bounds():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))
    *conda, from_pip = environment["dependencies"]
    *from_pip, itself = from_pip["pip"]
    named, declared = bounds(conda + from_pip), bounds(PROJECT["dependencies"] + EXTRAS)
    assert itself == "-e ."
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    assert named.pop("python") == PROJECT["requires-python"]
    needed = PROJECT["dependencies"] + [
        line
        for extra in ("fast", "dask", "test")
        for line in PROJECT["optional-dependencies"][extra]
    ]
    only_for_make = {"svie", "mypy", "ruff", "playwright"}
    assert set(bounds(needed)) - only_for_make | {"jupyter"} <= set(named)
    del named["jupyter"], named["pip"]
    assert named == {name: declared[name] for name in named}


def test_every_requirement_has_a_lower_bound_and_an_exact_pin_within_it():
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in pins)
    declared = bounds(PROJECT["dependencies"] + EXTRAS)
    del declared["svie"]
    for name, allowed in declared.items():
        versions = [str(pin.specifier)[2:] for pin in pins if canonicalize_name(pin.name) == name]
        assert ">=" in str(allowed), name
        assert versions, name
        assert all(version in allowed for version in versions), name


def test_the_package_imports_only_what_it_declares():
    imported = set()
    for path in (ROOT / "svie").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    extras = PROJECT["optional-dependencies"]
    declared = set(bounds(PROJECT["dependencies"] + extras["dask"] + extras["fast"]))
    declared.add("llvmlite")  # half of numba, which fixes its version
    providers = packages_distributions()
    for module in imported - set(sys.stdlib_module_names) - {"svie"}:
        assert declared & set(map(canonicalize_name, providers.get(module, [module]))), module


def test_the_citation_has_the_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
    assert citation["preferred-citation"]["url"].endswith("2308.16696")
