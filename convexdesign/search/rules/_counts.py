"""Keeping linear constraints on the counts during a search.

A swap changes two counts by one. So each row blocks the swaps that would break it at the cost of one comparison an
entry, and most rows have so much slack that they block nothing.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint

from ..._support.checks import Array
from ._rows import ROW_TOLERANCE, CountRows, row_heights
from ._rule_set import RuleSet

# Rows with fewer entries than this in all are also kept dense, which makes single rows and columns quicker to read.
_DENSE_ENTRIES = 2e6

# Whatever the tolerance, a row is missed by no more than this, so that a budget in billions is not exceeded by 1...
_LARGEST_MISS = 0.1

# ...unless its terms are so large that this share of them, which covers their rounding, is more.
_ROUNDING_SHARE = 1e-12


class Counts(RuleSet):
    """The designs that keep some `CountRows`, to within a share `tolerance` of each row's terms.

    If the number of runs `n` is known, a part of a design is judged by whether the missing runs could still mend it.
    """

    def __init__(self, rows: CountRows, n: int | None = None, tolerance: float = ROW_TOLERANCE) -> None:
        rows = rows.tightened()
        self.rows = rows
        self.n = n
        self.tolerance = tolerance
        self._usable = rows.most >= 1
        self.allows_repeats = bool((rows.most > 1).any())
        self._required = np.flatnonzero(rows.fewest)

        # Below, an equality is two inequalities.
        self._matrix, self._limits = rows.as_inequalities()
        self._dense = None
        if self._matrix.shape[0] * rows.size <= _DENSE_ENTRIES:
            self._dense = self._matrix.toarray()
        self._by_columns = sparse.csc_array(self._matrix)
        self._row_of_entry = np.repeat(np.arange(len(self._limits)), np.diff(self._matrix.indptr))
        self._least_entries = self._least_usable_entries()

        heights = row_heights(rows.matrix)
        self._inequalities = np.flatnonzero(~rows.equal)
        self._equalities = np.flatnonzero(rows.equal)
        # No swap changes a row by more than this.
        self._largest_changes = 2 * heights[self._inequalities]
        # One random combination of the equalities tells whether they all hold.
        equality_heights = np.maximum(heights[self._equalities], np.finfo(float).tiny)
        self._mixing = np.random.default_rng(0).uniform(1, 2, len(self._equalities)) / equality_heights
        self._mixed_row = self._mixing @ rows.matrix[self._equalities]

    def _least_usable_entries(self) -> Array:
        """For each inequality, the least that one more run can add to it."""
        if len(self._limits) == 0 or not self._usable.any():
            return np.zeros(len(self._limits))
        return self._by_columns[:, self._usable].min(axis=1).toarray().ravel()

    @property
    def size(self) -> int:
        return self.rows.size

    def _slack(self, design: Array) -> tuple[Array, Array]:
        """For each inequality, how far the design is below its limit; and by how much it may miss that."""
        entries = self._by_columns[:, design] if self._dense is None else self._dense[:, design]
        slack = self._limits - entries.sum(axis=1)
        terms = abs(entries).sum(axis=1) + np.abs(self._limits)
        ceiling = np.maximum(_LARGEST_MISS, _ROUNDING_SHARE * terms)
        allowance = np.minimum(self.tolerance * terms, ceiling)
        return slack, allowance

    def _row(self, row: int) -> Array:
        if self._dense is not None:
            return self._dense[row]
        return self._matrix[[row]].toarray()[0]

    def _full(self, design: Array) -> Array:
        """The (N,) mask of the candidates that have no room for another run."""
        if self.allows_repeats:
            return np.bincount(design, minlength=self.size) >= self.rows.most
        full = ~self._usable
        full[design] = True
        return full

    def _shortfalls(self, design: Array) -> Array:
        """For each required candidate, the runs that it still lacks; negative if it has some to spare."""
        counts = np.count_nonzero(design[:, None] == self._required, axis=0)
        return self.rows.fewest[self._required] - counts

    def permits(self, indices: ArrayLike) -> bool:
        design = np.asarray(indices, np.intp)
        if self.allows_repeats:
            within_bounds = bool((np.bincount(design, minlength=self.size) <= self.rows.most).all())
        else:
            within_bounds = bool(self._usable[design].all()) and len(set(design.tolist())) == len(design)
        if not within_bounds:
            return False
        if len(self._required) > 0 and self._shortfalls(design).max() > 0:
            return False
        if len(self._limits) == 0:
            return True
        slack, allowance = self._slack(design)
        return bool((slack >= -allowance).all())

    # Swaps

    def blocked_by_bounds(self, indices: Array, positions: slice, columns: Array | slice) -> Array:
        """A new table of the swaps that break a bound on a single count, or change nothing."""
        leaving = indices[positions]
        full = self._full(indices)[None, columns]
        blocked = full if len(leaving) == 1 else np.repeat(full, len(leaving), axis=0)
        if self.allows_repeats:
            blocked |= leaving[:, None] == np.arange(self.size)[columns]
        if len(self._required) > 0:
            indispensable = self._required[self._shortfalls(indices) >= 0]
            blocked[np.isin(leaving, indispensable)] = True
        return blocked

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array:
        """See `RuleSet`. If the design breaks a wide row, the swaps that remain are those that mend it."""
        blocked = self.blocked_by_bounds(indices, positions, columns)
        if len(self._limits) == 0:
            return blocked
        leaving = indices[positions]
        slack, allowance = self._slack(indices)

        if len(self._equalities) > 0:
            wanted = self._mixed_row[leaving] + self._mixing @ slack[self._equalities]
            tolerance = self._mixing @ allowance[self._equalities]
            blocked |= np.abs(self._mixed_row[columns] - wanted[:, None]) > tolerance

        room = (slack + allowance)[self._inequalities]
        for position in np.flatnonzero(room < self._largest_changes):
            row = self._row(self._inequalities[position])
            blocked |= row[columns] > (room[position] + row[leaving])[:, None]
        return blocked

    # Additions

    def open_additions(self, indices: Array, later: int = 0, *, among: Array | None = None) -> Array:
        """See `RuleSet`. Each test is necessary for a completion, but they are not sufficient together.

        `among` is the (N,) mask of the candidates that other rules leave open, to this run and to the later ones.
        """
        if self.n is not None:
            later = max(self.n - len(indices) - 1, 0)
        is_open = ~self._full(indices)
        if among is not None:
            is_open &= among
        if len(self._required) > 0:
            is_open &= self._leaves_room_for_required(indices, later)
        if len(self._limits) == 0:
            return is_open

        slack, allowance = self._slack(indices)
        # The runs that are still to come bring terms of their own, and with them more rounding.
        room = slack + allowance + self.tolerance * np.abs(slack)
        is_open &= self._fits_each_row(is_open, room, later)
        if self.n is not None:
            is_open &= self._leaves_room_for_demands(room, later)
        return is_open

    def _leaves_room_for_required(self, design: Array, later: int) -> Array:
        shortfalls = self._shortfalls(design)
        if shortfalls[shortfalls > 0].sum() <= later:
            return np.ones(self.size, bool)
        return np.isin(np.arange(self.size), self._required[shortfalls > 0])

    def _fits_each_row(self, free: Array, room: Array, later: int) -> Array:
        """The candidates that fit in the `room` of every row, if the later runs add as little to it as they can."""
        fits = np.ones(self.size, bool)
        left = room - later * self._least_entries
        too_large = self._matrix.data > left[self._row_of_entry]
        fits[self._matrix.indices[too_large]] = False
        # Where nothing is left, even an entry of zero is too large, and a sparse row does not list those.
        for row in np.flatnonzero(left < 0).tolist():
            fits &= self._row(row) <= left[row]

        if later > 0 and not self.allows_repeats:
            # Under a budget, the cheapest candidate can serve only once.
            for row in np.flatnonzero(self._least_entries > 0).tolist():
                fits &= _leaves_the_cheapest(self._row(row), free, room[row], later)
        return fits

    def _leaves_room_for_demands(self, room: Array, later: int) -> Array:
        """The candidates after which the later runs can still meet all the unmet rows together, such as quotas."""
        unmet = (room < 0) & (self._least_entries < 0)
        if np.count_nonzero(unmet) < 2:
            return np.ones(self.size, bool)
        runs_needed = np.ceil(room[unmet] / self._least_entries[unmet]).sum()
        helping = unmet[self._row_of_entry] & (self._matrix.data < 0)
        rows_helped = np.bincount(self._matrix.indices[helping], minlength=self.size)
        return rows_helped + later * rows_helped.max() >= runs_needed

    def completed(self, indices: Array, order: Array, n: int) -> Array:
        return completed_greedily(self, indices, order, n)

    def linear_constraints(self) -> Sequence[LinearConstraint]:
        return self.rows.as_constraints()

    def restricted_to(self, indices: Array) -> "Counts":
        return Counts(self.rows.restricted_to(indices), self.n, self.tolerance)


def _leaves_the_cheapest(costs: Array, free: Array, budget: float, later: int) -> Array:
    """The candidates that leave enough of a budget for the `later` cheapest of the other free ones."""
    if np.count_nonzero(free) <= later:
        return np.zeros(len(costs), bool)
    cheapest = np.sort(np.partition(costs[free], later)[: later + 1])
    # If the candidate is one of the cheapest itself, the next one takes its place among them.
    return np.maximum(costs, cheapest[-1]) <= budget - cheapest[:-1].sum()


def completed_greedily(rules: RuleSet, indices: Array, order: Array, n: int) -> Array:
    """A design, followed by the candidates in `order` that are open, up to n in all.

    With repeats, the order is gone through again when it is used up.
    """
    design = indices
    order = np.asarray(order)
    while len(design) < n:
        is_open = rules.open_additions(design, n - len(design) - 1)[order]
        if not is_open.any():
            break
        slot = int(np.argmax(is_open))
        design = np.append(design, order[slot])
        if rules.allows_repeats:
            order = np.roll(order, -slot - 1)
    return design
