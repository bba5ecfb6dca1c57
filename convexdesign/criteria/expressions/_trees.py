"""Walking the trees of CVXPY expressions and constraints.

Two kinds of node are special. One that a criterion made (`source_of`) counts as a function of its argument, and its
conic form is not entered. A partial minimisation, which CVXPY's `partial_optimize` makes, is the least value of a
whole inner problem as a function of its *outer* variables.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import linalg

from ..._support.cvxpy_internals import Node, PartialProblem, inner_problem, with_arguments, with_inner_problem
from ..._support.linalg import DENSE_LIMIT, as_dense
from .._sources import source_of

# A negative eigenvalue of this share of the largest is rounding.
_NEGLIGIBLE_EIGENVALUE = 1e-10

_SENSES = {
    cp.constraints.Inequality: 1,
    cp.constraints.NonPos: 1,
    cp.constraints.NonNeg: -1,
    cp.constraints.Equality: 0,
    cp.constraints.Zero: 0,
}


def sense_of(constraint: cp.Constraint) -> int | None:
    """1 if the constraint says expr <= 0, -1 for expr >= 0, 0 for expr == 0; None for a cone."""
    return _SENSES.get(type(constraint))


def _children(item: Node) -> list[Node]:
    """The arguments of a node; for a partial minimisation, its objective and then its constraints."""
    if isinstance(item, PartialProblem):
        inner = inner_problem(item)
        return [inner.objective, *inner.constraints]
    return item.args


def nodes(item: Node) -> Iterator[Node]:
    """Every part of an expression or constraint, short of the inside of a criterion's own form."""
    yield item
    source = source_of(item)
    if source is not None:
        yield from nodes(source.argument)
        return
    for child in _children(item):
        yield from nodes(child)


def free_variables(item: Node) -> list[cp.Variable]:
    """The variables that an expression depends on, without those that it minimises over. Each is listed once."""
    source = source_of(item)
    if source is not None:
        return free_variables(source.argument)
    if isinstance(item, PartialProblem):
        return inner_problem(item).outer
    if isinstance(item, cp.Variable):
        return [item]
    variables = []
    for argument in item.args:
        variables += free_variables(argument)
    return list(dict.fromkeys(variables))


def with_known_convexity(item: Node) -> Node:
    """The expression or constraint, or a copy in which each semidefinite quad_form is marked as such.

    CVXPY's own test of a matrix is iterative, and may not converge. The user's objects are left as they are.
    """
    if source_of(item) is not None:
        return item
    old_children = _children(item)
    children = [with_known_convexity(child) for child in old_children]
    if isinstance(item, cp.QuadForm) and _is_semidefinite(children[1]):
        children[1] = cp.psd_wrap(children[1])

    if all(new is old for new, old in zip(children, old_children, strict=True)):
        return item
    if isinstance(item, PartialProblem):
        objective, *constraints = children
        return with_inner_problem(item, objective, constraints)
    return with_arguments(item, children)


def _is_semidefinite(matrix: cp.Expression) -> bool:
    """Whether a full decomposition shows a constant matrix to be positive semidefinite."""
    if not isinstance(matrix, cp.Constant) or matrix.is_complex() or matrix.shape[0] > DENSE_LIMIT:
        return False
    dense = as_dense(matrix.value)
    if not np.isfinite(dense).all():
        return False
    # A quadratic form sees only the symmetric part. This is twice that, which leaves the signs as they are.
    eigenvalues = linalg.eigvalsh(dense + dense.T)
    return bool(eigenvalues[0] >= -_NEGLIGIBLE_EIGENVALUE * eigenvalues[-1])
