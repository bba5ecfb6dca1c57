"""Recognising, in a CVXPY expression, an affine function of the weights, a criterion or a sum of squares."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import DENSE_LIMIT, EPS, as_dense, pivoted_cholesky
from ...criteria import Criterion, affine_form, source_of
from ._types import DenseOrSparse

# In the Cholesky factorisation of a matrix with a unit diagonal, a pivot below this is only rounding.
_UNIT_DIAGONAL_PIVOT_FLOOR = 32 * EPS


class AffineMap(NamedTuple):
    """matrix @ w + constant, which are the flattened entries of an expression."""

    matrix: DenseOrSparse
    constant: Array


class ShiftedCriterion(NamedTuple):
    """criterion(base + unit * w), with an (N,) base and a positive (N,) unit."""

    criterion: Criterion
    base: Array
    unit: Array


class SquaredNorm(NamedTuple):
    """sign * |root @ argument|^2. The root is a constant: a matrix, or a number for a multiple of the identity."""

    argument: cp.Expression
    root: DenseOrSparse | float
    sign: float

    def root_times(self, operand: DenseOrSparse) -> DenseOrSparse:
        """Return root @ operand."""
        if np.ndim(self.root) == 0:
            return self.root * operand
        return self.root @ operand


def as_affine_map(node: cp.Expression, weights: Sequence[cp.Variable]) -> AffineMap | None:
    """Return an expression as an affine function of one of the variables that stand for the weights, or None."""
    for variable in weights:
        form = affine_form(node, variable)
        if form is not None:
            return AffineMap(*form)
    return None


def as_shifted_criterion(node: cp.Expression, weights: Sequence[cp.Variable]) -> ShiftedCriterion | None:
    """Recognise `criterion.expression(base + unit * w)` with a positive unit; return None for anything else."""
    source = source_of(node)
    if source is None:
        return None
    argument = as_affine_map(source.argument, weights)
    if argument is None:
        return None

    matrix = sparse.csr_array(argument.matrix)
    rows, columns = matrix.shape
    # With as many entries as rows and a full diagonal, there is nothing off the diagonal.
    if rows != columns or matrix.count_nonzero() != rows:
        return None
    unit = matrix.diagonal()
    if not (unit > 0).all():
        return None
    return ShiftedCriterion(source.criterion, argument.constant, unit)


def as_squared_norm(node: cp.Expression) -> SquaredNorm | None:
    """Recognise `sum_squares` and a real `quad_form`; return None for anything else."""
    # CVXPY writes sum_squares(x) as quad_over_lin(x, 1).
    if isinstance(node, cp.quad_over_lin) and node.size == 1 and node.args[1].is_constant():
        denominator = float(node.args[1].value)
        return SquaredNorm(node.args[0], denominator**-0.5, 1.0)
    if not isinstance(node, cp.QuadForm):
        return None

    argument, matrix = node.args
    if matrix.is_complex() or argument.ndim != 1:
        return None
    sign = 1.0 if node.is_convex() else -1.0
    root = _root_of(matrix.value, sign)
    if root is None:
        return None
    return SquaredNorm(argument, root, sign)


def _root_of(matrix: DenseOrSparse, sign: float) -> DenseOrSparse | None:
    """Return R with R' R = sign * matrix, which is positive semidefinite; None if it is too large to factorise."""
    if sparse.issparse(matrix):
        diagonal = matrix.diagonal()
        if _is_diagonal(matrix):
            return sparse.diags_array(np.sqrt(sign * diagonal))
        if matrix.shape[0] > DENSE_LIMIT:
            return None

    symmetric = sign * as_dense(matrix + matrix.T) / 2
    # On a unit diagonal, the rank that is found does not depend on the units of the argument's entries.
    diagonal = symmetric.diagonal()
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    factor = pivoted_cholesky(symmetric / np.outer(units, units), _UNIT_DIAGONAL_PIVOT_FLOOR)[0]
    root = factor.T * units
    if len(root) == 0:
        # The matrix is zero, and its root still needs a row to make an expression of.
        return np.zeros((1, len(units)))
    return root


def _is_diagonal(matrix: sparse.sparray) -> bool:
    return matrix.count_nonzero() == np.count_nonzero(matrix.diagonal())
