"""The size that each of a user's variables can be expected to have, read from the expressions that hold it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import AddExpression, Node, bounds_of, has_integers, valued
from ..._support.linalg import as_dense
from ._evaluation import Evaluation
from ._trees import free_variables, nodes

# Each estimate reads every sum that the variable is in, so with more variables only their own bounds are read.
_MOST_ESTIMATED = 50

# A second and third pass reach the variables that meet only other variables.
_PASSES = 3

Values = Mapping[cp.Variable, Array]

# The terms of a sum, or the sides of a constraint.
Addends = Sequence[cp.Expression]


class ReferencePoint:
    """Values and sizes of expressions at given values of their variables, whatever those hold at present."""

    def __init__(self, known: Values, units: Mapping[cp.Variable, float]) -> None:
        self._values = dict(known)
        for variable, unit in units.items():
            self._values[variable] = np.full(variable.shape, unit)
        self._evaluation = Evaluation(dict.fromkeys(self._values, 0.0), rough=True)

    def value(self, node: cp.Expression) -> Array:
        with valued(self._values):
            return as_dense(self._evaluation(node).value)

    def size(self, node: cp.Expression) -> Array:
        """For each entry, the size of the terms that it is made from."""
        with valued(self._values):
            return as_dense(self._evaluation(node).size)


def variable_units(items: Sequence[Node], known: Values) -> dict[cp.Variable, float]:
    """A unit for each variable of the items, apart from those whose values are `known`.

    Where a variable is added to something, or compared with it, its unit is the one that makes the two alike. Failing
    that it is the size of its bounds, and else 1.
    """
    every_node: list[Node] = []
    for item in items:
        every_node += nodes(item)
    # A unit of 0 is one that is not known yet. It keeps the variable out of the others' estimates.
    units = {node: 0.0 for node in every_node if isinstance(node, cp.Variable) and node not in known}
    if not units:
        return {}
    sums = defaultdict(list)
    for node in every_node:
        if isinstance(node, cp.Constraint | AddExpression) and len(node.args) > 1:
            for variable in free_variables(node):
                sums[variable].append(node.args)

    _estimate_from_sums(units, sums, known)
    by_bounds = {variable: _size_of_bounds(variable) for variable, unit in units.items() if not unit}
    if any(by_bounds.values()):
        # The variables that meet these can now be estimated too.
        units.update(by_bounds)
        _estimate_from_sums(units, sums, known)
    return {variable: unit or 1.0 for variable, unit in units.items()}


def _estimate_from_sums(
    units: dict[cp.Variable, float], sums: Mapping[cp.Variable, list[Addends]], known: Values
) -> None:
    """Fill in the units that are still 0, where the sums show them."""
    if len(units) > _MOST_ESTIMATED:
        return
    for variable in list(units) * _PASSES:
        if units[variable] or has_integers(variable):
            continue
        without = ReferencePoint(known, units)
        at_one = ReferencePoint(known, units | {variable: 1.0})
        ratios = [_ratio(variable, terms, without, at_one) for terms in sums[variable]]
        usable = [ratio for ratio in ratios if 0 < ratio < np.inf]
        if usable:
            # Taken in logarithms, the median of two ratios is their geometric mean.
            median = float(np.exp(np.median(np.log(usable))))
            units[variable] = _within_bounds(variable, median)


def _ratio(variable: cp.Variable, terms: Addends, without: ReferencePoint, at_one: ReferencePoint) -> float:
    """The size of a sum without the variable, over that of the variable's own terms when it is 1."""
    variable_size = 0.0
    for term in terms:
        if variable not in set(free_variables(term)):
            continue
        # Only a term that is proportional to the variable shows its unit.
        if term.is_affine() and not np.any(without.size(term)):
            variable_size += np.mean(at_one.size(term))
    if not variable_size:
        return 0.0
    other_size = sum(np.mean(without.size(term)) for term in terms)
    return other_size / variable_size


def _size_of_bounds(variable: cp.Variable) -> float:
    """The largest finite bound that the variable was declared with, or 0."""
    bounds = bounds_of(variable)
    if bounds is None or has_integers(variable):
        return 0.0
    sides = [np.ravel(as_dense(side)) for side in bounds]
    sizes = np.abs(np.concatenate(sides))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def _within_bounds(variable: cp.Variable, unit: float) -> float:
    """The nearest size that the variable's own bounds allow."""
    bounds = bounds_of(variable)
    if bounds is None:
        return unit
    lower, upper = map(as_dense, bounds)
    nearest_to_zero = np.clip(0, lower, upper)
    least = np.mean(np.abs(nearest_to_zero))
    most = np.max(np.maximum(np.abs(lower), np.abs(upper)))
    return float(np.clip(unit, least, most))
