"""The nodes of branch and bound: how a branch is bounded, narrowed and split.

A branch fixes some runs, and leaves room for the others at some free candidates. It is closed if its bound reaches the
*cutoff*, which is the value of the best design so far less the gap that the user accepts. Otherwise the prices of the
bound rule out some counts (reduced-cost fixing), and the branch is split on one count that is not whole.

A quadratic minorant is first made tighter (`_quadratics`). Under one, a branch of up to a few million designs needs no
relaxation at all: those below the cutoff are listed (`_listing`), and their values decide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense
from ..._support.runtime import Deadline
from .._criterion import ExactCriterion, Minorant, is_quadratic, value_floor
from .._values import value_of
from ..rules._rows import ROW_TOLERANCE, rows_of
from ..rules._rule_set import RuleSet
from ._counts import RelaxedCounts
from ._listing import can_be_listed, lowest_designs
from ._quadratics import with_shifted_diagonals, written_out
from ._tangents import Persistence, TangentBound, tightened_bound

# The bound of the root serves every branch, so it gets more work than the others.
ROOT_PERSISTENCE = Persistence(gain_share=0.02, rounds=30)

# A branch whose bound is not about to reach the cutoff is split soon.
_BRANCH_PERSISTENCE = Persistence(gain_share=0.3, rounds=8)

# Rows with fewer entries than this are kept dense, since every node takes columns from them.
_DENSE_ROW_ENTRIES = 1e6

# A relaxed count this close to a whole number is whole.
_WHOLE_COUNT_TOLERANCE = 1e-6

# If all relaxed counts are this close to whole numbers, the rounded design is worth a value.
_NEARLY_WHOLE = 0.1

# A difference of prices counts as at least this share of the gap, since it is divided by and may be zero.
_LEAST_PRICE_SHARE = 1e-12

# The most designs of one listed branch that are checked one by one. If more are below the cutoff, it is split.
_MOST_CHECKED_DESIGNS = 2000

# After so many of them, the search gives up on those that only rounding tells from the best. They may be millions.
_MOST_CHECKED_TIES = 20


class Branch(NamedTuple):
    """The designs that hold the runs `fixed`, and up to `room` more at each of the `free` candidates."""

    # No design in it has a lower value.
    bound: float
    # Indices of candidates, with one entry for each run.
    fixed: Array
    # (k,) indices of candidates.
    free: Array
    # (k,) whole numbers, as floats.
    room: Array
    # (k,) relaxed counts, from which the work on its own bound starts.
    start: Array

    def runs_with(self, counts: Array) -> Array:
        """The fixed runs, followed by the (k,) whole `counts` of runs at the free candidates."""
        return np.append(self.fixed, np.repeat(self.free, counts.astype(np.intp)))


class Linear(NamedTuple):
    """Counts from `fewest` to `most`, with `rows` @ counts <= `limits`, or equal to them. Rows are of order 1."""

    fewest: Array
    most: Array
    rows: Array | sparse.csc_array
    limits: Array
    equal: Array


def _linear_part(rules: RuleSet, n: int) -> Linear:
    """What is linear in the rules. Leaving a rule out only weakens a bound."""
    counts = rows_of(rules, n).tightened().normalised()
    # The rules allow for rounding, so designs may exceed a limit by a little.
    limits = np.where(counts.equal, counts.limits, counts.limits + 10 * ROW_TOLERANCE * np.abs(counts.limits))
    if len(limits) * counts.size < _DENSE_ROW_ENTRIES:
        rows = as_dense(counts.matrix)
    else:
        rows = sparse.csc_array(counts.matrix)
    return Linear(counts.fewest, counts.most, rows, limits, counts.equal)


@dataclass
class Tree:
    """The problem, and the best design so far."""

    criterion: ExactCriterion
    rules: RuleSet
    # What is linear in the rules, which is all that the bounds know of them.
    linear: Linear
    design: Array
    value: float
    # For a value, the gain on it that is too small to look for.
    accepted_gap: Callable[[float], float]
    deadline: Deadline
    # A bound on the designs that were settled by their own values, as one alone in its branch is. Values are rounded.
    leaf_bound: float = np.inf

    @classmethod
    def of(
        cls,
        criterion: ExactCriterion,
        rules: RuleSet,
        design: Array,
        accepted_gap: Callable[[float], float],
        deadline: Deadline,
    ) -> "Tree":
        """The tree of all permitted designs with as many runs as this one."""
        linear = _linear_part(rules, len(design))
        return cls(criterion, rules, linear, design, value_of(criterion, design), accepted_gap, deadline)

    @property
    def cutoff(self) -> float:
        """A branch whose bound is at least this is closed."""
        return self.value - self.accepted_gap(self.value)

    def root(self) -> Branch:
        """The branch of all designs, in which only the runs that the rules demand are fixed."""
        fewest = self.linear.fewest
        most = self.linear.most
        fixed = np.repeat(np.arange(len(most)), fewest.astype(np.intp))
        free = np.flatnonzero(most > fewest)
        room = (most - fewest)[free].astype(float)

        # The start is the best design, with about three times its mass spread over other candidates. Only some of
        # them get a part, since the cost of a step grows with the number in use.
        n = len(self.design)
        design_counts = np.bincount(self.design, minlength=len(most))
        start = np.maximum(design_counts - fewest, 0)[free].astype(float)
        most_in_use = 8 * n + 100
        stride = len(free) // most_in_use + 1
        start[::stride] += n / min(len(free) + 1, most_in_use) * 3
        return Branch(-np.inf, fixed, free, room, start)

    def consider(self, design: Array, *, is_leaf: bool = False) -> None:
        """Keep a design if it is permitted and the best so far. A leaf is in no branch that stays open."""
        if not self.rules.permits(design):
            return
        value = value_of(self.criterion, design)
        if value < self.value:
            self.design = np.sort(design)
            self.value = value
        if is_leaf:
            self.leaf_bound = min(self.leaf_bound, value_floor(self.criterion, design, value))

    def bounded(self, branch: Branch, persistence: Persistence) -> tuple[TangentBound, Array]:
        """A bound for the branch, which is -inf if there is none; and the (k,) relaxed counts at which it ended."""
        return self._bounded_by(self._minorant(branch), branch, persistence)

    def _minorant(self, branch: Branch) -> Minorant | None:
        missing = len(self.design) - len(branch.fixed)
        return self.criterion.minorant(branch.fixed, branch.free, missing)

    def _relaxed(self, branch: Branch) -> RelaxedCounts:
        """The counts that the branch and the linear rules leave open at its free candidates."""
        missing = len(self.design) - len(branch.fixed)
        rows = self.linear.rows
        limits = self.linear.limits
        if len(limits) > 0:
            # The fixed runs have used up a part of each limit.
            limits = limits - rows[:, branch.fixed].sum(axis=1)
            rows = rows[:, branch.free]
        return RelaxedCounts(branch.room, missing, rows, limits, self.linear.equal)

    def _bounded_by(
        self, minorant: Minorant | None, branch: Branch, persistence: Persistence
    ) -> tuple[TangentBound, Array]:
        """`bounded`, from the branch's minorant."""
        if minorant is None:
            return TangentBound(-np.inf, np.zeros(len(branch.free)), branch.start), branch.start
        relaxed = self._relaxed(branch)
        tighter = with_shifted_diagonals(minorant, relaxed, len(self.design))
        bound, counts = tightened_bound(
            tighter, relaxed, branch.start, cutoff=self.cutoff, persistence=persistence, deadline=self.deadline
        )
        return _raised_by_traits(bound, minorant, branch), counts

    def _bound_by_listing(self, minorant: Minorant | None, branch: Branch) -> float:
        """Consider the lowest designs of a branch, and return a bound on its others. It is -inf if none were listed."""
        if minorant is None or not is_quadratic(minorant):
            return -np.inf
        relaxed = self._relaxed(branch)
        quadratic = written_out(minorant, relaxed, len(self.design)) if can_be_listed(relaxed) else None
        if quadratic is None:
            return -np.inf

        listing = lowest_designs(quadratic, relaxed, self.cutoff, _MOST_CHECKED_DESIGNS)
        for rank, bound in enumerate(listing.bounds.tolist()):
            if bound >= self.cutoff or self.deadline.passed():
                return bound
            # A tie's bound is lower than its value by the rounding that was charged, and by what really occurred.
            if rank >= _MOST_CHECKED_TIES and bound >= self.value - 2 * quadratic.rounding:
                self.leaf_bound = min(self.leaf_bound, bound)
                return np.inf
            self.consider(np.append(branch.fixed, branch.free[listing.runs[rank]]), is_leaf=True)
        return listing.bound_on_others

    def children(self, branch: Branch) -> list[Branch]:
        """The parts of a branch that may still hold a design below the cutoff. Good designs on the way are kept."""
        missing = len(self.design) - len(branch.fixed)
        branch = self._with_usable_room(branch, missing)
        if missing < 0 or branch.room.sum() < missing:
            return []
        if branch.room.sum() == missing or len(branch.free) == 1:
            self.consider(branch.runs_with(branch.room), is_leaf=True)
            return []

        is_root = branch.bound == -np.inf and len(branch.fixed) == 0
        minorant = self._minorant(branch)
        listed_bound = self._bound_by_listing(minorant, branch)
        if listed_bound >= self.cutoff:
            return []

        bound, counts = self._bounded_by(minorant, branch, ROOT_PERSISTENCE if is_root else _BRANCH_PERSISTENCE)
        # The parent's bound holds here too, and may be the better one.
        best_bound = max(bound.value, listed_bound, branch.bound)
        if best_bound >= self.cutoff:
            return []

        rounded = np.round(counts)
        if np.abs(counts - rounded).max() < _NEARLY_WHOLE and rounded.sum() == missing:
            self.consider(branch.runs_with(rounded))

        least, most = narrowed_counts(bound, branch.room, self.cutoff)
        counts = np.clip(counts, least, most)
        children = []
        for child_least, child_most in _split(counts, least, most, missing):
            still_free = child_most > child_least
            room = (child_most - child_least)[still_free]
            start = np.maximum(counts - child_least, 0)[still_free]
            children.append(Branch(best_bound, branch.runs_with(child_least), branch.free[still_free], room, start))
        return children

    def _with_usable_room(self, branch: Branch, missing: int) -> Branch:
        """The branch without the candidates that its fixed runs rule out, and with no room beyond the missing runs."""
        if missing > 0 and len(branch.fixed) > 0:
            kept = self.rules.open_additions(branch.fixed, missing - 1)[branch.free]
            branch = branch._replace(free=branch.free[kept], room=branch.room[kept], start=branch.start[kept])
        return branch._replace(room=np.minimum(branch.room, missing))


