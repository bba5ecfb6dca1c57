"""What all searches over exact designs share: the criterion, the rules, the random numbers and the clock."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from .._support.checks import Array, Seed, as_count, as_indices, as_rng
from .._support.linalg import smallest
from .._support.runtime import Deadline
from ..errors import InputError
from ._adapter import as_exact
from ._criterion import ExactCriterion
from ._design import Design, design_of
from ._state import ALL, State, swapped
from .rules._rule_set import NOTHING, RuleSet, as_rules
from .rules._rules import default_rules

# The candidates that count as next to a point. On a square grid, these are the ring around it.
NEIGHBOURS = 8

# Takes the place of odds of zero in a division. Such candidates are then drawn last.
LEAST_ODDS = 1e-200

# One allowance in 3,000 is above this many times its mean, so moves further from the best are not given one.
_ALLOWANCE_TAIL = 8


class Neighbourhood(Protocol):
    """Moves beyond single swaps, for rules under which those get stuck."""

    # Whether the rules hold equalities, under which single swaps may not exist at all.
    has_equalities: bool

    def improved(self, search: "Search", state: State) -> State | None:
        """The state after one such move that lowers the score, or None."""

    def perturbed(self, search: "Search", design: Array) -> Array:
        """The design after one such move at random."""


@dataclass
class Search:
    """A criterion, its rules, and the running state of one search."""

    criterion: ExactCriterion
    rules: RuleSet
    rng: np.random.Generator
    deadline: Deadline
    # So many points at the start of a design never move.
    fixed: int = 0
    # Moves that the rules may refuse in one step before a descent ends. It is finite where asking them is slow.
    refusals: float = np.inf
    # Whether a swap that the rules' table does not block is sure to be permitted.
    trusts_tables: bool = True
    # What a descent tries when no single swap helps.
    wider: Neighbourhood | None = None
    # The work so far, in tables of swaps or sweeps over the design. Unlike seconds, this count can be repeated.
    steps: float = 0
    # The neighbours of each candidate that `around` was asked about.
    adjacent: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, criterion: object, rules: RuleSet | None, rng: Seed, time_limit: float | None) -> "Search":
        """A search from a public function's arguments."""
        deadline = Deadline(time_limit)
        if rules is None:
            exact = as_exact(criterion)
            rules = default_rules(exact)
        else:
            rules = as_rules(rules)
            exact = as_exact(criterion, rules.size, rules.site_coordinates)
        return cls(exact, rules, as_rng(rng), deadline)

    def start(self, start: int | ArrayLike | Design) -> State:
        """The state of a given design, once it is checked, or of a random one if `start` is a number of points."""
        if isinstance(start, Design) or np.ndim(getattr(start, "indices", start)) > 0:
            design = self.permitted(start, "start")
            self.check_size(len(design))
        else:
            n = self.check_size(as_count(start, "start"))
            design = self._random_design(n)
        return self.criterion.search_state(design)

    def _random_design(self, n: int) -> Array:
        """A permitted design that is drawn with the criterion's odds, if it has any and the rules let that succeed."""
        design = self.rules.random_design(n, self.rng)
        odds = self.criterion.traits.start_odds
        if odds is None:
            return design

        # Sorting exponential waiting times, whose rates are the odds, samples without replacement.
        waiting_times = self.rng.exponential(size=len(odds)) / np.maximum(odds, LEAST_ODDS)
        weighted_design = self.rules.completed(NOTHING, np.argsort(waiting_times), len(design))
        if len(weighted_design) == len(design) and self.rules.permits(weighted_design):
            return weighted_design
        return design

    def permitted(self, indices: object, name: str, *, whole: bool = True) -> Array:
        """The user's argument `name` as indices that keep the rules. Unless `whole`, more points will join them."""
        design = as_indices(indices, name, self.criterion.size)
        if self._rules_can_judge(design, whole):
            acceptable = self.rules.permits(design)
        else:
            acceptable = len(set(design.tolist())) == len(design)
        if not acceptable:
            raise InputError(f"{name} repeats a site or breaks the rules; give a design that rules.permits.")
        return design

    def _rules_can_judge(self, design: Array, whole: bool) -> bool:
        """Whether `rules.permits` has a say about this design, or part of one."""
        if len(design) == 0:
            return False
        if whole:
            return True
        # Rules that only judge whole designs, such as "two in the west", may refuse a part of a good one. They are
        # told from the others by having no table of blocked swaps.
        _, vouched = self.blocked(design, slice(1))
        return vouched

    def check_size(self, n: int) -> int:
        """Return n, unless no design of so few points has a finite value."""
        least = self.criterion.traits.least
        if n < least:
            raise InputError(
                f"n is {n}, but it takes {least} new point(s) to identify the trend or model. "
                "Ask for more, or simplify it."
            )
        return n

    def result(self, design: Array) -> Design:
        """The `Design` that the user gets for these indices."""
        return design_of(self.criterion, design, stopped_early=self.deadline.hit)

    @cached_property
    def usable(self) -> Array:
        """The (N,) mask of the candidates that the rules do not exclude from every design."""
        return self.rules.open_additions(NOTHING)

    def blocked(self, design: Array, positions: slice, columns: Array | slice = ALL) -> tuple[Array, bool]:
        """A new table of the swaps that are not to be made, and whether the rules vouch for all the others.

        If they do not, only swaps that would repeat a point are blocked, and `rules.permits` must see each move.
        """
        table = self.rules.blocked_swaps(design, positions, columns)
        if table is not None:
            return table, self.trusts_tables
        candidates = np.arange(self.rules.size)[columns]
        if self.rules.allows_repeats:
            return design[positions, None] == candidates, False
        in_design = np.isin(candidates, design)
        return np.tile(in_design, (len(design[positions]), 1)), False

    def swapped(self, state: State, position: int, column: int) -> Array:
        """The design after the move in one column of a point's row of scores.

        Here the columns are the candidates. A search whose moves are of another kind overrides this.
        """
        return swapped(state.indices, position, column)

    def substitutes(self, design: Array, position: int) -> Array:
        """The (N,) mask of the candidates that are not blocked from replacing one point."""
        table, _ = self.blocked(design, slice(position, position + 1))
        return ~table[0]

    def nearest(self, index: int, count: int) -> Array:
        """A usable candidate and the `count` usable ones nearest to it, in order; none if they have no places."""
        places = self.rules.site_coordinates
        if places is None:
            return NOTHING
        distances = cdist(places[[index]], places)[0]
        distances[~self.usable] = np.inf
        return smallest(distances, count + 1)

    def around(self, design: Array) -> Array:
        """A design's points and the usable candidates next to them, sorted."""
        indices = design.tolist()
        for index in indices:
            if index not in self.adjacent:
                self.adjacent[index] = self.nearest(index, NEIGHBOURS)
        neighbours = [self.adjacent[index] for index in indices]
        return np.unique(np.concatenate(neighbours))

    def choose(self, scores: Array, threshold: float, current: float) -> int | None:
        """The position in `scores` of the move to take, or None to stay at the `current` score.

        Each score is lowered by a random allowance, exponential with the threshold as its mean, and the least is taken
        if it is then no worse than the current one. For a single move this is the rule of Metropolis et al. (1953):
        a rise r is accepted with probability exp(-r / threshold).
        """
        if len(scores) == 0:
            return None
        least = scores.min()
        if least == np.inf and current < np.inf:
            return None

        contenders = (scores <= least + _ALLOWANCE_TAIL * threshold).nonzero()[0]
        lowered = scores[contenders] - self.rng.exponential(threshold, len(contenders))
        best = lowered.argmin()
        if lowered[best] <= current:
            return int(contenders[best])
        return None

    def grow(self, design: Array, n: int) -> State | None:
        """Complete a design greedily, by adding the best point until there are n. None if the rules leave no room."""
        state = self.criterion.search_state(design)
        state_class = type(state)
        while len(state.indices) < n:
            missing = n - len(state.indices)
            candidates = np.flatnonzero(self.rules.open_additions(state.indices, missing - 1))
            if len(candidates) == 0:
                return None
            if self.deadline.passed():
                # The caller needs n points whatever the time, so the rest are taken at random.
                completed = self.rules.completed(state.indices, self.rng.permutation(candidates), n)
                state = state.moved(completed)
                break

            self.steps += 1
            # Changing to the quicker kind of state, and back, is not worth it for the last two points.
            if missing > 2:
                state = state.for_additions()
            best = candidates[np.argmin(state.additions(candidates))]
            state = state.moved(np.append(state.indices, best))

        if type(state) is not state_class:
            # This turns a state for additions back into one that scores swaps.
            state = state.moved(state.indices)
        if len(state.indices) == n and self.rules.permits(state.indices):
            return state
        return None
