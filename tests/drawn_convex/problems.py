"""Whole random problems, and their optima by plain CVXPY."""

import warnings

import cvxpy as cp
import numpy as np

import convexdesign as cd

from .constraints import draw_constraint, draw_total
from .criteria import draw_criterion, draw_information
from .draw import Function
from .terms import draw_term


def draw_worst_case(draw, first):
    """The largest of a criterion and of up to three more."""
    draw.choices.append("worst")
    cases = [first]
    for _ in range(draw.rng.integers(1, 4)):
        cases.append(draw_information(draw, ("A", "D", "I", "Phi", "E")))
    return Function(
        cd.WorstCase([case.declared for case in cases]),
        lambda u: cp.max(cp.hstack([case.plain(u) for case in cases])),
        lambda u: max(case.number(u) for case in cases),
    )


def draw_objective(draw):
    """A weighted sum of a criterion, up to two Terms, and perhaps another criterion. It sets the objective's unit."""
    rng = draw.rng
    main = draw_criterion(draw)
    if not draw.fitting and rng.random() < 0.25:
        main = draw_worst_case(draw, main)
    parts = [main]
    for _ in range(rng.choice(3, p=[0.5, 0.4, 0.1])):
        parts.append(draw_term(draw))
    if not draw.fitting and rng.random() < 0.2:
        parts.append(draw_information(draw))

    factors = 10 ** rng.uniform(-1, 0.5, len(parts))
    terms = list(zip(factors, parts, strict=True))
    draw.objective_unit = draw.unit()
    declared = []
    for factor, part in terms:
        stated = draw.objective_unit * factor
        if rng.random() >= 0.8:
            stated = cp.Parameter(nonneg=True, value=stated)
        declared.append(stated * part.declared)
    return Function(
        sum(declared),
        lambda u: sum(factor * part.plain(u) for factor, part in terms),
        lambda u: sum(factor * part.number(u) for factor, part in terms),
    )


def draw_problem(draw):
    """Return a `DesignProblem`, and its objective and constraints as `Function`s."""
    objective = draw_objective(draw)
    count = draw.rng.choice(4, p=[0.25, 0.4, 0.25, 0.1])
    constraints = [draw_constraint(draw) for _ in range(count)]
    if draw.domain == "nonnegative" and not draw.fitting:
        constraints.append(draw_total(draw))
    declared = [constraint.declared for constraint in constraints]
    return cd.DesignProblem(objective.declared, declared, domain=draw.domain), objective, constraints


def plain_optimum(draw, objective, constraints):
    """Return the optimum in plain units: infinite if there are no feasible weights, None if Clarabel is not sure."""
    u = cp.Variable(draw.size, nonneg=not draw.signed)
    level = cp.Variable()
    rows = [objective.plain(u) <= level]
    rows += [constraint.plain(u) <= 0 for constraint in constraints]
    if draw.summed:
        rows.append(cp.sum(u) == 1)
    problem = cp.Problem(cp.Minimize(level), rows + draw.lifts)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        except cp.SolverError:
            return None
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE):
        return None
    # A huge value may stand for an infinite one.
    if 1e4 < problem.value < np.inf:
        return None
    return problem.value
