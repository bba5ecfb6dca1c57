"""Candidates that are chosen together: the search then chooses among groups, and the criterion sees their members."""

from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import smallest
from ...errors import InputError
from .._criterion import ExactCriterion, Minorant, Traits, has_minorant
from .._state import State
from ..rules._rule_set import NOTHING, RuleSet
from ..rules._rules import unplaced
from ._combinations import Combination
from ._minorants import MinorantOfGroups
from ._runs import Runs

# Groups whose exact score is computed for one position, of those that their members' separate gains rank best.
_EXACT_SCORES = 6

# What a sweep over a design of groups costs against a table of single swaps, for each group in the design.
_COST_PER_GROUP = 2


class Groups:
    """The partition of N candidates by their labels. Groups are numbered in the order of the sorted labels."""

    def __init__(self, labels: ArrayLike, size: int) -> None:
        given = np.asarray(labels)
        if given.shape != (size,):
            raise InputError(f"groups has shape {given.shape}; give one label for each of the {size} candidates.")
        if any(label is None or label != label for label in given.tolist()):
            raise InputError("groups holds a missing label; give a candidate that stands alone a label of its own.")
        if given.dtype == object:
            given = given.astype(str)
        _, self.labels, self.sizes = np.unique(given, return_inverse=True, return_counts=True)
        self._by_group = np.argsort(self.labels, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._members = np.split(self._by_group, self._starts[1:])

    def __len__(self) -> int:
        return len(self.sizes)

    def members(self, groups: ArrayLike) -> Array:
        """The candidates of some groups, group by group."""
        return np.concatenate([NOTHING, *(self._members[group] for group in np.asarray(groups).tolist())])

    def table(self, groups: Array) -> Array:
        """The (g, r) candidates of some groups that all have r members."""
        return self._by_group[self._starts[groups, None] + np.arange(self.sizes[groups[0]])]

    def owners(self, groups: Array) -> Array:
        """For each of those members, the position of its group in the list."""
        return np.repeat(np.arange(len(groups)), self.sizes[groups])

    def design_of(self, members: Array) -> Array:
        """The groups that the candidates of a start make up."""
        counts = np.bincount(members, minlength=len(self.labels))
        group_counts = np.bincount(self.labels, counts) // self.sizes
        if (counts != group_counts[self.labels]).any():
            raise InputError("start holds only a part of some group; list all the members of each group in it.")
        return np.repeat(np.arange(len(self)), group_counts.astype(np.intp))

    @property
    def membership(self) -> sparse.csr_array:
        """The (N, groups) matrix that gives each candidate the count of its group."""
        size = len(self.labels)
        return sparse.csr_array((np.ones(size), (np.arange(size), self.labels)))

    def centres(self, places: Array) -> Array:
        """The mean of each group's (N, d) places."""
        sums = np.column_stack([np.bincount(self.labels, axis) for axis in places.T])
        return sums / self.sizes[:, None]


class Grouped(ExactCriterion):
    """A `criterion` of candidates as one of their groups, for designs of n groups."""

    def __init__(self, criterion: ExactCriterion, groups: Groups, n: int) -> None:
        self.criterion = criterion
        self.groups = groups
        self.n = n
        self.size = len(groups)
        # Bounds are for a known number of members, unless the weight of a run does not depend on that.
        any_number = isinstance(criterion, Runs) and criterion.n is not None
        self._can_be_bounded = any_number or bool(np.ptp(groups.sizes) == 0)

    @cached_property
    def traits(self) -> Traits:
        inner = self.criterion.traits
        return replace(
            inner,
            least=ceil(inner.least / self.groups.sizes.max()),
            existing=None,
            site_coordinates=None,
            start_odds=None,
            table_cost=inner.table_cost * _COST_PER_GROUP * self.n,
        )

    def value(self, indices: ArrayLike) -> float:
        return self.criterion.value(self.groups.members(indices))

    def value_floor(self, indices: Array, value: float) -> float:
        return self.criterion.value_floor(self.groups.members(indices), value)

    def tolerance_scale(self, indices: Array) -> float:
        return self.criterion.tolerance_scale(self.groups.members(indices))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        return self.criterion.efficiency_bound(value, bound)

    def search_state(self, indices: Array) -> State:
        return _GroupedState(self, indices)

    def search_guides(self) -> list[ExactCriterion]:
        return [Grouped(self.criterion.search_guides()[-1], self.groups, self.n)]

    def bound_for(self, n: int, rules: RuleSet, time_limit: float | None) -> float | None:
        if not self._can_be_bounded:
            return None
        any_members = unplaced(self.criterion.size, repeats=rules.allows_repeats)
        return self.criterion.bound_for(n * int(self.groups.sizes[0]), any_members, time_limit)

    @property
    def has_minorant(self) -> bool:
        return self._can_be_bounded and has_minorant(self.criterion)

    def minorant(self, fixed: Array, free: Array, count: int) -> Minorant | None:
        if not self.has_minorant:
            return None
        members = self.groups.members
        minorant = self.criterion.minorant(members(fixed), members(free), count * int(self.groups.sizes[0]))
        if minorant is None:
            return None
        return MinorantOfGroups(minorant, self.groups.owners(free), len(free))

    def __repr__(self) -> str:
        return repr(self.criterion)


def on_groups(criterion: ExactCriterion, groups: Groups, n: int) -> Grouped:
    """The criterion for designs of n groups."""
    return Grouped(_with_weights_over(criterion, n), groups, n)


def _with_weights_over(criterion: ExactCriterion, n: int) -> ExactCriterion:
    """With each criterion of weights at counts / n, unless it needs weights that sum to 1."""
    if isinstance(criterion, Combination):
        return criterion.with_parts(lambda part: _with_weights_over(part, n))
    if isinstance(criterion, Runs) and not criterion.criterion.traits.probability:
        return Runs(criterion.criterion, criterion.size, n=n, declared=criterion.declared)
    return criterion


class _GroupedState(State):
    """A design of groups, which holds the `inner` state of their members."""

    criterion: Grouped

    def __init__(self, criterion: Grouped, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.inner = criterion.criterion.search_state(criterion.groups.members(indices))
        self.scoring = "values" if self.inner.scoring == "values" else "rows"

    @cached_property
    def score(self) -> float:
        return self.inner.score

    @property
    def scale(self) -> float:
        return self.inner.scale

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        if self.scoring == "values":
            return super().swaps(positions, columns, blocked)
        candidates = np.arange(self.criterion.size)[columns]
        table = np.full(blocked.shape, np.inf)
        for row, position in enumerate(range(len(self.indices))[positions]):
            open_columns = np.flatnonzero(~blocked[row])
            rest = self.moved(np.delete(self.indices, position))
            table[row, open_columns] = rest.additions(candidates[open_columns])
        return table

    def additions(self, columns: Array) -> Array:
        if self.scoring == "values" or len(columns) <= _EXACT_SCORES:
            return super().additions(columns)
        scores = self._additions_by_formula(columns)
        if scores is None:
            return self._screened_additions(columns)
        return scores

    def _additions_by_formula(self, columns: Array) -> Array | None:
        """The exact scores, for the groups of one size at a time; None if the members' state has no formula."""
        groups = self.criterion.groups
        sizes = groups.sizes[columns]
        scores = np.empty(len(columns))
        for size in np.unique(sizes):
            of_size = self.inner.joint_additions(groups.table(columns[sizes == size]))
            if of_size is None:
                return None
            scores[sizes == size] = of_size
        return scores

    def _screened_additions(self, columns: Array) -> Array:
        """The scores of the groups whose members' separate gains add up best, and infinity for the others."""
        groups = self.criterion.groups
        member_scores = self.inner.additions(groups.members(columns))
        # Where the design is useless, its members' scores still show which of them help most.
        finite = np.isfinite(member_scores)
        baseline = self.score if np.isfinite(self.score) else member_scores[finite].max(initial=0)
        gains = np.where(finite, member_scores - baseline, 0.0)
        promising = smallest(np.bincount(groups.owners(columns), gains), _EXACT_SCORES)

        scores = np.full(len(columns), np.inf)
        scores[promising] = super().additions(columns[promising])
        return scores
