"""Reading what a user gives as a criterion.

In `parameter * criterion`, Python calls the Parameter's operator. The result is a CVXPY expression that has the
criterion among its arguments, and has to be turned back into a criterion.
"""

from typing import Any

import cvxpy as cp
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.cvxpy_internals import AddExpression, DivExpression
from ..errors import InputError
from ._base import Criterion
from ._traits import Traits


def as_criterion(value: object, name: str) -> Criterion:
    """The argument called `name` as a criterion that solvers can use."""
    criterion = operand(value)
    if not isinstance(criterion, Criterion):
        raise InputError(
            f"{name} is {criterion!r}; give a criterion such as DOptimality(F), or wrap a function of the "
            "weights as Term(lambda w: ...)."
        )
    return adapted(criterion)


def holds_criterion(item: object) -> bool:
    """Whether an item is a criterion, or a CVXPY expression with one among its arguments, at any depth."""
    if isinstance(item, Criterion):
        return True
    arguments = getattr(item, "args", ())
    return any(map(holds_criterion, arguments))


def operand(value: Any) -> Any:
    """The criterion that CVXPY's arithmetic has made of Parameters and criteria; anything else as it is."""
    if isinstance(value, Criterion) or not isinstance(value, cp.Expression) or not holds_criterion(value):
        return value

    # With a criterion on the left, the operators below are those of Criterion and not CVXPY's again.
    arguments = map(operand, value.args)
    first, *others = sorted(arguments, key=lambda argument: not isinstance(argument, Criterion))
    if isinstance(value, AddExpression):
        return sum(others, first)
    if isinstance(value, cp.multiply) and not isinstance(others[0], Criterion):
        return first * others[0]
    if isinstance(value, DivExpression):
        numerator, denominator = value.args
        if holds_criterion(numerator) and not holds_criterion(denominator):
            return first / others[0]
    raise InputError(
        "Criteria add, and take positive factors. For anything else, use criterion.expression(w) in a Term."
    )


def adapted(criterion: Criterion) -> Criterion:
    """The criterion itself, or a wrapper if it uses the name `traits` for data of its own."""
    attributes = vars(criterion)
    if "traits" in attributes and not isinstance(attributes["traits"], Traits):
        return _BasicMethods(criterion)
    return criterion


class _BasicMethods(Criterion):
    """Only the four basic methods of a criterion. The traits and the shortcuts are the defaults."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion = criterion
        self.size = criterion.size

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self.criterion.expression(w)

    def value(self, weights: ArrayLike) -> float:
        return self.criterion.value(weights)

    def gradient(self, weights: ArrayLike) -> Array | None:
        return self.criterion.gradient(weights)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        return self.criterion.hessian(weights, indices)

    def __repr__(self) -> str:
        return repr(self.criterion)
