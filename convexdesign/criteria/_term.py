"""A user's own CVXPY expression as a criterion."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array, as_count
from .._support.cvxpy_internals import IdReservation, Node, PartialProblem, assign
from ..errors import DesignError, InputError, SolverError
from ._algebra import holds_criterion
from ._base import Criterion, Limit, Traits
from ._pieces import Sketch
from .expressions._messages import brief, offending_part
from .expressions._scaling import Scaler
from .expressions._trees import Evaluation, free_variables, nodes, with_known_convexity

# A value needs more digits than the gap that is judged by it. Asked for those, Clarabel can break down.
_ACCURACIES = (1e-11, 1e-9, 1e-8)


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


def shared_variables(item: Node, remake: Callable[[], Node], weights: cp.Variable | None = None) -> list[cp.Variable]:
    """The variables of an item, other than the weights, that it does not make anew each time that it is built."""
    variables = [variable for variable in free_variables(item) if variable is not weights]
    if not variables:
        return []
    again = set(free_variables(remake()))
    return [variable for variable in variables if variable in again]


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
        self._ids = IdReservation()
        if self.size:
            self.expression(Sketch(self.size, nonneg=True))

    def expression(self, w: cp.Expression) -> cp.Expression:
        result = built(self.function, self._variable(w), repr(self))
        if not isinstance(result, cp.Expression) or holds_criterion(result) or result.size != 1:
            raise InputError(f"{self!r} returned {brief(result)}; it must return one scalar CVXPY expression of w.")
        result = with_known_convexity(result)
        if not result.is_convex():
            raise InputError(
                f"{self!r} is not convex by CVXPY's rules, because of {offending_part(result)}. "
                "Criteria are minimised: negate a concave one, or rewrite it with convex atoms."
            )
        return cp.sum(result) if result.ndim else result

    def _at(self, weights: ArrayLike, kind: type[cp.Variable] = Sketch) -> tuple[cp.Variable, cp.Expression]:
        values = self._vector(weights)
        w = kind(len(values), nonneg=bool(values.min() >= 0), name="w")
        assign(w, values)
        return w, self.expression(w)

    def value(self, weights: ArrayLike) -> float:
        w, result = self._at(weights)
        shared = shared_variables(result, lambda: self.expression(w), w)
        if set(free_variables(result)) <= {w, *shared}:
            nested = any(isinstance(node, PartialProblem) for node in nodes(result))
            return Evaluation().value(self._at(weights, cp.Variable)[1] if nested else result)
        result = self.expression(cp.Constant(w.value))
        if any(
            Evaluation().value(node) == np.inf
            for node in nodes(result)
            if isinstance(node, cp.Expression) and node.args and node.is_constant()
        ):
            return np.inf
        for variable in (one for one in shared if one.value is None):
            raise InputError(f"The Variable {variable.name()} of {self!r} has no value; set it, or solve first.")
        return self._minimum(result, {variable: variable.value for variable in shared})

    def _minimum(self, expression: cp.Expression, held: dict[cp.Variable, Array]) -> float:
        """The least value of the expression over all its variables but those that are `held` at values."""
        scaler = Scaler([expression], held)
        unit = scaler.unit_of(expression)
        problem = cp.Problem(cp.Minimize(scaler(expression) / unit), scaler.hidden)
        for accuracy in _ACCURACIES:
            with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
                least = problem.solve(cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy)
                return unit * float(least)
        raise SolverError(f"The Variables of {self!r} could not be minimised over; rescale it.")

    def gradient(self, weights: ArrayLike) -> Array | None:
        w, result = self._at(weights)
        if set(result.variables()) != {w} or Evaluation().value(result) == np.inf:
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
