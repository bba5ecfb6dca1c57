"""What each command does."""

import io
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import kernels, metrics, plot
from .._checks import Array
from .._columns import key
from .._runtime import require
from ..errors import InputError
from ..exact import Design
from ..heuristics import herd
from ..io import Table, check_outputs, write_bytes, write_rows
from ..kernels import locations
from ..measures import Measure, Uniform, grid
from ..models import RandomField, as_basis
from ..recipes import kriging_design, mmd_design, sheet_rows
from ._factors import planned
from ._survey import Survey, in_degrees, read, say


def _prepare(args: Namespace) -> None:
    inputs = [getattr(args, name, None) for name in ("file", "existing", "target", "pilot", "sites")]
    check_outputs([args.output, args.plot], inputs)
    if args.plot:
        formats = require("matplotlib.figure", "plot", "--plot").Figure().canvas.get_supported_filetypes()
        if Path(args.plot).suffix[1:].lower() not in formats:
            raise InputError(f"--plot {args.plot} needs the ending of a picture format, such as .png, .pdf or .svg.")
    if getattr(args, "fit", "") is None and (args.log or args.pilot):
        raise InputError("--log and --pilot belong to --fit; name the measured column with it.")


def _search(args: Namespace) -> dict[str, Any]:
    shown = sys.stderr.isatty() and not args.quiet
    return {"rng": args.seed, "n_jobs": args.jobs, "time_limit": args.time_limit, "progress": shown}


def _picture(args: Namespace, draw: Callable[..., Any], labels: list[str] | None = None) -> None:
    if args.plot:
        figure = require("matplotlib.figure", "plot", "--plot").Figure(figsize=(7, 6), layout="constrained")
        draw(ax=figure.subplots()).set(**dict(zip(("xlabel", "ylabel"), labels or [], strict=False)))
        figure.savefig(stream := io.BytesIO(), format=Path(args.plot).suffix[1:].lower(), dpi=130, bbox_inches="tight")
        write_bytes(args.plot, stream.getvalue())


def _write_chosen(args: Namespace, table: Table, indices: Any) -> None:
    rows = [table.header, *(table.rows[index][1] for index in indices)]
    write_rows(args.output, rows, table.delimiter, table.encoding != "utf-8")


def _write_points(args: Namespace, names: list[str], points: Any) -> None:
    write_rows(args.output, [names, *([repr(value) for value in row] for row in points.tolist())])


def _variances(field: RandomField, sites: Array, target: Measure) -> tuple[float, float]:
    """The mean and the largest kriging variance."""
    variances = field.variance(sites, target)
    return float(target.weights @ variances), float(variances[target.weights > 0].max())


def _compare(
    args: Namespace, field: RandomField, existing: Array, new: Any, target: Measure
) -> tuple[Any, tuple[float, float]]:
    """The mean and largest variance before, if they are finite, and after."""
    after = _variances(field, np.vstack([existing, new]), target)
    basis = as_basis(field.trend, existing if len(existing) else target.points)
    before = _variances(field, existing, target) if basis.rank(existing) == basis.size else None
    for which, label in enumerate(("Mean variance", "Max variance")):
        first = "unbounded" if before is None else f"{before[which]:.6g}"
        say(args, label, f"{first} before, {after[which]:.6g} after")
    return before, after


def _finish(args: Namespace, started: float, stopped_early: bool = False) -> None:
    note = "; stopped early at --time-limit, with the best found so far" * stopped_early
    say(args, "Time", f"{time.perf_counter() - started:.1f} s{note}")


def _existing(survey: Survey, width: int) -> tuple[Table | None, Array]:
    table = survey.read(survey.args.existing) if survey.args.existing else None
    return table, np.zeros((0, width)) if table is None else survey.points(table)


def _say_proved(args: Namespace, chosen: Design, before: float | None) -> None:
    """`before` is the criterion of the existing sites alone."""
    if chosen.lower_bound is None or chosen.efficiency is None:
        return
    rivals = f"{len(chosen)} of these candidates that keep the rules"
    if chosen.efficiency > 1 - 1e-5:
        return say(args, "Proved", f"no {rivals} are better, to five digits")
    text = f"at least {np.floor(1000 * chosen.efficiency) / 1000:.1%} as efficient as the best {rivals}"
    if before is not None and before > chosen.value:
        share = np.floor(1000 * (before - chosen.value) / (before - chosen.lower_bound)) / 1000
        text += f", with at least {share:.1%} of the most that they could gain"
    say(args, "Proved", text)


def design(args: Namespace) -> None:
    started = time.perf_counter()
    _prepare(args)
    survey = Survey.open(args)
    table, candidates = survey.table, survey.points(survey.table)
    stations, existing = _existing(survey, candidates.shape[1])
    target = survey.target(survey.read(args.target) if args.target else table)
    allowed = table.flags(args.allowed) if args.allowed else None
    cost = table.numbers(args.cost, least=0, used=allowed) if args.cost else None
    if args.weight and args.criterion != "imse":
        say(args, "Weights", f"for {args.criterion}, they only say which rows count: those above 0")
    pilot = survey.read(args.pilot) if args.pilot else stations
    field = survey.field(np.vstack([candidates, target.points]), pilot, args.n + len(existing))
    chosen = kriging_design(
        field,
        candidates,
        args.n,
        criterion=args.criterion,
        target=target,
        existing=existing,
        allowed=allowed,
        min_distance=args.min_distance,
        cost=cost,
        budget=args.budget,
        gap=args.gap,
        effort=args.effort,
        **_search(args),
    )
    _write_chosen(args, table, chosen.indices)
    say(args, "Sites", f"{args.n} new of {len(candidates)} candidates, beside {len(existing)} existing")
    before = _compare(args, field, existing, chosen.points, target)[0]
    bound = "" if chosen.lower_bound is None else f"; no {len(chosen)} sites can reach below {chosen.lower_bound:.6g}"
    say(args, "Criterion", f"{chosen.criterion} {chosen.value:.6g}{bound}")
    _say_proved(
        args, chosen, before[args.criterion != "imse"] if before and len(existing) and args.criterion != "gv" else None
    )
    if cost is not None:
        say(args, "Cost", f"{cost[chosen.indices].sum():.6g} of {args.budget:.6g}")
    _picture(args, lambda ax: _map(survey, field, chosen.points, target, existing, ax), survey.names)
    _finish(args, started, chosen.stopped_early)


