"""From the options of `runs` to an experiment."""

import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..errors import DesignWarning, InputError
from ..io import Table, parse
from ..regression import Experiment, Regression, optimal_design
from ..space import Uniform, key
from ._files import read


def _factor(text: str) -> tuple[str, Any]:
    name, _, given = (part.strip() for part in text.partition("="))
    levels, ends = [part.strip() for part in given.split(",")], [parse(part, ".") for part in given.split(":")]
    if (
        name
        and len(ends) == 2
        and ends[0] is not None
        and ends[1] is not None
        and ends[0] < ends[1]
        and len(levels) == 1
    ):
        return name, Uniform(ends[0], ends[1])
    if (
        not name
        or len(levels) < 2
        or not all(levels)
        or (len(ends) == 2 and all(parse(one, ",") is not None for one in given.split(":")))
    ):
        raise InputError(
            f"--factor {text!r} must be a rising range such as temp=20.5:80, or levels such as catalyst=A,B."
        )
    numbers = [parse(level, ".") for level in levels]
    if 0 < 2 * numbers.count(None) < len(numbers):
        warnings.warn(
            f"{name} is categorical, because {levels[numbers.index(None)]!r} is no number.", DesignWarning, stacklevel=1
        )
    return name, levels if None in numbers else numbers


def _only(table: Table, names: list[str]) -> Table:
    """The table with no names on its other columns."""
    for name in names:
        table.column(name)
    return replace(table, header=[title if key(title) in map(key, names) else "" for title in table.header])


def planned(args: Namespace, search: dict[str, Any]) -> tuple[Table | None, Experiment]:
    """The file of candidates, if there is one, and the experiment."""
    if (args.file is None) == (args.factor is None) or (args.columns and args.factor):
        raise InputError("Give either --factor for each factor, or a file of candidate runs, perhaps with --columns.")
    if args.parameters and len(set(map(len, args.parameters))) > 1:
        raise InputError("Each --parameters must hold as many numbers as the others.")
    table = None if args.file is None else read(args, args.file, args.columns)
    region: Any = (
        dict(map(_factor, args.factor or []))
        if table is None
        else _only(table, args.columns)
        if args.columns
        else table
    )
    if table is None and len(set(map(key, region))) < len(args.factor):
        raise InputError("Two --factor options have the same name. Rename one.")
    model = Regression(args.model, family=args.family, link=args.link, parameters=args.parameters, noise=args.noise)
    shared = ("criterion", "where", "blocks", "centre_points", "replicates", "robust", "gap", "effort")
    existing = read(args, args.existing, list(region) if table is None else args.columns) if args.existing else None
    options = {name: getattr(args, name) for name in shared}
    return table, optimal_design(model, region, args.n, existing=existing, **options, **search)
