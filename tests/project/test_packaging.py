"""pyproject.toml, constraints.txt, environment.yml and CITATION.cff tell the same story."""

import ast
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64"}
PLATFORMS = {
    "Linux": LINUX,
    "Windows": {"sys_platform": "win32", "platform_machine": "AMD64"},
    "Windows on ARM": {"sys_platform": "win32", "platform_machine": "ARM64"},
    "Mac": {"sys_platform": "darwin", "platform_machine": "arm64"},
    "Intel Mac": {"sys_platform": "darwin", "platform_machine": "x86_64"},
}


def bounds(lines, platform=LINUX):
    """Map the names that apply on ``platform`` to their versions."""
    return {
        canonicalize_name(requirement.name): requirement.specifier
        for requirement in map(Requirement, lines)
        if requirement.marker is None or requirement.marker.evaluate(platform)
    }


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


@pytest.mark.parametrize("python", ["3.11.0", "3.13.0"])
@pytest.mark.parametrize("platform", PLATFORMS.values(), ids=PLATFORMS)
def test_every_requirement_has_a_lower_bound_and_an_exact_pin_within_it(platform, python):
    platform = platform | {"python_full_version": python}
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = bounds([line for line in lines if not line.startswith("#")], platform)
    assert all(str(pin).startswith("==") for pin in pins.values())
    declared = bounds(PROJECT["dependencies"] + EXTRAS, platform)
    del declared["svie"]
    for name, allowed in declared.items():
        assert ">=" in str(allowed), name
        assert str(pins[name]).removeprefix("==") in allowed, name


@pytest.mark.parametrize(
    ("platform", "name", "version"),
    [
        ("Intel Mac", "numba", "0.68.1"),
        ("Intel Mac", "pymittagleffler", "0.2.1"),
        ("Intel Mac", "nbconvert", "7.18.0"),
        ("Intel Mac", "argon2-cffi-bindings", "26.2.0"),
        ("Windows on ARM", "pymittagleffler", "0.3.0"),
        ("Windows on ARM", "nbconvert", "7.18.0"),
    ],
)
def test_a_platform_is_not_asked_for_a_release_that_it_would_have_to_compile(
    platform, name, version
):
    declared = bounds(PROJECT["dependencies"] + EXTRAS, PLATFORMS[platform])
    assert name not in declared or version not in declared[name]


@pytest.mark.parametrize(
    ("name", "version"), [("mistune", "3.0.1"), ("ipython", "9.0.2"), ("numpy", "2.0.1")]
)
def test_a_release_that_would_fail_in_silence_is_excluded(name, version):
    assert version not in bounds(PROJECT["dependencies"])[name]


def test_the_solver_and_the_commands_need_neither_numba_nor_pymittagleffler():
    code = """
import sys
sys.modules.update(numba=None, pymittagleffler=None)
import svie, svie.compendium.report, svie.compendium.runner.cli, svie.compendium.template
equation = svie.Equation(lambda t, x: -x, lambda t, x: 1, alpha=0.3, beta=0.1, x0=1.0)
svie.convergence_study(equation, [4, 8], paths=10, seed=0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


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
