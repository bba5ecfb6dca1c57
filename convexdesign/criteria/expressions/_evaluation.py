"""The values of CVXPY expressions inside their domains, and how far constraints are broken.

Each value comes with a size: that of the terms that it was made from. In x - y the size is |x| + |y|, however well the
two cancel. Errors go with the size and not with the value, so breaches are judged against it, in any units. As in a
running error analysis, sizes are carried up the tree:

    a constant or a variable    its absolute value; a variable also gets a least size
    a linear atom               the atom at the sizes of its arguments
    an atom of an inverse       |f|, as for the information criteria, or at least 1 for a logarithm
    any other atom f            |f|, plus the derivative of f along the sizes of its arguments
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import AffAtom, PartialProblem, atom_value, inner_problem, own_domain, with_arguments
from ..._support.linalg import as_dense
from ...errors import InputError
from .._base import Criterion
from .._sources import source_of
from ._inverse_atoms import inverse_atom_values, is_inverse_atom
from ._trees import sense_of

# A breach of this share of a constraint's terms is put down to rounding.
FEASIBLE = 1e-7

# A solver's error in a variable's small entries goes with this share of its largest.
FLOOR = 1e-3

# The derivative of an atom is a forward difference over this share of its arguments' sizes. A size needs few digits.
_SIZE_STEP = 1e-6

# What CVXPY holds as a value: a number, or a dense or sparse array of any shape.
NodeValue: TypeAlias = Any


class SizedValue(NamedTuple):
    """The value of an expression, and for each entry the size of the terms that it was made from."""

    value: NodeValue
    size: NodeValue


class _OutsideDomain(Exception):
    """An atom's argument is outside its domain. CVXPY itself would evaluate some there, such as 1 / x for x < 0."""


class Evaluation:
    """Values and sizes at the variables' present values. Call it on an expression.

    It remembers every node, so a new one is needed when the variables change. `least` gives some variables a size that
    is added to that of each entry. A `rough` evaluation only wants sizes: it ignores domains, and solves nothing.
    """

    def __init__(self, least: Mapping[cp.Variable, Array | float] | None = None, *, rough: bool = False) -> None:
        self._least = least or {}
        self._rough = rough
        # By the id of each node. The node is kept too, so that its id is not used again.
        self._known: dict[int, tuple[cp.Expression, SizedValue]] = {}

    def __call__(self, node: cp.Expression) -> SizedValue:
        if id(node) not in self._known:
            with np.errstate(all="ignore"):
                self._known[id(node)] = (node, self._evaluate(node))
        _, result = self._known[id(node)]
        return result

    def _evaluate(self, node: cp.Expression) -> SizedValue:
        """The value and size of a node that has not been met yet."""
        source = source_of(node)
        if source is not None:
            weights = np.asarray(self(source.argument).value, float)
            return _criterion_at(source.criterion, weights)
        if isinstance(node, PartialProblem) and self._rough:
            return self(inner_problem(node).objective)
        if not node.args or isinstance(node, PartialProblem):
            return self._leaf(node)

        arguments = list(map(self, node.args))
        values = [argument.value for argument in arguments]
        sizes = [argument.size for argument in arguments]
        if isinstance(node, AffAtom):
            return SizedValue(atom_value(node, values), abs(atom_value(node, sizes)))
        if not self._rough:
            if is_inverse_atom(node):
                return _inverse_atom_at(node, values, sizes)
            values = self._inside_domain(node, values, sizes)
        return _nonlinear_atom_at(node, values, sizes)

    def _leaf(self, node: cp.Expression) -> SizedValue:
        """A constant, Parameter or variable; or a partial minimisation, which CVXPY solves for its value."""
        value = node.value
        is_variable = isinstance(node, cp.Variable)
        if value is None and is_variable and self._rough:
            # The variables of a new conic form have no values yet.
            value = np.ones(node.shape)
        if value is None:
            raise InputError(f"The {type(node).__name__} {node.name()} has no value; set it, or solve first.")
        size = abs(value)
        if is_variable:
            size = size + self._least.get(node, FLOOR * size.max())
        return SizedValue(value, size)

    def _inside_domain(self, atom: cp.Expression, values: list[NodeValue], sizes: list[NodeValue]) -> list[NodeValue]:
        """The values of an atom's arguments, mended where rounding has put them just outside its domain."""
        domain = own_domain(atom)
        if not domain:
            return values
        if max(map(self.breach, domain)) > FEASIBLE:
            raise _OutsideDomain
        # A zero with the wrong sign of rounding would make a root or a logarithm NaN.
        mended = []
        for value, size in zip(values, sizes, strict=True):
            is_rounding = abs(value) <= FEASIBLE * size
            mended.append(np.where(is_rounding, abs(value), value))
        return mended

    def entries(self, node: cp.Expression) -> Array:
        """The flattened entries of an expression; all infinite outside its domain."""
        try:
            return np.ravel(self(node).value)
        except _OutsideDomain:
            return np.full(node.size, np.inf)

    def value(self, node: cp.Expression) -> float:
        """The value of a scalar expression; infinite outside its domain."""
        value = float(np.real(self.entries(node)[0]))
        return value if np.isfinite(value) else np.inf

    def breach(self, constraint: cp.Constraint) -> float:
        """How far a constraint is broken, as a share of its terms: the most of any entry, and 0 if it holds."""
        try:
            sides = list(map(self, constraint.args))
        except _OutsideDomain:
            return np.inf
        sense = sense_of(constraint)
        with np.errstate(all="ignore"):
            if sense is None:
                shares = _cone_breach(constraint, sides)
            else:
                shares = _row_breaches(sense, sides)
        # What cannot be judged counts as broken.
        shares = np.nan_to_num(shares, nan=np.inf, posinf=np.inf)
        return float(shares.max(initial=0))


