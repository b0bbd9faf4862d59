"""Which layer may import which. docs/architecture.md says what each is for."""

import ast
from functools import cache

import networkx as nx
import pytest

from tests.support import ROOT

GENERIC = ["graph", "engine", "saving", "running", "systems"]
ADAPTIVE = ["adaptive", "codegen", "problems", "measures", "analysis", "io", "fitting"]
LAYERS = [*GENERIC, *ADAPTIVE, "testing", "plot", "cli"]
LQR = ("blocks.lqr", "blocks.plants", "blocks.estimators", "blocks.policies")
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("blocks", "interconnect")
    for path in sorted((ROOT / package).rglob("*.py"))
}


@cache
def imports(module):
    """All that a module imports, also within functions or for types alone, by full dotted name."""
    names = []
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def module_of(name):
    return name if name in FILES else name.rpartition(".")[0]


def home_of(name):
    """The module that defines a name, which `blocks` may only hand on."""
    if module_of(name) != "blocks":
        return module_of(name)
    [home] = [n for n in imports("blocks") if n.endswith(name.removeprefix("blocks"))]
    return module_of(home)


def within(package):
    return [module for module in FILES if f"{module}.".startswith(f"{package}.")]


def test_no_modules_import_each_other_in_a_circle():
    graph = nx.DiGraph((module, module_of(name)) for module in FILES for name in imports(module))
    assert graph.has_edge("interconnect.graph.diagram", "interconnect.graph.wiring")
    assert next(nx.simple_cycles(graph), None) is None


def test_every_module_of_interconnect_is_in_a_layer():
    assert {module.split(".")[1] for module in within("interconnect")[1:]} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module in within(f"interconnect.{layer}"):
        for name in imports(module):
            package, second, *_ = f"{name}.".split(".")
            assert package != "interconnect" or second in allowed, f"{module} imports {name}"


def test_blocks_never_imports_interconnect_or_a_compiler():
    packages = {name.partition(".")[0] for module in within("blocks") for name in imports(module)}
    assert "numpy" in packages
    assert not packages & {"interconnect", "llvmlite"}


def test_only_the_compiled_engine_imports_a_compiler():
    users = {m for m in FILES if any(n.startswith("llvmlite") for n in imports(m))}
    assert users
    assert users <= set(within("interconnect.engine.compiled"))


@pytest.mark.parametrize("layer", GENERIC)
def test_the_generic_layers_know_nothing_of_lqr(layer):
    for module in within(f"interconnect.{layer}"):
        for name in imports(module):
            assert not home_of(name).startswith(LQR), f"{module} imports {name}"
