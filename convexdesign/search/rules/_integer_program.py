"""Whole counts that keep some linear rows, as near as can be to wanted ones, by an integer program in HiGHS.

    minimise    sum of the shortfalls s >= wanted - counts, s >= 0
    subject to  the rows, and sum(counts) = n.

With a fixed total, that is half the 1-norm of the difference. Candidates with equal columns are interchangeable, so the
program has one variable for each *class* of them: quotas on 100,000 candidates take as many variables as districts.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ._rows import ROW_TOLERANCE, CountRows

# Seconds for all the solves of one question, unless the call's time limit leaves fewer.
_MOST_SECONDS = 30

# A first design is finished whatever the time limit, so it gets at least this many.
_LEAST_SECONDS = 1

# The counts only start a search, so they need not be the very nearest.
_RELATIVE_GAP = 0.02

# HiGHS accepts a row of order 1 that is broken by 1e-6. Narrowing the row by this much rules such counts out.
_SOLVER_TOLERANCE = 4e-6

# SciPy's status for a model that is infeasible, and also for one that the solver refuses.
_INFEASIBLE_OR_REFUSED = 2


class LiftedRows(NamedTuple):
    """lower <= on_counts @ counts + on_others @ x <= upper, for some values x of further continuous variables."""

    on_counts: sparse.csr_array
    on_others: sparse.csr_array
    lower: Array
    upper: Array


class Outcome(NamedTuple):
    """A design, or None; and for None, whether it is proved that there is none."""

    design: Array | None
    proved: bool


# Given a design that keeps the rows, further rows that it breaks and every permitted design keeps; or None.
Separator = Callable[[Array], CountRows | None]


def nearest_design(
    rows: CountRows,
    n: int,
    wanted: Array,
    deadline: Deadline,
    *,
    lifted: LiftedRows | None = None,
    separator: Separator | None = None,
) -> Outcome:
    """A design of n runs that keeps the rows, with counts near the (N,) `wanted` ones.

    Rules that would take too many rows to state can add them as they are needed, through the `separator`.
    """
    seconds = np.clip(deadline.remaining() or _MOST_SECONDS, _LEAST_SECONDS, _MOST_SECONDS)
    own_deadline = Deadline(seconds)
    rows = _well_scaled(rows, n)
    # Whether every permitted design still keeps the rows, so that finding none proves that there is none.
    complete = True
    while not own_deadline.passed():
        counts, proved = _solve(rows, n, wanted, lifted, own_deadline)
        if counts is None:
            return Outcome(None, proved and complete)

        design = np.repeat(np.arange(rows.size), counts)
        missed = _missed_rows(rows, counts)
        if missed.any():
            if rows.most.max() <= 1:
                rows = rows.joined(_excluding(design, rows.size))
            elif (missed & rows.equal).any():
                break
            else:
                rows = replace(rows, limits=rows.limits - _SOLVER_TOLERANCE * missed)
                complete = False
            continue

        cuts = None if separator is None else separator(design)
        if cuts is None:
            return Outcome(design, True)
        rows = rows.joined(cuts)
    return Outcome(None, False)


def _well_scaled(rows: CountRows, n: int) -> CountRows:
    """The same rows for designs of n runs, with entries of order 1 that differ as much as they can."""
    rows = replace(rows, most=np.minimum(rows.most, n)).tightened()
    usable = rows.most > 0
    if len(rows.limits) == 0 or not usable.any():
        return rows
    # Every design pays the least cost n times. Without that part, costs of 1e9 + 1 and 1e9 + 2 are 0 and 1.
    least = np.maximum(rows.matrix[:, usable].min(axis=1).toarray().ravel(), 0)
    common_part = sparse.csr_array(least[:, None]) @ sparse.csr_array(usable[None].astype(float))
    allowance = np.where(rows.equal, 0.0, 1e-2 * ROW_TOLERANCE * np.abs(rows.limits))
    shifted = replace(rows, matrix=rows.matrix - common_part, limits=rows.limits - n * least + allowance)
    if (shifted.equal & (least > 0)).any():
        # An equality has no allowance for the rounding of that shift, which must not close a candidate.
        return shifted.normalised()
    return shifted.tightened().normalised()


def _missed_rows(rows: CountRows, counts: Array) -> Array:
    """The rows that the counts keep only by the solver's tolerance."""
    excess = rows.matrix @ counts - rows.limits
    excess[rows.equal] = np.abs(excess[rows.equal])
    return excess > ROW_TOLERANCE * (abs(rows.matrix) @ counts + np.abs(rows.limits))


