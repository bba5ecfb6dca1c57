"""A whole program as a CVXPY objective and constraints, for any of CVXPY's solvers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ...criteria import recognised
from ._declaration import UNIT_SUM_DOMAINS
from ._polytope import Polytope
from ._rewriting import Rewriter, scaled_dual
from ._types import DenseOrSparse, Dual

if TYPE_CHECKING:
    from ._program import Program


class ConicForm(NamedTuple):
    """Minimise `goal` subject to `constraints`. All their variables are copies, so a solve leaves the user's alone."""

    v: cp.Variable
    # The objective divided by `scale`.
    goal: cp.Expression
    constraints: list[cp.Constraint]
    # After a solve, this sets the user's further variables. It returns the dual values of the user's constraints, or
    # None if the solver gave none.
    read: Callable[[], tuple[Dual, ...] | None]
    # The weights are basis @ v.
    basis: DenseOrSparse
    scale: float


def scaled_conic_form(program: "Program") -> ConicForm:
    """Return the problem with its weights, further variables, rows and objective all of order 1."""
    # The program's own constraints may hold stand-ins for criteria. The problem's hold their conic forms,
    # and the stand-ins for recognised atoms get theirs from the rewriter.
    problem = program.problem
    general = {position: recognised(problem.constraints[position], [problem.weights]) for position in program.general}
    if sparse.issparse(program.basis):
        objective = program.objective.expression(problem.weights)
        rewriter = program.rewriter([*general.values(), objective], outlined=False)
        goal = rewriter(objective)
    else:
        # A dense basis is multiplied into the quadratic's matrix, so the solver never meets the ill-conditioned one.
        rewriter = program.rewriter(list(general.values()), outlined=False)
        goal = program.scaled_objective.expression(rewriter.v)
    rewritten = {position: rewriter.rewritten(item) for position, item in general.items()}
    polytope = program.polytope
    linear = _linear_constraints(polytope, rewriter.v)

    constraints = [constraint for _, constraint in linear]
    constraints += [item.copy for item in rewritten.values()]
    constraints += rewriter.hidden
    if polytope.nonnegative:
        constraints.append(rewriter.v >= 0)

    def read() -> tuple[Dual, ...] | None:
        rewriter.read_back()
        # Dividing the objective by its scale has divided every multiplier by the same.
        multipliers = np.zeros(len(polytope.limits))
        for rows, constraint in linear:
            if constraint.dual_value is None:
                return None
            multipliers[rows] = program.scale * constraint.dual_value
        general_duals = {}
        for position, (copy, factors) in rewritten.items():
            general_duals[position] = scaled_dual(copy.dual_value, program.scale * factors)
        return program.duals(multipliers, general_duals)

    return ConicForm(rewriter.v, goal / program.scale, constraints, read, program.basis, program.scale)


def _linear_constraints(polytope: Polytope, v: cp.Variable) -> list[tuple[Array, cp.Constraint]]:
    """Return one constraint for the polytope's equalities and one for its inequalities, each with its mask of rows."""
    constraints = []
    equalities = polytope.equal
    if equalities.any():
        excess = polytope.matrix[equalities] @ v - polytope.limits[equalities]
        constraints.append((equalities, excess == 0))
    inequalities = ~polytope.equal
    if inequalities.any():
        excess = polytope.matrix[inequalities] @ v - polytope.limits[inequalities]
        constraints.append((inequalities, excess <= 0))
    return constraints


def declared_conic_form(program: "Program") -> ConicForm:
    """Return the problem in the user's own units and atoms, so that a solver's answer owes nothing to scaling."""
    problem = program.problem
    objective = problem.objective.expression(problem.weights)
    items = [*problem.constraints, objective]
    identity = sparse.eye_array(program.size)
    copier = Rewriter(program.weight_variables, identity, program.reference, items, outlined=False, rescale=False)
    goal = copier(objective)
    copies = [copier.rewritten(item) for item in problem.constraints]

    constraints = [item.copy for item in copies] + copier.hidden
    if program.domain in UNIT_SUM_DOMAINS:
        constraints.append(cp.sum(copier.v) == 1)
    if program.rows.nonnegative:
        constraints.append(copier.v >= 0)

    def read() -> tuple[Dual, ...]:
        copier.read_back()
        return tuple(item.dual() for item in copies)

    return ConicForm(copier.v, goal, constraints, read, identity, 1.0)
