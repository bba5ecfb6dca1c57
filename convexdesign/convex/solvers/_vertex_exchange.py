"""Boehning's vertex-exchange method."""

from dataclasses import dataclass

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import one_thread
from ...criteria import Criterion
from ..compiling import Declaration, declared, program_of
from ._base import Attempt, Settings, require_fit, starting_weights


@dataclass(frozen=True)
class VertexExchange:
    """Move weight from the worst support point to the best candidate: solver="vertex_exchange".

    The method of Gauthier and Pronzato (2017), for differentiable criteria on the simplex without
    constraints. A step costs one gradient; convergence is linear, and `max_iter` defaults to 50,000.
    """

    name = "vertex_exchange"

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        objective = problem.objective
        if objective.traits.derivatives < 1:
            return f"needs a differentiable criterion, which {objective!r} is not"
        if problem.domain != "simplex" or declared(problem):
            return "needs the domain 'simplex' and no constraints"
        return (
            f"stalls at the singular optima that {objective!r} can have" if objective.traits.singular_optimum else None
        )

    @one_thread()
    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        objective, size = program_of(problem).objective, problem.size
        weights, floor = starting_weights(objective, size, settings.start), objective.traits.floor
        for step in range(settings.max_iter or 50_000):
            slope = np.asarray(objective.gradient(weights))
            if step % 20 == 0:
                goal = 0.5 * settings.tol * objective.tolerance_scale(weights)
                if floor is not None and objective.value(weights) - floor <= goal:
                    return Attempt(weights, step)
            support = np.flatnonzero(weights)
            best, worst = int(np.argmin(slope)), int(support[np.argmax(slope[support])])
            if slope @ weights - slope[best] <= goal:
                return Attempt(weights, step)
            if settings.exhausted(step):
                return Attempt(weights, step, True)
            columns = np.r_[best, worst, support[(support != best) & (support != worst)]]
            amount = _line_search(
                objective.restricted_to(columns, np.zeros(size)), weights[columns], slope[best] - slope[worst]
            )
            if amount == 0:
                return Attempt(weights, step)
            weights[best] += amount
            weights[worst] -= amount
        return Attempt(weights, step + 1, True)


def _line_search(objective: Criterion, weights: Array, initial: float) -> float:
    """How much to move from weights[1] to weights[0]: a rough zero of the derivative along that line."""
    direction = np.r_[1.0, -1.0, np.zeros(len(weights) - 2)]
    low, high, at_low, at_high, amount = 0.0, weights[1], initial, np.inf, weights[1]
    if (curvature := objective.hessian(weights, np.arange(2))) is not None:
        amount = min(amount, -initial / max(direction[:2] @ curvature @ direction[:2], 1e-300))
    for _ in range(60):
        slope = objective.gradient(weights + amount * direction)
        here = np.inf if slope is None else slope[0] - slope[1]
        if abs(here) <= -0.1 * initial or (here < 0 and amount == weights[1]):
            return amount
        if here < 0:
            low, at_low = amount, here
        else:
            high, at_high = amount, here
        share = at_low / (at_low - at_high) if np.isfinite(at_high) else 0.5
        amount = low + np.clip(share, 0.1, 0.9) * (high - low)
    return low
