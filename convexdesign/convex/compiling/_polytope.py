"""The linear constraints on the weights alone, and the bounds that they imply.

The polytope is {w : A w <= b}, where some rows hold with equality. A is `matrix`, (m, N) and sparse by rows, and b is
`limits`, (m,). These words are used for its rows:

- A *single* row has one entry, so it bounds one weight. All other rows are *wide*.
- A *budget* is a wide row a' w <= b with positive entries, on weights that have lower bounds l. Its *room* is
  b - a' l, which is what can be spent above those bounds.
- The *knapsack* is a budget with an entry for every weight, such as the total of the simplex.

A linear function is minimised over the bounds and the knapsack by sorting: that is the continuous knapsack problem.
Leaving out the other rows only enlarges the set, so the minimum is a lower bound for the whole polytope.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ...criteria import FEASIBLE
from ._types import DenseOrSparse

# A row's usual coefficient is their mean, but at most this many times their geometric mean. One prohibitive cost
# would otherwise scale the rest of its row away to nothing.
_MEAN_OVER_GEOMETRIC_MEAN = 100

# These stand in for zero and infinity, where the real ones would make a quotient, a logarithm or a comparison useless.
_ALMOST_ZERO = 1e-300
_ALMOST_INFINITE = 1e300


class Box(NamedTuple):
    """The (N,) bounds of the weights, which are infinite where there are none."""

    lower: Array
    upper: Array


class Knapsack(NamedTuple):
    """prices @ (w - lower bounds) <= room, with equality if the room must be `spent`. All (N,) prices are positive."""

    prices: Array
    room: float
    spent: bool


class _SingleRows(NamedTuple):
    """Row `rows[k]` compares factors[k] * w[columns[k]] with its limit, so it bounds that weight at `bounds[k]`."""

    rows: Array
    columns: Array
    factors: Array
    bounds: Array


class _Budgets(NamedTuple):
    """Row by row, prices @ (w - lower bounds) <= rooms, with equality where `spent`."""

    prices: sparse.csr_array
    rooms: Array
    spent: Array

    def on_every_weight(self) -> Array:
        """Return the positions of the budgets that have a price for every weight."""
        return np.flatnonzero(_entries_per_row(self.prices) == self.prices.shape[1])


@dataclass(frozen=True, eq=False)
class Polytope:
    """matrix @ w <= limits, with equality where `equal`; and w >= 0 if `nonnegative`."""

    matrix: sparse.csr_array
    limits: Array
    equal: Array
    nonnegative: bool

    @cached_property
    def single(self) -> Array:
        """A mask of the rows that bound one weight."""
        return _entries_per_row(self.matrix) == 1

    def _single_rows(self) -> _SingleRows:
        """Return the single rows, each read as a bound on its weight."""
        rows = np.flatnonzero(self.single)
        entries = self.matrix.indptr[rows]
        factors = self.matrix.data[entries]
        return _SingleRows(rows, self.matrix.indices[entries], factors, self.limits[rows] / factors)

    @cached_property
    def _stated_box(self) -> Box:
        """The bounds that the domain and the single rows state."""
        size = self.matrix.shape[1]
        lower = np.full(size, 0.0 if self.nonnegative else -np.inf)
        upper = np.full(size, np.inf)
        singles = self._single_rows()
        equal = self.equal[singles.rows]
        from_below = equal | (singles.factors < 0)
        from_above = equal | (singles.factors > 0)
        np.maximum.at(lower, singles.columns[from_below], singles.bounds[from_below])
        np.minimum.at(upper, singles.columns[from_above], singles.bounds[from_above])

        # Bounds that were meant to meet may cross by rounding. Those that cross by more stay so, as a contradiction.
        rounding = FEASIBLE * np.abs(np.clip(lower, -_ALMOST_INFINITE, None))
        consistent = lower - upper <= rounding
        return Box(lower, np.where(consistent, np.maximum(lower, upper), upper))

    @cached_property
    def box(self) -> Box:
        """The bounds of each weight: those stated, and those of a budget that leaves nothing to spend."""
        lower, upper = self._stated_box
        pinned = self.ceilings == lower
        return Box(lower, np.where(pinned, np.minimum(lower, upper), upper))

    def _budgets(self) -> _Budgets:
        """Return the wide rows that are budgets."""
        wide = ~self.single & (_entries_per_row(self.matrix) > 0)
        # An equality is also a budget if all its entries are negative, so it is tried with both signs.
        wide_equal = wide & self.equal
        rows = sparse.vstack([self.matrix[wide], -self.matrix[wide_equal]], format="csr")
        limits = np.r_[self.limits[wide], -self.limits[wide_equal]]
        equal = np.r_[self.equal[wide], self.equal[wide_equal]]
        if len(limits) == 0:
            return _Budgets(rows, limits, equal)

        rooms = limits - rows @ self._stated_box.lower
        least_entries = np.minimum.reduceat(rows.data, rows.indptr[:-1])
        # The room is infinite if the row holds a weight without a lower bound.
        is_budget = (least_entries > 0) & np.isfinite(rooms)
        return _Budgets(rows[is_budget], rooms[is_budget], equal[is_budget])

    @cached_property
    def ceilings(self) -> Array:
        """The most that each weight can be, by its own bound or by spending the room of any one budget on it."""
        prices, rooms, _ = self._budgets()
        lower, upper = self._stated_box
        # One number for each stored price: the weight that the whole room of its row would buy.
        affordable = np.repeat(rooms, _entries_per_row(prices)) / prices.data
        ceilings = upper.copy()
        np.minimum.at(ceilings, prices.indices, lower[prices.indices] + affordable)
        return np.maximum(ceilings, lower)

    @cached_property
    def knapsack(self) -> Knapsack | None:
        """A budget that every weight draws on, if there is one."""
        budgets = self._budgets()
        complete = budgets.on_every_weight()
        if len(complete) == 0:
            return None
        # The first equality if there is one, and else the first of all.
        row = complete[np.argmax(budgets.spent[complete])]
        return Knapsack(_dense_row(budgets.prices, row), float(budgets.rooms[row]), bool(budgets.spent[row]))

    def spread(self) -> Array:
        """Return (N,) weights that reach every allowed candidate: 1 / N each, or less where that is not affordable."""
        size = len(self.ceilings)
        shares = np.clip(self.ceilings, 0, 1 / size)
        total = self.knapsack
        if total is None or not total.spent:
            return shares

        # A fixed total uses up part of every other budget, even if it all goes to the cheapest candidate. What then
        # remains is shared equally, and each candidate pays its surcharge over the cheapest from its share.
        budgets = self._budgets()
        for row in budgets.on_every_weight():
            costs = _dense_row(budgets.prices, row)
            least_rate = (costs / total.prices).min()
            remainder = budgets.rooms[row] - least_rate * total.room
            if remainder > FEASIBLE * budgets.rooms[row]:
                surcharges = np.maximum(costs - least_rate * total.prices, _ALMOST_ZERO)
                shares = np.minimum(shares, remainder / size / surcharges)
        return shares

    def cheapest(self, cost: Array) -> Array:
        """Return the weights of least cost under the bounds and the knapsack alone; infinite where nothing holds."""
        lower, upper = self.box
        if self.knapsack is None:
            weights = np.clip(0, lower, upper)
            weights = np.where(cost < 0, self.ceilings, weights)
            return np.where(cost > 0, lower, weights)

        # The greedy rule: fill the weights in the order of their cost for each unit of room.
        prices, room, spent = self.knapsack
        rates = cost / prices
        widths = upper - lower
        order = np.argmin(rates, keepdims=True)
        best = order[0]
        # If the best candidate can take the whole room, as on the plain simplex, there is no need to sort.
        if widths[best] * prices[best] < room:
            order = np.argsort(rates)
        if not spent:
            order = order[rates[order] < 0]

        capacities = np.minimum(widths[order] * prices[order], room)
        taken_before = np.cumsum(capacities) - capacities
        outlays = np.clip(room - taken_before, 0, capacities)
        weights = lower.copy()
        weights[order] += outlays / prices[order]
        return weights

    def duals(self, wider: Array, reduced: Array) -> Array:
        """Return the (m,) multipliers of all rows.

        Newton's method treats single rows as bounds, so it has multipliers only for the wide rows, `wider`. The others
        follow from stationarity: `reduced` is the Lagrangian's (N,) gradient without the bounds, and the multiplier of
        a binding bound cancels its entry.
        """
        duals = np.zeros(len(self.limits))
        duals[~self.single] = wider

        # The weights of a budget without room were held by `box`, so the budget got no multiplier for holding them.
        # It is worth what its best use would gain.
        for position in self._rows_without_room():
            row = _dense_row(self.matrix, position)
            held = row != 0
            best_gain = (-reduced[held] / np.abs(row[held])).max()
            worth = np.sign(row.sum()) * max(best_gain, 0)
            duals[position] += worth
            reduced = reduced + worth * row

        singles = self._single_rows()
        cancelling = -reduced[singles.columns] / singles.factors
        pressed_bounds = np.where(reduced > 0, self.box.lower, self.box.upper)
        is_pressed = singles.bounds == pressed_bounds[singles.columns]
        has_right_sign = self.equal[singles.rows] | (cancelling > 0)
        binding = np.flatnonzero(is_pressed & has_right_sign)
        # If several rows state the same bound, the first takes the whole multiplier.
        _, firsts = np.unique(singles.columns[binding], return_index=True)
        chosen = binding[firsts]
        duals[singles.rows[chosen]] = cancelling[chosen]
        return duals

    def _rows_without_room(self) -> Array:
        """Return the positions of the wide rows whose weights are all pinned by a budget that leaves nothing."""
        pinned = self.box.upper < self._stated_box.upper
        if not pinned.any():
            return np.zeros(0, np.intp)
        all_pinned = abs(self.matrix) @ ~pinned == 0
        has_direction = self.matrix.sum(axis=1) != 0
        return np.flatnonzero(~self.single & all_pinned & has_direction)

    def scaled(self, basis: DenseOrSparse) -> tuple["Polytope", Array]:
        """Return the same polytope for v, where w = basis @ v, and the (m,) numbers that its rows were divided by.

        The rows become of order 1 for a v that sums to about 1.
        """
        matrix = sparse.csr_array(self.matrix @ basis)
        entries = _entries_per_row(matrix)
        counts = np.maximum(entries, 1)
        means = abs(matrix).sum(axis=1) / counts
        usual = np.minimum(means, _geometric_means(matrix) * _MEAN_OVER_GEOMETRIC_MEAN)
        # A single row gets the coefficient 1 or -1. A wide row is divided by its larger side.
        divisors = np.where(counts == 1, means, np.maximum(np.abs(self.limits), usual))
        divisors[divisors == 0] = 1.0
        matrix.data /= np.repeat(divisors, entries)
        return replace(self, matrix=matrix, limits=self.limits / divisors), divisors


def _entries_per_row(matrix: sparse.csr_array) -> Array:
    return np.diff(matrix.indptr)


def _dense_row(matrix: sparse.csr_array, position: int) -> Array:
    return matrix[[position]].toarray()[0]


def _geometric_means(matrix: sparse.csr_array) -> Array:
    """Return the geometric mean of the sizes of each row's entries, which a few huge ones do not swamp."""
    logs = matrix.copy()
    logs.data = np.log(np.abs(logs.data) + _ALMOST_ZERO)
    counts = np.maximum(_entries_per_row(matrix), 1)
    return np.exp(logs.sum(axis=1) / counts)
