"""A problem's expressions, rewritten in the scaled weights and with its criteria taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import Node, nonneg_wrap
from ...criteria import Criterion, Scaler, is_stand_in, scaled_expression, source_of, suits_newton, with_weights
from ._patterns import as_shifted_criterion, as_squared_norm
from ._types import DenseOrSparse, Dual, WeightVariables


class Piece(NamedTuple):
    """The constraint criterion(v) <= size * x[level], by which a further variable stands for a criterion.

    This is the criterion's epigraph. `size` is its usual value, so that the variable is of order 1.
    """

    criterion: Criterion
    level: int
    size: float


class PendingPiece(NamedTuple):
    """A `Piece` whose level is still a CVXPY variable. That gets its place in x when the constraints are compiled."""

    criterion: Criterion
    variable: cp.Variable
    size: float


class RewrittenConstraint(NamedTuple):
    """The copy of a constraint, and the factors that turn its multipliers into those of the original."""

    copy: cp.Constraint
    factors: float | Array

    def dual(self) -> Dual:
        """Return the dual value of the original, after a solve."""
        return scaled_dual(self.copy.dual_value, self.factors)


class Rewriter(Scaler):
    """Copies expressions and constraints onto the variable `v`, where the weights are basis @ v.

    Call it on an expression. `items` are all the expressions and constraints that it will be given parts of, and
    `reference` is a usual v; the sizes of all parts are judged there. With `outlined`, each criterion that Newton's
    method takes is replaced by a new variable and is listed in `pieces`. Any other gets its conic form. `rescale` and
    `stretch` are as in `Scaler`.
    """

    def __init__(
        self,
        weights: WeightVariables,
        basis: DenseOrSparse,
        reference: Array,
        items: Sequence[Node],
        *,
        outlined: bool,
        rescale: bool = True,
        stretch: float = 1.0,
    ) -> None:
        usual_weights = dict.fromkeys(weights, basis @ reference)
        super().__init__(items, usual_weights, rescale=rescale, stretch=stretch)
        self._weights = weights
        self._basis = basis
        self._reference = reference
        self._outlined = outlined
        self.pieces: list[PendingPiece] = []

        # v has no attributes, so that its columns can be found in a compiled problem. CVXPY's rules of convexity may
        # still need its sign, which a wrapper asserts without adding a constraint.
        self.v = cp.Variable(len(reference), name="v")
        self._v_with_sign = self.v
        if weights.sketch.is_nonneg():
            self._v_with_sign = nonneg_wrap(self.v)

    def rewritten(self, constraint: cp.Constraint) -> RewrittenConstraint:
        """Return the copy of a constraint, from which the original's dual value can be read."""
        return RewrittenConstraint(*self.constraint(constraint))

    def copy_of(self, node: cp.Expression) -> cp.Expression:
        """Return the copy of a node that has none yet."""
        if self._weights.includes(node):
            return self._weights_from_v()
        if not self.rescale:
            return super().copy_of(node)

        replacement = self._replacement_of_criterion(node)
        if replacement is not None:
            return replacement
        if isinstance(node, cp.QuadForm) and not node.is_constant():
            # A quadratic form is copied as a sum of squares, whose argument can be scaled like that of any norm.
            squares = as_squared_norm(node)
            if squares is not None:
                return squares.sign * self(cp.sum_squares(squares.root @ squares.argument))
        return super().copy_of(node)

    def _weights_from_v(self) -> cp.Expression:
        """Return basis @ v, in the simplest form that the basis allows."""
        if not sparse.issparse(self._basis):
            return self._basis @ self.v
        units = self._basis.diagonal()
        if np.ptp(units) == 0:
            return units[0] * self._v_with_sign
        return cp.multiply(units, self._v_with_sign)

    def _replacement_of_criterion(self, node: cp.Expression) -> cp.Expression | None:
        """Return what stands for an expression that a criterion made; None if it is to be copied like any other."""
        source = source_of(node)
        if source is None:
            return None

        # A criterion can absorb a change of units, but not a dense change of basis.
        shifted = None
        if sparse.issparse(self._basis):
            shifted = as_shifted_criterion(node, self._weights)
        if shifted is not None:
            criterion, base, unit = shifted
            unit = unit * self._basis.diagonal()
            if self._outlined and suits_newton(criterion):
                criterion_of_v = criterion.restricted_to(np.arange(len(base)), base, unit)
                return self._new_level(criterion_of_v, nonnegative=node.is_nonneg())
            scaled = scaled_expression(criterion, base, unit, self._v_with_sign)
            if scaled is not None:
                return scaled

        if is_stand_in(node):
            # The node is only a stand-in, so the criterion has to be spelled out after all.
            return self(with_weights(node, self._weights.sketch, self._weights.declared))
        return None

    def _new_level(self, criterion: Criterion, *, nonnegative: bool) -> cp.Expression:
        """Make a piece of the criterion, and return the expression that stands for its value."""
        level = cp.Variable()
        size = usual_size(criterion, self._reference)
        self.pieces.append(PendingPiece(criterion, level, size))
        if nonnegative:
            # The atom around the criterion may be convex only for an argument of known sign.
            return size * nonneg_wrap(level)
        return size * level


def usual_size(criterion: Criterion, weights: Array) -> float:
    """Return what a criterion's tolerances are relative to at these weights; 1 if that is zero or infinite."""
    size = criterion.tolerance_scale(weights)
    if 0 < size < np.inf:
        return size
    return 1.0


def scaled_dual(dual: Dual, factor: float | Array) -> Dual:
    """Return a constraint's dual value times a factor."""
    if dual is None:
        return None
    if isinstance(dual, list):
        return [scaled_dual(entry, factor) for entry in dual]
    scaled = np.asarray(factor * np.asarray(dual))
    if scaled.ndim == 0:
        return scaled.item()
    return scaled
