"""Reading CVXPY expressions: their values inside their domains, and their linear maps."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import (
    SELECTIONS,
    AddExpression,
    AffAtom,
    DivExpression,
    MulExpression,
    NegExpression,
    Node,
    PartialProblem,
    Sum,
    atom_value,
    inner_problem,
    own_domain,
    valued,
    with_arguments,
    with_inner_problem,
)
from ..._support.linalg import DENSE_LIMIT, as_dense
from ...errors import InputError
from .._pieces import source_of

FEASIBLE = 1e-7  # A breach of this share of a constraint's terms is put down to rounding.
FLOOR = 1e-3  # A solver's error in a variable's small entries goes with this share of its largest.
_NUDGE = 1e-6
_DEFINITE = 1e-10  # A negative eigenvalue of this share of the largest is rounding.


class Outside(Exception):
    """An atom's argument is outside its domain. CVXPY itself would evaluate some there, such as 1 / x for x < 0."""


def nodes(item: Any) -> Iterator[Any]:
    """Every part of an expression or constraint, short of the inside of a criterion's own form."""
    yield item
    if (source := source_of(item)) is not None:
        yield from nodes(source.argument)
    elif isinstance(item, PartialProblem):
        inner = inner_problem(item)
        for part in (inner.objective, *inner.constraints):
            yield from nodes(part)
    else:
        for argument in item.args:
            yield from nodes(argument)


def free_variables(item: Any) -> list[cp.Variable]:
    """The variables that an expression depends on, without those that it minimises over."""
    if (source := source_of(item)) is not None:
        return free_variables(source.argument)
    if isinstance(item, PartialProblem):
        return inner_problem(item).outer
    found = [item] if isinstance(item, cp.Variable) else [one for part in item.args for one in free_variables(part)]
    return list(dict.fromkeys(found))


class Evaluation:
    """Values at the variables' present values, each with the size of the terms that it was made from.

    `least` gives some variables a smallest size. A `rough` one only wants sizes, and ignores domains.
    """

    def __init__(self, least: Mapping[cp.Variable, Any] | None = None, *, rough: bool = False) -> None:
        self._least, self._rough = least or {}, rough
        self._known: dict[int, tuple[Any, tuple[Any, Any]]] = {}

    def __call__(self, node: cp.Expression) -> tuple[Any, Any]:
        if id(node) not in self._known:
            with np.errstate(all="ignore"):
                self._known[id(node)] = node, self._new(node)  # The node is kept so that its id is not used again.
        return self._known[id(node)][1]

    def _new(self, node: Any) -> tuple[Any, Any]:
        if (source := source_of(node)) is not None:
            weights = np.asarray(self(source.argument)[0], float)
            if not np.isfinite(value := source.criterion.value(weights)):
                return value, 1.0
            return value, max(abs(value), source.criterion.tolerance_scale(weights))
        if isinstance(node, PartialProblem) and self._rough:
            return self(inner_problem(node).objective)
        if not node.args or isinstance(node, PartialProblem):
            unset = self._rough and isinstance(node, cp.Variable) and node.value is None  # Those of a new conic form.
            if (value := np.ones(node.shape) if unset else node.value) is None:
                raise InputError(f"The {type(node).__name__} {node.name()} has no value; set it, or solve first.")
            size = abs(value)
            if isinstance(node, cp.Variable):
                size = size + self._least.get(node, FLOOR * size.max())
            return value, size
        values, sizes = map(list, zip(*map(self, node.args), strict=True))
        if isinstance(node, AffAtom):
            return atom_value(node, values), abs(atom_value(node, sizes))
        if not self._rough and (domain := own_domain(node)):
            if max(map(self.breach, domain)) > FEASIBLE:
                raise Outside
            values = [np.where(abs(v) <= FEASIBLE * s, abs(v), v) for v, s in zip(values, sizes, strict=True)]
        value = numeric(node, values)
        nudged = [v if a.is_constant() else v + _NUDGE * s for a, v, s in zip(node.args, values, sizes, strict=True)]
        return value, np.nan_to_num(abs(value) + np.nan_to_num(abs(numeric(node, nudged) - value), posinf=0) / _NUDGE)

    def value(self, node: cp.Expression) -> float:
        """Infinite outside the domain."""
        try:
            value = float(np.real(np.ravel(self(node)[0])[0]))
        except Outside:
            return np.inf
        return value if np.isfinite(value) else np.inf

    def breach(self, constraint: cp.Constraint) -> float:
        """How far a constraint is broken, as a share of its terms."""
        try:
            values, sizes = zip(*map(self, constraint.args), strict=True)
        except Outside:
            return np.inf
        excess: Any
        size: Any
        with np.errstate(all="ignore"):
            if (sense := sense_of(constraint)) is not None:
                excess = as_dense(values[0] - values[1] if len(values) > 1 else values[0])
                excess, size = np.maximum(sense * excess, 0) if sense else abs(excess), as_dense(sum(sizes))
            elif not all(np.isfinite(value).all() for value in values):
                return np.inf
            else:
                size = max(np.max(one) for one in sizes) or 1.0
                scaled = with_arguments(constraint, [cp.Constant(value / size) for value in values])
                excess, size = np.max(scaled.residual), 1.0
            share = np.where(excess == 0, 0.0, excess / size)
        return float(np.nan_to_num(share, nan=np.inf, posinf=np.inf).max(initial=0))


