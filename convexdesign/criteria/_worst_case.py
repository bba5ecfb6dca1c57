"""The largest of several criteria."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..errors import InputError
from ._base import Criterion
from ._combination import MOST_NAMED_PARTS, Combination
from ._operands import as_criterion
from ._pieces import Eigenvalue, Family
from ._shortcuts import slope_at
from ._traits import Traits
from ._weighted import Weighted
from .information._batches import FEWEST_STACKED, Stack


class WorstCase(Combination):
    """max_k criteria[k](w): a design that does well under each of several models. Costs their sum.

    Scale or shift the criteria first, such as `a / best_a`, to compare efficiencies and not raw values. A solution's
    `least_favourable` holds the weighting of the criteria whose mean has the same optimum.

    >>> line, parabola = (cd.AOptimality(np.vander([-1, 0, 1], m)) for m in (2, 3))
    >>> cd.DesignProblem(cd.WorstCase([line / 2, parabola / 8])).solve().weights.round(3)
    array([0.354, 0.293, 0.354])
    """

    traits = Combination.traits

    def __init__(self, criteria: Iterable[Criterion]) -> None:
        if isinstance(criteria, Criterion):
            criteria = [criteria]
        items = list(criteria)
        if not items:
            raise InputError("criteria is empty; give at least one criterion.")
        self.parts = tuple(as_criterion(item, "an item of criteria") for item in items)
        super().__init__(self.parts)

    def _traits(self) -> Traits:
        # The floor of any one part holds for the maximum.
        floors = [part.traits.floor for part in self.parts]
        known_floors = [floor for floor in floors if floor is not None]
        return self._combined_traits(floor=max(known_floors, default=None))

    def _piece(self) -> Family | None:
        if not self._is_piece():
            return None
        return _family_of(self.parts)

    def _is_piece(self) -> bool:
        # A subclass that overrides a basic method has lost `_piece`.
        if type(self)._piece is not WorstCase._piece:
            return False
        return all(part.traits.derivatives == 2 for part in self.parts)

    def _worst_part(self, weights: ArrayLike) -> Criterion:
        return max(self.parts, key=lambda part: part.value(weights))

    def expression(self, w: cp.Expression) -> cp.Expression:
        expressions = [part.expression(w) for part in self.parts]
        return cp.max(cp.hstack(expressions))

    def value(self, weights: ArrayLike) -> float:
        return max(part.value(weights) for part in self.parts)

    def gradient(self, weights: ArrayLike) -> Array | None:
        # The gradient of a part that attains the maximum is a subgradient of the maximum.
        return slope_at(self._worst_part(weights), np.asarray(weights))

    def tolerance_scale(self, weights: Array) -> float:
        return self._worst_part(weights).tolerance_scale(weights)

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        return WorstCase(part.restricted_to(indices, base, unit) for part in self.parts)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        worst = np.full((len(sources), len(targets)), -np.inf)
        for part in self.parts:
            table = part.transfer_values(weights, sources, targets, amounts)
            if table is None:
                return None
            np.maximum(worst, table, out=worst)
        return worst

    def __repr__(self) -> str:
        if len(self.parts) > MOST_NAMED_PARTS:
            return f"WorstCase({len(self.parts)} criteria)"
        return f"WorstCase({list(self.parts)!r})"


class _ListedFamily(Family):
    """A family of any smooth criteria, which are evaluated one by one."""

    def __init__(self, parts: Sequence[Criterion]) -> None:
        self.parts = parts

    def values(self, weights: Array) -> Array:
        return np.array([part.value(weights) for part in self.parts])

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        rows = []
        for member in members:
            gradient = np.asarray(self.parts[member].gradient(weights))
            rows.append(gradient[columns])
        return np.array(rows)

    def mixture(self, members: Array, shares: Array) -> Criterion:
        chosen = [self.parts[member] for member in members]
        return Weighted(zip(shares.tolist(), chosen, strict=True))


def _family_of(parts: Sequence[Criterion]) -> Family:
    """Smooth criteria as a family: in one batch if they are many, and all of one kind and shape."""
    answers = [part._stack_member() for part in parts]
    members = [member for member in answers if member is not None]
    shapes = {member.shape for member in members}
    if len(members) == len(parts) and len(members) >= FEWEST_STACKED and len(shapes) == 1:
        return Stack(members)
    return _ListedFamily(parts)


def piece_of(criterion: Criterion) -> Family | Eigenvalue:
    """The form in which Newton's method takes a criterion that an expression remembers."""
    piece = criterion._piece()
    if piece is None:  # It is smooth itself, and so a family of one.
        return _ListedFamily([criterion])
    return piece
