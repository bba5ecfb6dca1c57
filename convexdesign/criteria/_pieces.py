"""Finding criteria again inside CVXPY expressions, and the forms in which Newton's method takes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from .._support.cvxpy_internals import OpaqueFunction
from .information._information import Information

_MARK = "convexdesign_source"


class Sketch(cp.Variable):
    """Weights on which a criterion that needs no conic form answers with a mere stand-in for its expression."""


class Source(NamedTuple):
    """An expression is `criterion.expression(argument)`."""

    criterion: Any
    argument: cp.Expression


def source_of(node: Any) -> Source | None:
    return vars(node).get(_MARK)


def _marked(node: cp.Expression, criterion: Any, argument: cp.Expression) -> cp.Expression:
    setattr(node, _MARK, Source(criterion, argument))
    return node


def _stand_in(criterion: Any, w: cp.Expression) -> cp.Expression:
    floor = criterion.traits.floor
    nonnegative = floor is not None and floor >= 0
    return OpaqueFunction(w, criterion.value, criterion.gradient, nonnegative)


def recorded(expression: Callable[..., Any]) -> Callable[..., Any]:
    """An `expression` method whose results remember their criterion, if Newton's method can take that as it is."""

    @wraps(expression)
    def method(self: Any, w: Any) -> Any:
        # Called through super(), it gives only a part of the criterion.
        if type(self).expression is not method or not isinstance(w, cp.Expression) or not self._is_piece():
            return expression(self, w)
        if isinstance(w, Sketch) and self.size in (None, w.size):
            return _marked(_stand_in(self, w), self, w)
        if not isinstance(result := expression(self, w), cp.Expression) or not result.args or result.size != 1:
            return result
        if source_of(result) is not None:
            return result
        # The mark goes on a new node: the result may be a user's, and CVXPY merges a sum into the next sum.
        return _marked(cp.reshape(result, result.shape, order="C"), self, w)

    return method


class Family(ABC):
    """Smooth criteria, of which the largest counts."""

    @abstractmethod
    def values(self, weights: Array) -> Array: ...

    @abstractmethod
    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        """The gradients of some members in some weights, one to a row."""

    @abstractmethod
    def mixture(self, members: Array, shares: Array) -> Any:
        """The sum of some members with these factors, as a criterion."""

    def guess(self, weights: Array, values: Array) -> Array:
        """Shares for all members that may be the least favourable, if these weights are nearly optimal."""
        worst = values >= values.max() - 1e-9 * abs(values.max())
        return worst / worst.sum() if worst.sum() <= len(weights) else 1.0 * (np.arange(len(values)) == values.argmax())


class Eigenvalue(NamedTuple):
    """The least t at which the information matrix plus t * `direction` is positive semidefinite."""

    information: Information
    direction: Array
