"""Finding criteria again inside CVXPY expressions, and the forms in which Newton's method takes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from scipy import sparse

from .._checks import Array
from ..models import Information

_MARK = "convexdesign_source"


class Sketch(cp.Variable):
    """Weights on which a criterion that needs no conic form answers with a mere stand-in for its expression."""


class Source(NamedTuple):
    """An expression is `criterion.expression(argument)`."""

    criterion: Any
    argument: cp.Expression


def source_of(node: Any) -> Source | None:
    return vars(node).get(_MARK)


class _StandIn(Atom):
    """A convex function that CVXPY can compose, but not compile."""

    def __init__(self, w: cp.Expression, criterion: Any) -> None:
        setattr(self, _MARK, Source(criterion, w))
        super().__init__(w)

    def get_data(self) -> list[Any]:
        return [vars(self)[_MARK].criterion]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        floor = self.get_data()[0].traits.floor
        return floor is not None and floor >= 0, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self, *_: int) -> bool:
        return False

    is_incr = is_decr = is_atom_concave

    def numeric(self, values: list[Array]) -> float:
        return self.get_data()[0].value(values[0])

    def _grad(self, values: list[Array]) -> list[Any]:
        slope = self.get_data()[0].gradient(values[0])
        return [None if slope is None else sparse.csc_array(np.reshape(slope, (-1, 1)))]


def recorded(expression: Callable[..., Any]) -> Callable[..., Any]:
    """An `expression` method whose results remember their criterion, if Newton's method can take that as it is."""

    @wraps(expression)
    def method(self: Any, w: Any) -> Any:
        # Called through super(), it gives only a part of the criterion.
        if type(self).expression is not method or not isinstance(w, cp.Expression) or not self._is_piece():
            return expression(self, w)
        if isinstance(w, Sketch) and self.size in (None, w.size):
            return _StandIn(w, self)
        if not isinstance(result := expression(self, w), cp.Expression) or not result.args or result.size != 1:
            return result
        vars(result).setdefault(_MARK, Source(self, w))
        return result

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
