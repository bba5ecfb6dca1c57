"""A problem's expressions, rewritten in the scaled weights and with its smooth criteria taken out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import Node, nonneg_wrap
from ...criteria import Criterion, Scaler, Sketch, scaled_expression, source_of
from ._parts import on_weights, squares_in


class Piece(NamedTuple):
    """criterion(v) <= size * level, where the variable `level` stands for the criterion in an expression."""

    criterion: Criterion
    level: Any
    size: float


class Rewriter(Scaler):
    """Rewrites for `v`, where the `weights` are basis @ v. With `outlined`, criteria become `pieces`.

    `weights` holds the sketch and the problem's own variable, and `reference` is a usual v.
    """

    def __init__(
        self,
        weights: Sequence[cp.Variable],
        basis: Any,
        reference: Array,
        items: Sequence[Node],
        *,
        outlined: bool,
        rescale: bool = True,
        stretch: float = 1.0,
    ) -> None:
        super().__init__(items, dict.fromkeys(weights, basis @ reference), rescale=rescale, stretch=stretch)
        self._weights = weights
        self._basis = basis
        self._reference = reference
        self._outlined = outlined
        self.v = cp.Variable(len(reference), name="v")
        self._signed = nonneg_wrap(self.v) if weights[0].is_nonneg() else self.v
        self.pieces: list[Piece] = []

    def copy_of(self, node: cp.Expression) -> cp.Expression:
        if any(node is weights for weights in self._weights):
            return self._weights_from_v()
        if not self.rescale:
            return super().copy_of(node)
        criterion = self._criterion(node)
        if criterion is not None:
            return criterion
        if isinstance(node, cp.QuadForm) and not node.is_constant():
            squares = squares_in(node)
            if squares is not None:
                argument, root, sign = squares
                return sign * self(cp.sum_squares(root @ argument))
        return super().copy_of(node)

    def _weights_from_v(self) -> cp.Expression:
        if not sparse.issparse(self._basis):
            return self._basis @ self.v
        units = self._basis.diagonal()
        if np.ptp(units):
            return cp.multiply(units, self._signed)
        return units[0] * self._signed

    def _criterion(self, node: cp.Expression) -> cp.Expression | None:
        """What stands for an expression that remembers its criterion; None if it is copied like any other."""
        source = source_of(node)
        if source is None:
            return None
        found = on_weights(node, self._weights) if sparse.issparse(self._basis) else None
        if found is not None:
            criterion, base, unit = found
            unit = unit * self._basis.diagonal()
            if self._outlined:
                return self._level_of(criterion.restricted_to(np.arange(len(base)), base, unit), node.is_nonneg())
            scaled = scaled_expression(criterion, base, unit, self._signed)
            if scaled is not None:
                return scaled
        if isinstance(source.argument, Sketch):  # A stand-in that has to be spelled out after all.
            return self(source.criterion.expression(self._weights[1]))
        return None

    def _level_of(self, criterion: Criterion, nonnegative: bool) -> cp.Expression:
        """Make a piece of the criterion, and return what stands for its value."""
        level = cp.Variable()
        piece = piece_on(criterion, level, self._reference)
        self.pieces.append(piece)
        return piece.size * (nonneg_wrap(level) if nonnegative else level)


def piece_on(criterion: Criterion, level: Any, reference: Array) -> Piece:
    size = criterion.tolerance_scale(reference)
    return Piece(criterion, level, size if 0 < size < np.inf else 1.0)


def scaled_dual(dual: Any, factor: Any) -> Any:
    """A constraint's dual value times a factor. That of a cone is a list of arrays."""
    if dual is None:
        return None
    if isinstance(dual, list):
        return [scaled_dual(part, factor) for part in dual]
    scaled = np.asarray(factor * np.asarray(dual))
    return scaled if scaled.ndim else scaled.item()
