"""Minus the sum of the k least eigenvalues of the information matrix, which generalises E-optimality.

Eigenvalues depend on the basis, so they are those of the user's own matrix, which is B' M B for the whitened M. With
its unit eigenvectors u_j, the derivative in the weight of candidate i is -sum_j |F_i B u_j|^2, over the k least. The
other symbols are those of this folder's `__init__.py`.
"""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import pivoted_cholesky
from ...errors import InputError
from .._base import Criterion
from .._sources import marked_expression
from ._base import OfInformation, minimum_over, semidefinite
from ._extremes import EOptimality, determinant_guide
from ._information import SINGULAR_PIVOT
from ._linear_model import LinearModel
from ._traces import AOptimality
from ._whitening import diagonal_units

# The usual routine gives eigenvalues to within rounding of the largest. That leaves a sum that is this share of the
# largest with eight digits.
_RESOLVED_SHARE = 1e-8


class _Eigenpairs(NamedTuple):
    values: Array  # Rising.
    vectors: Array  # One to a column.


class LeastEigenvalues(OfInformation):
    """-sum_j lambda_j(M) over the `count` least eigenvalues. A fraction takes that share of the next one."""

    # A class that overrides a basic method keeps these only if it states them again.
    traits = OfInformation.traits
    restricted_to = OfInformation.restricted_to
    transfer_values = OfInformation.transfer_values
    # As for the least eigenvalue alone, values are negative and may be 0.
    efficiency_bound = EOptimality.efficiency_bound
    tolerance_scale = EOptimality.tolerance_scale

    def __init__(self, model: LinearModel | ArrayLike, count: float, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._interest = self._whitened_functions(np.eye(self._parameter_count))
        self._interest_rank = self._width
        if count >= self._width:
            raise InputError(f"count is {count:g}; with all {self._width} eigenvalues, the sum is the trace.")
        self._count = count
        self._shares = np.clip(count - np.arange(self._width), 0, 1)
        self._to_parameters = np.linalg.inv(self._interest).T  # B

    def _guide(self) -> Criterion:
        """The A-criterion, which in turn is led by the D-criterion."""
        guide = self._sibling(AOptimality, self._interest)
        guide.traits = replace(guide.traits, guide=determinant_guide(self))
        return guide

    def expression(self, w: cp.Expression) -> cp.Expression:
        # Newton's method cannot take this criterion, so its mark does not come by itself.
        return marked_expression(self, self._variable(w), super().expression)

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        """The sum is the largest k t - tr Z for which Z and B' M B + Z - t I are semidefinite (Alizadeh 1995).

        That inequality is turned to the eigenvectors of the usual B' M B, at M = I. A congruence then scales its large
        eigenvalues down to the k-th, which is also the unit of t and Z. So nothing in it is much above 1.
        """
        to_parameters = np.linalg.inv(interest).T
        usual = _eigenpairs_of(to_parameters)
        unit = usual.values[np.count_nonzero(self._shares) - 1]
        scales = np.sqrt(unit / np.maximum(usual.values, unit))
        basis = to_parameters @ usual.vectors * scales / np.sqrt(unit)

        # M holds a dense map of all the weights. With a copy in its place, CVXPY multiplies that out only once.
        copy = cp.Variable(matrix.shape, symmetric=True)
        triangle = np.triu_indices(self._width)
        is_copy = copy[triangle] == matrix[triangle]

        level = cp.Variable()
        excess = cp.Variable(matrix.shape, symmetric=True)
        shift = cp.multiply(np.outer(scales, scales), excess - level * np.eye(self._width))
        objective = cp.trace(excess) - self._count * level
        shifted = basis.T @ copy @ basis + shift
        return unit * minimum_over(objective, shifted, [level, excess, copy], semidefinite(excess), is_copy)

    def _eigenpairs(self, weights: ArrayLike) -> _Eigenpairs:
        """Those of the user's matrix at these weights."""
        vector = self._vector(weights)
        matrix = self._information.matrix(vector)
        if vector.min() < 0:  # M may be indefinite, and then it has no root.
            return _Eigenpairs(*np.linalg.eigh(self._to_parameters.T @ matrix @ self._to_parameters))
        units = diagonal_units(matrix)
        factor, _ = pivoted_cholesky(matrix / np.outer(units, units), SINGULAR_PIVOT)
        return _eigenpairs_of(factor.T * units @ self._to_parameters)

    def value(self, weights: ArrayLike) -> float:
        """Like the E-criterion, this one is finite where M has no inverse."""
        return -float(self._shares @ self._eigenpairs(weights).values)

    def gradient(self, weights: ArrayLike) -> Array:
        return -self._information.sensitivities(self._directions_of(self._eigenpairs(weights)))

    def _directions_of(self, eigenpairs: _Eigenpairs) -> Array:
        counted = self._shares > 0
        return self._to_parameters @ eigenpairs.vectors[:, counted] * np.sqrt(self._shares[counted])

    def _value(self, root: Array) -> float:
        return -float(self._shares @ self._eigenpairs_at_root(root).values)

    def _directions(self, root: Array) -> Array:
        return self._directions_of(self._eigenpairs_at_root(root))

    def _eigenpairs_at_root(self, root: Array) -> _Eigenpairs:
        return _eigenpairs_of(np.linalg.solve(root, self._to_parameters))

    def _matrix_values(self, matrices: Array) -> Array:
        eigenvalues = np.linalg.eigvalsh(self._to_parameters.T @ matrices @ self._to_parameters)
        sums = eigenvalues @ self._shares
        return np.where(np.abs(sums) > _RESOLVED_SHARE * eigenvalues[:, -1], -sums, np.nan)

    def __repr__(self) -> str:
        return f"LeastEigenvalues({self._count:g})"


def _eigenpairs_of(rows: Array) -> _Eigenpairs:
    """Those of rows' rows, for at most as many rows as columns.

    Jacobi's method (Drmač and Veselić 2008) keeps the digits of the small ones, whatever the units of the columns.
    """
    rank, width = rows.shape
    if rank == 0:
        return _Eigenpairs(np.zeros(width), np.eye(width))
    square = np.zeros((width, width))
    square[:rank] = rows
    # The options ask for accuracy under any scaling of the columns, and for the right vectors alone.
    scaled_values, _, vectors, scaling, _, _ = linalg.lapack.dgejsv(square, joba=0, jobu=3, jobv=0, jobp=0)
    singular_values = scaled_values * scaling[0] / scaling[1]
    order = np.argsort(singular_values)
    values = singular_values[order] ** 2
    values[: width - rank] = 0.0
    return _Eigenpairs(values, vectors[:, order])
