"""Block principal pivoting (Judice and Pires 1994): guess all active constraints at once, solve, and correct."""

import numpy as np

from ..._support.checks import Array
from ._model import Answer, Model
from ._system import Matrix, System

_PATIENCE = 3  # Guesses in a row that may fail to lower the number of faults; the method can cycle.
_ROUNDING = 1e-12  # A breach, or a multiplier of the wrong sign, that is this small against its terms is none.


def pivoted(model: Model, low: Array, high: Array, active: Array) -> Answer | None:
    """The exact answer to a model without cones, from masks of the variables at a bound and of the tight rows."""
    count, fewest, patience = len(model.curvature.diagonal), np.inf, _PATIENCE
    level, sizes = 1 + float(np.median(model.curvature.own())) if count else 1.0, np.abs(model.rows)
    while patience:
        x = np.where(low, model.lower, np.where(high, model.upper, model.origin))
        free, rows, multipliers = np.flatnonzero(~(low | high)), model.rows[active], np.zeros(len(active))
        if len(free):
            slope = model.slope + model.curvature.times(x - model.origin)
            matrix = Matrix(model.curvature.on(free[free < count]), len(free))
            try:
                system = System(matrix, rows[:, free], np.full(len(rows), np.inf), level)
            except np.linalg.LinAlgError:
                return None
            step, multipliers[active] = system.solve(-slope[free], model.limits[active] - rows @ x, 1)
            x[free] += step
        reduced = model.slope + model.curvature.times(x - model.origin) + multipliers @ model.rows
        excess, room = model.rows @ x - model.limits, _ROUNDING * (sizes @ np.abs(x) + np.abs(model.limits))
        flat = _ROUNDING * (1 + np.abs(model.slope) + np.abs(multipliers) @ sizes)
        if not ((np.abs(excess) <= 10 * room)[active].all() and (np.abs(reduced) <= 1e3 * flat)[free].all()):
            return None  # The guess left the equations singular.
        below, above = np.where(low, reduced < -flat, x < model.lower), np.where(high, reduced > flat, x > model.upper)
        wrong = np.where(active, multipliers < 0, excess > room) & ~model.equal
        if not (faults := below.sum() + above.sum() + wrong.sum()):
            return Answer(x, multipliers, np.zeros(0))
        patience, fewest = (_PATIENCE, faults) if faults < fewest else (patience - 1, fewest)
        low, high, active = low ^ below, high ^ above, active ^ wrong
    return None
