"""A user's own CVXPY expression as a criterion."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import Array, as_count
from ..errors import DesignError, InputError, SolverError
from ._algebra import holds_criterion, operand
from ._base import Criterion, Limit, Traits
from ._pieces import Sketch
from ._trees import Evaluation, free_variables, nodes, valued, vouch_for_convexity

_PRECISE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def brief(item: Any) -> str:
    text = " ".join(
        (repr(operand(item)) if isinstance(item, cp.Expression) and holds_criterion(item) else str(item)).split()
    )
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
    appears in errors. The expression may hold Parameters and further Variables; a problem minimises over
    those. `value` minimises over the ones that the function makes itself, and uses the present values of others. It
    costs what CVXPY takes for the expression.

    >>> import cvxpy as cp
    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> spread = cd.DOptimality(F) + 5 * cd.Term(cp.sum_squares)
    >>> cd.DesignProblem(spread).solve().weights.round(3)
    array([0.269, 0.126, 0.209, 0.126, 0.269])
    """

    traits = Traits(subgradient=True)

    def __init__(
        self,
        function: Callable[[cp.Expression], cp.Expression],
        *,
        size: int | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(function) or isinstance(function, cp.Expression | Limit):
            raise InputError("function must take the weights, as in Term(lambda w: cvxpy.sum_squares(w)).")
        self.function, self.name = function, name or getattr(function, "__name__", "function")
        self.size = None if size is None else as_count(size, "size")
        if self.size:
            self.expression(Sketch(self.size, nonneg=True))

    def expression(self, w: cp.Expression) -> cp.Expression:
        result = built(self.function, self._variable(w), repr(self))
        if not isinstance(result, cp.Expression) or holds_criterion(result) or result.size != 1:
            raise InputError(f"{self!r} returned {brief(result)}; it must return one scalar CVXPY expression of w.")
        vouch_for_convexity(result)
        if not result.is_convex():
            raise InputError(
                f"{self!r} is not convex by CVXPY's rules, because of {offending_part(result)}. "
                "Criteria are minimised: negate a concave one, or rewrite it with convex atoms."
            )
        return cp.sum(result) if result.ndim else result

    def _at(self, weights: ArrayLike, kind: type[cp.Variable] = Sketch) -> tuple[cp.Variable, cp.Expression]:
        values = self._vector(weights)
        w = kind(len(values), nonneg=bool(values.min() >= 0), name="w")
        w.save_value(values)
        return w, self.expression(w)

    def value(self, weights: ArrayLike) -> float:
        w, result = self._at(weights)
        # CVXPY numbers its variables as they are made.
        if not any(one.id > w.id for one in free_variables(result)):
            nested = any(isinstance(node, PartialProblem) for node in nodes(result))
            return Evaluation().value(self._at(weights, cp.Variable)[1] if nested else result)
        result = self.expression(cp.Constant(w.value))
        if any(
            Evaluation().value(node) == np.inf
            for node in nodes(result)
            if isinstance(node, cp.Expression) and node.args and node.is_constant()
        ):
            return np.inf
        shared = [variable for variable in free_variables(result) if variable.id < w.id]
        for variable in (one for one in shared if one.value is None):
            raise InputError(f"The Variable {variable.name()} of {self!r} has no value; set it, or solve first.")
        held = [variable == variable.value for variable in shared]
        with valued({variable: variable.value for variable in shared}), warnings.catch_warnings(action="ignore"):
            try:
                return float(cp.Problem(cp.Minimize(result), held).solve(cp.CLARABEL, **_PRECISE))
            except cp.SolverError:
                raise SolverError(f"The Variables of {self!r} could not be minimised over; rescale it.") from None

    def gradient(self, weights: ArrayLike) -> Array | None:
        w, result = self._at(weights)
        if [variable.id for variable in result.variables()] != [w.id] or Evaluation().value(result) == np.inf:
            return None
        try:
            with np.errstate(all="ignore"):
                slope = result.grad[w]
        except (NotImplementedError, ValueError, TypeError, np.linalg.LinAlgError):  # Some atoms have no gradient.
            return None
        if slope is None:
            return None
        slope = np.asarray(slope.toarray() if sparse.issparse(slope) else slope, float).ravel()
        return slope if np.isfinite(slope).all() else None

    def tolerance_scale(self, weights: Array) -> float:
        try:
            return super().tolerance_scale(weights)
        except InputError:  # Further variables have no value before the first solve.
            return 0.0

    def __repr__(self) -> str:
        return f"Term({self.name})"
