"""The candidates, and the members of each family, that a subproblem holds."""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import smallest
from ...compiling import Multipliers, Outline
from ...subproblems import LARGEST
from ._lagrangian import Point

_ALL = 150  # So few candidates are all in the working set.
ROOM = 40  # Candidates that a round adds at least; so few members of a family are all watched.
_GROWTH = 3  # A round adds this many times the candidates that the last one took up.
_WATCHED = 10  # Members that a round adds at least.


class WorkingSet:
    def __init__(self, outline: Outline) -> None:
        self.outline, self.room, self.columns = outline, ROOM, np.zeros(0, np.intp)
        self.lower, self.upper = outline.lower[: outline.size], outline.upper[: outline.size]
        self.movable = self.lower < self.upper
        self.members = self._broken = [np.zeros(0, np.intp) for _ in outline.pieces]

    def _gains(self, x: Array, slope: Array) -> Array:
        """How much each weight would gain by leaving its bound."""
        return np.where(x == self.outline.upper, slope, -slope)[: self.outline.size]

    def renew(self, point: Point, slope: Array, multipliers: Multipliers) -> None:
        self.columns = self._columns(point.x, slope, priced=bool(multipliers.rows.any()))
        self.members = []
        for piece, values, dual, broken in zip(
            self.outline.pieces, point.members, multipliers.pieces, self._broken, strict=True
        ):
            if len(values) <= ROOM:
                self.members.append(np.arange(len(values)))
                continue
            active = np.flatnonzero(dual > 1e-9 * dual.max())
            highest = promising(values - point.x[piece.level], max(_WATCHED, len(active)))
            self.members.append(np.unique(np.concatenate([active, broken, highest])))

    def _columns(self, x: Array, slope: Array, priced: bool) -> Array:
        """The weights off their bounds, and at each bound the most promising of those that rest there."""
        v, gains = x[: self.outline.size], self._gains(x, slope)
        if len(v) <= _ALL or self.outline.separable:
            return np.flatnonzero(self.movable)
        chosen = [inside := np.flatnonzero((v > self.lower) & (v < self.upper))]
        spare = max((LARGEST - len(inside)) // 4, ROOM)
        for resting in (np.flatnonzero((v == side) & self.movable) for side in (self.lower, self.upper)):
            chosen.append(resting[promising(gains[resting], min(self.room, spare), every=not priced)])
        if self.outline.pieces or not self.outline.dense.all():
            # Multipliers of a kink are not unique, and those of a smaller set would bring the same columns back.
            earlier = np.setdiff1d(self.columns, inside, assume_unique=True)
            chosen.append(earlier[smallest(-gains[earlier], min(len(inside) + 2 * ROOM, spare))])
        return np.unique(np.concatenate(chosen))

    def widen(self, x: Array, ray: Array | None) -> bool:
        """Double the columns, along the slope of a ray if there is one. False if all are in already."""
        if not len(outside := np.setdiff1d(np.flatnonzero(self.movable), self.columns)):
            return False
        gains = np.zeros(len(outside)) if ray is None else self._gains(x, ray)[outside]
        self.columns = np.union1d(self.columns, outside[promising(gains, max(len(self.columns), ROOM), every=True)])
        return True

    def learn(self, before: Array, target: Array, reached: Point | None) -> None:
        """From a whole step, whether or not it is taken: how fast to grow, and which members it breaks."""
        resting = (before == self.outline.lower) | (before == self.outline.upper)
        self.room = max(ROOM, _GROWTH * int(np.count_nonzero((target != before)[resting])))
        if reached is not None:
            pairs = zip(self.outline.pieces, reached.members, strict=True)
            self._broken = [promising(values - target[piece.level], _WATCHED) for piece, values in pairs]


def promising(gains: Array, room: int, *, every: bool = False) -> Array:
    """The best, and an even sample of the others that gain, or of `every` one: the best crowd around one peak."""
    others = np.arange(len(gains)) if every else np.flatnonzero(gains > 0)
    return np.union1d(smallest(-gains, room), others[:: len(others) // (room // 2) + 1])
