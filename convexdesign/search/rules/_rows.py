"""Linear constraints on the counts of a design: its numbers of runs at the N candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from ..._support.checks import Array
from ..._support.linalg import smallest
from ...errors import InputError
from ._rule_set import NOTHING, RuleSet

# The share of its terms by which whole runs may miss a row. It lets a limit such as 1 / 3 be typed to ten digits.
ROW_TOLERANCE = 1e-10

# A pool of candidates gets the cheapest ones of so many budgets, so that it stays small.
_BUDGETS_READ = 3


@dataclass(frozen=True, eq=False)
class CountRows:
    """fewest <= counts <= most, and matrix @ counts <= limits, with equality where `equal`.

    `fewest` and `most` are (N,) whole numbers as floats. The k rows of the sparse `matrix` are the *wide* ones: a row
    with a single entry has become a bound.
    """

    fewest: Array
    most: Array
    matrix: sparse.csr_array
    limits: Array
    equal: Array

    @classmethod
    def up_to(cls, most: Array) -> "CountRows":
        """No constraint but upper bounds."""
        size = len(most)
        return cls(np.zeros(size), np.asarray(most, float), sparse.csr_array((0, size)), np.zeros(0), np.zeros(0, bool))

    @classmethod
    def of(cls, matrix: sparse.sparray | Array, limits: Array, equal: Array) -> "CountRows":
        """From any rows matrix @ counts <= limits, or == where `equal`."""
        rows = sparse.csr_array(matrix, dtype=float, copy=True)
        rows.eliminate_zeros()
        single = np.diff(rows.indptr) == 1
        first_entries = rows.indptr[:-1][single]
        candidates = rows.indices[first_entries]
        coefficients = rows.data[first_entries]
        ends = limits[single] / coefficients
        allowance = ROW_TOLERANCE * np.abs(ends)

        most = np.full(rows.shape[1], np.inf)
        from_above = (coefficients > 0) | equal[single]
        np.minimum.at(most, candidates[from_above], np.floor(ends + allowance)[from_above])
        fewest = np.zeros(rows.shape[1])
        from_below = (coefficients < 0) | equal[single]
        np.maximum.at(fewest, candidates[from_below], np.ceil(ends - allowance)[from_below])
        return cls(fewest, most, rows[~single], limits[~single], equal[~single])

    @property
    def size(self) -> int:
        return len(self.most)

    def joined(self, other: "CountRows") -> "CountRows":
        """The constraints of both."""
        return CountRows(
            np.maximum(self.fewest, other.fewest),
            np.minimum(self.most, other.most),
            sparse.vstack([self.matrix, other.matrix], format="csr"),
            np.r_[self.limits, other.limits],
            np.r_[self.equal, other.equal],
        )

    def holding(self, counts: Array) -> "CountRows":
        """For the designs that have at least these (N,) counts."""
        return replace(self, fewest=np.maximum(self.fewest, counts))

    def restricted_to(self, indices: Array) -> "CountRows":
        """For some of the candidates, which must include all that are required. The others get no run."""
        return replace(self, fewest=self.fewest[indices], most=self.most[indices], matrix=self.matrix[:, indices])

    def without_cliques(self) -> "CountRows":
        """Without the rows that say that at most one of some candidates is chosen."""
        entries = np.diff(self.matrix.indptr)
        all_ones = (self.matrix.sum(axis=1) == entries) & (row_heights(self.matrix) == 1)
        kept = ~all_ones | (self.limits != 1) | self.equal
        return replace(self, matrix=self.matrix[kept], limits=self.limits[kept], equal=self.equal[kept])

    def cheapest(self, count: int) -> Array:
        """For each of the first few budgets that most usable candidates draw on, the `count` that cost least."""
        usable = np.flatnonzero(self.most > 0)
        budgets = np.flatnonzero(np.diff(self.matrix.indptr) > len(usable) / 2)[:_BUDGETS_READ]
        found = [usable[smallest(self.matrix[[row]].toarray()[0, usable], count)] for row in budgets]
        return np.concatenate([NOTHING, *found])

    def on_groups(self, labels: Array) -> "CountRows":
        """For the counts of groups, where candidate i has as many runs as its group, labels[i]."""
        group_count = int(labels.max()) + 1
        fewest = np.zeros(group_count)
        np.maximum.at(fewest, labels, self.fewest)
        most = np.full(group_count, np.inf)
        np.minimum.at(most, labels, self.most)
        membership = sparse.csr_array((np.ones(self.size), (np.arange(self.size), labels)))
        return CountRows(fewest, most, sparse.csr_array(self.matrix @ membership), self.limits, self.equal)

    def tightened(self) -> "CountRows":
        """The same constraints, with the upper bounds that budgets imply, and no entries for closed candidates.

        A prohibitive cost then closes its candidate, and has no say in the size of its row.
        """
        if len(self.limits) == 0:
            return self
        most = self.most.copy()
        matrix, limits = self.as_inequalities()
        entries = matrix.tocoo()
        has_negative = np.bincount(entries.row, entries.data < 0, len(limits)) > 0
        in_budget = ~has_negative[entries.row] & (entries.data > 0)
        spare = limits + ROW_TOLERANCE * np.abs(limits) - matrix @ self.fewest
        candidates = entries.col[in_budget]
        affordable = np.floor(spare[entries.row[in_budget]] / entries.data[in_budget])
        # A budget that is overspent already shows in its own row.
        np.minimum.at(most, candidates, self.fewest[candidates] + np.maximum(affordable, 0))

        kept = sparse.csr_array(self.matrix * (most > 0))
        kept.eliminate_zeros()
        return replace(self, most=most, matrix=kept)

    def as_inequalities(self) -> tuple[sparse.csr_array, Array]:
        """The wide rows as A @ counts <= b. After the k rows come the equalities again, with the other sign."""
        matrix = sparse.vstack([self.matrix, -self.matrix[self.equal]], format="csr")
        return matrix, np.r_[self.limits, -self.limits[self.equal]]

    def as_constraints(self) -> list[LinearConstraint]:
        """The same as SciPy's constraints."""
        constraints = [LinearConstraint(sparse.eye_array(self.size, format="csr"), self.fewest, self.most)]
        if len(self.limits) > 0:
            lower = np.where(self.equal, self.limits, -np.inf)
            constraints.append(LinearConstraint(self.matrix, lower, self.limits))
        return constraints

    def normalised(self) -> "CountRows":
        """With each row divided by its largest entry, as solvers with absolute tolerances need it."""
        if len(self.limits) == 0:
            return self
        heights = row_heights(self.matrix)
        heights[heights == 0] = 1.0
        return replace(self, matrix=sparse.csr_array(self.matrix / heights[:, None]), limits=self.limits / heights)


