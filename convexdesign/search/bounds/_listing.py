"""Listing the lowest designs of a branch under a quadratic minorant, by computing its value at all of them.

The missing runs of a design, in the order of their candidates, are split into a *first half* with the counts u and a
*second half* with the counts v. For f(x) = c + q(x), where q(x) = l' x + x' H x / 2,

    f(u + v) = c + q(u) + q(v) + u' H v.

So the values of all pairs of halves are one matrix product and an outer sum, and a linear row is an outer sum too.
There are far fewer halves than designs: 6 of 40 candidates make 3.8 million designs from 7,770 halves of each kind.
"""

from collections.abc import Iterator
from itertools import chain, combinations, combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense, smallest
from ._counts import ROW_TOLERANCE, RelaxedCounts
from ._quadratics import ExplicitQuadratic

# The most designs in a branch that is listed. They take a few hundredths of a second.
_MOST_LISTED_DESIGNS = 4_000_000

# The most free candidates in it, whose Hessian then takes 72 MB.
_MOST_LISTED_CANDIDATES = 3000

# The most numbers that are gathered for the halves: for their own values, and again for their terms in the rows.
_MOST_HALF_ENTRIES = 5_000_000

# Values that are computed at once, few enough to stay in the cache.
_VALUES_PER_BLOCK = 100_000


class Listing(NamedTuple):
    """Some designs of a branch in the order of their bounds, and a bound on all the others that keep its rows."""

    # (s, total) positions among the free candidates, with one entry for each run.
    runs: Array
    # (s,) values of the minorant, less its rounding.
    bounds: Array
    bound_on_others: float


class _Halves(NamedTuple):
    """The h halves of one kind."""

    # (h, runs) positions among the free candidates, which do not fall along a row.
    runs: Array
    # (h,) values of q.
    values: Array
    # (m, h) terms in the linear rows.
    row_terms: Array


def can_be_listed(relaxed: RelaxedCounts) -> bool:
    """Whether the designs of a branch, and their halves, are few enough."""
    if len(relaxed.room) > _MOST_LISTED_CANDIDATES or _choice_count(relaxed, relaxed.total) > _MOST_LISTED_DESIGNS:
        return False
    longer_half = relaxed.total - relaxed.total // 2
    return _choice_count(relaxed, longer_half) * longer_half**2 <= _MOST_HALF_ENTRIES


def _has_repeats(relaxed: RelaxedCounts) -> bool:
    return bool(relaxed.room.max() > 1)


def _choice_count(relaxed: RelaxedCounts, run_count: int) -> int:
    """The ways to place the first, or the last, so many runs of a design. With repeats, the room is ignored."""
    size = len(relaxed.room)
    if _has_repeats(relaxed):
        return comb(size + run_count - 1, run_count)
    return comb(size - (relaxed.total - run_count), run_count)


def lowest_designs(quadratic: ExplicitQuadratic, relaxed: RelaxedCounts, cutoff: float, most: int) -> Listing:
    """The designs whose bounds are below the cutoff; or the `most` lowest of them."""
    relaxed = _with_useful_rows(relaxed)
    first, second = _both_halves(quadratic, relaxed)
    offset = quadratic.constant - quadratic.rounding

    runs = np.zeros((0, relaxed.total), np.intp)
    bounds = np.zeros(0)
    ceiling = cutoff
    for first_start, second_start, values in _blocks_of_values(quadratic, first, second, _has_repeats(relaxed)):
        low = np.flatnonzero(values < ceiling - offset)
        if len(low) == 0:
            continue
        seconds, firsts = np.divmod(low, values.shape[1])
        firsts += first_start
        seconds += second_start
        kept = _pairs_that_are_designs(first, second, firsts, seconds, relaxed)
        runs = np.vstack([runs, np.hstack([first.runs[firsts[kept]], second.runs[seconds[kept]]])])
        bounds = np.append(bounds, values.ravel()[low[kept]] + offset)

        if len(bounds) > most:
            lowest = smallest(bounds, most + 1)
            ceiling = bounds[lowest[-1]]
            runs = runs[lowest[:-1]]
            bounds = bounds[lowest[:-1]]

    order = np.argsort(bounds, kind="stable")
    return Listing(runs[order], bounds[order], float(ceiling))


