"""Pairs of swaps: one that breaks a linear constraint, and one that mends it."""

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import smallest
from .._search import Search
from .._state import ALL, State, score_to_beat, swapped
from ._runs import Counts

_TRIES = 2  # First swaps for each run that a step follows up.
_LOOK = 0.25  # What looking for the swaps that mend one counts for, in tables; scoring those few counts fourfold.
_DRAWS = 30  # First swaps that a kick tries before it gives up.


class Pairs:
    """The neighbourhood that moves under an equality, or along a tight budget, where no single swap can."""

    def __init__(self, rules: Counts) -> None:
        self.rules = rules

    def _firsts(self, design: Array) -> Array:
        """The swaps that only a wider row forbids."""
        counts = np.bincount(design, minlength=self.rules.size)
        return self.rules.blocked_swaps(design, ALL, ALL) & ~self.rules.beyond_bounds(counts, design)

    def _seconds(self, design: Array, position: int, broken: Array) -> Array:
        """What is blocked after a first swap; undoing it, or moving its run again, is no pair."""
        blocked = self.rules.blocked_swaps(broken, ALL, ALL)
        blocked[position] = blocked[:, design[position]] = True
        return blocked

    def improved(self, search: Search, state: State) -> State | None:
        design, firsts = state.indices, self._firsts(state.indices)
        table = np.where(firsts, state.swaps(ALL, ALL, ~firsts), np.inf).ravel()
        tries, goal = _TRIES * len(design), score_to_beat(state)
        # Along a budget, one of the two swaps gains by itself. Under an equality, both may lose.
        hopeful = table < (np.inf if len(self.rules.equalities) else goal)
        for entry in smallest(table, min(_DRAWS * tries, int(hopeful.sum()))):
            position, candidate = divmod(int(entry), self.rules.size)
            if (blocked := self._seconds(design, position, broken := swapped(design, position, candidate))).all():
                search.steps += _LOOK
                continue
            search.steps, tries, columns = search.steps + 4 * _LOOK, tries - 1, np.flatnonzero(~blocked.all(axis=0))
            halfway = state.moved(broken)
            scores = np.where(blocked[:, columns], np.inf, halfway.swaps(ALL, columns, blocked[:, columns]))
            row, column = np.unravel_index(scores.argmin(), scores.shape)
            trial = swapped(broken, int(row), columns[column])
            if scores[row, column] < goal and self.rules.permits(trial) and (new := halfway.moved(trial)).score < goal:
                return new
            if not tries or search.deadline.passed():
                break
        return None

    def perturbed(self, search: Search, design: Array) -> Array:
        firsts = np.flatnonzero(self._firsts(design))
        for entry in search.rng.choice(firsts, _DRAWS) if len(firsts) else []:
            position, candidate = divmod(int(entry), self.rules.size)
            broken = swapped(design, position, candidate)
            if len(seconds := np.argwhere(~self._seconds(design, position, broken))):
                return swapped(broken, *seconds[search.rng.integers(len(seconds))])
        return design
