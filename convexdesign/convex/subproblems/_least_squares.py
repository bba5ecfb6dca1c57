"""Least squares on signed weights, whatever the units of the rows and columns.

The problem is to minimise |A w - b|^2, for an (m, N) `matrix` A and (m,) `data` b. A regularised fit stacks a penalty's
rows under those of the data, and the two can differ by many orders of magnitude. Householder QR stays accurate row by
row if the rows are sorted by size and the columns are pivoted (Cox and Higham 1998).
"""

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import column_squares, forward, rank_floor

# A row this many times the usual one makes the other rows' pivots look like rounding.
_HUGE_ROW = 100

# Entries that came from a cancellation carry more rounding than the rank's floor allows for. It shows as a cliff:
# a pivot falls to _CLIFF_DROP of the one before it, and ends below _CLIFF_FOOT of the largest.
_CLIFF_DROP = 1e-8
_CLIFF_FOOT = 1e-12

# The last directions may cost more in rounding than they gain, so this many ranks are tried, from the largest down.
_RANKS_TRIED = 4

# The shortest solution is computed with rounding of its own. It may raise the misfit by _MISFIT_SLACK of itself, or
# for a perfect fit by _PERFECT_FIT of |b|^2, and may change the total of the weights by _TOTAL_SLACK.
_MISFIT_SLACK = 1e-9
_PERFECT_FIT = 1e-24
_TOTAL_SLACK = 1e-9


class Factorized:
    """The pivoted QR decomposition (matrix / units)[:, order] = span @ triangle, cut at the numerical `rank`.

    `span` (m, rank) is an orthonormal basis of the directions that the matrix has beyond rounding, and `triangle` is
    (rank, N). `sizes` (N,) are those of the terms that each column was computed from, if it may be all rounding.
    """

    def __init__(self, matrix: Array, sizes: Array | None = None) -> None:
        # Columns are measured with the large rows cut down to the usual size, so that these cannot drown the others.
        row_sizes = np.abs(matrix).max(axis=1, initial=0)
        usual_row = np.median(row_sizes[row_sizes > 0]) if row_sizes.any() else 1.0
        evened = matrix / np.maximum(row_sizes / usual_row, 1)[:, None]
        self.units = np.sqrt(column_squares(evened))
        if sizes is not None:
            largest_cut = max(row_sizes.max() / usual_row, 1)
            self.units = np.maximum(self.units, sizes / largest_cut)
        self.units[self.units == 0] = 1

        row_order = np.argsort(-row_sizes, kind="stable")
        span, triangle, self.order = linalg.qr(
            matrix[row_order] / self.units, mode="economic", pivoting=True, check_finite=False
        )

        pivots = np.abs(triangle.diagonal())
        floor = rank_floor(matrix.shape)
        seems_singular = (pivots <= floor * pivots.max(initial=0)).any()
        if seems_singular and row_sizes.max(initial=0) > _HUGE_ROW * usual_row:
            # Scaling the rows does not change the rank, so it is judged on the evened ones.
            evened_triangle, _ = linalg.qr(evened / self.units, mode="r", pivoting=True, check_finite=False)
            pivots = np.abs(evened_triangle.diagonal())
        self.rank = _numerical_rank(pivots, floor)
        self.span = span[np.argsort(row_order), : self.rank]
        self.triangle = triangle[: self.rank]

    def lifted(self, coordinates: Array) -> Array:
        """Weights that the matrix maps to span[:, :c] @ coordinates, using only its first c pivot columns.

        `coordinates` is (c,), or (c, j) for j sets of weights.
        """
        count = len(coordinates)
        scaled = np.zeros((len(self.units), *coordinates.shape[1:]))
        scaled[self.order[:count]] = forward(self.triangle[:count, :count].T, coordinates, transpose=True)
        return (scaled.T / self.units).T

    def shortened(self, weights: Array) -> Array:
        """The weights, less their part that the matrix maps to nothing."""
        if self.rank == len(self.units):
            return weights
        spanning_rows = self.triangle[:, np.argsort(self.order)] * self.units
        row_space, _ = np.linalg.qr(spanning_rows.T)
        return row_space @ (row_space.T @ weights)


def _numerical_rank(pivots: Array, floor: float) -> int:
    """The number of pivots above the floor and before the first cliff. The columns have a size of about 1."""
    largest = pivots.max(initial=0)
    rank = int(np.count_nonzero(pivots > floor * max(largest, 1)))
    is_cliff = (pivots[1:] < _CLIFF_DROP * pivots[:-1]) & (pivots[1:] < _CLIFF_FOOT * largest)
    if is_cliff.any():
        rank = min(rank, int(np.argmax(is_cliff)) + 1)
    return rank


class SignedFit:
    """|matrix @ w - data|^2 over all weights, or if `affine` over those that sum to 1.

    In the affine case one weight, the `dependent` one, makes up the total. Raising another weight then lowers that
    one, so the matrix that is factorised has the dependent column subtracted from every column.
    """

    def __init__(self, matrix: Array, data: Array, affine: bool) -> None:
        self.matrix = matrix
        self.data = data
        self.affine = affine
        if affine:
            column_sizes = np.sqrt(column_squares(matrix))
            # Subtracting the smallest column disturbs the others least.
            self.dependent = int(np.argmin(column_sizes))
            self.factors = Factorized(matrix - matrix[:, [self.dependent]], column_sizes)
        else:
            self.factors = Factorized(matrix)

    def excess(self, weights: Array) -> float:
        """How much lower the optimum is: the part of the residual that some change of the weights would remove."""
        residual = self.matrix @ weights - self.data
        removable = residual @ self.factors.span
        return float((removable**2).sum())

    def solution(self) -> Array:
        """The minimiser; if there are several, the one of least norm."""
        rank = self.factors.rank
        lowest_rank = max(rank - _RANKS_TRIED + 1, 0)
        fits = [self._fit_at_rank(tried) for tried in range(rank, lowest_rank - 1, -1)]
        best = min(fits, key=self._misfit)

        degrees_of_freedom = len(best) - 1 if self.affine else len(best)
        if rank == degrees_of_freedom:
            return best
        return self._least_norm(best)

    def _misfit(self, weights: Array) -> float:
        residual = self.matrix @ weights - self.data
        return float((residual**2).sum())

    def _fit_at_rank(self, rank: int) -> Array:
        """The best weights within the first `rank` directions."""
        weights = np.zeros(self.matrix.shape[1])
        if self.affine:
            weights[self.dependent] = 1
        # The second pass is iterative refinement: it fits what rounding left of the residual.
        for _ in range(2):
            residual = self.data - self.matrix @ weights
            step = self.factors.lifted(residual @ self.factors.span[:, :rank])
            weights = weights + step
            if self.affine:
                weights[self.dependent] -= step.sum()
        return weights

    def _least_norm(self, weights: Array) -> Array:
        """The shortest weights that fit as these do; or these, if rounding spoils the shortest."""
        factors = self.factors
        if self.affine:
            # With a constant row in the matrix, the part that it maps to nothing has a total of zero.
            entry = np.abs(self.matrix).mean() or 1.0
            factors = Factorized(np.vstack([self.matrix, np.full(len(weights), entry)]))
        shortest = factors.shortened(weights)

        allowed_misfit = self._misfit(weights) * (1 + _MISFIT_SLACK) + _PERFECT_FIT * (self.data @ self.data)
        keeps_fit = self._misfit(shortest) <= allowed_misfit
        keeps_total = not self.affine or abs((shortest - weights).sum()) < _TOTAL_SLACK
        if keeps_fit and keeps_total:
            return shortest
        return weights
