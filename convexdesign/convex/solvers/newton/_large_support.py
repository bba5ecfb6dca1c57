"""Which problems get gradient steps before Newton's method, and what those steps have proved."""

import time
from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ....criteria import Criterion, EigenvalueForm, expects_large_support
from ...compiling import Dual, Program
from .._base import Proved, Settings
from .._seeds import seed_weights
from ._bounded_simplex import BoundedSimplex, bounded_simplex_of
from ._least_eigenvalue import LeastEigenvalue
from ._projected_gradient import ProjectedGradient

_METHOD = "projected gradient steps, for a large support"

# From this many parameters on, the optimal support usually has thousands of candidates, and gradient steps are quicker.
_MANY_PARAMETERS = 100

# For E, each of Newton's steps is a semidefinite program, so that happens sooner.
_MANY_PARAMETERS_FOR_E = 60

# A given start that is singular gets this share of equal weights.
_EQUAL_SHARE_OF_START = 0.01

# The search for seeds cannot be interrupted, so it needs time left for this many values of the criterion.
_VALUES_OF_TIME_FOR_SEEDS = 20

# The steps for E work with the information on the user's own parameters, and lose as many digits as its condition
# number has. Beyond this, too few are left to prove a bound.
_WORST_CONDITION = 1e6


class Reached(NamedTuple):
    """The `attempt` of gradient steps. If they `stalled`, they ended neither at the optimum nor at a limit."""

    attempt: Proved
    stalled: bool


def gradient_attempt(program: Program, settings: Settings) -> Reached | None:
    """Take gradient steps on a program; None if it does not suit them."""
    objective = program.objective
    is_smooth = objective.traits.derivatives == 2
    many_parameters = _MANY_PARAMETERS if is_smooth else _MANY_PARAMETERS_FOR_E
    if not expects_large_support(objective, many_parameters) or objective.traits.singular_optimum:
        return None
    feasible = bounded_simplex_of(program)
    if feasible is None:
        return None
    if is_smooth:
        return _smooth_attempt(program, settings, feasible)
    form = objective.algebraic_form()
    if isinstance(form, EigenvalueForm) and np.linalg.cond(form.direction) <= _WORST_CONDITION:
        return _eigenvalue_attempt(program, settings, feasible, form)
    return None


def _smooth_attempt(program: Program, settings: Settings, feasible: BoundedSimplex) -> Reached | None:
    objective = program.objective
    start = _start_below(np.inf, objective, feasible, settings.start)
    if start is None:
        return None
    method = ProjectedGradient(settings, feasible)
    weights = method.solve(objective, start)
    duals = None
    if program.constrained:
        duals = _duals(program, feasible, np.asarray(objective.gradient(weights)))
    attempt = Proved(weights, method.rounds, method.stopped, duals=duals, method=_METHOD)
    return Reached(attempt, method.stalled and not method.stopped)


def _eigenvalue_attempt(
    program: Program, settings: Settings, feasible: BoundedSimplex, form: EigenvalueForm
) -> Reached | None:
    began = time.perf_counter()
    # The value is negative exactly where the information is regular.
    start = _start_below(0.0, program.objective, feasible, settings.start)
    if start is None:
        return None
    # Candidates that hold an orthogonal basis are best used alone. Finding one costs little beside the steps.
    seconds_left = settings.time_limit
    if seconds_left is None or seconds_left > _VALUES_OF_TIME_FOR_SEEDS * (time.perf_counter() - began):
        seeded = feasible.nearest(seed_weights(program.objective, program.size, program.size))
        start = min(start, seeded, key=program.objective.value)

    method = LeastEigenvalue(settings, feasible)
    weights = method.solve(form, start)
    attempt = Proved(
        weights,
        method.descent.rounds,
        method.descent.stopped,
        bound=method.bound,
        duals=_duals(program, feasible, method.slope),
        value=method.value,
        method=_METHOD,
    )
    return Reached(attempt, method.stalled)


def _start_below(limit: float, objective: Criterion, feasible: BoundedSimplex, given: Array | None) -> Array | None:
    """Feasible weights whose value is below the limit: near the `given` ones if possible, and else near equal ones."""
    size = len(feasible.lower)
    equal = feasible.nearest(np.full(size, 1 / size))
    guesses = []
    if given is not None and given.max() > 0:
        positive = np.maximum(given, 0.0)
        near_given = feasible.nearest(positive / positive.sum())
        guesses.append(near_given)
        guesses.append((1 - _EQUAL_SHARE_OF_START) * near_given + _EQUAL_SHARE_OF_START * equal)
    guesses.append(equal)
    for guess in guesses:
        if objective.value(guess) < limit:
            return guess
    return None


def _duals(program: Program, feasible: BoundedSimplex, slope: Array) -> tuple[Dual, ...]:
    """The dual values of the user's bounds, from the tangent that proves the gap."""
    price = feasible.cheapest(slope).price
    polytope = program.polytope
    # The first row is the total. Scaling has divided it by the reciprocal of its limit, and so raised its multiplier.
    total_multiplier = -price / polytope.limits[:1]
    multipliers = polytope.duals(total_multiplier, (slope - price) * program.units)
    return program.duals(multipliers, {})