def numeric(node: cp.Expression, values: Sequence[NodeValue]) -> Array:
    """An atom at these values of its arguments; NaN where CVXPY fails to compute it."""
    try:
        return np.asarray(atom_value(node, values))
    except (np.linalg.LinAlgError, ValueError):
        return np.full(node.shape, np.nan)


def _criterion_at(criterion: Criterion, weights: Array) -> SizedValue:
    """A criterion's own value, which is cheaper and more accurate than that of its conic form."""
    value = criterion.value(weights)
    if not np.isfinite(value):
        return SizedValue(value, 1.0)
    return SizedValue(value, max(abs(value), criterion.tolerance_scale(weights)))


def _inverse_atom_at(atom: cp.Expression, values: list[NodeValue], sizes: list[NodeValue]) -> SizedValue:
    """The value of an atom of an inverse matrix. Near a singular one, its derivative would excuse any breach."""
    value = float(inverse_atom_values(atom, values, as_dense(sizes[-1]).diagonal()))
    if not np.isfinite(value):
        raise _OutsideDomain
    least_size = 1.0 if type(atom) is cp.log_det else 0.0
    return SizedValue(np.float64(value), max(abs(value), least_size))


def _nonlinear_atom_at(atom: cp.Expression, values: list[NodeValue], sizes: list[NodeValue]) -> SizedValue:
    """An atom's value and size, from those of its arguments."""
    value = numeric(atom, values)
    perturbed = []
    for argument, argument_value, size in zip(atom.args, values, sizes, strict=True):
        if argument.is_constant():
            perturbed.append(argument_value)
        else:
            perturbed.append(argument_value + _SIZE_STEP * size)
    change = abs(numeric(atom, perturbed) - value)
    # A step that leaves the domain tells nothing, so it counts as no change.
    derivative = np.nan_to_num(change, posinf=0) / _SIZE_STEP
    return SizedValue(value, np.nan_to_num(abs(value) + derivative))


def _row_breaches(sense: int, sides: list[SizedValue]) -> Array:
    """The relative breach of each entry of an equation or inequality. With only one side, the other is 0."""
    difference = sides[0].value
    if len(sides) > 1:
        difference = difference - sides[1].value
    difference = as_dense(difference)
    if sense == 0:
        excess = abs(difference)
    else:
        excess = np.maximum(sense * difference, 0)
    size = as_dense(sum(side.size for side in sides))
    # An entry that holds exactly may have the size 0.
    return np.where(excess == 0, 0.0, excess / size)


def _cone_breach(constraint: cp.Constraint, sides: list[SizedValue]) -> Array:
    """CVXPY's own residual of a cone, after all its arguments are divided by the largest size."""
    if not all(np.isfinite(side.value).all() for side in sides):
        return np.array(np.inf)
    size = max(np.max(side.size) for side in sides) or 1.0
    scaled_sides = [cp.Constant(side.value / size) for side in sides]
    residual = with_arguments(constraint, scaled_sides).residual
    return np.array(np.max(residual), float)
