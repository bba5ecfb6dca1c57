"""Copies of a user's CVXPY expressions, in which every variable, atom and row is of order 1.

Solvers' tolerances are partly absolute, and their own scaling cannot reach inside a cone. So each part is scaled here,
by its size at a reference point, and only if that is far from 1.

A part's *size* is the sum of the magnitudes of its terms at that point. Its *unit* is what it is divided by: about its
size, or exactly 1 if the size is near enough to 1.
"""

from collections.abc import Sequence
from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import (
    AffAtom,
    Node,
    PartialProblem,
    assign,
    inner_problem,
    variable_like,
    with_arguments,
)
from ..._support.linalg import as_dense
from ...errors import InputError
from ._homogeneity import rescaled_atom, unit_for
from ._messages import brief
from ._trees import nodes, sense_of
from ._variable_units import ReferencePoint, Values, variable_units

# A row's size is that of its smaller side, but at least this share of both sides together.
_LEAST_ROW_SHARE = 1e-3


class Scaler:
    """Makes the copies, for parts of the expressions and constraints in `items`. Call it on an expression.

    The `known` variables are replaced by their values, and so are Parameters. Every other variable is copied, so that
    CVXPY never solves with the user's own, whose ids may collide. Partial minimisations are opened: their constraints
    collect in `hidden`. Without `rescale`, that is all that happens. `stretch` multiplies the variables' units,
    for a caller that expects them to be so many times larger than their coefficients suggest.
    """

    def __init__(self, items: Sequence[Node], known: Values, *, rescale: bool = True, stretch: float = 1.0) -> None:
        self.rescale = rescale
        self.hidden: list[cp.Constraint] = []
        self._known = known
        units = variable_units(items, known)
        self._units = {variable: stretch * unit for variable, unit in units.items()}
        self._point = ReferencePoint(known, self._units)
        self._copies: dict[cp.Expression, cp.Expression] = {}

    def __call__(self, node: cp.Expression) -> cp.Expression:
        # A variable that occurs in several places must have the same copy in all.
        if node not in self._copies:
            self._copies[node] = self.copy_of(node)
        return self._copies[node]

    def copy_of(self, node: cp.Expression) -> cp.Expression:
        """The copy of a node that has none yet."""
        if node in self._known:
            return cp.Constant(self._known[node])
        if isinstance(node, cp.Variable):
            return self._scaled_variable(node)
        if isinstance(node, PartialProblem):
            inner = inner_problem(node)
            for constraint in inner.constraints:
                copy, _ = self.constraint(constraint)
                self.hidden.append(copy)
            return self(inner.objective)
        if node.is_constant():
            return cp.Constant(node.value) if node.parameters() else node

        arguments = [self(argument) for argument in node.args]
        if isinstance(node, AffAtom) or not self.rescale:
            return with_arguments(node, arguments)
        return rescaled_atom(node, arguments, self._point.size)

    def _scaled_variable(self, variable: cp.Variable) -> cp.Expression:
        """A new variable of order 1, times the unit of the user's."""
        expected_size = self._units.get(variable, 1.0)
        unit = float(self._unit_for(expected_size, variable.size))
        if unit == 1:
            return variable_like(variable)
        return unit * variable_like(variable, unit)

    def constraint(self, item: cp.Constraint) -> tuple[cp.Constraint, Array | float]:
        """The copy of a constraint, and the factors that turn its multipliers into those of the original."""
        sizes = [self._point.size(side) for side in item.args]
        sense = sense_of(item)
        if sense is None:
            return self._cone(item, sizes)

        expression = item.expr
        kept = np.ones(expression.shape)
        if _holds_infinity(item):
            # An infinite limit is none, and would derail a solver.
            kept = self._finite_limits(item, sense)
            expression = _without_infinity(expression)

        # The smaller side gives the size: one prohibitive coefficient can swamp the other.
        nonzero_sizes = [np.where(size > 0, size, np.inf) for size in sizes]
        smaller_side = reduce(np.minimum, nonzero_sizes)
        least = np.where(kept > 0, sum(sizes), 0) * _LEAST_ROW_SHARE
        row_sizes = np.maximum(smaller_side, least)
        factors = kept / self._unit_for(row_sizes, expression.size)

        # A dropped entry becomes -1 <= 0.
        row = cp.multiply(factors, self(expression)) - (1 - kept) * sense
        if sense == 0:
            return row == 0, factors
        return sense * row <= 0, factors

    def _cone(self, item: cp.Constraint, sizes: Sequence[Array]) -> tuple[cp.Constraint, float]:
        """A cone stays the same if all its arguments are divided by one unit. A finite set is no cone."""
        unit = 1.0
        if not isinstance(item, cp.FiniteSet):
            largest = max(float(np.mean(size)) for size in sizes)
            unit = float(self._unit_for(largest, item.args[0].size))
        sides = [self(side) for side in item.args]
        if unit != 1:
            sides = [side / unit for side in sides]
        return with_arguments(item, sides), 1 / unit

    def _finite_limits(self, item: cp.Constraint, sense: int) -> Array:
        """1 for each entry of an inequality that has a finite limit, and 0 for the others."""
        has_limit = sense * self._point.value(item.expr) != -np.inf
        if has_limit.all() or sense == 0:
            raise InputError(f"{brief(item)} holds an infinite number that is not a limit to ignore; make it finite.")
        return has_limit.astype(float)

    def _unit_for(self, size: Array | float, count: int) -> Array:
        if self.rescale:
            return unit_for(size, count)
        return np.ones(np.shape(size))

    def unit_of(self, node: cp.Expression) -> float:
        """What to divide a scalar expression by."""
        size = float(np.mean(self._point.size(node)))
        return float(self._unit_for(size, 1))

    def usual_values(self) -> dict[cp.Variable, Array]:
        """Each variable with its unit in every entry."""
        return {variable: np.full(variable.shape, unit) for variable, unit in self._units.items()}

    def read_back(self) -> None:
        """Give the user's variables the values of their copies."""
        for node, copy in self._copies.items():
            if isinstance(node, cp.Variable) and node not in self._known:
                assign(node, copy.value)


def _holds_infinity(item: Node) -> bool:
    numbers = [node for node in nodes(item) if isinstance(node, cp.Constant | cp.Parameter)]
    return any(np.isinf(as_dense(number.value)).any() for number in numbers)


def _without_infinity(node: cp.Expression) -> cp.Expression:
    """The expression with 0 for each infinite constant that is added in it."""
    if node.is_constant():
        if sparse.issparse(node.value):
            return node
        return cp.Constant(np.nan_to_num(node.value, posinf=0, neginf=0))
    if isinstance(node, AffAtom):
        return with_arguments(node, [_without_infinity(argument) for argument in node.args])
    return node
