"""The candidates, and the members of each family, that a subproblem holds.

At an optimum most weights rest at a bound, and most members of a maximum are slack. A subproblem leaves those out.
Each round brings in the weights whose reduced cost promises most (column generation), and the members that are nearest
to their level (constraint generation).
"""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import smallest
from ...compiling import Multipliers, Outline
from ...subproblems import MAX_DENSE_UNKNOWNS
from ._functions import Point

# Up to so many candidates, or members of a family, a subproblem is cheap with all of them.
FEW_CANDIDATES = 150
_FEW_MEMBERS = 40

# A round brings in at least this many candidates from each bound, and this many members of each family.
LEAST_NEW_COLUMNS = 40
_LEAST_NEW_MEMBERS = 10

# A round brings in this many times the candidates that the last step took up, so a large support is reached quickly.
_COLUMN_GROWTH = 3

# A member whose share is below this part of the largest has only what an interior-point method leaves everywhere.
_ACTIVE_MEMBER_SHARE = 1e-9


class WorkingSet:
    """The candidates in `columns`, and for each piece the `members` whose tangents a subproblem holds."""

    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        self.columns = np.zeros(0, np.intp)
        self.members = [np.zeros(0, np.intp) for _ in outline.pieces]
        self._lower = outline.lower[: outline.size]
        self._upper = outline.upper[: outline.size]
        self._is_movable = self._lower < self._upper
        # What the last full step showed: how many candidates to bring in, and which members it broke or came near to.
        self._new_columns = LEAST_NEW_COLUMNS
        self._broken_members = [np.zeros(0, np.intp) for _ in outline.pieces]

    def renew(self, point: Point, gradient: Array, multipliers: Multipliers) -> None:
        """Choose the columns and members for a round, from the Lagrangian's gradient at this point."""
        self.columns = self._chosen_columns(point.x, gradient, has_prices=bool(multipliers.rows.any()))
        self.members = []
        pieces = zip(self.outline.pieces, point.member_values, multipliers.pieces, self._broken_members, strict=True)
        for piece, values, shares, broken in pieces:
            if len(values) <= _FEW_MEMBERS:
                self.members.append(np.arange(len(values)))
                continue
            active = np.flatnonzero(shares > _ACTIVE_MEMBER_SHARE * shares.max())
            excesses = values - point.x[piece.level]
            highest = _most_promising(excesses, max(_LEAST_NEW_MEMBERS, len(active)))
            self.members.append(np.unique(np.concatenate([active, broken, highest])))

    def _gains(self, x: Array, gradient: Array) -> Array:
        """The rate at which each weight would lower the function by leaving its bound."""
        gains = np.where(x == self.outline.upper, gradient, -gradient)
        return gains[: self.outline.size]

    def _chosen_columns(self, x: Array, gradient: Array, has_prices: bool) -> Array:
        """The weights off their bounds, and at each bound the most promising of those that rest there.

        Until the rows have multipliers (`has_prices`), the gains lack their part, and their signs mean nothing.
        """
        outline = self.outline
        v = x[: outline.size]
        # A separable part, such as the entropy, usually keeps every weight off its bounds.
        if len(v) <= FEW_CANDIDATES or outline.separable:
            return np.flatnonzero(self._is_movable)

        gains = self._gains(x, gradient)
        inside = np.flatnonzero((v > self._lower) & (v < self._upper))
        chosen = [inside]
        # The groups below share what a dense factorisation has left.
        max_group = max((MAX_DENSE_UNKNOWNS - len(inside)) // 4, LEAST_NEW_COLUMNS)
        for bound in (self._lower, self._upper):
            resting = np.flatnonzero((v == bound) & self._is_movable)
            entering = _most_promising(gains[resting], min(self._new_columns, max_group), sample_all=not has_prices)
            chosen.append(resting[entering])

        if outline.pieces or not outline.dense.all():
            # At a kink the multipliers are not unique, and those of a smaller set would only bring the dropped columns
            # back. So the best of the earlier columns stay.
            earlier = np.setdiff1d(self.columns, inside, assume_unique=True)
            staying = min(len(inside) + 2 * LEAST_NEW_COLUMNS, max_group)
            chosen.append(earlier[smallest(-gains[earlier], staying)])
        return np.unique(np.concatenate(chosen))

    def widen(self, x: Array, ray_gradient: Array | None) -> bool:
        """About double the columns, after a subproblem found no feasible point. False if all are in already.

        `ray_gradient` is that of the constraints under multipliers that contradict them on the present columns. The
        weights that lower it most are the ones that could end the contradiction.
        """
        outside = np.setdiff1d(np.flatnonzero(self._is_movable), self.columns)
        if len(outside) == 0:
            return False
        if ray_gradient is None:
            gains = np.zeros(len(outside))
        else:
            gains = self._gains(x, ray_gradient)[outside]
        entering = _most_promising(gains, max(len(self.columns), LEAST_NEW_COLUMNS), sample_all=True)
        self.columns = np.union1d(self.columns, outside[entering])
        return True

    def learn_from_step(self, before: Array, target: Array, reached: Point | None) -> None:
        """Note how many weights the full step to `target` takes off their bounds, and which members it breaks.

        This holds whether or not the step is taken. `reached` has the values at the target, if they are finite.
        """
        was_resting = (before == self.outline.lower) | (before == self.outline.upper)
        taken_up = int(np.count_nonzero((target != before)[was_resting]))
        self._new_columns = max(LEAST_NEW_COLUMNS, _COLUMN_GROWTH * taken_up)
        if reached is None:
            return
        self._broken_members = []
        for piece, values in zip(self.outline.pieces, reached.member_values, strict=True):
            self._broken_members.append(_most_promising(values - target[piece.level], _LEAST_NEW_MEMBERS))


def _most_promising(gains: Array, count: int, *, sample_all: bool = False) -> Array:
    """The positions of the `count` largest gains, and of an even sample of about half as many positive ones.

    The best crowd around one peak, and the sample finds the other peaks. With `sample_all` it ignores the signs.
    """
    if sample_all:
        population = np.arange(len(gains))
    else:
        population = np.flatnonzero(gains > 0)
    stride = len(population) // (count // 2) + 1
    return np.union1d(smallest(-gains, count), population[::stride])
