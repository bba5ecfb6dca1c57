"""A user's own CVXPY expression as a criterion."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import Array, as_count
from ..errors import DesignError, InputError
from ._algebra import leaves
from ._base import Criterion, Traits


def brief(item: Any) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= 120 else f"{text[:60]} ... {text[-55:]}"


def offending_part(item: Any) -> str:
    """The smallest part of an expression or constraint that breaks CVXPY's rules of convexity."""
    for argument in item.args:
        if not argument.is_dcp():
            return offending_part(argument)
    return brief(item)


def built(function: Callable[[Any], Any], w: cp.Expression, name: str) -> Any:
    """What a user's function makes of the weights. NumPy and pandas fail on them in ways that hide the cause."""
    try:
        return function(w)
    except DesignError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{name} failed on {w.size} weights: {error}. Check the shapes. Use CVXPY's functions on w, such as "
            "cvxpy.sum, and turn data frame columns into arrays with .to_numpy()."
        ) from error


class Term(Criterion):
    """`function(w)`, any convex scalar CVXPY expression of the weights, as a criterion.

    `size`, the number of weights, is needed only if no other criterion in the problem gives it. `name`
    appears in errors. The expression may hold Parameters and further Variables; `value` uses their
    present values. A conic solver is needed.
    """

    traits = Traits(subgradient=True)

    def __init__(
        self,
        function: Callable[[cp.Expression], cp.Expression],
        *,
        size: int | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(function) or isinstance(function, cp.Expression):
            raise InputError("function must take the weights, as in Term(lambda w: cvxpy.sum_squares(w)).")
        self.function, self.name = function, name or getattr(function, "__name__", "function")
        self.size = None if size is None else as_count(size, "size")
        if self.size:
            self.expression(cp.Variable(self.size, nonneg=True))

    def expression(self, w: cp.Expression) -> cp.Expression:
        result = built(self.function, self._variable(w), repr(self))
        if not isinstance(result, cp.Expression) or result.size != 1:
            raise InputError(f"{self!r} returned {brief(result)}; it must return one scalar CVXPY expression.")
        if not result.is_convex():
            raise InputError(
                f"{self!r} is not convex by CVXPY's rules, because of {offending_part(result)}. "
                "Criteria are minimised: negate a concave one, or rewrite it with convex atoms."
            )
        return cp.sum(result) if result.ndim else result

    def _at(self, weights: ArrayLike) -> tuple[cp.Variable, cp.Expression]:
        values = self._vector(weights)
        w = cp.Variable(len(values), nonneg=bool(values.min() >= 0), name="w")
        w.value = values
        return w, self.expression(w)

    def value(self, weights: ArrayLike) -> float:
        _, result = self._at(weights)
        with np.errstate(all="ignore"):
            try:
                found = result.value
            except np.linalg.LinAlgError:
                return np.inf
        if found is None:
            raise InputError(f"{self!r} holds a Variable or Parameter without a value; set it, or solve first.")
        return float(found) if np.isfinite(found) else np.inf

    def gradient(self, weights: ArrayLike) -> Array | None:
        w, result = self._at(weights)
        if [variable.id for variable in result.variables()] != [w.id]:
            return None
        try:
            with np.errstate(all="ignore"):
                slope = result.grad[w]
        except (NotImplementedError, ValueError, np.linalg.LinAlgError):  # Some atoms have no gradient.
            return None
        if slope is None:
            return None
        slope = np.asarray(slope.toarray() if sparse.issparse(slope) else slope, float).ravel()
        return slope if np.isfinite(slope).all() else None

    def tolerance_scale(self, weights: Array) -> float:
        try:
            return super().tolerance_scale(weights)
        except InputError:  # Further variables have no value before the first solve.
            return 1.0

    def __repr__(self) -> str:
        return f"Term({self.name})"


def declared_terms(criterion: Criterion, w: cp.Expression) -> list[cp.Expression]:
    """The expressions within a criterion that may hold further Variables and Parameters."""
    return [leaf.expression(w) for leaf in leaves(criterion) if isinstance(leaf, Term)]
