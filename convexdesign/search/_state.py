"""One design during a search, with the scores of the moves from it.

A *swap* replaces the point at one *position* of a design by another candidate. The scores after all swaps form the
(n, N) *table of swaps*, with a row for each position and a column for each candidate.
"""

import reprlib
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ..errors import InputError
from ._values import value_of

if TYPE_CHECKING:
    from ._criterion import ExactCriterion

# All the rows, or all the columns, of a table of swaps.
ALL = slice(None)

# What `State.scoring` may be.
SCORINGS = ("values", "rows", "table", "columns")

# A change of the score by this share of its scale is put down to rounding. Counted as a gain, it could make a
# search cycle among equally good designs.
_SCORE_ROUNDING = 1e-11


class State:
    """One design during a search: its (n,) `indices`, its `score`, and the scores of the moves from it.

    A score orders designs of one size as the value does. This class works from the criterion's `value` and
    `swap_values`; a subclass keeps a factorisation instead. `scoring` says what is cheap: nothing but single
    "values", the "rows" of the table of swaps, the whole "table", or also some of its "columns". `exact_swaps`
    promises that every entry of a table is exact, which makes sums with other criteria and limits quick.
    """

    scoring = "values"
    exact_swaps = False

    def __init__(self, criterion: "ExactCriterion", indices: Array) -> None:
        self.criterion = criterion
        self.indices = indices

    @cached_property
    def score(self) -> float:
        """What a search lowers."""
        # A user's function gets a copy, which it is free to change.
        return value_of(self.criterion, self.indices.copy())

    @property
    def scale(self) -> float:
        """What changes of the score are relative to."""
        return abs(self.score)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """A new table of the scores after each of some points is replaced by each of some candidates.

        Entries that are `blocked` are never read. Of a table with several rows, only the least entry of each
        must be exact, and only if it is below `score`.
        """
        table = np.full(blocked.shape, np.inf)
        candidates = np.arange(self.criterion.size)[columns]
        for row, column in np.argwhere(~blocked).tolist():
            trial = self.indices.copy()
            # A slice gives a view, so this writes into the trial.
            trial[positions][row] = candidates[column]
            table[row, column] = self.moved(trial).score
        return table

    def promising_swaps(self, columns: Array | slice, blocked: Array) -> Array | None:
        """A mask like `blocked`, for all the points, of the few swaps that are worth scoring; None for no opinion.

        It serves a state whose whole table is not exact, where it is combined with others.
        """
        return None

    def additions(self, columns: Array) -> Array:
        """The scores after adding each of these candidates."""
        scores = []
        for candidate in columns:
            larger = np.append(self.indices, candidate)
            scores.append(self.moved(larger).score)
        return np.array(scores)

    def joint_additions(self, groups: Array) -> Array | None:
        """The (g,) scores after adding each row of (g, r) candidates at once; None if there is no formula for it."""
        return None

    def addition_limits(self, columns: Array) -> tuple[Array, Array, Array]:
        """The scores after each addition, then lower and upper limits on what they would be without rounding."""
        scores = self.additions(columns)
        return scores, scores, scores

    def for_additions(self) -> "State":
        """A state of the same design that is quicker for a run of additions, but need not score swaps.

        If it is of another class, then moving it to its own indices gives a state that scores swaps again.
        """
        return self

    def moved(self, indices: Array) -> "State":
        """The state of a design that differs from this one in a few points."""
        return type(self)(self.criterion, indices)

    def odds(self, position: int) -> Array | None:
        """The (N,) odds of each candidate as a random substitute for one point; None for equal odds."""
        return None


class TabulatedState(State):
    """The state of a criterion that has its own `swap_values`."""

    scoring = "table"
    exact_swaps = True

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """The criterion's own table, checked, since it may be a user's."""
        # `swap_values` gives all the rows or none, so fewer rows are computed value by value.
        if len(blocked) < len(self.indices):
            return super().swaps(positions, columns, blocked)

        returned = self.criterion.swap_values(self.indices.copy())
        shape = (len(blocked), self.criterion.size)
        try:
            table = np.array(returned, float)
        except (TypeError, ValueError):
            raise InputError(f"swap_values returned {reprlib.repr(returned)}; return {shape} numbers.") from None
        if table.shape != shape:
            raise InputError(f"swap_values returned shape {table.shape}; it must be {shape}.")
        # `argmin` would take a NaN for the best swap.
        table[np.isnan(table)] = np.inf
        return table[:, columns]


def score_to_beat(state: State) -> float:
    """The score under which a design counts as better than this one."""
    if state.score == np.inf:
        return np.inf
    return state.score - _SCORE_ROUNDING * state.scale


def swapped(design: Array, positions: Array | int, candidates: Array | int) -> Array:
    """A copy of the design with these candidates at these positions."""
    trial = design.copy()
    trial[positions] = candidates
    return trial
