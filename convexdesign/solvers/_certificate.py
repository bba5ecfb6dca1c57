"""Checking and certifying the weights that a solver returns."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import Array, as_vector
from ..errors import InputError, SolverError
from ._base import Attempt, Settings, not_estimable
from ._conic import Conic
from ._direct import Direct

if TYPE_CHECKING:
    from ..problem import DesignProblem

FEASIBLE = 1e-7  # The relative violation of a constraint that is put down to rounding.


class Certificate(NamedTuple):
    weights: Array
    value: float
    gap: float | None
    verified: bool
    slope: Array | None
    duals: tuple[Any, ...] | None


def _feasible_weights(problem: "DesignProblem", attempt: Attempt, name: str) -> Array:
    """The solver's weights if they are feasible, else the nearest that are."""
    try:
        weights = problem._clip(as_vector(attempt.weights, "the weights", problem.size))
    except InputError as error:
        raise SolverError(f"Solver {name!r} returned unusable weights: {error}") from None
    if problem._violation(weights) > FEASIBLE and not problem._integer:
        region, size = problem._region(), problem.size
        centre = np.r_[weights, np.zeros(len(region.others))]
        if (found := region.minimize(np.arange(size), np.zeros(size), sparse.eye_array(size), centre)) is None:
            raise problem._infeasible()
        region.assign(found[0])
        weights = problem._clip(found[0][:size])
    if (violation := problem._violation(weights)) > 10 * FEASIBLE:
        raise SolverError(
            f"Solver {name!r} returned weights that break a constraint by {violation:.2g}. "
            "Allow it more iterations, or rescale the constraints."
        )
    if np.isfinite(problem.objective.value(weights)):
        return weights
    # Clipping can leave a singular matrix; a trace of weight everywhere restores it.
    for share in (1e-9, 1e-6, 1e-3):
        mixed = (1 - share) * weights + share / problem.size
        if np.isfinite(problem.objective.value(mixed)) and problem._violation(mixed) <= 1e-3 * FEASIBLE:
            return mixed
    if attempt.stopped or not problem.constraints:
        raise SolverError(f"Solver {name!r} ended at weights of infinite value. Allow it more iterations or time.")
    raise not_estimable(problem.objective)


def certify(problem: "DesignProblem", attempt: Attempt, settings: Settings, name: str) -> Certificate:
    """Try lower bounds on the optimum from the cheapest up, until one verifies the tolerance."""
    objective, weights = problem.objective, _feasible_weights(problem, attempt, name)
    value, scale, slope = objective.value(weights), objective._scale(weights), objective.gradient(weights)
    gaps = [] if objective._floor is None else [value - objective._floor]
    duals = attempt._duals
    values = [(variable, variable.value) for variable in problem._other_variables]

    def verified() -> bool:
        return min(gaps, default=np.inf) <= settings.tol * scale

    if slope is not None and problem.domain == "simplex":
        # Convexity: the criterion lies above its tangent at the returned weights.
        centred = slope - slope @ weights
        gaps.append(-float(centred.min()))
        if problem.constraints and not problem._integer:
            region = problem._region()
            try:
                priced = region.price(centred / scale)
            except SolverError:
                priced = None
            if priced is not None:
                gaps.append(-scale * priced.bound)
                if duals is None or -priced.bound <= settings.tol:
                    region.assign(priced.point, priced.duals)
                    duals = problem._duals(scale)
    tangent = objective._derivatives > 0 and problem.domain == "simplex" and not objective._singular_optimum
    if attempt._bound is not None and not (tangent and verified()):
        gaps.append(value - attempt._bound)
    if not verified() and not problem._integer:
        second = Direct() if objective._quadratic and not problem.constraints else Conic("CLARABEL", polish=False)
        # A second conic solve is not worth its time after a limit, or where the tangent is a sharp test.
        if (isinstance(second, Direct) and problem.domain != "simplex") or not (attempt.stopped or tangent):
            try:
                bound = second.solve(problem, replace(settings, max_iter=None, start=weights))._bound
                gaps += [] if bound is None else [value - bound]
            except (SolverError, InputError):
                pass  # The answer stays unverified.
    for variable, saved in [*values, (problem.weights, weights.copy())]:
        variable.save_value(saved)
    return Certificate(weights, value, max(0.0, min(gaps)) if gaps else None, verified(), slope, duals)
