"""The kriging variances of a target after swaps and additions, and their maximum or a power mean as the score.

For the system B of a design, w(x) are the kriging weights of candidate x and v(x) is the error variance of a
measurement there (see `_bordered.py`). At a target point, let e be the error covariance with x, and u the kriging
weight of site j. Measuring x lowers the point's variance by e^2 / v(x), and swapping j for x changes it by

    (u^2 v(x) - 2 w_j(x) u e - inv(B)_jj e^2) / (inv(B)_jj v(x) + w_j(x)^2).

A maximum needs that at all M target points, so a full table would cost O(n N M). Both states score only a part of it.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import CACHE_ENTRIES, blocks, smallest
from ...search import ALL
from ._base import TINY_DENOMINATOR
from ._bordered import LEAST_PRECISION
from ._state import KrigingState

if TYPE_CHECKING:
    from ._max_variance import MaxVariance

# An entry that exceeds its lower bound by no more than this share of the score equals it but for rounding.
_CUTTING_PLANE_TOLERANCE = 1e-12

# A power mean scores this many substitutes for each site, since each costs a pass over the target.
_SUBSTITUTES_PER_SITE = 9

# The terms of a power mean are kept above this, clear of denormal numbers, which are slow.
_LEAST_POWER = 1e-30


class MaxVarianceState(KrigingState):
    """A design under the largest variance.

    `cross` (N, M) holds the covariances of the candidates with the target, and `design_cross` (n + p, M) the target's
    columns for this system. `target_weights` (n + p, M) are its kriging weights u, and `target_variances` (M,) its
    kriging variances.
    """

    exact_swaps = False

    criterion: "MaxVariance"

    def __init__(self, criterion: "MaxVariance", indices: Array) -> None:
        super().__init__(criterion, indices)
        columns, prior_variances = criterion._counted_covariances
        self.cross = columns[: criterion.size]
        self.design_cross = columns[self.system.slots]
        self.target_weights = self.system.solve(self.design_cross)
        self.target_variances = prior_variances - np.einsum("ij,ij->j", self.design_cross, self.target_weights)
        self.score = float(self._score_of(self.target_variances))

    def _score_of(self, target_variances: Array) -> Array:
        """The score of each row of (..., M) variances."""
        return target_variances.max(axis=-1)

    def additions(self, columns: Array) -> Array:
        scores = []
        for block in self._cache_blocks(columns):
            weights, variances = self.system.predict(block)
            errors = self.cross[block] - weights.T @ self.design_cross
            scores.append(self._score_of(self.target_variances - errors**2 / variances[:, None]))
        return np.concatenate(scores)

    def swaps_of(self, position: int, columns: Array) -> Array:
        """The exact scores after one site is replaced by each of some candidates."""
        if self.system.last_copies is not None:
            position = self.system.last_copies[position]
        scores = []
        for block in self._cache_blocks(columns):
            weights, variances = self.system.predict(block)
            scores.append(self._score_of(self._variances_after(position, self.cross[block], weights, variances)))
        return np.concatenate(scores)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """One exact row, or a table for all sites in which only the best improvement of each row need be exact."""
        if len(blocked) == 1:
            position = positions.start or 0
            candidates = np.arange(len(self.cross))[columns]
            return self.swaps_of(position, candidates)[None]
        return self._partial_table(columns, blocked)[self._site_rows(ALL)]

    def promising_swaps(self, columns: Array | slice, blocked: Array) -> Array:
        weights, variances = self.system.predict(columns)
        promising = np.zeros(blocked.shape, bool)
        for position, tried in enumerate(_promising_substitutes(weights, variances, blocked)):
            promising[position, tried] = True
        return promising

    def _partial_table(self, columns: Array | slice, blocked: Array) -> Array:
        """Lower bounds on all swaps, by cutting planes: the variance at any one target point bounds the maximum.

        Each round scores every row's least entry in full, and then bounds the row by that entry's worst point. A row
        is done once its least entry is exact, or is no improvement.
        """
        n = len(self.indices)
        cross = self.cross[columns]
        weights, variances = self.system.predict(columns)
        ratios = self.system.determinant_ratios(slice(n), weights, variances)
        precisions = self.system.precisions
        tolerance = _CUTTING_PLANE_TOLERANCE * abs(self.score)

        table = np.where(blocked, np.inf, -np.inf)
        rows = np.arange(n)
        worst_points = np.full(n, np.argmax(self.target_variances))
        while len(rows):
            # Raise each open row to the variances at its own target point.
            errors = cross[:, worst_points].T - self.design_cross[:, worst_points].T @ weights
            point_weights = self.target_weights[rows, worst_points, None]
            numerators = _swap_numerator(point_weights, errors, weights[rows], variances, precisions[rows])
            bounds = self.target_variances[worst_points, None] + numerators / ratios[rows]
            table[rows] = np.maximum(table[rows], bounds)

            best = table[rows].argmin(axis=1)
            may_improve = table[rows, best] < self.score
            rows = rows[may_improve]
            best = best[may_improve]

            after = self._variances_after(rows, cross[best], weights[:, best], variances[best])
            exact_scores = after.max(axis=1)
            still_open = exact_scores > table[rows, best] + tolerance
            table[rows, best] = exact_scores
            rows = rows[still_open]
            worst_points = after.argmax(axis=1)[still_open]
        return table

    def _variances_after(self, positions: Array | int, cross: Array, weights: Array, variances: Array) -> Array:
        """The target's (m, M) variances after each of m candidates replaces a site: the same one, or one each.

        The candidates have the (m, M) covariances `cross` with the target, and what `predict` gave for them.
        """
        site_weights = weights[positions, np.arange(len(variances)), None]
        precisions = self.system.precisions[positions]
        variances = variances[:, None]
        errors = cross - weights.T @ self.design_cross
        numerators = _swap_numerator(self.target_weights[positions], errors, site_weights, variances, precisions)
        ratios = site_weights**2 + np.maximum(precisions, LEAST_PRECISION) * variances
        return self.target_variances + numerators / ratios

    def _cache_blocks(self, columns: Array) -> Iterator[Array]:
        """The candidates in blocks whose variances over the target stay in a core's cache."""
        for block in blocks(len(columns), CACHE_ENTRIES // len(self.target_variances)):
            yield columns[block]


class PowerMeanState(MaxVarianceState):
    """A design under mean(variance^p)^(1 / p), with p = 2^squarings, which scores only short and promising swaps.

    The maximum ignores every move that does not touch its one worst point, so a search on it stalls
    as soon as two peaks are level. The power mean rewards lowering any of the high ones.
    """

    scoring = "table"

    def _score_of(self, target_variances: Array) -> Array:
        squarings = self.criterion._squarings
        exponent = 0.5**squarings
        # Shares of the largest variance cannot overflow in the power.
        largest = np.maximum(target_variances.max(axis=-1, keepdims=True), TINY_DENOMINATOR)
        powers = np.maximum(target_variances / largest, _LEAST_POWER**exponent)
        for _ in range(squarings):
            powers *= powers
        return largest[..., 0] * powers.mean(axis=-1) ** exponent

    def _partial_table(self, columns: Array | slice, blocked: Array) -> Array:
        """Exact scores for a few substitutes of each site, and infinity for the others."""
        cross = self.cross[columns]
        weights, variances = self.system.predict(columns)
        table = np.full(blocked.shape, np.inf)
        for position, tried in enumerate(_promising_substitutes(weights, variances, blocked)):
            after = self._variances_after(position, cross[tried], weights[:, tried], variances[tried])
            table[position, tried] = self._score_of(after)
        return table


def _promising_substitutes(weights: Array, variances: Array, blocked: Array) -> list[Array]:
    """For each site, a few columns of the (n, m) table `blocked`, from what `predict` gave for those m candidates."""
    # A site's neighbours are the candidates whose predictions give it the most weight.
    ranking = np.where(blocked, np.inf, -weights[: len(blocked)])
    # Every site also tries one jump, to the open candidate that is predicted worst.
    open_variances = np.where(blocked.all(axis=0), 0, variances)
    ranking[:, np.argmax(open_variances)] = -np.inf
    return [smallest(row, _SUBSTITUTES_PER_SITE) for row in ranking]


def _swap_numerator(target_weight: Array, error: Array, site_weight: Array, variance: Array, precision: Array) -> Array:
    """u (u v - 2 w_j e) - inv(B)_jj e^2, from u, e, w_j, v and inv(B)_jj in shapes that broadcast.

    It is one expression so that NumPy can reuse its temporary arrays.
    """
    return target_weight * (target_weight * variance - 2 * site_weight * error) - precision * error**2
