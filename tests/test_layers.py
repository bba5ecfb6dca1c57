"""Folders import downwards only, through each other's __init__, and leave each other's private members alone."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "convexdesign"
# Each imports only from those before it. A subfolder that is not listed is part of its folder.
LAYERS = [
    "errors",
    "_support",
    "space",
    "io",
    "kernels",
    "criteria",
    "convex/subproblems",
    "convex/compiling",
    "convex/solvers",
    "convex",
    "search",
    "regression/regions",
    "regression/models",
    "regression",
    "kriging/fields",
    "kriging",
    "mmd",
    "fredholm",
    "metrics",
    "plot",
    "cli",
]
# The released namespaces, which only name things.
NAMESPACES = ["measures", "solvers", "problem", "models", "exact", "heuristics", "recipes"]
ORDER = [*LAYERS, *NAMESPACES, "__init__", "__main__"]
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def layer_of(parts):
    """The layer that a dotted path below the package starts with, and the rest of the path."""
    if "/".join(parts[:2]) in LAYERS:
        return "/".join(parts[:2]), parts[2:]
    return parts[0], parts[1:]


def imports(parts, tree):
    """The dotted path, below the package, of everything that a module imports from it."""
    for node in ast.walk(tree):
        paths = []
        if isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = node.module.split(".") if node.module else []
            if node.level:
                source = ["convexdesign", *parts[: len(parts) - node.level], *source]
            paths = [[*source, alias.name] for alias in node.names]
        for path in paths:
            if path[0] == "convexdesign":
                yield path[1:] or ["__init__"]


def private_members(tree):
    """The private members that a module defines, and those that it reads."""
    defined = set()
    read = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self":
                defined.add(node.attr)
            else:
                read.add(node.attr)
        elif isinstance(node, ast.ClassDef):
            for item in node.body:
                if isinstance(item, ast.FunctionDef):
                    defined.add(item.name)
                else:
                    defined |= {name.id for name in ast.walk(item) if isinstance(name, ast.Name)}
    return set(filter(private, defined)), set(filter(private, read))


def import_faults(parts, tree):
    own, _ = layer_of(parts)
    for path in imports(parts, tree):
        layer, rest = layer_of(path)
        if layer == own:
            continue
        if layer not in ORDER[: ORDER.index(own)]:
            yield f"{'.'.join(parts)} imports the later layer {layer}"
        # The helpers are imported from their modules, so that none has to load the others.
        depth = 2 if layer == "_support" else 1
        if len(rest) > depth or any(map(private, rest)):
            yield f"{'.'.join(parts)} imports {'.'.join(path)}, which is private"


def faults(sources):
    trees = {tuple(name.removesuffix(".py").split("/")): ast.parse(text) for name, text in sources.items()}
    defined = {layer: set() for layer in ORDER}
    for parts, tree in trees.items():
        defined[layer_of(parts)[0]] |= private_members(tree)[0]
    for parts, tree in trees.items():
        yield from import_faults(parts, tree)
        for name in private_members(tree)[1] - defined[layer_of(parts)[0]]:
            yield f"{'.'.join(parts)} uses the member {name}, which is private"


def test_the_package_keeps_its_layers():
    sources = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    assert list(faults(sources)) == []


@pytest.mark.parametrize("name", NAMESPACES)
def test_a_released_namespace_only_names_things(name):
    tree = ast.parse((PACKAGE / f"{name}.py").read_text(encoding="utf-8"))
    assert {type(statement) for statement in tree.body} == {ast.Expr, ast.ImportFrom, ast.Assign}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("if TYPE_CHECKING:\n    from ..search import Design", "later layer"),
        ("def f():\n    import convexdesign.search", "later layer"),
        ("from ..criteria._base import Criterion", "private"),
        ("from ..criteria import _base", "private"),
        ("criterion._vector(w)", "member _vector"),
    ],
)
def test_breaches_are_seen(text, fault):
    (found,) = faults({"convex/_new.py": text})
    assert fault in found
