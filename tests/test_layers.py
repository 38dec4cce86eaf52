"""Imports run down the layers only, and each route keeps to its folder."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import qiskit_qpd_ite

PACKAGE = Path(qiskit_qpd_ite.__file__).parent
LAYERS = [
    {"__init__"},
    {"thermal", "algorithms", "plotting"},
    {"estimator", "expansion", "job", "results", "propagation", "launch"}
    | {"pub", "coercion", "operators"},
    {"planning"},
    {"routes"},
    {"options"},
    {"mitigation"},
    {"noise"},
    {"rounds"},
    {"models"},
    {"problem"},
    {"backends"},
    {"folding"},
    {"evolution"},
    {"qpd", "statistics"},
    {"storage", "exceptions", "findings", "work", "user_metadata"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
ROUTES = {each.parent.name for each in PACKAGE.glob("routes/*/__init__.py")}
MODULES = [each.relative_to(PACKAGE).with_suffix("").parts for each in PACKAGE.rglob("*.py")]


def imports_of(module):
    """What the module imports of the package, in functions and for type checking too."""
    source = PACKAGE.joinpath(*module).with_suffix(".py").read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert PACKAGE.name not in ast.unparse(node), "import the package's own relatively"
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            yield from ((*base, each.name) for each in node.names)


def route_of(module):
    return module[1] if module[0] == "routes" and module[1] in ROUTES else None


@pytest.mark.parametrize("layer", sorted({module[0] for module in MODULES}))
def test_imports_run_downwards(layer):
    upwards = [
        (module, target)
        for module in MODULES
        if module[0] == layer
        for target in imports_of(module)
        if DEPTH[target[0]] < DEPTH[layer]
    ]
    assert upwards == []


def test_only_the_choice_names_a_route():
    crossings = {
        (module, route_of(target))
        for module in MODULES
        for target in imports_of(module)
        if route_of(target) not in (None, route_of(module))
    }
    assert crossings == {(("planning", "choice"), route) for route in ROUTES}


def test_no_two_classes_share_a_name():
    sources = (ast.parse(each.read_text(encoding="utf-8")) for each in PACKAGE.rglob("*.py"))
    names = Counter(n.name for each in sources for n in each.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
