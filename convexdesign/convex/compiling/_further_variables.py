"""The best values of a program's further variables, for weights that are given.

With the weights held, the smooth part of an `Outline` is a constant and each piece is a lower bound on its level. What
remains is a conic program with a linear objective, which one subproblem solves.
"""

import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import valued
from ..._support.runtime import Deadline
from ...criteria import FEASIBLE, Evaluation
from ..subproblems import TIGHT, Cones, Curvature, Model, solve_model
from ._outline import Outline
from ._program import Program

# Weights on the boundary may miss it by rounding, and then no further variables fit them exactly. So the inequalities
# are tried as they are, and then eased by a part of what the final check allows.
_INEQUALITY_SLACKS = (0.0, 0.1 * FEASIBLE)

# The search for distant values multiplies the further variables' units by this, so that a slight slope shows.
_DISTANT_UNIT_FACTOR = 1e6

# It keeps the variables within this many of those units, so that the subproblem is bounded.
_DISTANT_REACH = 1e3

# So far away, a breach within the usual tolerance could itself be the gain. Hence this stricter one.
_DISTANT_BREACH = 1e-2 * FEASIBLE


def settle(program: Program, weights: Array) -> bool:
    """Give the user's further variables their best values for these weights. False if none keep the constraints."""
    if not program.others:
        return True
    x = completed(program, weights)
    if x is None:
        return False
    _set_variables(program.outline, x)
    return True


def value_far_away(program: Program, weights: Array) -> float:
    """Return a value that these weights reach with the further variables far beyond their units, or infinity.

    A slope that is too small to show at a variable's usual size can still add up over a long way. The value is that
    of the problem as declared, raised by what the rounding of its large terms could have gained. The variables keep
    their present values.
    """
    stretched = Program(program.problem, program.near, like=program, stretch=_DISTANT_UNIT_FACTOR)
    with valued(program.further_values()):
        x = completed(stretched, weights, _DISTANT_REACH)
        if x is None:
            return np.inf
        _set_variables(stretched.outline, x)
        if program.breach(weights) > _DISTANT_BREACH:
            return np.inf
        with valued(dict.fromkeys(program.weight_variables, weights)):
            _, size_of_terms = Evaluation(rough=True)(program.objective_sketch)
        return program.objective.value(weights) + FEASIBLE * float(size_of_terms)


def completed(program: Program, weights: Array, reach: float = np.inf) -> Array | None:
    """Return the best point x of the outline that has these weights, or None if no feasible one is found.

    The further variables stay between -`reach` and `reach`.
    """
    outline = program.outline
    size = program.size
    v = program.scaled(weights)
    width = len(outline.cost)
    if width == size:
        return v

    lower = outline.lower.copy()
    for piece in outline.pieces:
        lower[piece.level] = piece.criterion.value(v) / piece.size
    if (lower == np.inf).any():
        return None

    start = np.maximum(lower[size:], 0)
    rows = outline.rows_on(np.arange(size, width), np.r_[v, start])
    further_lower = np.maximum(lower[size:], -reach)
    further_upper = np.minimum(outline.upper[size:], reach)
    cost = outline.cost[size:] / program.scale
    no_curvature = Curvature(np.zeros(0))
    for slack in _INEQUALITY_SLACKS:
        limits = rows.limits + np.where(rows.equal, 0.0, slack)
        cones = _eased(rows.cones, slack)
        model = Model(start, cost, no_curvature, further_lower, further_upper, rows.matrix, limits, rows.equal, cones)
        answer = solve_model(model, TIGHT, Deadline())
        if answer is not None and answer.feasible:
            return np.r_[v, answer.x]
    return None


def _eased(cones: Cones | None, slack: float) -> Cones | None:
    """Return the cones with the limit of each linear inequality raised by `slack`."""
    if cones is None:
        return None
    slacks = np.zeros(len(cones.limits))
    slacks[cones.zeros : cones.zeros + cones.signs] = slack
    return cones._replace(limits=cones.limits + slacks)


def _set_variables(outline: Outline, x: Array) -> None:
    """Give the user's further variables their values in x. No dual values are wanted, so the multipliers are zero."""
    outline.unpack(x, np.zeros(len(outline.cones.limits)))
