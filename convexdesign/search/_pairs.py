"""Pairs of swaps: one that breaks a linear constraint, and one that mends it.

Under an equality no single swap may be possible, and along a tight budget none that helps. Quotas on disjoint sets
need no pairs: a pair is then two swaps that each stay within one set.
"""

import numpy as np

from .._support.checks import Array
from .._support.linalg import smallest
from ._search import Search
from ._state import ALL, State, score_to_beat, swapped
from .rules._counts import Counts
from .rules._rows import CountRows, row_heights

# First swaps for each run that a step follows up with a table of second ones.
_TRIES_PER_RUN = 2

# Finding that no second swap mends a first one costs about this share of a table. Scoring those that do costs a table.
_LOOK_STEPS = 0.25

# A step looks at this many first swaps for each one that it may follow up, and a perturbation at so many in all.
_LOOKS = 30


def needs_pairs(rows: CountRows) -> bool:
    """Whether single swaps may fail to connect the designs that keep these rows."""
    matrix = rows.matrix
    if matrix.nnz == 0:
        return False
    entries_per_row = np.diff(matrix.indptr)
    uneven = np.abs(matrix.data) != np.repeat(row_heights(matrix), entries_per_row)
    mixed_signs = np.abs(matrix.sum(axis=1)) < abs(matrix).sum(axis=1)
    if uneven.any() or mixed_signs.any():
        return True
    equalities_per_candidate = np.bincount(matrix[rows.equal].indices, minlength=1)
    return bool(equalities_per_candidate.max() > 1)


class Pairs:
    """The `Neighbourhood` of such pairs, for the linear part `counts` of a search's rules."""

    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        self.has_equalities = bool(counts.rows.equal.any())

    def _first_swaps(self, design: Array) -> Array:
        """The table of the swaps that only a wide row forbids."""
        blocked = self.counts.blocked_swaps(design, ALL, ALL)
        return blocked & ~self.counts.blocked_by_bounds(design, ALL, ALL)

    def _blocked_seconds(self, design: Array, position: int, halfway: Array) -> Array:
        """The swaps that do not mend the first one. Undoing it, or moving its run again, is no pair."""
        blocked = self.counts.blocked_swaps(halfway, ALL, ALL)
        blocked[position] = True
        blocked[:, design[position]] = True
        return blocked

    def improved(self, search: Search, state: State) -> State | None:
        design = state.indices
        first_swaps = self._first_swaps(design)
        scores = np.where(first_swaps, state.swaps(ALL, ALL, ~first_swaps), np.inf).ravel()
        goal = score_to_beat(state)
        # Along a budget, one of the two swaps gains by itself. Under an equality, both may lose.
        hopeful = int(np.count_nonzero(scores < (np.inf if self.has_equalities else goal)))

        tries = _TRIES_PER_RUN * len(design)
        for entry in smallest(scores, min(_LOOKS * tries, hopeful)):
            position, candidate = divmod(int(entry), self.counts.size)
            halfway = swapped(design, position, candidate)
            blocked = self._blocked_seconds(design, position, halfway)
            if blocked.all():
                search.steps += _LOOK_STEPS
                continue
            search.steps += 1
            better = _best_second_swap(search, state.moved(halfway), blocked, goal)
            if better is not None:
                return better
            tries -= 1
            if tries == 0 or search.deadline.passed():
                break
        return None

    def perturbed(self, search: Search, design: Array) -> Array:
        first_swaps = np.flatnonzero(self._first_swaps(design))
        if len(first_swaps) == 0:
            return design
        for entry in search.rng.choice(first_swaps, _LOOKS):
            position, candidate = divmod(int(entry), self.counts.size)
            halfway = swapped(design, position, candidate)
            second_swaps = np.argwhere(~self._blocked_seconds(design, position, halfway))
            if len(second_swaps) > 0:
                second_position, second_candidate = second_swaps[search.rng.integers(len(second_swaps))]
                return swapped(halfway, second_position, second_candidate)
        return design


def _best_second_swap(search: Search, halfway: State, blocked: Array, goal: float) -> State | None:
    """The state after the best swap that is not blocked, if it is permitted and scores below the goal."""
    columns = np.flatnonzero(~blocked.all(axis=0))
    blocked = blocked[:, columns]
    scores = np.where(blocked, np.inf, halfway.swaps(ALL, columns, blocked))
    position, column = np.unravel_index(scores.argmin(), scores.shape)
    if not scores[position, column] < goal:
        return None
    trial = swapped(halfway.indices, int(position), columns[column])
    if not search.rules.permits(trial):
        return None
    moved = halfway.moved(trial)
    return moved if moved.score < goal else None
