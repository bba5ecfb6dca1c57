"""Finding out why a solver found no feasible weights.

A solver's claim is not taken on trust. The user gets `InfeasibleError` only with a proof, and then with the constraint
to blame if there is one. Without a proof, the error is a `SolverError`.
"""

from bisect import bisect_left
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from ..criteria import FEASIBLE, Weighted, brief
from ..errors import DesignError, InfeasibleError, SolverError
from ._feasible import AUXILIARY_TOLERANCE, auxiliary_minimiser, centre_of
from .compiling import UNIT_SUM_DOMAINS, Declared, Infeasible, Program, as_limit, declared, not_estimable, variant
from .solvers import newton_attempt, settings_for


def diagnosis(program: Program, claim: Infeasible) -> DesignError:
    """Return the error to raise for a solver's claim that it found no feasible weights."""
    if program.integer:
        # The searches below use Newton's method, which takes no integers.
        if claim.proved:
            return InfeasibleError("No weights meet all the constraints. Loosen or drop one.")
        return SolverError(str(claim))

    position = _first_unmet(program)
    if position is not None:
        return _unmet_constraint_error(program, position)

    # No constraint is proved to be at fault, so the objective's own domain may be.
    proved = claim.proved
    try:
        centre = centre_of(program)
    except Infeasible:
        centre = None
        proved = True
    if centre is None and proved:
        return InfeasibleError(
            f"No weights meet the constraints and lie in the domain of {program.objective!r}. Loosen them."
        )

    if centre is None:
        finding = "No feasible weights were found, nor a proof that there are none"
    elif _is_always_infinite(program, centre):
        return not_estimable(program.problem.objective)
    else:
        finding = "Feasible weights exist"
    return SolverError(f"{claim} {finding}. Loosen the constraints a little, or try another solver.")


def _unmet_constraint_error(program: Program, position: int) -> InfeasibleError:
    """Return the error that names the first constraint that cannot be met."""
    constraint = declared(program.problem)[position]
    message = f"No weights in the domain {program.domain!r} meet constraint {position}, {brief(constraint)}"
    if position > 0:
        message += " together with those before it"
    message += ". Loosen or drop it."
    if program.domain in UNIT_SUM_DOMAINS:
        message += " The weights are shares that sum to 1."
    return InfeasibleError(message)


def _is_always_infinite(program: Program, centre: Array) -> bool:
    """Whether the objective is infinite for all feasible weights, as their centre shows.

    The centre has weight wherever there can be any. An information matrix that is singular there is always so.
    """
    if not program.rows.nonnegative:
        return False
    criteria = Weighted(program.parts.smooth + program.parts.kinked)
    return any(criterion.traits.decreasing and criterion.value(centre) == np.inf for _, criterion in criteria.terms)


def _first_unmet(program: Program) -> int | None:
    """Return the position of the first constraint that is proved not to be met together with those before it."""
    constraints = declared(program.problem)

    def empties_the_set(position: int) -> bool:
        return _is_proved_empty(program, constraints[: position + 1])

    # Each further constraint only shrinks the set, so bisection finds the first that empties it.
    first_empty = bisect_left(range(len(constraints)), True, key=empties_the_set)
    for position in range(first_empty):
        if _is_out_of_reach(program, constraints[position], constraints[:position]):
            return position
    if first_empty < len(constraints):
        return first_empty
    return None


def _is_proved_empty(program: Program, constraints: Sequence[Declared]) -> bool:
    """Whether a search for weights that meet these constraints ends in a proof that there are none."""

    def squared_length(w: cp.Expression) -> cp.Expression:
        # The constant keeps the value, which tolerances are relative to, away from zero.
        return cp.sum_squares(w / program.units) + 1 / program.size

    start = program.basis @ program.reference
    try:
        auxiliary_minimiser(program, squared_length, start=start, constraints=constraints)
    except Infeasible:
        return True
    return False


def _is_out_of_reach(program: Program, constraint: Declared, earlier: Sequence[Declared]) -> bool:
    """Whether the constraint limits a criterion to less than its least value under the earlier constraints.

    Near that least value the criterion is flat, so the tangents by which Newton's method seeks feasible weights
    prove nothing where the weights are unbounded. Minimising the criterion does.
    """
    limited = as_limit(constraint, program.problem.weights)
    if limited is None:
        return False
    criterion, limit = limited
    auxiliary = Program(variant(program.problem, criterion, earlier))
    try:
        attempt = newton_attempt(auxiliary, settings_for(AUXILIARY_TOLERANCE, None, None, None))
    except SolverError:
        return False
    if attempt.bound is None:
        return False
    rounding = FEASIBLE * auxiliary.scale_at(np.asarray(attempt.weights))
    return attempt.bound > limit + rounding
