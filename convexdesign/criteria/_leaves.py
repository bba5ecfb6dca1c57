"""The criteria that a sum or a maximum is made from."""

from ._base import Criterion
from ._combination import Combination
from ._matrix import MatrixCriterion
from .information._base import OfInformation


def leaves_of(criterion: Criterion) -> list[Criterion]:
    """The criteria in a combination that are no combinations themselves; for any other criterion, itself."""
    if not isinstance(criterion, Combination):
        return [criterion]
    return [leaf for part in criterion.parts for leaf in leaves_of(part)]


def is_of_information(criterion: Criterion) -> bool:
    """Whether a criterion measures information, so that a second run at a candidate tells more than the first."""
    return isinstance(criterion, OfInformation | MatrixCriterion) or criterion.traits.decreasing
