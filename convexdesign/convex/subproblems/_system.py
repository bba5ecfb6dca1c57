"""The Newton equations of a subproblem, which pivoting and the interior-point method both solve."""

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import row_squares
from ._factorization import DenseBlock, add_to_diagonal, cholesky_inverse, factorize
from ._model import Curvature

# Stands in for the squared length of a row of zeros, by which nothing can be divided.
_LEAST_ROW_SQUARE = 1e-200

# A row is split only if its weight is this many times what K can take, so the part that is left is never tiny.
_HEAVY_ROW_FACTOR = 2


class StructuredMatrix:
    """A symmetric (n, n) matrix, kept as a sum of parts to which constraints can add their own.

    It is diag(diagonal) + sparse_part + the dense `blocks` + U U' for each U in `factors`. A factor with fewer than n
    rows belongs to the leading variables. The matrix starts as a model's curvature.
    """

    def __init__(self, curvature: Curvature, size: int) -> None:
        count = len(curvature.diagonal)
        further = size - count
        self.diagonal = np.r_[curvature.diagonal, np.zeros(further)]
        self.sparse_part: sparse.sparray | None = None
        self.blocks: list[DenseBlock] = []
        self.factors: list[Array] = []
        if curvature.sparse_part is not None:
            self.sparse_part = sparse.block_diag([curvature.sparse_part, sparse.csr_array((further, further))], "csr")
        if curvature.block is not None:
            self.blocks.append(DenseBlock(np.arange(count), curvature.block))
        if curvature.factor is not None:
            self.factors.append(curvature.factor)

    def add_sparse(self, addition: sparse.sparray) -> None:
        if self.sparse_part is None:
            self.sparse_part = addition
        else:
            self.sparse_part = self.sparse_part + addition

    def times(self, x: Array) -> Array:
        """The matrix times an (n,) vector."""
        product = self.diagonal * x
        if self.sparse_part is not None:
            product += self.sparse_part @ x
        for variables, block in self.blocks:
            product[variables] += block @ x[variables]
        for factor in self.factors:
            count = len(factor)
            product[:count] += factor @ (x[:count] @ factor)
        return product


class NewtonSystem:
    """The factorised equations, for a `matrix` K and (p, n) dense `rows` A with positive `weights` W:

        K x + A' y     = b
        A x - W^-1 y   = e

    An infinite weight makes its row an equality. Eliminating y would add A' W A to K, but a heavy row would then swamp
    K's digits. So each weight is split in two. The folded part, which is at most about K's `usual_size`, is added to K
    and keeps it definite. The rest of a heavy row's weight goes through a Schur complement.
    """

    def __init__(self, matrix: StructuredMatrix, rows: Array, weights: Array, usual_size: float) -> None:
        self.matrix = matrix
        self.rows = rows
        self.weights = weights

        safe_weights = usual_size / np.maximum(row_squares(rows), _LEAST_ROW_SQUARE)
        self.is_heavy = weights > _HEAVY_ROW_FACTOR * safe_weights
        self.folded_weights = np.where(self.is_heavy, safe_weights, weights)
        factors = [*matrix.factors, rows.T * np.sqrt(self.folded_weights)]
        columns = _side_by_side(factors, len(matrix.diagonal))
        self.folded_inverse = factorize(matrix.diagonal, matrix.sparse_part, matrix.blocks, columns)

        if self.is_heavy.any():
            # For the folded matrix F, heavy rows H and remaining weights R, the Schur complement is H F^-1 H' + R^-1.
            heavy_rows = rows[self.is_heavy]
            self.solved_heavy_rows = self.folded_inverse(heavy_rows.T)
            schur_complement = heavy_rows @ self.solved_heavy_rows
            remaining_weights = (weights - self.folded_weights)[self.is_heavy]
            add_to_diagonal(schur_complement, 1 / remaining_weights)
            self.schur_inverse = cholesky_inverse(schur_complement.copy)

    def solve(self, b: Array, e: Array, refinements: int = 0) -> tuple[Array, Array]:
        """`(x, y)`, after so many steps of iterative refinement."""
        x, y = self._solve_once(b, e)
        for _ in range(refinements):
            b_residual = b - self.matrix.times(x) - y @ self.rows
            e_residual = e - self.rows @ x + y / self.weights
            x_correction, y_correction = self._solve_once(b_residual, e_residual)
            x = x + x_correction
            y = y + y_correction
        return x, y

    def _solve_once(self, b: Array, e: Array) -> tuple[Array, Array]:
        """`(x, y)`, where y = W (A x - e) is the sum of the multipliers of the folded and the remaining weights."""
        folded_right = b + (self.folded_weights * e) @ self.rows
        x = self.folded_inverse(folded_right[:, None])[:, 0]
        if not self.is_heavy.any():
            return x, self.folded_weights * (self.rows @ x - e)

        remaining_y = self.schur_inverse((self.rows @ x - e)[self.is_heavy])
        x -= self.solved_heavy_rows @ remaining_y
        y = self.folded_weights * (self.rows @ x - e)
        y[self.is_heavy] += remaining_y
        return x, y


def _side_by_side(factors: list[Array], size: int) -> Array:
    """The columns of all the factors, with zeros below those that have fewer than `size` rows."""
    width = sum(factor.shape[1] for factor in factors)
    columns = np.zeros((size, width))
    start = 0
    for factor in factors:
        end = start + factor.shape[1]
        columns[: len(factor), start:end] = factor
        start = end
    return columns
