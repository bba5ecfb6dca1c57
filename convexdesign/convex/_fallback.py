"""What a solve returns if its time ran out at weights worse than those it could have begun with.

Newton's method begins on few candidates, and an interior-point method far from the optimum. For their first steps,
either can be much worse than equal weights, or than the user's start.
"""

from dataclasses import replace

import numpy as np

from .._support.checks import Array
from .._support.cvxpy_internals import valued
from ..criteria import FEASIBLE
from .compiling import Program, settle
from .solvers import Attempt, Proved, Settings


def better_start(program: Program, settings: Settings, value: float) -> Array | None:
    """Return the best feasible one of the user's start and equal weights, if its value is below the given one.

    The user's further variables then have the values that go with it.
    """
    if program.integer:
        return None
    starts = [program.units / program.size]
    if program.domain == "simplex":
        starts = [np.full(program.size, 1 / program.size)]
    if settings.start is not None and settings.start.any():
        starts.append(settings.start)

    best = None
    for start in starts:
        weights = program.clip(start)
        start_value = _value_if_feasible(program, weights)
        if start_value < value:
            best = weights
            value = start_value
    if best is not None:
        settle(program, best)
    return best


def _value_if_feasible(program: Program, weights: Array) -> float:
    with valued(program.further_values()):
        if not settle(program, weights) or program.breach(weights) > FEASIBLE:
            return np.inf
        return program.objective.value(weights)


def moved_to(attempt: Attempt, weights: Array) -> Attempt:
    """Return the attempt at other weights. Its bound still holds, but its value and multipliers do not."""
    moved = replace(attempt, weights=weights, duals=None)
    if isinstance(moved, Proved):
        return replace(moved, value=None, least_favourable=None)
    return moved
