"""A criterion without its shortcuts."""

from numpy.typing import ArrayLike

from ..._support.checks import Array
from .._criterion import ExactCriterion


class ByValues(ExactCriterion):
    """The values of another criterion, for where its shortcuts may not hold or its scores are not exact enough."""

    def __init__(self, criterion: ExactCriterion) -> None:
        self.criterion = criterion
        self.size = criterion.size
        self.points = criterion.points
        self.traits = criterion.traits

    def value(self, indices: ArrayLike) -> float:
        return self.criterion.value(indices)

    def value_floor(self, indices: Array, value: float) -> float:
        return self.criterion.value_floor(indices, value)

    def tolerance_scale(self, indices: Array) -> float:
        return self.criterion.tolerance_scale(indices)

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        return self.criterion.efficiency_bound(value, bound)

    def with_repeats(self) -> ExactCriterion:
        return self

    def __repr__(self) -> str:
        return repr(self.criterion)
