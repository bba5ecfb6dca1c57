"""Layers import downwards only, through each other's __init__, and leave each other's private members alone."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "convexdesign"
HELPERS = ["errors", "_geometry", "_columns", "_checks", "_linalg", "_memory", "_overrides", "_runtime"]
LAYERS = [
    *HELPERS,
    *[
        "measures",
        "io",
        "regions",
        "subproblems",
        "kernels",
        "models",
        "_cvxpy",
        "criteria",
        "program",
        "solvers",
        "problem",
        "inverse",
        "exact",
    ],
    *["heuristics", "recipes", "metrics", "plot", "cli", "__init__", "__main__"],
]
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def imports(parts, tree):
    """The dotted path, below the package, of everything that a module imports from it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            base = ["convexdesign", *parts[: len(parts) - node.level]] if node.level else []
            paths = [[*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names]
        else:
            paths = [alias.name.split(".") for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (path[1:] or ["__init__"] for path in paths if path[0] == "convexdesign")


def members(tree):
    """The private members that a module defines, and those that it reads."""
    defined, read = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if own else read).add(node.attr)
        elif isinstance(node, ast.ClassDef):
            for item in node.body:
                names = [item] if isinstance(item, ast.FunctionDef) else ast.walk(item)
                defined |= {getattr(name, "name", None) or getattr(name, "id", "") for name in names}
    return set(filter(private, defined)), set(filter(private, read))


def faults(sources):
    trees = {tuple(name.removesuffix(".py").split("/")): ast.parse(text) for name, text in sources.items()}
    defined = {layer: set() for layer in LAYERS}
    for parts, tree in trees.items():
        defined[parts[0]] |= members(tree)[0]
    for parts, tree in trees.items():
        for layer, *rest in (path for path in imports(parts, tree) if path[0] != parts[0]):
            if layer not in LAYERS[: LAYERS.index(parts[0])]:
                yield f"{'.'.join(parts)} imports the later layer {layer}"
            if len(rest) > 1 or any(map(private, rest)):
                yield f"{'.'.join(parts)} imports {'.'.join([layer, *rest])}, which is private"
        for name in members(tree)[1] - defined[parts[0]]:
            yield f"{'.'.join(parts)} uses the member {name}, which is private"


def test_the_package_keeps_its_layers():
    sources = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    assert list(faults(sources)) == []
    for name, text in sources.items():
        if LAYERS.index(name.removesuffix(".py").split("/")[0]) < LAYERS.index("_cvxpy"):
            assert "cvxpy" not in text, name


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("if TYPE_CHECKING:\n    from ..problem import DesignProblem", "later layer"),
        ("def f():\n    import convexdesign.problem", "later layer"),
        ("from ..criteria._base import Criterion", "private"),
        ("from ..criteria import _base", "private"),
        ("criterion._vector(w)", "member _vector"),
    ],
)
def test_breaches_are_seen(text, fault):
    (found,) = faults({"solvers/_new.py": text})
    assert fault in found
