"""The command `fill`: points spread over a box, or representative rows of a table.

Both minimise the maximum mean discrepancy (MMD) between the points and a target: the uniform measure on the box, or the
table's rows.
"""

from __future__ import annotations

import time
from argparse import Namespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import kernels, plot
from .._support.checks import Array
from .._support.runtime import Deadline
from ..errors import InputError
from ..io import Table, note
from ..kernels import locations
from ..mmd import herd, mmd_design
from ..search import Design
from ..space import Measure, Uniform, key
from ._inputs import in_degrees, read
from ._outputs import prepare_outputs, write_chosen_rows, write_numbers, write_picture
from ._report import say, say_time
from ._search import search_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The pairs of rows that can be compared in each second of a time limit, with half the time left for the search.
_PAIRS_A_SECOND = 5e7

# However short the time, a sample has this many rows, whose pairs take half a second at that rate.
_FEWEST_SAMPLED_ROWS = 5000

# It also has this many rows for each one to be chosen, so that a choice remains.
_SAMPLED_ROWS_PER_POINT = 4


class _Population(NamedTuple):
    """What the points are to represent."""

    target: Uniform | Measure
    names: list[str]  # Of its axes.
    lonlat: bool = False  # Whether the first two are longitude and latitude.
    table: Table | None = None  # None for a box.
    table_rows: Array | None = None  # The table's row for each point of the target.

    @property
    def points(self) -> Array | None:
        """The points to choose from; None for a box."""
        if isinstance(self.target, Uniform):
            return None
        return self.target.points


def run(args: Namespace) -> None:
    """Choose the points, write them, and report their MMD."""
    started = time.perf_counter()
    deadline = Deadline(args.time_limit)
    prepare_outputs(args)
    if (args.file is None) == (args.box is None):
        raise InputError("Give either a file, for representative rows, or --box, for points in a box.")

    if args.file is None:
        population = _box_population(args)
    else:
        population = _table_population(args, deadline)
    existing = np.zeros((0, population.target.dim))
    if args.existing:
        existing = read(args, args.existing, population.names).points(population.names, population.lonlat)
    if args.latin and (args.nested or args.existing or args.file is not None):
        raise InputError("--latin needs a --box, and goes neither with --nested nor with --existing.")

    design = _choose(args, population, existing, deadline)

    def draw(figure: Figure) -> None:
        plot.pairs(design, background=population.points, names=population.names, ax=figure.subplots())

    if population.table is None or population.table_rows is None:
        write_numbers(args.output, population.names, np.asarray(design.points))
    else:
        write_chosen_rows(args.output, population.table, population.table_rows[design.indices])
    _say_design(args, population, design, len(existing))
    write_picture(args, draw)
    say_time(args, started, design.stopped_early)


def _box_population(args: Namespace) -> _Population:
    """The box of --box, whose axes are named by --columns or else x1, x2 and so on."""
    lower, upper = np.transpose(args.box)
    box = Uniform(lower, upper)
    names = args.columns or [f"x{axis + 1}" for axis in range(len(args.box))]
    if len(names) != box.dim:
        raise InputError(f"--box has {box.dim} ranges, so --columns must name as many.")
    if args.weight or args.lonlat:
        raise InputError("--weight and --lonlat need a file; a --box is filled evenly in its own units.")
    return _Population(box, names)


def _table_population(args: Namespace, deadline: Deadline) -> _Population:
    """The file's rows, in the columns of --columns or else in all numeric ones but identifiers and the weight."""
    table = read(args, args.file, args.columns)
    names = args.columns
    if not names:
        weight_key = key(args.weight or "")
        names = [name for name in table.numeric_columns() if key(name) != weight_key]
    if not names:
        raise InputError(f"{table.path} has no column of numbers. Name the columns to match with --columns.")
    names, lonlat = in_degrees(args, names)

    points = table.points(names, lonlat)
    weights = None
    if args.weight:
        weights = table.numbers(args.weight, least=0)
    target = Measure(points, weights)
    rows = _affordable_rows(args, len(target), deadline)
    if len(rows) < len(target):
        target = Measure(target.points[rows], target.weights[rows])
    return _Population(target, names, lonlat, table, rows)


def _affordable_rows(args: Namespace, row_count: int, deadline: Deadline) -> Array:
    """The rows that there is time to compare with each other: all, or a random sample."""
    seconds = deadline.remaining()
    if seconds is None:
        return np.arange(row_count)
    affordable = int(np.sqrt(seconds * _PAIRS_A_SECOND))
    size = max(affordable, _FEWEST_SAMPLED_ROWS, _SAMPLED_ROWS_PER_POINT * args.n)
    if size >= row_count:
        return np.arange(row_count)
    note(f"To keep --time-limit, a random {size:,} of the {row_count:,} rows stand for the table, also in the MMD.")
    sample = np.random.default_rng(args.seed).choice(row_count, size, replace=False)
    return np.sort(sample)


def _filling_kernel_on_sphere(target: Measure, n: int) -> kernels.Kernel:
    """As `kernels.space_filling` for n points, but with one length in kilometres for the first two columns.

    A length is a width times n^(-1/d). A uniform distribution of width w has the variance w^2 / 12, so the squared
    distance from the centre of a square of that width has the mean w^2 / 6. That defines the width of the places.
    """
    shares = target.normalized().weights
    places = locations(kernels.Matern().on_sphere(), target.points)
    centre = shares @ places
    variances = shares @ (places - centre) ** 2
    width = float(np.sqrt(6 * variances.sum())) or 1.0
    kernel = kernels.Matern(1.5, width * n ** (-1 / target.dim)).on_sphere()

    further_columns = target.dim - 2
    if further_columns == 0:
        return kernel
    # In k of the d columns, n^(k/d) points have the same spacing as n have in all.
    equivalent_count = max(round(n ** (further_columns / target.dim)), 1)
    further_target = Measure(target.points[:, 2:], target.weights)
    further_kernel = kernels.space_filling(further_target, equivalent_count)
    return kernel * further_kernel.on(range(2, target.dim))


def _choose(args: Namespace, population: _Population, existing: Array, deadline: Deadline) -> Design:
    """A sequence by kernel herding for --nested, and else a design whose points are optimised together."""
    target = population.target
    kernel = None  # The library's default, `kernels.space_filling`.
    if population.lonlat and isinstance(target, Measure):
        kernel = _filling_kernel_on_sphere(target, args.n + len(existing))

    options = search_options(args, deadline)
    if args.nested:
        return herd(kernel, target, args.n, candidates=population.points, existing=existing, **options)
    return mmd_design(
        kernel,
        target,
        args.n,
        existing=existing if len(existing) else None,
        latin=args.latin,
        effort=args.effort,
        **options,
    )


def _say_design(args: Namespace, population: _Population, design: Design, existing_count: int) -> None:
    """Report the columns, the kernel and the MMD."""
    columns = ", ".join(population.names)
    if population.lonlat:
        columns += " (longitude and latitude first, on the sphere)"
    say(args, "Columns", columns)
    say(args, "Assumed", f"Matern 3/2 kernel, of length {args.n + existing_count}^(-1/d) times each column's width")
    say(args, "Points", f"{len(design)} new, beside {existing_count} existing; {design.criterion} {design.value:.4g}")
