"""The polytope that the factors' limits and the linear conditions cut out.

It is the set of x with low <= x <= high, A x = b and C x <= e. Only the ranges among the d factors can be varied
continuously, so they alone are used to meet the equalities and to move.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import independent_rows
from ._where import Where

# A floor for divisors such as the width of a factor with one level. It turns 0 / 0 into 0.
LEAST_DIVISOR = 1e-300

# An entry of a direction below this is what rounding has left of an exact zero.
_NEGLIGIBLE_ENTRY = 1e-12

# A direction runs along a face if its rate towards the face is below this share of the rate's terms.
_PARALLEL_RATE = 1e-12


class Elimination(NamedTuple):
    """The equalities, solved for p of the ranges: adding x @ `matrix` + `offset` to x[`pivots`] meets them."""

    pivots: Array  # (p,)
    matrix: Array  # (d, p)
    offset: Array  # (p,)


class Directions(NamedTuple):
    """K directions in which a run can move."""

    vectors: Array  # (K, d)
    leads: Array  # (K,): the first factor that each changes. Its entry in the vector is 1.


class Polytope:
    """The linear part of a region. `low`, `high` and the mask `ranges` have one entry for each factor."""

    def __init__(self, low: Array, high: Array, ranges: Array, where: Where) -> None:
        self._low = low
        self._high = high
        self._ranges = ranges
        self._where = where

    @cached_property
    def _elimination(self) -> Elimination:
        """Solve the equalities for some of the ranges, which QR with column pivoting picks."""
        rows = self._where.rows[self._where.equal]
        limits = self._where.limits[self._where.equal]
        # Scaled by the widths, the choice does not depend on units, and falls on the ranges with the most room.
        scaled = rows * np.where(self._ranges, self._high - self._low, 0.0)
        if not scaled.any():
            return Elimination(np.zeros(0, np.intp), np.zeros((len(self._low), 0)), np.zeros(0))

        row_sizes = np.abs(scaled).max(axis=1, keepdims=True)
        independent = independent_rows(scaled / np.maximum(row_sizes, LEAST_DIVISOR))
        _, _, column_order = linalg.qr(scaled[independent], pivoting=True)
        pivots = column_order[: len(independent)]

        # With P for the pivots' columns of A, the correction is inv(P) (b - A x).
        inverse = np.linalg.inv(rows[independent][:, pivots])
        matrix = -(inverse @ rows[independent]).T
        offset = inverse @ limits[independent]
        return Elimination(pivots, matrix, offset)

    def balanced(self, points: Array) -> Array:
        """The (k, d) points, with some ranges changed to meet the equalities, and then clipped to the limits."""
        pivots, matrix, offset = self._elimination
        if len(pivots):
            points = points.copy()
            points[:, pivots] += points @ matrix + offset
        return np.clip(points, self._low, self._high)

    @cached_property
    def directions(self) -> Directions:
        """The distinct directions along an axis or along a linear condition, each corrected to keep the equalities."""
        pivots, matrix, _ = self._elimination
        vectors = []
        leads = []
        seen = set()
        for direction in self._uncorrected_directions():
            direction[pivots] += direction @ matrix
            direction[np.abs(direction) < _NEGLIGIBLE_ENTRY] = 0
            if not direction.any():
                continue
            lead = int(np.flatnonzero(direction)[0])
            direction /= direction[lead]
            # Single precision hides differences of rounding, and adding zero turns -0.0 into 0.0.
            fingerprint = (direction.astype(np.float32) + 0).tobytes()
            if fingerprint not in seen:
                seen.add(fingerprint)
                vectors.append(direction)
                leads.append(lead)
        return Directions(np.reshape(vectors, (-1, len(self._low))), np.array(leads, np.intp))

    def _uncorrected_directions(self) -> list[Array]:
        """The axis of each range, and each trade between two ranges that leaves a linear condition's value alone."""
        axes = np.eye(len(self._low))
        directions = [axes[column].copy() for column in np.flatnonzero(self._ranges)]
        for row in self._where.rows:
            involved = np.flatnonzero((row != 0) & self._ranges)
            for first, second in combinations(involved, 2):
                directions.append(axes[first] - axes[second] * row[first] / row[second])
        return directions

    def reach(self, points: Array, directions: Array) -> tuple[Array, Array]:
        """The least and the greatest t, both (k, K), for which each point + t * direction is in the polytope.

        This is the ratio test of linear programming. The directions must keep the equalities.
        """
        # All faces, as normals @ x <= limits.
        axes = np.eye(len(self._low))
        inequalities = ~self._where.equal
        normals = np.vstack([axes, -axes, self._where.rows[inequalities]])
        limits = np.r_[self._high, -self._low, self._where.limits[inequalities]]
        slacks = np.maximum(limits - points @ normals.T, 0)

        # A point on a face has no slack, so a rate that is only rounding would keep it from sliding along the face.
        rates = normals @ directions.T
        term_sizes = np.abs(normals) @ np.abs(directions.T)
        rates[np.abs(rates) < _PARALLEL_RATE * term_sizes] = 0

        backward = np.full((len(points), len(directions)), np.inf)
        forward = np.full((len(points), len(directions)), np.inf)
        for slack, rate in zip(slacks.T, rates, strict=True):
            behind = rate < 0
            backward[:, behind] = np.minimum(backward[:, behind], slack[:, None] / -rate[behind])
            ahead = rate > 0
            forward[:, ahead] = np.minimum(forward[:, ahead], slack[:, None] / rate[ahead])
        return -backward, forward

    def pushed_to_corners(self, points: Array) -> Array:
        """Each point, moved as far as it can go uphill on a random linear function of its own."""
        directions = self.directions.vectors
        widths = np.maximum(self._high - self._low, LEAST_DIVISOR)
        gradients = np.random.default_rng(0).normal(size=points.shape) / widths
        slopes = gradients @ directions.T

        every_point = np.arange(len(points))
        for _ in range(2 * self._ranges.sum()):
            # Each point takes the one direction that gains it the most, up to the next face.
            backward, forward = self.reach(points, directions)
            lengths = np.where(slopes > 0, forward, backward)
            best = (lengths * slopes).argmax(axis=1)
            steps = lengths[every_point, best, None] * directions[best]
            points = self.balanced(points + steps)
        return points
