"""A program as Newton's method sees it: smooth functions, inside a conic structure that is kept as it is.

The variables x, (n,), are the N scaled weights v and then the further variables: the user's, those that CVXPY adds
for its cones, and one level for each piece. The problem is

    minimise    smooth(v) + separable(v) + cost' x + constant
    subject to  lower <= x <= upper,
                cones.limits - cones.matrix @ x  in a product of cones,
                piece.criterion(v) <= piece.size * x[piece.level]  for each piece.

The rows of the cones are linear equalities, then linear inequalities, and then the rows of proper cones.
`_outlining.py` builds an outline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ...criteria import FEASIBLE, Criterion
from ..subproblems import Cones
from ._polytope import Polytope
from ._rewriting import Piece
from ._separable import Expansion, Separable
from ._tangents import fall, has_unbalanced_column
from ._types import Dual

# Up to this many linear rows cost little as a dense matrix, so all are kept in one.
_MOST_ROWS_ALL_DENSE = 100

# Among more rows, only those with more entries than this are dense, since they would fill in a sparse factorisation.
_MOST_ENTRIES_OF_SPARSE_ROW = 30

# A row that a subproblem cannot change is left out of it, unless it is broken by more than this. That is well
# within what the final check of the constraints allows.
_IGNORED_BREACH = 1e-2 * FEASIBLE

# A further variable's slope is charged for a move of this many times its size, which reaches its opposite value.
_FURTHER_VARIABLE_MOVE = 2

# Added to that size, so that a variable at zero is charged too. Further variables are scaled to order 1.
_FURTHER_VARIABLE_LEAST_SIZE = 1e-3


class Multipliers(NamedTuple):
    """The Lagrange multipliers of an outline's constraints."""

    # One for each row of the cones.
    rows: Array
    # For each piece: (K,) multipliers if it is a maximum of K functions, or else a positive semidefinite matrix.
    pieces: Sequence[Array]


class RestrictedRows(NamedTuple):
    """An outline's constraints on some of its variables, while the others are held."""

    # The dense rows: matrix @ (those variables) <= limits, with equality where `equal`.
    matrix: Array
    limits: Array
    equal: Array
    # All other rows, if there are any.
    cones: Cones | None
    # The place among the outline's rows of each dense row, and then of each row of `cones`.
    places: Array


@dataclass(frozen=True, eq=False)
class Outline:
    """The problem that the module's docstring states. `cost`, `lower` and `upper` are (n,)."""

    # The linear constraints on v alone. Its single rows are also in the bounds, and its wide rows in `cones`.
    polytope: Polytope
    smooth: Criterion
    separable: Sequence[Separable]
    cost: Array
    constant: float
    lower: Array
    upper: Array
    cones: Cones
    pieces: Sequence[Piece]
    # For each of the polytope's wide rows, its place among the rows of `cones`.
    linear_rows: Array
    # Takes x and the rows' multipliers, and sets the user's further variables. It returns the dual values of the
    # constraints that are not in the polytope, by their positions in the declaration.
    unpack: Callable[[Array, Array], dict[int, Dual]]

    @property
    def size(self) -> int:
        """The number of weights, N."""
        return self.polytope.matrix.shape[1]

    @property
    def _linear_count(self) -> int:
        return self.cones.zeros + self.cones.signs

    @cached_property
    def dense(self) -> Array:
        """A mask of the linear rows that subproblems hold as a dense matrix."""
        row_count = len(self.cones.limits)
        is_linear = np.arange(row_count) < self._linear_count
        if self._linear_count <= _MOST_ROWS_ALL_DENSE:
            return is_linear
        # The matrix is stored by columns, so its indices are those of rows.
        entries = np.bincount(self.cones.matrix.indices, minlength=row_count)
        return is_linear & (entries > _MOST_ENTRIES_OF_SPARSE_ROW)

    def separable_at(self, v: Array) -> Expansion:
        """Return the value and the derivatives of all the separable terms together."""
        terms = [separable.at(v) for separable in self.separable]
        gradient = np.zeros(len(v))
        hessian_diagonal = np.zeros(len(v))
        for term in terms:
            gradient += term.gradient
            hessian_diagonal += term.hessian_diagonal
        return Expansion(sum(term.value for term in terms), gradient, hessian_diagonal)

    def rows_on(self, variables: Array, x: Array) -> RestrictedRows:
        """Return the constraints on the variables at these positions, with all others held at their values in x."""
        held = x.copy()
        held[variables] = 0
        matrix = sparse.csr_array(self.cones.matrix[:, variables])
        limits = self.cones.limits - self.cones.matrix @ held

        places = np.arange(len(limits))
        equal = places < self.cones.zeros
        linear = places < self._linear_count
        # A linear row without any of these variables says 0 <= limit, or 0 == limit. It stays only if that is false,
        # so that the subproblem is seen to be infeasible. A cone always needs all of its rows.
        has_variables = np.diff(matrix.indptr) > 0
        broken = np.where(equal, np.abs(limits), -limits) > _IGNORED_BREACH
        needed = has_variables | ~linear | broken
        dense = needed & self.dense
        rest = needed & ~self.dense

        cones = None
        if rest.any():
            cones = self.cones._replace(
                matrix=matrix[rest],
                limits=limits[rest],
                zeros=int((rest & equal).sum()),
                signs=int((rest & linear & ~equal).sum()),
            )
        kept_places = np.r_[places[dense], places[rest]]
        return RestrictedRows(matrix[dense].toarray(), limits[dense], equal[dense], cones, kept_places)

    def misjudges_a_variable(self, slope: Array, multipliers: Array, scale: float) -> bool:
        """Whether the slope of some further variable is small only because the variable's unit is too small.

        `slope` is the Lagrangian's, (n,), at the rows' `multipliers`, and `scale` is the size of the objective.
        """
        if len(slope) == self.size:
            return False
        further_slope = slope[self.size :] / scale
        return has_unbalanced_column(self._further_columns, self._linear_count, multipliers / scale, further_slope)

    @cached_property
    def _further_columns(self) -> sparse.csc_array:
        return self.cones.matrix[:, self.size :]

    def fall(self, slope: Array, x: Array, scale: float) -> float:
        """Return the most that slope' x can fall within the bounds; infinite unless any unbounded part is negligible.

        The further variables have no bounds, so their slopes are charged as `_tangents.py` explains.
        """
        size = self.size
        further_sizes = np.abs(x[size:]) + _FURTHER_VARIABLE_LEAST_SIZE
        charge = _FURTHER_VARIABLE_MOVE * float(np.abs(slope[size:]) @ further_sizes)
        return fall(self.polytope, slope[:size], x[:size], scale, charge)
