"""A scalar CVXPY expression of the weights as a criterion that needs no CVXPY to be evaluated.

Such an expression is a function of the criteria inside it and of affine functions of the weights. So its table of
transfers is that function of their tables, and its gradient follows from theirs by the chain rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array
from .._support.cvxpy_internals import is_plain_atom
from .._support.linalg import as_dense
from ._base import Criterion
from ._combination import Combination
from ._criterion_list import CriterionList
from ._least_squares import LeastSquares
from ._recognition import recognised
from ._restriction import Substituted, is_whole
from ._shortcuts import Squares, slope_at
from ._sources import source_of
from ._traits import Traits, has_slope
from ._weighted import Weighted
from .expressions._affine_entries import AffineReader, is_affine_atom
from .expressions._formula import Formula, formula_of
from .expressions._messages import brief
from .expressions._substitution import at_present_values, with_weights
from .expressions._trees import free_variables, with_known_convexity
from .information._base import LARGEST_VALUED_TABLE

# A formula that takes this many passes over a number for each input costs about as much as a small factorisation. Like
# a criterion without an update formula, it then gives only small tables.
_COSTLY_FORMULA = 1000


def criterion_of(expression: cp.Expression, weights: cp.Variable | Sequence[cp.Variable]) -> Criterion | None:
    """A scalar convex expression of the weights as a criterion, at the Parameters' present values.

    `weights` is their variable, or several variables that stand for them. The answer is None if the expression holds
    any other variable, or is not scalar, real and convex. A positive combination of criteria comes back as their sum.
    """
    candidates = [weights] if isinstance(weights, cp.Variable) else list(weights)
    variables = free_variables(expression) or candidates[:1]
    if len(variables) > 1 or not any(variables[0] is candidate for candidate in candidates):
        return None
    if expression.size != 1 or not expression.is_convex():
        return None
    return compiled(recognised(expression, variables), variables[0], partial(brief, expression))


def compiled(
    expression: cp.Expression,
    weights: cp.Variable,
    describe: Callable[[], str],
    guide: Callable[[], Criterion] | None = None,
) -> Criterion | None:
    """`criterion_of` for an expression that holds no other variable, and whose atoms have been recognised.

    `describe` names it in messages. For a function of one information matrix, `guide` makes a smooth criterion of that
    matrix, which also tells of the candidates. A sum of criteria needs none.
    """
    expression = with_known_convexity(at_present_values(expression))
    survey = _Survey(weights)
    if not survey.add(expression):
        return None
    formula = formula_of(expression, weights, survey.criterion_nodes, survey.atoms)
    if formula is None:
        return None

    factors = as_dense(formula.total.of_results).ravel()
    constant = float(formula.total.constant[0])
    is_sum = not formula.steps and formula.total.of_weights is None and np.isfinite(constant)
    # Sums of squares stay as the user wrote them, since solvers find and scale those by themselves.
    has_sizes = any(criterion.size for criterion in survey.criteria)
    if is_sum and has_sizes and not survey.has_squares and (factors > 0).all():
        if factors.tolist() == [1.0] and constant == 0:
            return survey.criteria[0]
        return Weighted(zip(factors.tolist(), survey.criteria, strict=True), constant)
    written = _Written(expression, weights, describe)
    return CompiledTerm(formula, survey.criteria, written, None if guide is None else guide())


class _Survey:
    """Finds the nonlinear nodes of an expression, and sorts them into criteria of the weights and other atoms."""

    def __init__(self, weights: cp.Variable) -> None:
        self._weights = weights
        self._reader = AffineReader([weights])
        self._seen: set[int] = set()
        self.criterion_nodes: list[cp.Expression] = []
        self.criteria: list[Criterion] = []
        self.atoms: list[cp.Expression] = []  # Each comes after those that are inside it.
        self.has_squares = False

    def add(self, node: cp.Expression) -> bool:
        """Add a node and all inside it. False if one has no value that NumPy could give, as a partial minimisation."""
        if id(node) in self._seen or node is self._weights:
            return True
        self._seen.add(id(node))
        source = source_of(node)
        if source is None and node.is_constant():
            return True
        criterion = self._as_criterion(node)
        if criterion is not None:
            self.criterion_nodes.append(node)
            self.criteria.append(criterion)
            return True

        if source is None and not is_plain_atom(node):
            return False
        children = node.args if source is None else [source.argument]
        if any(child.is_complex() for child in children) or not all(map(self.add, children)):
            return False
        if not is_affine_atom(node):
            self.atoms.append(node)
        return True

    def _as_criterion(self, node: cp.Expression) -> Criterion | None:
        """The node as a criterion of the weights, if it is a sum of squares, or a criterion of base + unit * w."""
        source = source_of(node)
        if source is None:
            return self._as_squares(node)
        if source.argument is self._weights:
            size = self._weights.size
            return source.criterion.restricted_to(np.arange(size), np.zeros(size))
        argument = self._reader(source.argument)
        if argument is None or source.argument.size != self._weights.size:
            return None
        matrix = sparse.csr_array(argument.matrix)
        unit = matrix.diagonal()
        if matrix.count_nonzero() != len(unit) or not (unit > 0).all():
            return None
        return source.criterion.restricted_to(np.arange(len(unit)), argument.constant, unit)

    def _as_squares(self, node: cp.Expression) -> Criterion | None:
        """A sum of squares of affine functions has an update formula, whose cost does not go with their number."""
        # CVXPY writes sum_squares(x) as quad_over_lin(x, 1).
        if type(node) is not cp.quad_over_lin or node.size != 1 or not node.args[1].is_constant():
            return None
        argument = self._reader(node.args[0])
        denominator = float(np.sum(node.args[1].value))
        if argument is None or not denominator > 0:
            return None
        self.has_squares = True
        root = np.sqrt(denominator)
        return LeastSquares(Squares(argument.matrix / root, -argument.constant / root))


class _Written(Criterion):
    """An expression as it was written, on any argument. It serves a `CompiledTerm` for its conic form and its name."""

    traits = Traits()

    def __init__(self, expression: cp.Expression, weights: cp.Variable, describe: Callable[[], str]) -> None:
        self._expression = expression
        self._weights = weights
        self._describe = describe
        self.size = weights.size

    def expression(self, w: cp.Expression) -> cp.Expression:
        result = with_weights(self._expression, self._weights, self._variable(w))
        return cp.sum(result) if result.ndim else result

    def value(self, weights: ArrayLike) -> float:
        return float(self.expression(cp.Constant(self._vector(weights))).value)

    def __repr__(self) -> str:
        return self._describe()


class CompiledTerm(Combination):
    """A `formula` of the weights and of the values of some criteria, its `parts`. See `compiled` for `guide`."""

    traits = Combination.traits

    def __init__(
        self, formula: Formula, parts: Sequence[Criterion], written: Criterion, guide: Criterion | None
    ) -> None:
        super().__init__(parts)
        self.parts = parts
        self.size = written.size
        self._formula = formula
        self._listed = CriterionList(parts)
        self._written = written
        self._guide = guide

    def _traits(self) -> Traits:
        of_parts = self._combined_traits(floor=None)
        traits = replace(
            of_parts,
            subgradient=all(has_slope(part.traits) for part in self.parts),
            decreasing=self._formula.is_decreasing([part.traits.decreasing for part in self.parts]),
            conic_entries=of_parts.conic_entries + self._formula.entries,
        )
        if self._guide is None:
            return traits
        of_guide = self._guide.traits
        return replace(traits, points=of_guide.points, planned_runs=of_guide.planned_runs, guide=self._guide)

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._written.expression(w)

    def value(self, weights: ArrayLike) -> float:
        vector = self._vector(weights)
        return self._formula.value(vector, self._listed.values(vector, stop_at_infinity=True))

    def gradient(self, weights: ArrayLike) -> Array | None:
        vector = self._vector(weights)
        slopes = self._formula.slopes(vector, self._listed.values(vector, stop_at_infinity=True))
        if slopes is None:
            return None
        members = np.flatnonzero(slopes.in_criteria)
        if len(members) == 0:
            return slopes.in_weights
        of_parts = slope_at(self._listed.mixture(members, slopes.in_criteria[members]), vector)
        if of_parts is None:
            return None
        return slopes.in_weights + of_parts

    def seed_candidates(self) -> Array | None:
        if self._guide is not None:
            return self._guide.seed_candidates()
        return super().seed_candidates()

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        if is_whole(indices, base, unit):
            return self
        formula = self._formula.restricted_to(indices, base, np.broadcast_to(unit, len(indices)))
        parts = [part.restricted_to(indices, base, unit) for part in self.parts]
        guide = None
        if self._guide is not None:
            guide = self._guide.restricted_to(indices, base, unit)
        return CompiledTerm(formula, parts, Substituted(self._written, indices, base, unit), guide)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        if self._formula.cost >= _COSTLY_FORMULA and len(sources) * len(targets) > LARGEST_VALUED_TABLE:
            return None
        tables = self._listed.transfer_values(weights, sources, targets, amounts)
        if tables is None:
            return None
        return self._formula.transfer_values(weights, sources, targets, amounts, tables)

    def __repr__(self) -> str:
        return repr(self._written)