def _with_useful_rows(relaxed: RelaxedCounts) -> RelaxedCounts:
    """With dense rows, as many as memory allows. Leaving one out only lists designs that the rules then refuse."""
    half_count = _choice_count(relaxed, relaxed.total - relaxed.total // 2)
    count = _MOST_HALF_ENTRIES // max(half_count, len(relaxed.room))
    rows = as_dense(relaxed.rows[:count])
    return relaxed._replace(rows=rows, limits=relaxed.limits[:count], equal=relaxed.equal[:count])


def _both_halves(quadratic: ExplicitQuadratic, relaxed: RelaxedCounts) -> tuple[_Halves, _Halves]:
    """The first halves in the order of their last runs, and the second ones in the order of their first runs."""
    size = len(relaxed.room)
    first_count = relaxed.total // 2
    second_count = relaxed.total - first_count
    if _has_repeats(relaxed):
        first_runs = _as_rows(combinations_with_replacement(range(size), first_count), first_count)
        second_runs = _as_rows(combinations_with_replacement(range(size), second_count), second_count)
    else:
        # Each half leaves enough candidates for the other.
        first_runs = _as_rows(combinations(range(size - second_count), first_count), first_count)
        second_runs = _as_rows(combinations(range(first_count, size), second_count), second_count)
    first_runs = first_runs[np.argsort(_last_runs(first_runs), kind="stable")]
    return _halves(first_runs, quadratic, relaxed), _halves(second_runs, quadratic, relaxed)


def _as_rows(choices: Iterator[tuple[int, ...]], length: int) -> Array:
    if length == 0:
        return np.zeros((1, 0), np.intp)
    return np.fromiter(chain.from_iterable(choices), np.intp).reshape(-1, length)


def _last_runs(runs: Array) -> Array:
    """The last run of each half, or -1 if it has none."""
    if runs.shape[1] == 0:
        return np.full(len(runs), -1)
    return runs[:, -1]


def _halves(runs: Array, quadratic: ExplicitQuadratic, relaxed: RelaxedCounts) -> _Halves:
    pair_terms = quadratic.matrix[runs[:, :, None], runs[:, None, :]]
    values = quadratic.linear[runs].sum(axis=1) + pair_terms.sum(axis=(1, 2)) / 2
    row_terms = np.zeros((len(relaxed.limits), len(runs)))
    for column in runs.T:
        row_terms += relaxed.rows[:, column]
    return _Halves(runs, values, row_terms)


def _counts(runs: Array, size: int) -> sparse.csr_array:
    """The (h, size) counts of some halves. Entries at the same place add up."""
    row_starts = runs.shape[1] * np.arange(len(runs) + 1)
    return sparse.csr_array((np.ones(runs.size), runs.ravel(), row_starts), (len(runs), size))


def _blocks_of_values(
    quadratic: ExplicitQuadratic, first: _Halves, second: _Halves, has_repeats: bool
) -> Iterator[tuple[int, int, Array]]:
    """Tables of q(u + v) that cover all designs, each after the numbers of its earliest first and second half.

    A column is for a first half. The rows are for all the second halves that can follow that of the first column.
    """
    size = len(quadratic.linear)
    # For each first half, the earliest second half that can follow it.
    followers = np.searchsorted(second.runs[:, 0], _last_runs(first.runs), side="left" if has_repeats else "right")
    start = 0
    follower = -1
    while start < len(first.runs):
        if followers[start] != follower:
            follower = int(followers[start])
            second_counts = _counts(second.runs[follower:], size)
        width = _VALUES_PER_BLOCK // max(second_counts.shape[0], size) + 1
        block = slice(start, start + width)
        # (size, width) products H u.
        products = quadratic.matrix[first.runs[block]].sum(axis=1).T
        # Every second half has the same number of runs, so each run can bring its share of q(u) into the product.
        products += first.values[block] / second.runs.shape[1]
        values = second_counts @ products
        values += second.values[follower:, None]
        yield start, follower, values
        start += width


def _pairs_that_are_designs(
    first: _Halves, second: _Halves, firsts: Array, seconds: Array, relaxed: RelaxedCounts
) -> Array:
    """The positions of those pairs of halves, given by their numbers, that are in order and keep rows and room."""
    steps = second.runs[seconds, 0] - _last_runs(first.runs)[firsts]
    least_step = 0 if _has_repeats(relaxed) else 1
    kept = np.flatnonzero(steps >= least_step)

    tolerance = ROW_TOLERANCE * relaxed.total
    for row, limit in enumerate(relaxed.limits):
        if len(kept) == 0:
            break
        excess = first.row_terms[row, firsts[kept]] + second.row_terms[row, seconds[kept]] - limit
        if relaxed.equal[row]:
            excess = np.abs(excess)
        kept = kept[excess <= tolerance]

    if not _has_repeats(relaxed):
        return kept
    runs = np.hstack([first.runs[firsts[kept]], second.runs[seconds[kept]]])
    has_room = np.ones(len(kept), bool)
    for column in runs.T:
        has_room &= np.count_nonzero(runs == column[:, None], axis=1) <= relaxed.room[column]
    return kept[has_room]