def _excluding(design: Array, size: int) -> CountRows:
    """The row that rules out this one design of distinct candidates."""
    row = np.bincount(design, minlength=size)[None]
    return CountRows.of(row, np.array([len(design) - 1.0]), np.zeros(1, bool))


def _solve(
    rows: CountRows, n: int, wanted: Array, lifted: LiftedRows | None, deadline: Deadline
) -> tuple[Array | None, bool]:
    """The (N,) counts, or None and whether the solver has shown that there are none."""
    if (rows.fewest > rows.most).any() or not rows.fewest.sum() <= n <= rows.most.sum():
        return None, True
    if lifted is None:
        nothing = np.zeros(0)
        lifted = LiftedRows(sparse.csr_array((0, rows.size)), sparse.csr_array((0, 0)), nothing, nothing)

    matrix = sparse.vstack([np.ones((1, rows.size)), rows.matrix, lifted.on_counts], format="csc")
    lower = np.r_[n, np.where(rows.equal, rows.limits, -np.inf), lifted.lower]
    upper = np.r_[n, rows.limits, lifted.upper]
    representatives, classes = _classes(matrix)
    class_count = len(representatives)
    class_wanted = np.bincount(classes, np.minimum(wanted, rows.most))
    sought = np.flatnonzero(class_wanted > 0)

    # The variables are the counts of the classes, the further variables, and the shortfalls of the sought classes.
    other_count = lifted.on_others.shape[1]
    on_others = sparse.vstack([sparse.csr_array((1 + len(rows.limits), other_count)), lifted.on_others])
    picking = sparse.eye_array(class_count, format="csr")[sought]
    blocks = [[matrix[:, representatives], on_others, None], [picking, None, sparse.eye_array(len(sought))]]
    constraint = optimize.LinearConstraint(
        sparse.block_array(blocks), np.r_[lower, class_wanted[sought]], np.r_[upper, np.full(len(sought), np.inf)]
    )
    bounds = optimize.Bounds(
        np.r_[np.bincount(classes, rows.fewest), np.full(other_count, -np.inf), np.zeros(len(sought))],
        np.r_[np.bincount(classes, rows.most), np.full(other_count + len(sought), np.inf)],
    )
    result = optimize.milp(
        np.r_[np.zeros(class_count + other_count), np.ones(len(sought))],
        constraints=constraint,
        integrality=np.r_[np.ones(class_count), np.zeros(other_count + len(sought))],
        bounds=bounds,
        options={"time_limit": deadline.remaining(), "mip_rel_gap": _RELATIVE_GAP},
    )
    if result.x is None:
        return None, result.status == _INFEASIBLE_OR_REFUSED and "infeasible" in result.message.lower()

    class_counts = np.round(result.x[:class_count]).astype(np.intp)
    return _shared_out(class_counts, classes, rows, wanted), True


def _classes(matrix: sparse.csc_array) -> tuple[Array, Array]:
    """One candidate of each class of equal columns, and the (N,) class of each candidate."""
    # Equal columns have equal projections. Different ones could agree in two only by differences below rounding.
    directions = np.random.default_rng(0).normal(size=(matrix.shape[0], 2))
    projections = matrix.T @ directions
    _, representatives, classes = np.unique(projections, axis=0, return_index=True, return_inverse=True)
    return representatives, classes.ravel()


def _shared_out(class_counts: Array, classes: Array, rows: CountRows, wanted: Array) -> Array:
    """The (N,) counts that give each class's runs, one by one, to the member that is furthest below its wish."""
    counts = rows.fewest.astype(np.intp)
    for label in np.flatnonzero(class_counts):
        members = np.flatnonzero(classes == label)
        for _ in range(class_counts[label] - counts[members].sum()):
            shortfalls = np.where(counts[members] < rows.most[members], wanted[members] - counts[members], -np.inf)
            counts[members[np.argmax(shortfalls)]] += 1
    return counts


def conflict_cuts(open_additions: Callable[[Array], Array], size: int, design: Array) -> CountRows | None:
    """A `Separator` for rules without repeats: a row for each pair of the design's points that exclude each other."""
    pairs = []
    for position, candidate in enumerate(design):
        later_points = design[position + 1 :]
        is_open = open_additions(design[position : position + 1])
        pairs += [(candidate, other) for other in later_points[~is_open[later_points]]]
    if not pairs:
        return None
    row_numbers = np.repeat(np.arange(len(pairs)), 2)
    matrix = sparse.csr_array((np.ones(2 * len(pairs)), (row_numbers, np.ravel(pairs))), (len(pairs), size))
    return CountRows.of(matrix, np.ones(len(pairs)), np.zeros(len(pairs), bool))
