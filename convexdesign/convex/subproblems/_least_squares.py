"""Least squares on signed weights, whatever the units of the rows and columns."""

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import column_squares, forward, rank_floor

_UNEVEN = 100  # With a row this many times the usual one, the rank is judged on evened rows.
_CLIFF, _CANCELLED = 1e-8, 1e-12
_DOUBTFUL = 4  # Ranks that are tried, from the largest down.


class Factorized:
    """A pivoted QR decomposition of a matrix with scaled columns and sorted rows (Cox and Higham 1998).

    It is accurate row by row, so a huge row of a penalty cannot drown the data. `span` is an orthonormal basis of
    the directions that the matrix has beyond rounding.
    """

    def __init__(self, matrix: Array, sizes: Array | None = None) -> None:
        """`sizes` are those of the terms that each column was computed from, if it may be all rounding."""
        heights = np.abs(matrix).max(axis=1, initial=0)
        usual = np.median(heights[heights > 0]) if heights.any() else 1.0
        tamed = matrix / np.maximum(heights / usual, 1)[:, None]
        self.units = (
            np.sqrt(column_squares(tamed))
            if sizes is None
            else np.maximum(np.sqrt(column_squares(tamed)), sizes / max(heights.max() / usual, 1))
        )
        self.units[self.units == 0] = 1
        rows = np.argsort(-heights, kind="stable")
        span, triangle, self.order = linalg.qr(
            matrix[rows] / self.units, mode="economic", pivoting=True, check_finite=False
        )
        pivots, floor = np.abs(triangle.diagonal()), rank_floor(matrix.shape)
        if (pivots <= floor * pivots.max(initial=0)).any() and heights.max(initial=0) > _UNEVEN * usual:
            pivots = np.abs(linalg.qr(tamed / self.units, mode="r", pivoting=True, check_finite=False)[0].diagonal())
        self.rank = int(np.count_nonzero(pivots > floor * max(pivots.max(initial=0), 1)))
        # Entries that came from a cancellation carry more rounding. It shows as a cliff that ends just above the floor.
        cliffs = (pivots[1:] < _CLIFF * pivots[:-1]) & (pivots[1:] < _CANCELLED * pivots.max(initial=0))
        self.rank = min(self.rank, int(np.argmax(cliffs)) + 1) if cliffs.any() else self.rank
        self.span, self.triangle = span[np.argsort(rows), : self.rank], triangle[: self.rank]

    def lifted(self, coordinates: Array) -> Array:
        """Weights that the matrix maps to span @ coordinates, using the leading columns that this takes."""
        count, out = len(coordinates), np.zeros((len(self.units), *coordinates.shape[1:]))
        out[self.order[:count]] = forward(self.triangle[:count, :count].T, coordinates, transpose=True)
        return (out.T / self.units).T

    def shortened(self, weights: Array) -> Array:
        """The weights, less their part that the matrix maps to nothing."""
        if self.rank == len(self.units):
            return weights
        seen = np.linalg.qr((self.triangle[:, np.argsort(self.order)] * self.units).T)[0]
        return seen @ (seen.T @ weights)


class SignedFit:
    """|matrix @ w - data|^2 over all weights, or if `affine` over those that sum to 1."""

    def __init__(self, matrix: Array, data: Array, affine: bool) -> None:
        self.matrix, self.data, self.affine, sizes = matrix, data, affine, None
        if affine:  # The faintest column's weight makes up the total, so that it disturbs the others least.
            sizes = np.sqrt(column_squares(matrix))
            self.last = int(np.argmin(sizes))
            matrix = matrix - matrix[:, [self.last]]
        self.factors = Factorized(matrix, sizes)

    def excess(self, weights: Array) -> float:
        """How much lower the optimum is: the part of the residual that some change of the weights would remove."""
        return float((((self.matrix @ weights - self.data) @ self.factors.span) ** 2).sum())

    def solution(self) -> Array:
        """The minimiser; if there are several, the one of least norm."""
        start = np.zeros(self.matrix.shape[1])
        start[[self.last] if self.affine else []] = 1

        def improved(weights: Array, rank: int) -> Array:
            step = self.factors.lifted((self.data - self.matrix @ weights) @ self.factors.span[:, :rank])
            return weights + step - start * step.sum()

        def misfit(weights: Array) -> float:
            return float(((self.matrix @ weights - self.data) ** 2).sum())

        # The last directions may cost more in rounding than they gain.
        ranks = {max(self.factors.rank - dropped, 0) for dropped in range(_DOUBTFUL)}
        best = min((improved(improved(start, rank), rank) for rank in sorted(ranks, reverse=True)), key=misfit)
        if self.factors.rank == len(best) - self.affine:
            return best
        whole = (
            Factorized(np.vstack([self.matrix, np.full(len(best), np.abs(self.matrix).mean() or 1.0)]))
            if self.affine
            else self.factors
        )
        shortest = whole.shortened(best)
        fits = misfit(shortest) <= misfit(best) * (1 + 1e-9) + 1e-24 * (self.data @ self.data)
        return shortest if fits and abs((shortest - best).sum()) * self.affine < 1e-9 else best