def row_heights(matrix: sparse.csr_array) -> Array:
    """The size of each row's largest entry."""
    if matrix.shape[0] == 0:
        return np.zeros(0)
    return abs(matrix).max(axis=1).toarray().ravel()


def from_constraints(constraints: Sequence[LinearConstraint], size: int) -> CountRows:
    """The rows of SciPy's constraints lb <= A @ counts <= ub."""
    rows = CountRows.up_to(np.full(size, np.inf))
    for constraint in constraints:
        if not isinstance(constraint, LinearConstraint) or constraint.A.shape[1] != size:
            raise InputError(
                f"linear_constraints returned {constraint!r}; return a list of scipy.optimize.LinearConstraint "
                f"objects with {size} columns."
            )
        matrix = sparse.csr_array(constraint.A)
        equal = constraint.lb == constraint.ub
        has_upper = np.isfinite(constraint.ub)
        has_lower = np.isfinite(constraint.lb) & ~equal
        stacked = sparse.vstack([matrix[has_upper], -matrix[has_lower]])
        limits = np.r_[constraint.ub[has_upper], -constraint.lb[has_lower]]
        is_equality = np.r_[equal[has_upper], np.zeros(np.count_nonzero(has_lower), bool)]
        rows = rows.joined(CountRows.of(stacked, limits, is_equality))
    return rows


def rows_of(rules: RuleSet, n: int) -> CountRows:
    """What is linear in some rules, for designs of n runs. Every permitted design keeps these rows."""
    most_at_one = n if rules.allows_repeats else 1
    bounds = CountRows.up_to(most_at_one * rules.open_additions(NOTHING))
    return bounds.joined(from_constraints(rules.linear_constraints(), rules.size))
