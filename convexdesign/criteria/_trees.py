"""Reading CVXPY expressions: their values inside their domains, and their linear maps."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import linalg, sparse

from .._checks import Array
from .._linalg import DENSE_LIMIT, as_dense
from ..errors import InputError
from ._pieces import source_of

FEASIBLE = 1e-7  # A breach of this share of a constraint's terms is put down to rounding.
FLOOR = 1e-3  # A solver's error in a variable's small entries goes with this share of its largest.
_NUDGE = 1e-6
_DEFINITE = 1e-10  # A negative eigenvalue of this share of the largest is rounding.
_SELECTIONS = (index, special_index, Promote, cp.broadcast_to, cp.reshape, cp.transpose)


class Outside(Exception):
    """An atom's argument is outside its domain. CVXPY itself would evaluate some there, such as 1 / x for x < 0."""


def nodes(item: Any) -> Iterator[Any]:
    """Every part of an expression or constraint, short of the inside of a criterion's own form."""
    yield item
    if (source := source_of(item)) is not None:
        yield from nodes(source.argument)
    elif isinstance(item, PartialProblem):
        for part in (item.args[0].objective.expr, *item.args[0].constraints):
            yield from nodes(part)
    else:
        for argument in item.args:
            yield from nodes(argument)


def free_variables(item: Any) -> list[cp.Variable]:
    """The variables that an expression depends on, without those that it minimises over."""
    if (source := source_of(item)) is not None:
        return free_variables(source.argument)
    if isinstance(item, PartialProblem):
        return list(item.dont_opt_vars)
    found = [item] if isinstance(item, cp.Variable) else [one for part in item.args for one in free_variables(part)]
    return list({variable.id: variable for variable in found}.values())


@contextmanager
def valued(values: Mapping[Any, Any]) -> Iterator[None]:
    """Give variables these values for a while."""
    before = [(variable, variable.value) for variable in values]
    try:
        for variable, value in values.items():
            variable.save_value(value)
        yield
    finally:
        for variable, value in before:
            variable.save_value(value)


class Evaluation:
    """Values at the variables' present values, each with the size of the terms that it was made from.

    `least` gives some variables a smallest size. A `rough` one only wants sizes, and ignores domains.
    """

    def __init__(self, least: Mapping[int, Any] | None = None, *, rough: bool = False) -> None:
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
            return self(node.args[0].objective.expr)
        if not node.args or isinstance(node, PartialProblem):
            unset = self._rough and isinstance(node, cp.Variable) and node.value is None  # Those of a new conic form.
            if (value := np.ones(node.shape) if unset else node.value) is None:
                raise InputError(f"The {type(node).__name__} {node.name()} has no value; set it, or solve first.")
            size = abs(value)
            if isinstance(node, cp.Variable):
                size = size + self._least.get(node.id, FLOOR * size.max())
            return value, size
        values, sizes = map(list, zip(*map(self, node.args), strict=True))
        if isinstance(node, AffAtom):
            return node.numeric(values), abs(node.numeric(sizes))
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
                scaled = constraint.copy([cp.Constant(value / size) for value in values])
                excess, size = np.max(scaled.residual), 1.0
            share = np.where(excess == 0, 0.0, excess / size)
        return float(np.nan_to_num(share, nan=np.inf, posinf=np.inf).max(initial=0))


def numeric(node: Any, values: list[Any]) -> Any:
    try:
        return np.asarray(node.numeric(values))
    except (np.linalg.LinAlgError, ValueError):
        return np.full(node.shape, np.nan)


def own_domain(node: cp.Expression) -> list[cp.Constraint]:
    domain = node.domain
    return domain[: len(domain) - sum(len(argument.domain) for argument in node.args)]


def sense_of(constraint: cp.Constraint) -> int | None:
    """1 if the constraint says expr <= 0, -1 for expr >= 0, 0 for expr == 0; None for a cone."""
    kinds = cp.constraints
    senses = {kinds.Inequality: 1, kinds.NonPos: 1, kinds.NonNeg: -1, kinds.Equality: 0, kinds.Zero: 0}
    return senses.get(type(constraint))


def vouch_for_convexity(item: Any) -> None:
    """Settle the sign of each quad_form by a full decomposition. CVXPY's iterative test may not converge."""
    for node in nodes(item):
        if isinstance(node, cp.QuadForm) and isinstance(matrix := node.args[1], cp.Constant):
            dense = as_dense(matrix.value) if matrix.shape[0] <= DENSE_LIMIT and not matrix.is_complex() else None
            if dense is not None and np.isfinite(dense).all():
                values = linalg.eigvalsh(dense + dense.T)
                if values[0] >= -_DEFINITE * values[-1]:
                    node.args[1] = cp.psd_wrap(matrix)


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
    if isinstance(node, _SELECTIONS):
        return [picking(node.numeric([labels(one)]), one)]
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