def _raised_by_traits(bound: TangentBound, minorant: Minorant, branch: Branch) -> TangentBound:
    """The bound, or a higher one that follows from what the minorant says about itself."""
    if bound.value == -np.inf:
        # There was no tangent. If more runs never do harm, and even all of them at once are of no use, then no design
        # of the branch is.
        traits = getattr(minorant, "traits", None)
        if traits is not None and traits.decreasing and minorant.value(branch.room) == np.inf:
            return bound._replace(value=np.inf)
    elif len(branch.fixed) == 0:
        # A tangent may be below the least value that the function can take. The children inherit the higher bound.
        traits = getattr(minorant, "traits", None)
        if traits is not None and traits.floor is not None and traits.floor > bound.value:
            return TangentBound(traits.floor, np.zeros(len(branch.free)), bound.cheapest)
    return bound


def narrowed_counts(bound: TangentBound, room: Array, cutoff: float) -> tuple[Array, Array]:
    """The least and the most runs, (k,) each, that a design below the cutoff can have at each candidate.

    The total is fixed, so a run more than in `bound.cheapest` at one candidate is a run less at another. Each such
    exchange raises the bound by a difference of prices, and together they must stay within the gap to the cutoff.
    """
    gap = cutoff - bound.value
    if not 0 < gap < np.inf:
        return np.zeros(len(room)), room

    # At best, a further run takes the place of the dearest one in use, and a dropped run goes to the cheapest room.
    prices = bound.prices
    cheapest = bound.cheapest
    cost_of_adding = prices - prices[cheapest > 0].max()
    cost_of_dropping = prices[cheapest < room].min() - prices

    least_cost = _LEAST_PRICE_SHARE * gap
    most_added = np.floor(gap / np.maximum(cost_of_adding, least_cost))
    most_dropped = np.floor(gap / np.maximum(cost_of_dropping, least_cost))
    return np.maximum(cheapest - most_dropped, 0), np.minimum(cheapest + most_added, room)


def _split(counts: Array, least: Array, most: Array, missing: int) -> list[tuple[Array, Array]]:
    """The least and most counts of each child: two that divide the range of one candidate, or one if none has any."""
    undecided = most > least
    if not undecided.any():
        return [(least, most)]

    # Take the count with the largest fraction, or the largest count if all are whole. Priorities of the first kind are
    # above 1, and those of the second are below it.
    fractions = counts - np.floor(counts + _WHOLE_COUNT_TOLERANCE)
    priorities = np.where(fractions > _WHOLE_COUNT_TOLERANCE, 1 + fractions, counts / (missing + 1))
    priorities[~undecided] = -1
    slot = int(np.argmax(priorities))

    # The clip leaves each child at least one value of that count.
    rounded_up = np.ceil(counts[slot] - _WHOLE_COUNT_TOLERANCE)
    boundary = np.clip(rounded_up, least[slot] + 1, most[slot])
    lowered_most = most.copy()
    lowered_most[slot] = boundary - 1
    raised_least = least.copy()
    raised_least[slot] = boundary
    return [(least, lowered_most), (raised_least, most)]
