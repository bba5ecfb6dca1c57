"""Herding with optimal weights, which are found anew after every point (Pronzato and Zhigljavsky 2020, remark 4.4).

With the target's potential p and energy E, and a constant c > 0, take the *reduced kernel*

    C(x, y) = k(x, y) - p(x) - p(y) + E + c.

Weights w of sum 1 have the squared MMD w' C w - c. The constant changes no choice, and keeps the matrix C of the points
invertible even where the MMD reaches zero. The best weights are C^-1 1 / (1' C^-1 1), and leave 1 / (1' C^-1 1) - c.

The Cholesky factor C = L L' grows by a row for each point. With k points and N candidates x, whose reduced kernel with
the points is the vector C(x), these are kept:

    cholesky       L                                (k, k)
    solved_ones    u = L^-1 1                       (k,)
    solved_columns L^-1 C(x)                        (k, N)
    residuals      r(x) = 1 - C(x)' C^-1 1          (N,)
    variances      v(x) = C(x, x) - C(x)' C^-1 C(x) (N,)

Adding x raises 1' C^-1 1 by r(x)^2 / v(x). A point costs O(k N).
"""

import numpy as np
from scipy import optimize

from .._support.checks import Array
from .._support.linalg import forward
from ..errors import InputError
from ._discrepancy import Discrepancy
from ._vertex_direction import Herding

# The most entries of `solved_columns`: 4 GB.
_MOST_STORED_VALUES = 5e8

# The constant c, as a share of the mean size of the reduced kernel's diagonal.
_CONSTANT_SHARE = 0.01

# A variance below this share of the terms that cancel in it is rounding.
_VARIANCE_ROUNDING = 1e-13

# The pivot of a point that the others explain to rounding. It is so large that the point gets no weight and changes
# nothing, while the factor keeps a row for it.
_EXPLAINED_PIVOT = 1e150

# Iterations of non-negative least squares for each point, ten times SciPy's default.
_NNLS_ITERATIONS_PER_POINT = 30


class MinimumNorm(Herding):
    """The minimum-norm-point method: the next point is that of least excess potential, under the optimal weights."""

    def __init__(self, criterion: Discrepancy) -> None:
        super().__init__(criterion)
        total = criterion.total_count
        if total * criterion.size > _MOST_STORED_VALUES:
            raise InputError(
                f"This method stores {total} x {criterion.size} kernel values, over 4 GB. "
                "Use method='herding' or 'greedy', or fewer candidates."
            )

        energy = criterion.potential.energy
        self.variances = criterion.kernel.diagonal(criterion.points) - 2 * self.target_at_candidates + energy
        usual_variance = float(np.abs(self.variances).mean())
        if usual_variance == 0:
            usual_variance = 1.0
        constant = _CONSTANT_SHARE * usual_variance
        self.variances += constant
        # E + c.
        self.shift = energy + constant
        self.least_variance = _VARIANCE_ROUNDING * (usual_variance + abs(energy))

        # The two matrices have their final size, and their first k rows are in use.
        self.cholesky = np.zeros((total, total))
        self.solved_columns = np.empty((total, criterion.size))
        self.solved_ones = np.zeros(0)
        self.residuals = np.ones(criterion.size)

    def scores(self) -> Array:
        if len(self.points) == 0:
            return -self.target_at_candidates
        # The excess at x is C(x)' w = (1 - r(x)) / (1' C^-1 1), less a constant.
        return -self.residuals

    def add(self, point: Array, potential: float, column: Array, *, is_existing: bool) -> None:
        """Extend the Cholesky factor by the point, and solve for the weights."""
        k = len(self.points)
        kernel_row = self.append(point, potential)
        reduced_row = kernel_row - potential - self.target_at_points + self.shift

        # The new row of L is L^-1 C(x), followed by the root of v(x).
        solved_row = forward(self.cholesky[:k, :k], reduced_row[:k])
        variance = reduced_row[k] - solved_row @ solved_row
        pivot = _EXPLAINED_PIVOT
        if variance > self.least_variance:
            pivot = np.sqrt(variance)
        self.cholesky[k, :k] = solved_row
        self.cholesky[k, k] = pivot

        # One more step of each forward substitution.
        reduced_column = column - potential - self.target_at_candidates + self.shift
        self.solved_columns[k] = (reduced_column - solved_row @ self.solved_columns[:k]) / pivot
        self.solved_ones = np.append(self.solved_ones, (1 - solved_row @ self.solved_ones) / pivot)
        self.residuals -= self.solved_ones[k] * self.solved_columns[k]
        self.variances -= self.solved_columns[k] ** 2

        # C^-1 1 = L'^-1 u, and 1' C^-1 1 = u' u.
        unscaled_weights = forward(self.cholesky[: k + 1, : k + 1], self.solved_ones, transpose=True)
        self.weights = unscaled_weights / (self.solved_ones @ self.solved_ones)

    def reduced_energy(self) -> float:
        """w' C w."""
        return float(1 / (self.solved_ones @ self.solved_ones))

    def value(self) -> float:
        constant = self.shift - self.criterion.potential.energy
        return self.reduced_energy() - constant


class BayesianQuadrature(MinimumNorm):
    """Sequential Bayesian quadrature: the next point is the one after which the optimal weights leave the least MMD."""

    def scores(self) -> Array:
        # A candidate that is already explained gains nothing.
        variances = np.where(self.variances > self.least_variance, self.variances, np.inf)
        return -(self.residuals**2) / variances


class MinimumNormOnSimplex(MinimumNorm):
    """Optimal weights that are not negative. They are z / sum(z), for the z >= 0 that minimises |L' z - u|."""

    # L' w, of which w' C w is the squared norm.
    factored_weights: Array

    def scores(self) -> Array:
        if len(self.points) == 0:
            return -self.target_at_candidates
        # C(x)' w = (L' w)' (L^-1 C(x)).
        return self.factored_weights @ self.solved_columns[: len(self.points)]

    def add(self, point: Array, potential: float, column: Array, *, is_existing: bool) -> None:
        """Extend the Cholesky factor by the point, and solve for weights that are not negative."""
        super().add(point, potential, column, is_existing=is_existing)
        count = len(self.points)
        cholesky = self.cholesky[:count, :count]
        independent = cholesky.diagonal() < _EXPLAINED_PIVOT

        # If the unconstrained weights are not negative, they are the answer.
        if self.weights[independent].min() < 0:
            matrix = cholesky[np.ix_(independent, independent)].T
            iterations = _NNLS_ITERATIONS_PER_POINT * count
            self.weights[independent], _ = optimize.nnls(matrix, self.solved_ones[independent], maxiter=iterations)
        self.weights[~independent] = 0
        self.weights /= self.weights.sum()
        self.factored_weights = self.weights @ cholesky

    def reduced_energy(self) -> float:
        return float(self.factored_weights @ self.factored_weights)