def _map(survey: Survey, field: RandomField, new: Any, target: Measure, existing: Array, ax: Any) -> Any:
    if len(survey.names) == 1 and target.dim > 1:
        raise InputError("--plot cannot draw one coordinate with covariates or a noise column; the sites were written.")
    return plot.variance_map(field, new, target.points[target.weights > 0], existing=existing, ax=ax)


def evaluate(args: Namespace) -> None:
    started = time.perf_counter()
    _prepare(args)
    survey = Survey.open(args)
    target, given = survey.target(survey.table), survey.read(args.sites)
    stations, existing = _existing(survey, target.dim)
    new = survey.points(given)
    sites, pilot = np.vstack([existing, new]), survey.read(args.pilot) if args.pilot else stations or given
    field = survey.field(target.points, pilot, len(sites))
    say(args, "Sites", f"{len(new)} given, beside {len(existing)} existing")
    scores = dict(zip(("mean_variance", "max_variance"), _compare(args, field, existing, new, target)[1], strict=True))
    places = locations(field.kernel, np.vstack([sites, target.points[target.weights > 0]]))
    scores["covering_radius"] = metrics.covering_radius(places[: len(sites)], places[len(sites) :]).value
    if len(sites) > 1:
        scores["packing_radius"] = metrics.packing_radius(places[: len(sites)])
    write_rows(args.output, [["score", "value"], *([name, f"{value:.10g}"] for name, value in scores.items())])
    _picture(args, lambda ax: _map(survey, field, new, target, existing, ax), survey.names)
    _finish(args, started)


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
    started = time.perf_counter()
    _prepare(args)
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
    existing = read(args, args.existing, names).points(names, lonlat) if args.existing else np.zeros((0, target.dim))
    kernel = _filling_on_sphere(target, args.n + len(existing)) if isinstance(target, Measure) and lonlat else None
    if args.nested:
        rows = target.points if isinstance(target, Measure) else None
        chosen = herd(kernel, target, args.n, candidates=rows, existing=existing, **_search(args))
    else:
        chosen = mmd_design(kernel, target, args.n, existing=existing, effort=args.effort, **_search(args))
    if table is None:
        _write_points(args, names, chosen.points)
    else:
        _write_chosen(args, table, chosen.indices)
    say(args, "Columns", ", ".join(names) + " (longitude and latitude first, on the sphere)" * lonlat)
    say(
        args,
        "Assumed",
        f"Matern 3/2 kernel, of length {args.n + len(existing)}^(-1/d) times each column's width",
    )
    say(args, "Points", f"{len(chosen)} new, beside {len(existing)} existing; squared MMD {chosen.value:.4g}")
    behind = None if isinstance(target, Uniform) else target.points
    _picture(args, lambda ax: plot.pairs(chosen, background=behind, names=names, ax=ax))
    _finish(args, started, chosen.stopped_early)


def runs(args: Namespace) -> None:
    started = time.perf_counter()
    _prepare(args)
    table, found = planned(args, _search(args))
    rows = sheet_rows(found)
    if table is None:
        write_rows(args.output, rows, mark=True)
    else:  # The file's own cells, and then what the sheet adds.
        added, chosen = [row[len(found.factors) :] for row in rows], np.asarray(found.indices)
        added[0] = [name + "_" * table.has(name) for name in added[0]]
        own = [table.header, *(table.rows[index][1] for index in chosen)]
        write_rows(
            args.output, [a + b for a, b in zip(own, added, strict=True)], table.delimiter, table.encoding != "utf-8"
        )
    args.report += [] if args.quiet else str(found.report(args.effect)).splitlines()
    _picture(args, lambda ax: (plot.design_space if args.n else plot.sensitivity)(found, ax=ax))
    _finish(args, started, found.stopped_early)


def demo(args: Namespace) -> None:
    started = time.perf_counter()
    _prepare(args)
    cells = grid([45, 30], box=Uniform([0, 0], [9, 6])).points
    land = Measure(cells[np.hypot(cells[:, 0] - 6, (cells[:, 1] - 3.5) * 1.4) > 1.6])
    existing = np.array([[1.0, 1.0], [1.6, 1.4], [2.2, 0.8], [1.2, 4.8], [3.4, 2.6], [8.2, 0.6]])
    field = RandomField(kernels.Matern(1.5, length_scale=2.0), trend="constant")
    say(
        args,
        "Region",
        f"9 x 6 km around a lake: {len(land)} cells, {len(existing)} stations, room for {args.n} more",
    )
    say(args, "Model", "matern 1.5, length scale 2 km, variance 1, trend constant")
    chosen = kriging_design(field, land, args.n, existing=existing, **_search(args))
    _write_points(args, ["x", "y"], np.round(np.asarray(chosen.points), 6))
    _compare(args, field, existing, chosen.points, land)
    _picture(
        args,
        lambda ax: plot.variance_map(field, chosen, land, existing=existing, ax=ax),
        ["x (km)", "y (km)"],
    )
    _finish(args, started, chosen.stopped_early)
