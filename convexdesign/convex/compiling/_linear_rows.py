"""Reading the linear constraints on the weights out of a declaration, as the rows of a `Polytope`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import stacked
from ...criteria import Limit, affine_form, sense_of
from ...errors import InfeasibleError, InputError
from ._declaration import UNIT_SUM_DOMAINS, Declaration, declared
from ._polytope import Polytope
from ._types import DenseOrSparse


class RowPlacement(NamedTuple):
    """Where the entries of one linear constraint stand among the rows of the polytope."""

    first_row: int
    # A mask over the constraint's flattened entries. One with an infinite limit has no row.
    has_row: Array
    # That of the constraint.
    shape: tuple[int, ...]

    def dual(self, multipliers: Array) -> float | Array:
        """Return the constraint's dual value, in its own shape, from the multipliers of all rows."""
        end = self.first_row + self.has_row.sum()
        entries = np.zeros(len(self.has_row))
        entries[self.has_row] = multipliers[self.first_row : end]
        if not self.shape:
            return float(entries[0])
        return entries.reshape(self.shape)


class _LinearConstraint(NamedTuple):
    """matrix @ w <= limits, or == if `equal`, for the entries of a constraint that `has_row` marks."""

    matrix: sparse.csr_array
    limits: Array
    equal: bool
    has_row: Array


def polytope_of(problem: Declaration) -> tuple[Polytope, dict[int, RowPlacement]]:
    """Return the polytope of the domain and the linear constraints, and where each of those constraints went.

    The dictionary's keys are positions among all the problem's constraints.
    """
    # The first row is sum(w) == 1, if the domain says so.
    count = 1 if problem.domain in UNIT_SUM_DOMAINS else 0
    matrices: list[DenseOrSparse] = [np.ones((count, problem.size))]
    limits = [np.ones(count)]
    equal = [np.ones(count, bool)]

    placements = {}
    for position, item in enumerate(declared(problem)):
        if isinstance(item, Limit):
            continue
        linear = _as_linear(item, problem.weights, position)
        if linear is None:
            continue
        placements[position] = RowPlacement(count, linear.has_row, item.expr.shape)
        matrices.append(linear.matrix)
        limits.append(linear.limits)
        equal.append(np.full(len(linear.limits), linear.equal))
        count += len(linear.limits)

    matrix = sparse.csr_array(stacked(matrices))
    polytope = Polytope(matrix, np.concatenate(limits), np.concatenate(equal), problem.weights.is_nonneg())
    return polytope, placements


def _as_linear(constraint: cp.Constraint, weights: cp.Variable, position: int) -> _LinearConstraint | None:
    """Return the rows of a constraint that is real, linear and on the weights alone; None for any other."""
    sense = sense_of(constraint)
    if sense is None or constraint.expr.is_complex():
        return None
    form = affine_form(constraint.expr, weights)
    if form is None:
        return None

    # The constraint compares coefficients @ w + constant with zero. One that says >= is turned round.
    coefficients, constant = form
    equal = sense == 0
    sign = 1 if equal else sense
    matrix = sparse.csr_array(coefficients * sign)
    limits = -constant * sign
    # The polytope tells the kinds of row apart by counting their stored entries.
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all() or np.isnan(limits).any():
        raise InputError(
            f"Constraint {position} has a coefficient that is not finite. To ban a candidate, use w[i] == 0."
        )

    # An infinite upper limit is none, and would derail a solver.
    has_row = (limits < np.inf) | equal
    if not np.isfinite(limits[has_row]).all():
        raise InfeasibleError(f"Constraint {position} has an infinite limit that no weights meet. Loosen or drop it.")
    return _LinearConstraint(matrix[has_row], limits[has_row], equal, has_row)
