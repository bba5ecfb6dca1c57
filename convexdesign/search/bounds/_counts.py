"""The relaxed designs of one branch: real numbers of runs, in a box and under linear constraints."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array

# A row that is exceeded by no more than this is kept. The rows are scaled to be of order 1.
ROW_TOLERANCE = 1e-7


class RelaxedCounts(NamedTuple):
    """The vectors x of counts at k candidates with

        0 <= x <= room,    sum(x) = total,    rows @ x <= limits.

    The first two conditions are *the box*, over which a linear function is minimised by sorting. `room` is (k,) and
    `rows` is (m, k). A row must equal its limit where the (m,) mask `equal` is set.
    """

    room: Array
    total: int
    rows: Array | sparse.csc_array
    limits: Array
    equal: Array

    def cheapest(self, prices: Array) -> Array:
        """The counts in the box with the least `prices` @ x. They fill the cheapest candidates first."""
        order = prices.argsort()
        room = self.room[order]
        # What remains of the total when all the cheaper candidates are full.
        remaining = self.total - room.cumsum() + room
        counts = np.empty(len(prices))
        counts[order] = np.minimum(np.maximum(remaining, 0), room)
        return counts

    def fitted(self, counts: Array) -> Array:
        """Counts in the box that are close to these, which must not be negative."""
        counts = np.minimum(counts, self.room)
        missing = self.total - counts.sum()
        if missing <= 0:
            return counts * (self.total / counts.sum())

        # If they can take it, the candidates that are partly filled share what is missing, and zeros stay zeros.
        spare = self.room - counts
        intake = spare * counts / self.room
        if intake.sum() <= missing:
            intake = spare
        return counts + intake * (missing / intake.sum())

    def is_refuted_by(self, multipliers: Array) -> bool:
        """Whether all the counts in the box break this combination of the rows, which proves that none keep them."""
        if len(multipliers) == 0:
            return False
        prices = multipliers @ self.rows
        least_excess = prices @ self.cheapest(prices) - multipliers @ self.limits
        return bool(least_excess > ROW_TOLERANCE * np.abs(multipliers).sum())
