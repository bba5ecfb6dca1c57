"""Tikhonov regularisation in general form, at every strength from one generalised SVD.

The problem is to minimise |A h - b|^2 + t |L h - d|^2 over signed weights h, which may have to sum to 1. A is the
misfit's (q, N) matrix, L the penalty's (p, N) matrix, and t the strength. The weights are measured from a point where
the penalty is least, which removes d.

The generalised singular value decomposition gives k directions x_i with A x_i = c_i u_i and |L x_i| = s_i, where the
u_i are orthonormal and the L x_i orthogonal. In those directions the problem falls apart: the fit keeps the data's
component beta_i = u_i' b in the share

    c_i^2 / (c_i^2 + t s_i^2),

which is called its filter factor. Here c, s and beta are the (k,) `cosines`, `sines` and `coefficients`, and the u_i
are the columns of `left`, (q, k). The ratios c_i / s_i are the generalised singular values.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._support.checks import Array
from .._support.linalg import as_dense, column_squares, row_squares
from ..convex import Factorized, SignedFit
from ..criteria import Squares
from ._path import COLUMN_SPREAD_LIMIT, Path, PathPoint

# With A and L balanced, c^2 + s^2 = 1. A cosine or sine below this is then only rounding.
_LEAST_COSINE_OR_SINE = 1e-12

# A shorter row is taken for zero when the usual length of the rows is found.
_LEAST_ROW_LENGTH = 1e-100

# The path is tabulated from this share of the least squared singular value, where every filter factor is above 0.99.
_WEAKEST_STRENGTH_SHARE = 0.01

# It ends at this multiple of the largest, where every component that the penalty damps is kept by under 0.01.
_STRONGEST_STRENGTH_FACTOR = 100


class _Decomposition(NamedTuple):
    """The u_i, c_i and s_i of the module's docstring."""

    left: Array
    cosines: Array
    sines: Array


class LinearPath(Path):
    """The path of a quadratic penalty on signed weights, which sum to 1 if `affine`.

    `singular_values` are the finite ratios c_i / s_i, and `picard` holds the sizes |beta_i| that go with them.
    """

    # A strength costs only O(k), so the grid can be fine.
    per_decade = 20

    def __init__(self, misfit: Squares, penalty: Squares, affine: bool) -> None:
        matrix = as_dense(misfit.matrix)
        penalty_matrix = as_dense(penalty.matrix)

        # Start from where the penalty is least. What remains of it there is the same at every strength.
        origin = np.zeros(matrix.shape[1])
        if affine or penalty.data.any():
            origin = SignedFit(penalty_matrix, penalty.data, affine).solution()
        penalty_residuals = penalty_matrix @ origin - penalty.data
        self.least_penalty = float((penalty_residuals**2).sum() + penalty.constant)
        data = misfit.data - matrix @ origin

        # Balancing the usual rows of the two matrices makes the decomposition independent of units.
        self._balance = _usual_row_length(matrix) / _usual_row_length(penalty_matrix)
        self.left, self.cosines, self.sines = _decompose(matrix, penalty_matrix, self._balance, affine)
        self.sines[self.sines * self._balance < _LEAST_COSINE_OR_SINE] = 0

        self.coefficients = self.left.T @ data
        # No weights can fit the part of the data that lies outside the span of the u_i.
        unreachable = data - self.left @ self.coefficients
        self.least_misfit = float((unreachable**2).sum())

        damped = self.sines > 0
        self.singular_values = self.cosines[damped] / self.sines[damped]
        self.picard = np.abs(self.coefficients[damped])

    def span(self) -> tuple[float, float]:
        """Return a range of strengths that reaches well beyond the squared singular values at both ends."""
        values = self.singular_values
        if len(values) == 0:
            # The penalty damps nothing, so any range of the right order will do.
            values = np.array([self._balance])
        # A weaker penalty would act only on components that are rounding.
        weakest_useful = (_LEAST_COSINE_OR_SINE * self._balance) ** 2
        low = max(_WEAKEST_STRENGTH_SHARE * values.min() ** 2, weakest_useful)
        high = _STRONGEST_STRENGTH_FACTOR * values.max() ** 2
        return low, high

    def at(self, strength: float) -> PathPoint:
        """Return the misfit, the penalty and the degrees of freedom of the fit at this strength."""
        damping = strength * self.sines**2
        denominators = self.cosines**2 + damping
        # One less the filter factors, computed without that cancellation.
        lost_shares = damping / denominators
        misfit = float(((lost_shares * self.coefficients) ** 2).sum()) + self.least_misfit

        # The weights are the origin plus the sum of amplitudes_i x_i.
        amplitudes = self.cosines * self.coefficients / denominators
        penalty = float(((self.sines * amplitudes) ** 2).sum()) + self.least_penalty

        # The degrees of freedom are the sum of the filter factors.
        freedom = float(len(lost_shares) - lost_shares.sum())
        return PathPoint(misfit, penalty, freedom)


