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


def expects_large_support(criterion: Criterion, many_parameters: int) -> bool:
    """Whether it has a model with at least so many parameters, on candidates that are unlike each other."""
    for leaf in leaves_of(criterion):
        if isinstance(leaf, OfInformation) and leaf._information.expects_large_support(many_parameters):
            return True
    return False
