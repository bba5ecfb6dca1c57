"""The largest of several criteria."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..errors import InputError
from ._algebra import Combination, Weighted
from ._base import Criterion, Traits, as_criterion, slope_at
from ._pieces import Eigenvalue, Family
from .information._batches import FEWEST, Stack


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
        parts = [criteria] if isinstance(criteria, Criterion) else list(criteria)
        if not parts:
            raise InputError("criteria is empty; give at least one criterion.")
        self.parts = tuple(as_criterion(part, "an item of criteria") for part in parts)
        super().__init__(self.parts)

    def _traits(self) -> Traits:
        floors = [part.traits.floor for part in self.parts if part.traits.floor is not None]
        return self._shared_traits(floor=max(floors, default=None))

    def _piece(self) -> Family | None:
        return family_of(self.parts) if self._is_piece() else None

    def _is_piece(self) -> bool:
        return type(self)._piece is WorstCase._piece and all(part.traits.derivatives == 2 for part in self.parts)

    def _worst(self, weights: ArrayLike) -> Criterion:
        return max(self.parts, key=lambda part: part.value(weights))

    def expression(self, w: cp.Expression) -> cp.Expression:
        return cp.max(cp.hstack([part.expression(w) for part in self.parts]))

    def value(self, weights: ArrayLike) -> float:
        return max(part.value(weights) for part in self.parts)

    def gradient(self, weights: ArrayLike) -> Array | None:
        return slope_at(self._worst(weights), np.asarray(weights))

    def tolerance_scale(self, weights: Array) -> float:
        return self._worst(weights).tolerance_scale(weights)

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        return WorstCase(part.restricted_to(indices, base, unit) for part in self.parts)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        worst = np.full((len(sources), len(targets)), -np.inf)
        for part in self.parts:
            if (table := part.transfer_values(weights, sources, targets, amounts)) is None:
                return None
            np.maximum(worst, table, out=worst)
        return worst

    def __repr__(self) -> str:
        return f"WorstCase({list(self.parts)!r})" if len(self.parts) <= 6 else f"WorstCase({len(self.parts)} criteria)"


class _Listed(Family):
    def __init__(self, parts: Sequence[Criterion]) -> None:
        self.parts = parts

    def values(self, weights: Array) -> Array:
        return np.array([part.value(weights) for part in self.parts])

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        return np.array([np.asarray(self.parts[k].gradient(weights))[columns] for k in members])

    def mixture(self, members: Array, shares: Array) -> Criterion:
        return Weighted((share, self.parts[k]) for k, share in zip(members, shares.tolist(), strict=True))


def family_of(parts: Sequence[Criterion]) -> Family:
    members = [part._member() for part in parts]
    alike = len(parts) >= FEWEST and all(members) and len({member.shape for member in members}) == 1
    return Stack(members) if alike else _Listed(parts)


def piece_of(criterion: Criterion) -> Family | Eigenvalue:
    """The form in which Newton's method takes a criterion that an expression remembers."""
    return criterion._piece() or _Listed([criterion])
