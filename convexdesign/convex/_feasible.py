"""Feasible weights of finite value, near any others; or the reason why there are none."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from .._support.checks import Array, as_vector
from ..criteria import FEASIBLE, Term, Weighted, brief
from ..errors import DesignError, InfeasibleError, InputError, SolverError
from .compiling import Infeasible, Program, as_limit, declared, not_estimable, settle, variant
from .solvers import Attempt, Proved, newton_attempt, settings_for

_MIXED = (1e-9, 1e-7, 1e-5, 1e-3)  # Shares of the centre that may restore a singular matrix.
_OFFSET = 1e-6  # Of an equal weight. It keeps the centre's logarithms finite where weights must be zero.
_ZERO = 1e-12  # A signed weight that is negative by this share of the largest would leave the domain of a logarithm.
_DUST = 1e-10  # What an interior-point method leaves on those weights.


def _solved(program: Program, objective: Any, start: Array | None = None, constraints: Any = None) -> Array | None:
    """The minimiser of another objective on the feasible set, if one is found. Raises `Infeasible` with a proof."""
    problem, near = variant(program.problem, Term(objective, size=program.size), constraints), None
    for _ in range(2):  # A limit that is far below its criterion's usual size shows only when scaled for an answer.
        other = Program(problem, near, like=program)
        try:
            near = other.clip(np.asarray(newton_attempt(other, settings_for(1e-8, None, start, None)).weights))
        except Infeasible as error:
            if error.proved:
                raise
            return None
        if other.breach(start := near) <= FEASIBLE:
            return near
    return None


def _nearest(program: Program, weights: Array, constraints: Any = None) -> Array | None:
    return _solved(program, lambda w: cp.sum_squares((w - weights) / program.units), weights, constraints)


def _centre(program: Program) -> Array | None:
    """Feasible weights that are positive wherever any can be."""
    if not program.constrained or not program.rows.nonnegative:
        reference = program.clip(program.basis @ program.reference)
        return _nearest(program, reference) if program.constrained else reference
    size, units = program.size, program.units
    centre = _solved(program, lambda w: cp.sum(w / units) - cp.sum(cp.log(size * w / units + _OFFSET)) / size)
    return None if centre is None else program.clip(np.where(centre > _DUST * units, centre, 0.0))


def feasible_weights(program: Program, attempt: Attempt, name: str) -> Array:
    """The solver's weights if they are feasible, else the nearest that are. It sets the further variables."""
    try:
        weights = program.clip(as_vector(attempt.weights, "the weights", program.size))
    except InputError as error:
        raise SolverError(f"Solver {name!r} returned unusable weights: {error}") from None
    if not program.integer:
        if program.others and not (isinstance(attempt, Proved) and attempt.value is not None):
            settle(program, weights)
        if program.breach(weights) > FEASIBLE:
            nearest = _nearest(program, weights)
            if nearest is None and attempt.stopped:  # A solve that was cut short promises any feasible weights.
                nearest = _centre(program)
            if nearest is not None:
                weights = nearest
                settle(program, weights)
    scaled = weights / program.units
    if not (program.objective.traits.quadratic and program.linear):  # Those have no domain, and need every digit.
        weights = np.where((scaled < 0) & (scaled > -_ZERO * np.abs(scaled).max()), 0.0, weights)
    if (breach := program.breach(weights)) > FEASIBLE * (100 if program.integer else 1):
        raise Infeasible(
            f"Solver {name!r} returned weights that break a constraint by {breach:.2g} of its size.", proved=False
        )
    if np.isfinite(program.objective.value(weights)):
        return weights
    # Clipping can leave a singular matrix; a trace of weight everywhere restores it.
    if not program.integer and (centre := _centre(program)) is not None:
        mixtures = [(1 - share) * weights + share * centre for share in (*_MIXED, *[0.5, 1.0] * attempt.stopped)]
        settle(program, mixtures[0])
        settle(program, weights := min(mixtures, key=program.objective.value))
        if np.isfinite(program.objective.value(weights)) and program.breach(weights) <= FEASIBLE:
            return weights
    raise Infeasible(f"Solver {name!r} ended at weights of infinite value.", proved=False)


def _is_empty(program: Program, constraints: Sequence[Any]) -> bool:
    """Whether a search for feasible weights ends in a proof that there are none."""

    def objective(w: cp.Expression) -> cp.Expression:
        # The constant keeps the value, which tolerances are relative to, away from zero.
        return cp.sum_squares(w / program.units) + 1 / program.size

    try:
        _solved(program, objective, program.basis @ program.reference, constraints)
    except Infeasible:
        return True
    return False


def _is_out_of_reach(program: Program, constraint: Any, earlier: Sequence[Any]) -> bool:
    """Whether the constraint limits a criterion to less than its least value under the earlier constraints.

    Near that least value the criterion is flat, so the tangents by which Newton's method seeks feasible weights
    prove nothing where the weights are unbounded. Minimising the criterion does.
    """
    limit = as_limit(constraint, program.problem.weights)
    if limit is None:
        return False
    criterion, ceiling = limit
    least = Program(variant(program.problem, criterion, earlier))
    try:
        attempt = newton_attempt(least, settings_for(1e-8, None, None, None))
    except SolverError:
        return False
    if attempt.bound is None:
        return False
    return attempt.bound > ceiling + FEASIBLE * least.scale_at(np.asarray(attempt.weights))


def _first_unmet(program: Program) -> int | None:
    """The position of the first constraint that is proved not to be met together with those before it."""
    constraints = declared(program.problem)
    # Each further constraint only shrinks the set, so bisection finds the first that empties it.
    counts = range(1, len(constraints) + 1)
    first_empty = bisect_left(counts, True, key=lambda count: _is_empty(program, constraints[:count]))
    for position in range(first_empty):
        if _is_out_of_reach(program, constraints[position], constraints[:position]):
            return position
    return first_empty if first_empty < len(constraints) else None


def diagnosis(program: Program, claim: Infeasible) -> DesignError:
    """Why a solver found nothing: the first constraint that is proved not to be met, or else its own failure."""
    if program.integer:
        return (
            InfeasibleError("No weights meet all the constraints. Loosen or drop one.")
            if claim.proved
            else SolverError(str(claim))
        )
    constraints, domain = declared(program.problem), program.domain

    position = _first_unmet(program)
    if position is not None:
        earlier = " together with those before it" if position else ""
        return InfeasibleError(
            f"No weights in the domain {domain!r} meet constraint {position}, {brief(constraints[position])}{earlier}. "
            "Loosen or drop it." + " The weights are shares that sum to 1." * (domain in ("simplex", "affine"))
        )
    centre, proved = None, claim.proved
    try:
        centre = _centre(program)
    except Infeasible:
        proved = True
    if centre is None and proved:
        return InfeasibleError(
            f"No weights meet the constraints and lie in the domain of {program.objective!r}. Loosen them."
        )
    parts = [one for _, one in Weighted(program.parts.smooth + program.parts.kinked).terms if one.traits.decreasing]
    if centre is not None and program.rows.nonnegative and any(one.value(centre) == np.inf for one in parts):
        return not_estimable(program.problem.objective)
    state = (
        "No feasible weights were found, nor a proof that there are none"
        if centre is None
        else "Feasible weights exist"
    )
    return SolverError(f"{claim} {state}. Loosen the constraints a little, or try another solver.")
