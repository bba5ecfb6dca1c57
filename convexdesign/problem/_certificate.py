"""Checking and certifying the weights that a solver returns."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import Array, as_vector
from ..criteria import slope_at
from ..errors import InputError, SolverError
from ..program import FEASIBLE, Declaration, Program, not_estimable, program_of
from ..solvers import Attempt, Conic, Direct, Newton, Settings

_POLISH_ROUNDS = 100


class Certificate(NamedTuple):
    weights: Array
    value: float
    gap: float | None
    verified: bool
    slope: Array | None
    duals: tuple[Any, ...] | None


def _feasible_weights(problem: Program, attempt: Attempt, name: str) -> Array:
    """The solver's weights if they are feasible, else the nearest that are."""
    try:
        weights = problem.clip(as_vector(attempt.weights, "the weights", problem.size))
    except InputError as error:
        raise SolverError(f"Solver {name!r} returned unusable weights: {error}") from None
    if problem.violation(weights) > FEASIBLE and not problem.integer:
        region, size = problem.region(), problem.size
        centre = np.r_[weights, np.zeros(len(region.others))]
        if (found := region.minimize(np.arange(size), np.zeros(size), sparse.eye_array(size), centre)) is None:
            raise problem.infeasible()
        region.assign(found[0])
        weights = problem.clip(found[0][:size])
    if (violation := problem.violation(weights)) > 10 * FEASIBLE:
        raise SolverError(
            f"Solver {name!r} returned weights that break a constraint by {violation:.2g}. "
            "Allow it more iterations, or rescale the constraints."
        )
    if np.isfinite(problem.objective.value(weights)):
        return weights
    # Clipping can leave a singular matrix; a trace of weight everywhere restores it.
    for share in (1e-9, 1e-6, 1e-3):
        mixed = (1 - share) * weights + share / problem.size
        if np.isfinite(problem.objective.value(mixed)) and problem.violation(mixed) <= 1e-3 * FEASIBLE:
            return mixed
    if attempt.stopped or not problem.constraints:
        raise SolverError(f"Solver {name!r} ended at weights of infinite value. Allow it more iterations or time.")
    raise not_estimable(problem.objective)


def polished(problem: Declaration, attempt: Attempt, settings: Settings) -> Attempt:
    """The answer after Newton steps, which remove the tiny weights that interior-point solvers leave everywhere."""
    if not attempt.polish or attempt.stopped or Newton().refusal(problem):
        return attempt
    objective, program = problem.objective, program_of(problem)
    values = [(variable, variable.value) for variable in program.others]
    weights = program.clip(np.asarray(attempt.weights))
    before = objective.value(weights) if program.violation(weights) <= 1e-9 else np.inf
    start = np.where(weights > 1e-5 * weights.max(), weights, 0.0)
    with suppress(SolverError):  # The solver's answer then stands, and is checked like any other.
        finished = np.asarray(Newton().solve(problem, replace(settings, start=start, max_iter=_POLISH_ROUNDS)).weights)
        if objective.value(finished) <= before + 0.1 * settings.tol * objective.tolerance_scale(finished):
            return replace(attempt, weights=finished)
    for variable, value in values:
        variable.save_value(value)
    return attempt


def certify(declared: Declaration, attempt: Attempt, settings: Settings, name: str) -> Certificate:
    """Try lower bounds on the optimum from the cheapest up, until one verifies the tolerance."""
    problem = program_of(declared)
    objective, weights = problem.objective, _feasible_weights(problem, attempt, name)
    value, scale, slope = objective.value(weights), objective.tolerance_scale(weights), slope_at(objective, weights)
    gaps = [] if objective.traits.floor is None else [value - objective.traits.floor]
    duals = attempt.duals
    values = [(variable, variable.value) for variable in problem.others]

    def verified() -> bool:
        return min(gaps, default=np.inf) <= settings.tol * scale

    if slope is not None and problem.domain == "simplex":
        # Convexity: the criterion lies above its tangent at the returned weights.
        centred = slope - slope @ weights
        gaps.append(-float(centred.min()))
        if problem.constraints and not problem.integer:
            region = problem.region()
            try:
                priced = region.price(centred / scale)
            except SolverError:
                priced = None
            if priced is not None:
                gaps.append(-scale * priced.bound)
                if duals is None or -priced.bound <= settings.tol:
                    region.assign(priced.point, priced.duals)
                    duals = problem.duals(scale)
    tangent = objective.traits.derivatives > 0 and problem.domain == "simplex" and not objective.traits.singular_optimum
    if attempt.bound is not None and not (tangent and verified()):
        gaps.append(value - attempt.bound)
    if not verified() and not problem.integer:
        second = Direct() if objective.traits.quadratic and not problem.constraints else Conic("CLARABEL", polish=False)
        # A second conic solve is not worth its time after a limit, or where the tangent is a sharp test.
        if (isinstance(second, Direct) and problem.domain != "simplex") or not (attempt.stopped or tangent):
            try:
                bound = second.solve(declared, replace(settings, max_iter=None, start=weights)).bound
                gaps += [] if bound is None else [value - bound]
            except (SolverError, InputError):
                pass  # The answer stays unverified.
    for variable, saved in [*values, (problem.weights, weights.copy())]:
        variable.save_value(saved)
    return Certificate(weights, value, max(0.0, min(gaps)) if gaps else None, verified(), slope, duals)
