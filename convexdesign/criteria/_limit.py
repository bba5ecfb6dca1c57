"""The constraint that `criterion <= limit` makes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import cvxpy as cp

from ..errors import InputError

if TYPE_CHECKING:
    from ._base import Criterion


@dataclass(frozen=True, eq=False)
class Limit:
    """The constraint `criterion <= limit`. Like any other, it is a function of the weights."""

    criterion: "Criterion"
    limit: float | cp.Expression

    def __call__(self, w: cp.Expression) -> cp.Constraint:
        return self.criterion.expression(w) <= self.limit

    def __bool__(self) -> bool:
        # Without this, `if criterion <= 3:` would always pass.
        raise InputError(f"{self} is a constraint, and has no truth value. Compare criterion.value(weights).")

    def __str__(self) -> str:
        return f"{self.criterion!r} <= {self.limit}"
