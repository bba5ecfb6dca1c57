"""Block principal pivoting (Judice and Pires 1994), for a model with only bounds and linear rows.

With the objective's gradient g(x), rows A x <= b and their multipliers y, the reduced costs are r = g(x) + A' y. A
point is optimal if it keeps the constraints and

    r = 0 off the bounds,    r >= 0 at a lower bound,    r <= 0 at an upper bound,
    y = 0 on a slack row,    y >= 0 on a tight inequality.

A guess of the active set turns the equations among these into one linear system. The method solves it, and then
changes the guess for all the constraints whose inequality fails, at once.
"""

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ._model import ActiveSet, Answer, Model
from ._system import NewtonSystem, StructuredMatrix

# The method can cycle, so it gives up after this many guesses in a row that do not lower the number of faults.
_MAX_IDLE_GUESSES = 3

# A breach, or a multiplier of the wrong sign, that is this small against its terms is only rounding.
_SIGN_TOLERANCE = 1e-12

# The solved equations may miss by these many times that tolerance. More means that the guess left them singular.
_ROW_RESIDUAL_FACTOR = 10
_GRADIENT_RESIDUAL_FACTOR = 1e3


def solve_by_pivoting(model: Model, active: ActiveSet, deadline: Deadline | None = None) -> Answer | None:
    """The exact answer, from a guess of the active set. None if the guesses cycle, are singular or take too long."""
    usual_curvature = model.curvature.usual_size()
    absolute_rows = np.abs(model.rows)
    fewest_faults = np.inf
    idle_guesses = 0
    while idle_guesses < _MAX_IDLE_GUESSES:
        if deadline is not None and deadline.passed():
            return None
        answer = _stationary_point(model, active, usual_curvature)
        if answer is None:
            return None
        faults = _faults(model, active, answer, absolute_rows)
        if faults is None:
            return None

        fault_count = faults.at_lower.sum() + faults.at_upper.sum() + faults.rows.sum()
        if fault_count == 0:
            return answer
        if fault_count < fewest_faults:
            fewest_faults = fault_count
            idle_guesses = 0
        else:
            idle_guesses += 1
        active = ActiveSet(
            at_lower=active.at_lower ^ faults.at_lower,
            at_upper=active.at_upper ^ faults.at_upper,
            rows=active.rows ^ faults.rows,
        )
    return None


def _stationary_point(model: Model, active: ActiveSet, usual_curvature: float) -> Answer | None:
    """The minimiser with the active constraints as equalities and without the others. None if it is not found."""
    x = np.where(active.at_upper, model.upper, model.origin)
    x = np.where(active.at_lower, model.lower, x)
    multipliers = np.zeros(len(active.rows))
    free = np.flatnonzero(~(active.at_lower | active.at_upper))
    if len(free) == 0:
        return Answer(x, multipliers, np.zeros(0))

    free_leading = free[free < len(model.curvature.diagonal)]
    hessian = StructuredMatrix(model.curvature.restricted_to(free_leading), len(free))
    rows = model.rows[active.rows]
    as_equalities = np.full(len(rows), np.inf)
    try:
        system = NewtonSystem(hessian, rows[:, free], as_equalities, usual_curvature)
    except np.linalg.LinAlgError:
        return None

    gradient = model.quadratic_gradient(x)
    shortfall = model.limits[active.rows] - rows @ x
    step, active_multipliers = system.solve(-gradient[free], shortfall, refinements=1)
    x[free] += step
    multipliers[active.rows] = active_multipliers
    return Answer(x, multipliers, np.zeros(0))


def _faults(model: Model, active: ActiveSet, answer: Answer, absolute_rows: Array) -> ActiveSet | None:
    """Masks of the constraints that were guessed wrongly. None if the answer does not even solve its equations.

    An active constraint is wrong if its multiplier has the wrong sign, and an inactive one if it is broken.
    """
    x = answer.x
    multipliers = answer.rows
    reduced_costs = model.quadratic_gradient(x) + multipliers @ model.rows
    excess = model.rows @ x - model.limits
    row_noise = _SIGN_TOLERANCE * (absolute_rows @ np.abs(x) + np.abs(model.limits))
    cost_noise = _SIGN_TOLERANCE * (1 + np.abs(model.slope) + np.abs(multipliers) @ absolute_rows)

    is_tight = np.abs(excess) <= _ROW_RESIDUAL_FACTOR * row_noise
    is_stationary = np.abs(reduced_costs) <= _GRADIENT_RESIDUAL_FACTOR * cost_noise
    is_free = ~(active.at_lower | active.at_upper)
    if not (is_tight[active.rows].all() and is_stationary[is_free].all()):
        return None

    return ActiveSet(
        at_lower=np.where(active.at_lower, reduced_costs < -cost_noise, x < model.lower),
        at_upper=np.where(active.at_upper, reduced_costs > cost_noise, x > model.upper),
        rows=np.where(active.rows, multipliers < 0, excess > row_noise) & ~model.equal,
    )
