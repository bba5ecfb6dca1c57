"""The state of a search over exact designs, and the moves that do not lower the score by themselves."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from .._support.checks import Array, Seed, as_count, as_indices, as_rng
from .._support.linalg import row_squares, smallest
from .._support.runtime import Deadline
from ..errors import InputError
from ._criterion import ALL, ExactCriterion, State, as_exact
from ._design import Design, design_of
from .rules._rule_set import NOTHING, RuleSet, as_rules
from .rules._rules import default_rules

_ROUNDING = 1e-11  # A fall of the score by this share of its scale is no improvement, or searches could cycle.
_TAIL = 8  # One allowance in 3,000 is above this many times its mean, so moves further from the best get none.
NEIGHBOURS = 8
_SHAKES = 0.35  # The share of kicks that shake a cluster; the others send one or two points anywhere.
_DRAWS = 20  # Tries at a kick, when the rules cannot say beforehand which are permitted.


class Neighbourhood(Protocol):
    """Moves beyond single swaps, for where those are stuck."""

    def improved(self, search: "Search", state: State) -> State | None: ...

    def kicked(self, search: "Search", design: Array) -> Array: ...


@dataclass
class Search:
    """A criterion, its rules, and the state of one search. The first `fixed` points of a design never move."""

    criterion: ExactCriterion
    rules: RuleSet
    rng: np.random.Generator
    deadline: Deadline
    fixed: int = 0
    refusals: float = np.inf  # Moves that the rules may refuse in one step before a descent ends.
    wider: Neighbourhood | None = None
    steps: float = 0  # Tables of swaps, or sweeps over the design, so far.
    adjacent: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, criterion: Any, rules: Any, rng: Seed, time_limit: float | None) -> "Search":
        """A search from a public function's arguments."""
        deadline = Deadline(time_limit)
        if rules is None:
            return cls(exact := as_exact(criterion), default_rules(exact), as_rng(rng), deadline)
        return cls(as_exact(criterion, as_rules(rules).size, rules.site_coordinates), rules, as_rng(rng), deadline)

    def start(self, start: Any) -> State:
        """A checked design from indices, or a random one from a number of points."""
        if np.ndim(getattr(start, "indices", start)) == 0 and not isinstance(start, Design):
            design = self.rules.random_design(self.check_size(as_count(start, "start")), self.rng)
            if (odds := self.criterion.traits.start_odds) is not None:
                order = np.argsort(self.rng.exponential(size=len(odds)) / np.maximum(odds, 1e-200))
                drawn = self.rules.completed(NOTHING, order, len(design))
                design = drawn if len(drawn) == len(design) and self.rules.permits(drawn) else design
        else:
            self.check_size(len(design := self.permitted(start, "start")))
        return self.criterion.search_state(design)

    def permitted(self, indices: Any, name: str, *, whole: bool = True) -> Array:
        design = as_indices(indices, name, self.criterion.size)
        # Rules that only judge whole designs, such as "two in the west", may refuse a part of a good one.
        judged = len(design) and (whole or self.blocked(design, slice(1))[1])
        if not (self.rules.permits(design) if judged else len(set(design.tolist())) == len(design)):
            raise InputError(f"{name} repeats a site or breaks the rules; give a design that rules.permits.")
        return design

    def check_size(self, n: int) -> int:
        if n < (least := self.criterion.traits.least):
            raise InputError(
                f"n is {n}, but it takes {least} new point(s) to identify the trend or model. "
                "Ask for more, or simplify it."
            )
        return n

    def result(self, design: Array) -> Design:
        return design_of(self.criterion, design, stopped_early=self.deadline.hit)

    @cached_property
    def usable(self) -> Array:
        return self.rules.open_additions(NOTHING)

    def blocked(self, design: Array, positions: slice, columns: Array | slice = ALL) -> tuple[Array, bool]:
        """Which swaps are not to be made, and whether the rules vouch for the others."""
        if (table := self.rules.blocked_swaps(design, positions, columns)) is not None:
            return table, True
        return np.tile(np.isin(np.arange(self.rules.size)[columns], design), (len(design[positions]), 1)), False

    def swapped(self, state: State, position: int, column: int) -> Array:
        """The design after the move in one column of a point's row of scores."""
        return swapped(state.indices, position, column)

    def substitutes(self, design: Array, position: int) -> Array:
        return ~self.blocked(design, slice(position, position + 1))[0][0]

    def nearest(self, index: int, count: int) -> Array:
        if (places := self.rules.site_coordinates) is None:
            return NOTHING
        return smallest(np.where(self.usable, cdist(places[[index]], places)[0], np.inf), count + 1)

    def around(self, design: Array) -> Array:
        """The usable candidates next to a design's points."""
        for index in set(design.tolist()) - self.adjacent.keys():
            self.adjacent[index] = self.nearest(index, NEIGHBOURS)
        return np.unique(np.concatenate([self.adjacent[index] for index in design.tolist()]))

    def choose(self, scores: Array, threshold: float, current: float) -> int | None:
        """The rule by which every search takes one of some moves, or none (Metropolis et al. 1953).

        Each move's score is eased by a random allowance whose mean is the threshold, and the least is taken if it
        is then no worse than the `current` score.
        """
        if not len(scores) or (least := scores.min()) == np.inf > current:
            return None
        near = (scores <= least + _TAIL * threshold).nonzero()[0]
        eased = scores[near] - self.rng.exponential(threshold, len(near))
        return int(near[best]) if eased[best := eased.argmin()] <= current else None

    def kick(self, design: Array) -> Array | None:
        """A permitted random change that descent is unlikely to undo, if one is found."""
        for _ in range(1 if self.refusals < np.inf else _DRAWS):
            kicked = self._kicked(design.copy())
            if self.rules.permits(kicked := kicked if self.wider is None else self.wider.kicked(self, kicked)):
                return kicked
        return None

    def _kicked(self, design: Array) -> Array:
        rng, movable, reach = self.rng, np.arange(self.fixed, len(design)), None
        if self.rules.site_coordinates is not None and rng.random() < _SHAKES:
            places = self.rules.site_coordinates[design[movable]]
            positions = movable[
                smallest(row_squares(places - places[rng.integers(len(places))]), int(rng.integers(2, 9)))
            ]
            reach = max(6, int(self.usable.sum() / len(design) * rng.uniform(0.1, 0.6)))
        else:
            positions = rng.permutation(movable)[: rng.integers(1, 3)]
        for position in positions:
            free = self.substitutes(design, position)
            options = (
                np.flatnonzero(free) if reach is None else (near := self.nearest(design[position], reach))[free[near]]
            )
            if len(options):
                design[position] = options[rng.integers(len(options))]
        return design

    def grow(self, design: Array, n: int) -> State | None:
        """Add the best point again and again, up to n; None if the rules leave no room."""
        kind = type(state := self.criterion.search_state(design))
        while (missing := n - len(state.indices)) > 0:
            if not len(columns := np.flatnonzero(self.rules.open_additions(state.indices, missing - 1))):
                return None
            if self.deadline.passed():
                state = state.moved(self.rules.completed(state.indices, self.rng.permutation(columns), n))
                break
            self.steps += 1
            state = state._for_additions() if missing > 2 else state
            state = state.moved(np.append(state.indices, columns[np.argmin(state.additions(columns))]))
        state = state if type(state) is kind else state.moved(state.indices)
        return state if len(state.indices) == n and self.rules.permits(state.indices) else None


def below(state: State | None) -> float:
    """The score under which a design counts as better."""
    return np.inf if state is None or state.score == np.inf else state.score - _ROUNDING * state.scale


def swapped(design: Array, positions: Array | int, candidates: Array | int) -> Array:
    trial = design.copy()
    trial[positions] = candidates
    return trial
