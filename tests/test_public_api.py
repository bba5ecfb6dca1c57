"""The public interface is a promise. Run this file to record additions to it."""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import convexdesign as cd
from convexdesign.cli._options import build

ROOT = Path(__file__).parents[1]
RECORD = Path(__file__).with_name("public_api.txt")
MODULES = ["kernels", "criteria", "penalties", "solvers", "exact", "heuristics", "metrics", "plot", "models", "recipes"]
RESULTS = {
    "Solution",
    "Design",
    "Extraction",
    "Spectrum",
    "FieldFit",
    "Quadrature",
    "FredholmFit",
    "CompoundFit",
    "Radius",
    "Settings",
}


def public():
    for prefix, module in [("", cd), *((f"{name}.", getattr(cd, name)) for name in MODULES)]:
        for name in module.__all__:
            if not inspect.ismodule(item := getattr(module, name)) and not (prefix and name in cd.__all__):
                yield prefix + name, item


def signature(function):
    kept = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in kept if p.name != "self" and not p.name.startswith("_")]))


def interface():
    for name, item in public():
        if not inspect.isclass(item):
            yield name + signature(item)
        elif issubclass(item, Exception):
            yield f"{name}: {', '.join(base.__name__ for base in item.__mro__[1:-2])}"
        else:
            built = item.__name__ not in RESULTS and item.__name__ != "Solver"
            yield name + (signature(item) if built else "")
            fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            for member in sorted({*dir(item), *fields}):
                if not member.startswith("_"):
                    value = getattr(item, member, None)
                    yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")
    commands = next(action for action in build()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            choices = f" {'|'.join(action.choices)}" if action.choices else ""
            yield f"convexdesign {command} {' '.join(action.option_strings) or action.dest}{choices} = {action.default}"


def test_the_interface_is_the_recorded_one():
    assert list(interface()) == RECORD.read_text().splitlines()


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name, item in public():
        assert item.__doc__, name
        assert re.search(rf"`(\w+\.)?{name.split('.')[-1]}`", reference), name


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()))
