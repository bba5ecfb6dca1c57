"""The commands `fill` and `runs`, and what all commands share."""

import sys
import time
from argparse import Namespace
from typing import Any

import numpy as np

from .. import kernels, plot
from .._support.runtime import Deadline
from ..errors import InputError
from ..io import note, write_rows
from ..kernels import locations
from ..mmd import herd, mmd_design
from ..regression import sheet_rows
from ..space import Measure, Uniform, key
from ._factors import planned
from ._files import in_degrees, read, say
from ._outputs import picture, prepare, write_chosen, write_plain

_PAIRS_A_SECOND = 5e7  # Of rows that can be compared, with half the time left for the search.


def search_options(args: Namespace, deadline: Deadline | None = None) -> dict[str, Any]:
    shown, left = sys.stderr.isatty() and not args.quiet, args.time_limit if deadline is None else deadline.remaining()
    return {"rng": args.seed, "n_jobs": args.jobs, "time_limit": left, "progress": shown}


def finish(args: Namespace, started: float, stopped_early: bool = False) -> None:
    early = "; stopped early at --time-limit, with the best found so far" * stopped_early
    say(args, "Time", f"{time.perf_counter() - started:.1f} s{early}")


def _affordable(args: Namespace, target: Measure, deadline: Deadline) -> Any:
    """The rows that there is time to compare with each other: all, or a random sample."""
    left = deadline.remaining()
    if left is None or (count := max(int(np.sqrt(left * _PAIRS_A_SECOND)), 5000, 4 * args.n)) >= len(target):
        return np.arange(len(target))
    note(f"To keep --time-limit, a random {count:,} of the {len(target):,} rows stand for the table, also in the MMD.")
    return np.sort(np.random.default_rng(args.seed).choice(len(target), count, replace=False))


def _filling_on_sphere(target: Measure, n: int) -> kernels.Kernel:
    """`kernels.space_filling`, with one length in kilometres for the first two columns."""
    shares, places = target.normalized().weights, locations(kernels.Matern().on_sphere(), target.points)
    width = float(np.sqrt(6 * (shares @ (places - shares @ places) ** 2).sum()))
    kernel = kernels.Matern(1.5, (width or 1.0) * n ** (-1 / target.dim)).on_sphere()
    if (more := target.dim - 2) == 0:
        return kernel
    rest = Measure(target.points[:, 2:], target.weights)
    return kernel * kernels.space_filling(rest, max(round(n ** (more / target.dim)), 1)).on(range(2, target.dim))


def fill(args: Namespace) -> None:
    started, deadline = time.perf_counter(), Deadline(args.time_limit)
    prepare(args)
    if (args.file is None) == (args.box is None):
        raise InputError("Give either a file, for representative rows, or --box, for points in a box.")
    table = None if args.file is None else read(args, args.file, args.columns)
    target: Uniform | Measure
    lonlat = False
    if table is None:
        target, names = (
            Uniform(*np.transpose(args.box)),
            args.columns or [f"x{i + 1}" for i in range(len(args.box))],
        )
        if len(names) != target.dim:
            raise InputError(f"--box has {target.dim} ranges, so --columns must name as many.")
        if args.weight or args.lonlat:
            raise InputError("--weight and --lonlat need a file; a --box is filled evenly in its own units.")
    else:
        names = args.columns or [n for n in table.numeric_columns() if key(n) != key(args.weight or "")]
        if not names:
            raise InputError(f"{table.path} has no column of numbers. Name the columns to match with --columns.")
        names, lonlat = in_degrees(args, names)
        target = Measure(table.points(names, lonlat), table.numbers(args.weight, least=0) if args.weight else None)
        used = _affordable(args, target, deadline)
        target = Measure(target.points[used], target.weights[used]) if len(used) < len(target) else target
    existing = read(args, args.existing, names).points(names, lonlat) if args.existing else np.zeros((0, target.dim))
    kernel = _filling_on_sphere(target, args.n + len(existing)) if isinstance(target, Measure) and lonlat else None
    if args.latin and (args.nested or args.existing or table is not None):
        raise InputError("--latin needs a --box, and goes neither with --nested nor with --existing.")
    if args.nested:
        rows = target.points if isinstance(target, Measure) else None
        chosen = herd(kernel, target, args.n, candidates=rows, existing=existing, **search_options(args, deadline))
    else:
        chosen = mmd_design(
            kernel,
            target,
            args.n,
            existing=existing if len(existing) else None,
            latin=args.latin,
            effort=args.effort,
            **search_options(args, deadline),
        )
    if table is None:
        write_plain(args.output, names, chosen.points)
    else:
        write_chosen(args, table, used[chosen.indices])
    say(args, "Columns", ", ".join(names) + " (longitude and latitude first, on the sphere)" * lonlat)
    say(
        args,
        "Assumed",
        f"Matern 3/2 kernel, of length {args.n + len(existing)}^(-1/d) times each column's width",
    )
    say(args, "Points", f"{len(chosen)} new, beside {len(existing)} existing; {chosen.criterion} {chosen.value:.4g}")
    behind = None if isinstance(target, Uniform) else target.points
    picture(args, lambda figure: plot.pairs(chosen, background=behind, names=names, ax=figure.subplots()))
    finish(args, started, chosen.stopped_early)


def runs(args: Namespace) -> None:
    started = time.perf_counter()
    prepare(args)
    table, found = planned(args, search_options(args))
    rows = sheet_rows(found)
    if table is None:
        write_rows(args.output, rows, mark=True)
    else:
        write_chosen(args, table, found.indices, [row[len(found.factors) :] for row in rows])
    args.report += [] if args.quiet else str(found.report(args.effect)).splitlines()
    picture(args, lambda figure: (plot.design_space if args.n else plot.sensitivity)(found, ax=figure.subplots()))
    finish(args, started, found.stopped_early)
