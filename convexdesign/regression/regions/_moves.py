"""The neighbours of a run: one factor changed, or several where a linear condition ties them."""

from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from ._region import Region

_OFFSETS = np.array([1, -1, 0.25, -0.25])  # Of a step. Two lengths let a search adapt it in half the rounds.
_HALVINGS = 36  # Bring a point within 1e-11 of a curved boundary.


class Moves:
    """Moves to other levels, where a range has the `levels` that are given; or by short steps in the ranges."""

    def __init__(self, region: Region, levels: Sequence[Array]) -> None:
        self.region, (directions, leads) = region, region.directions
        discrete = np.flatnonzero(~region.ranges)
        self._directions, self._leads = np.vstack([np.eye(len(levels))[discrete], directions]), np.r_[discrete, leads]
        self._discrete, self._counts = len(discrete), np.array([len(one) for one in levels])
        self._levels = np.full((len(levels), self._counts.max()), np.inf)
        for row, one in zip(self._levels, levels, strict=True):
            row[: len(one)] = one
        others = self._counts[self._leads] - 1
        self._which, self._turn = (
            np.repeat(np.arange(len(others)), others),
            np.array([i + 1 for k in others for i in range(k)], int),
        )
        self._anchor = region.sample.mean(axis=0)

    def around(self, points: Array, steps: Array | float | None = None) -> Array:
        """(k, K, d) runs of the region. `steps` are shares of the ranges. A move that is not possible stays put."""
        region, which, turn = self.region, self._which, self._turn
        if steps is not None:
            which, turn = which[kept := which < self._discrete], turn[kept]
        leads, nearest = self._leads[which], np.abs(points[:, :, None] - self._levels).argmin(axis=2)
        ends = self._levels[leads, (nearest[:, leads] + turn) % self._counts[leads]]
        if steps is not None:
            more = np.repeat(np.arange(self._discrete, len(self._leads)), len(_OFFSETS))
            lengths = np.resize(_OFFSETS, len(more)) * (region.high - region.low)[self._leads[more]]
            ends = np.c_[ends, points[:, self._leads[more]] + np.reshape(steps, (-1, 1)) * lengths]
            leads = self._leads[which := np.r_[which, more]]
        ends, trials = (
            np.clip(ends, region.low[leads], region.high[leads]),
            np.repeat(points[:, None], len(which), axis=1),
        )
        if len(region.where.rows):
            back, forth = (one[:, which] for one in region.reach(points, self._directions))
            wanted = ends - points[:, leads]
            lengths = np.where(which < self._discrete, wanted, np.clip(wanted, back, forth))
            trials += lengths[:, :, None] * self._directions[which]
            ends = np.where(lengths == wanted, ends, points[:, leads] + lengths)
        trials[:, np.arange(len(which)), leads] = ends
        if not region.constrained:
            return trials
        flat, homes = region.balanced(trials.reshape(-1, points.shape[1])), np.repeat(points, len(which), axis=0)
        if (outside := ~region.permits(flat)).any():
            flat[outside] = self._drawn_in(flat[outside], homes[outside])
        return flat.reshape(trials.shape)

    def _drawn_in(self, trials: Array, homes: Array) -> Array:
        """Onto the boundary, towards the middle if that is inside, so that runs can slide along it; else homewards."""
        region = self.region
        inner = region.balanced(np.where(region.ranges, self._anchor, trials))
        inner = np.where(region.permits(inner)[:, None], inner, homes)
        outer = np.where(region.ranges | (inner == trials).all(axis=1, keepdims=True), trials, inner)
        for _ in range(_HALVINGS * region.ranges.any()):
            inside = region.permits(middle := (inner + outer) / 2)[:, None]
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        return inner