def numeric(node: Any, values: list[Any]) -> Any:
    try:
        return np.asarray(atom_value(node, values))
    except (np.linalg.LinAlgError, ValueError):
        return np.full(node.shape, np.nan)


def sense_of(constraint: cp.Constraint) -> int | None:
    """1 if the constraint says expr <= 0, -1 for expr >= 0, 0 for expr == 0; None for a cone."""
    kinds = cp.constraints
    senses = {kinds.Inequality: 1, kinds.NonPos: 1, kinds.NonNeg: -1, kinds.Equality: 0, kinds.Zero: 0}
    return senses.get(type(constraint))


def with_known_convexity(item: Node) -> Any:
    """The expression or constraint, or a copy in which each semidefinite quad_form is marked as such.

    CVXPY's own test of a matrix is iterative, and may not converge. The user's objects are left as they are.
    """
    if source_of(item) is not None:
        return item
    if isinstance(item, PartialProblem):
        inner = inner_problem(item)
        old = [inner.objective, *inner.constraints]
    else:
        old = item.args
    new = [with_known_convexity(part) for part in old]
    if isinstance(item, cp.QuadForm) and _is_semidefinite(new[1]):
        new[1] = cp.psd_wrap(new[1])
    if all(after is before for after, before in zip(new, old, strict=True)):
        return item
    if isinstance(item, PartialProblem):
        return with_inner_problem(item, new[0], new[1:])
    return with_arguments(item, new)


def _is_semidefinite(matrix: cp.Expression) -> bool:
    """Whether a full decomposition shows a constant matrix to be positive semidefinite."""
    if not isinstance(matrix, cp.Constant) or matrix.is_complex() or matrix.shape[0] > DENSE_LIMIT:
        return False
    dense = as_dense(matrix.value)
    if not np.isfinite(dense).all():
        return False
    eigenvalues = linalg.eigvalsh(dense + dense.T)
    return bool(eigenvalues[0] >= -_DEFINITE * eigenvalues[-1])


def jacobians(node: Any) -> list[tuple[cp.Expression, Any]] | None:
    """For the common linear atoms, each varying argument with the matrix that maps its entries to the atom's."""
    if not isinstance(node, AffAtom):
        return None
    varying, size = [argument for argument in node.args if not argument.is_constant()], node.size

    def picking(labels: Any, argument: cp.Expression, factors: Any = 1.0) -> tuple[cp.Expression, Any]:
        where, factors = (np.broadcast_to(part, node.shape).ravel() for part in (labels, as_dense(factors)))
        return argument, sparse.csr_array((factors, where.astype(np.intp), np.arange(size + 1)), (size, argument.size))

    def labels(argument: cp.Expression) -> Array:
        return np.arange(argument.size).reshape(argument.shape)

    if node.is_complex() or any(argument.is_complex() for argument in node.args):
        return None
    if isinstance(node, AddExpression | NegExpression):
        return [picking(labels(one), one, -1.0 if isinstance(node, NegExpression) else 1.0) for one in varying]
    if len(varying) != 1:
        return None
    (one,), fixed = varying, [argument.value for argument in node.args if argument.is_constant()]
    if isinstance(node, SELECTIONS):
        return [picking(atom_value(node, [labels(one)]), one)]
    if isinstance(node, cp.multiply | DivExpression):
        return [picking(labels(one), one, fixed[0] if isinstance(node, cp.multiply) else 1 / fixed[0])]
    if isinstance(node, Sum) and size == 1:
        return [(one, np.ones((1, one.size)))]
    if type(node) is MulExpression and one.ndim == 1:
        return [(one, (fixed[0] if one is node.args[1] else fixed[0].T).reshape(size, one.size))]
    return None


def affine_form(node: Any, weights: cp.Variable) -> tuple[Any, Array] | None:
    """A and b if the entries of an expression are A @ weights + b; None if it holds anything else."""

    def matrix(part: Any) -> Any:
        if part is weights:
            return sparse.eye_array(weights.size, format="csr")
        if source_of(part) is not None or not (maps := jacobians(part)):
            raise LookupError
        return reduce(
            lambda a, b: a + b, (outer if inner is weights else outer @ matrix(inner) for inner, outer in maps)
        )

    try:
        found = matrix(node)
    except LookupError:
        return None
    with valued({weights: np.zeros(weights.size)}), np.errstate(all="ignore"):
        return found, np.ravel(as_dense(node.value)).astype(float)
