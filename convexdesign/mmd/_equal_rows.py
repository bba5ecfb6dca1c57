"""Which candidates are separate choices, when some are equal to each other or to existing points.

There are two readings. *By places*, equal candidates are one choice, which an existing point there takes away. *By
rows*, each of them is a choice, and an existing point uses up one.
"""

from collections.abc import Sequence
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from .._support.checks import Array, as_vector
from .._support.linalg import row_labels
from ..errors import InfeasibleError
from ..search import Rules, as_mask, unplaced
from ._arguments import FieldLimits
from ._request import CountConstraints


class EqualRows:
    """The equalities among the `places` of N = `size` candidates and then of the existing points, for a design of n."""

    def __init__(self, places: Array, size: int, n: int, *, target_is_table: bool) -> None:
        self.places = places
        self.size = size
        self.n = n
        self.target_is_table = target_is_table

        all_labels = row_labels(places)
        # For each candidate, the index of the first one that is equal to it.
        self.labels = all_labels[:size]
        # For each label, the number of existing points at that place.
        self.existing_counts = np.bincount(all_labels[size:], minlength=len(all_labels))

    @cached_property
    def distinct(self) -> Array:
        """The (N,) mask of the first candidate at each place that has no existing point."""
        is_first = self.labels == np.arange(self.size)
        return is_first & (self.existing_counts[self.labels] == 0)

    def by_rows(self, *, weighted: bool) -> bool:
        """Whether equal candidates are each a choice.

        Those for a table are, since its equal rows say how common a value is. A `weighted` design says that with
        one point, so it repeats none while there are others.
        """
        if not self.target_is_table:
            return False
        if (self.labels == np.arange(self.size)).all():
            return False
        if weighted:
            return bool(self.distinct.sum() < self.n)
        return True

    def is_stacked(self) -> bool:
        """Whether the candidates are one list of distinct points, given several times over."""
        period = int(self.labels.max()) + 1
        if period == 1 or self.size % period != 0:
            return False
        return np.array_equal(self.labels, np.arange(self.size) % period)

    def unused_places(self) -> Array:
        """The (N,) mask of the choices by places, or an `InfeasibleError` if there are fewer than n."""
        self._check_count(self.distinct, "distinct unused candidates")
        return self.distinct

    def unused_rows(self, preference: Array | None = None) -> Array:
        """The (N,) mask of the choices by rows, or an `InfeasibleError` if there are fewer than n.

        Of equal rows, existing points use up those with the least (N,) `preference`.
        """
        if preference is None:
            preference = np.zeros(self.size)
        order = np.lexsort([preference, self.labels])
        sorted_labels = self.labels[order]
        rank_among_equals = np.arange(self.size) - np.searchsorted(sorted_labels, sorted_labels)

        unused = np.empty(self.size, bool)
        unused[order] = rank_among_equals >= self.existing_counts[sorted_labels]
        self._check_count(unused, "unused rows")
        return unused

    def _check_count(self, unused: Array, kind: str) -> None:
        count = int(unused.sum())
        if count < self.n:
            raise InfeasibleError(
                f"n is {self.n}, but there are only {count} {kind}. Lower n, or add candidates; "
                "for points anywhere in a box, the target is Uniform(lower, upper)."
            )

    def rules(
        self, limits: FieldLimits, constraints: CountConstraints | None, start: Array, *, weighted: bool
    ) -> tuple[Rules, CountConstraints | None]:
        """The rules and the constraints of a search that begins with the candidates `start`."""
        # A start that repeats a place can only be read by rows, and a spacing only by places.
        start_is_distinct = len(set(self.labels[start].tolist())) == len(start)
        if limits.min_distance or not self.by_rows(weighted=weighted and start_is_distinct):
            # The rules would notice too few places as well, but this error says more.
            self.unused_places()
            return limits.rules(self.places, self.size), constraints

        if constraints is not None and self.existing_counts[self.labels].any():
            # Constraints may tell equal rows apart, so the search has to decide which of them are used up.
            self.unused_rows()
            stated = constraints if isinstance(constraints, Sequence) else [constraints]
            rules = unplaced(self.size, allowed=limits.allowed, cost=limits.cost, budget=limits.budget)
            return rules, [*stated, self._leaves_rows_for_existing]

        # Existing points should use up the rows that are of least use: those not allowed, then the dearest.
        allowed = as_mask(limits.allowed, self.size)
        cost = 0 if limits.cost is None else limits.cost
        preference = np.where(allowed, -as_vector(cost, "cost", self.size, broadcast=True), -np.inf)
        preference[start] = np.inf
        usable = allowed & self.unused_rows(preference)
        return unplaced(self.size, allowed=usable, cost=limits.cost, budget=limits.budget), constraints

    def _leaves_rows_for_existing(self, w: cp.Variable) -> list[cp.Constraint]:
        """The constraint that one row at the place of each existing point stays unchosen, while there are any."""
        occupied = np.unique(self.labels[self.existing_counts[self.labels] > 0])
        members = sparse.csr_array((np.ones(self.size), (self.labels, np.arange(self.size))))[occupied]
        spare_rows = np.maximum(members.sum(axis=1) - self.existing_counts[occupied], 0)
        return [self.n * members @ w <= spare_rows]