def _usual_row_length(matrix: Array) -> float:
    """Return the median length of the rows that are not zero, or 1 if all are."""
    lengths = np.sqrt(row_squares(matrix))
    nonzero = lengths > _LEAST_ROW_LENGTH
    if not nonzero.any():
        return 1.0
    return float(np.median(lengths[nonzero]))


def _decompose(matrix: Array, penalty_matrix: Array, balance: float, affine: bool) -> _Decomposition:
    """Return the generalised SVD of A and L, normalised so that c^2 + (balance * s)^2 = 1."""
    if not affine:
        decomposition = _by_plain_svd(matrix, penalty_matrix, balance)
        if decomposition is not None:
            return decomposition
    left, cosines, balanced_sines = _generalised_svd(matrix, balance * penalty_matrix, affine)
    return _Decomposition(left, cosines, balanced_sines / balance)


def _by_plain_svd(matrix: Array, penalty_matrix: Array, balance: float) -> _Decomposition | None:
    """Return the decomposition from the SVD of A L^-1, if L is diagonal and that is accurate; else None."""
    size = matrix.shape[1]
    diagonal = penalty_matrix.diagonal()
    if len(penalty_matrix) != size or np.count_nonzero(penalty_matrix) != size or not diagonal.all():
        return None
    standard_form = matrix / diagonal
    squared_lengths = column_squares(standard_form)
    if squared_lengths.max() >= COLUMN_SPREAD_LIMIT * np.median(squared_lengths):
        return None

    # The singular values of A L^-1 are the ratios c / s.
    left, ratios, _ = linalg.svd(standard_form, full_matrices=False)
    cosines = ratios / np.hypot(ratios, balance)
    kept = cosines > _LEAST_COSINE_OR_SINE
    return _Decomposition(left[:, kept], cosines[kept], cosines[kept] / ratios[kept])


def _generalised_svd(matrix: Array, penalty_matrix: Array, affine: bool) -> _Decomposition:
    """Return the generalised SVD, with c^2 + s^2 = 1, by a QR and a cosine-sine decomposition.

    The two matrices are stacked, and the stack's orthonormal factor is split into the same two blocks. Those have
    common right singular vectors, with the singular values c and s.
    """
    stack = np.vstack([matrix, penalty_matrix])
    if affine:
        # Where weights sum to 1, that of the faintest column makes up the total, which disturbs the others least.
        faintest = int(np.argmin(column_squares(matrix)))
        factors = Factorized(stack - stack[:, [faintest]], np.sqrt(column_squares(stack)))
    else:
        factors = Factorized(stack)
    upper = factors.span[: len(matrix)]
    lower = factors.span[len(matrix) :]

    _, cosines, right = linalg.svd(upper, full_matrices=False)
    # The other directions are rounding, which strength 0 would fit.
    directions = right[cosines > _LEAST_COSINE_OR_SINE].T

    # Cosines near 1 are all alike, so where they exceed the sines, the sines must tell the directions apart.
    count = int(np.count_nonzero(cosines > 0.5**0.5))
    if count > 1:
        leading = directions[:, :count]
        rotation = linalg.svd(lower @ leading, full_matrices=len(lower) < count)[2]
        # Reversed, so that the sines rise as the cosines fall.
        directions[:, :count] = leading @ rotation[::-1].T

    left = upper @ directions
    cosines = np.linalg.norm(left, axis=0)
    left /= cosines
    if left.size:
        # Dividing by small cosines has magnified rounding. A Cholesky QR makes the columns orthonormal again.
        triangle = np.linalg.cholesky(left.T @ left)
        left = left @ np.linalg.inv(triangle).T
    sines = np.linalg.norm(lower @ directions, axis=0)
    return _Decomposition(left, cosines, sines)
