"""Newton's method on a working set of candidates."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._linalg import DENSE_LIMIT, pivoted_cholesky, smallest
from .._runtime import one_thread
from ..criteria import Criterion
from ..errors import SolverError
from ..program import Declaration, Program, Region, not_estimable, program_of
from ._base import Attempt, Settings, require_fit, starting_weights
from ._direct import exact_attempt
from ._simplex_qp import newton_point

_POOL = 1000  # Candidates that one sweep over a large set adds to the pool.


@dataclass(frozen=True)
class Newton:
    """Newton's method for smooth criteria on the simplex, with or without constraints: solver="newton".

    Each round prices all candidates by their gradient, adds the most promising to the support, solves the
    quadratic model there and backtracks. It costs one gradient and O(s^3) for a support of s points.
    """

    name = "newton"

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        traits = problem.objective.traits
        if traits.quadratic and not problem.constraints:
            return None
        if traits.derivatives < 2:
            return f"needs second derivatives, which {problem.objective!r} does not have"
        fits = problem.domain == "simplex" and not program_of(problem).integer
        return None if fits else "needs the domain 'simplex' and continuous variables"

    @one_thread()
    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        objective, size, program = problem.objective, problem.size, program_of(problem)
        if problem.domain != "simplex":
            return exact_attempt(problem)  # For a quadratic, one Newton step is exact.
        point = starting_weights(objective, size, settings.start)
        run = _Run(settings, size, program.region() if problem.constraints else None)
        if run.region:
            point = _feasible_start(program, run.region, point)
        point = (
            run.approach_boundary(objective, point)
            if objective.traits.singular_optimum
            else run.solve(objective, point)
        )
        if run.region:
            run.region.assign(point)
        return Attempt(point[:size], run.rounds, run.stopped)


def _feasible_start(problem: Program, region: Region, guess: Array) -> Array:
    size, objective = len(guess), problem.objective
    slope = np.asarray(objective.gradient(guess))
    if (priced := region.price(slope / (np.abs(slope).max() or 1.0))) is None:
        raise problem.infeasible()
    columns = np.flatnonzero((priced.point[:size] > 1e-9) | (guess > 0))
    centre = np.r_[guess, np.zeros(len(region.others))]
    wide = np.union1d(columns, np.arange(0, size, max(1, size // 500)))
    # The nearest feasible point keeps a warm start; interior points use every candidate that they can.
    for subset, factor in [
        (columns, np.eye(len(columns))),
        (columns, None),
        (wide, None),
        (np.arange(size), None),
    ]:
        if found := region.minimize(subset, np.zeros(len(subset)), factor, centre):
            point = _without_dust(found[0], size, 1e-9)
            if np.isfinite(objective.value(point[:size])):
                return point
    raise not_estimable(objective)


def _without_dust(point: Array, size: int, level: float) -> Array:
    """Interior-point solutions have no exact zeros."""
    weights = np.where(point[:size] > level * point[:size].max(), point[:size], 0.0)
    return np.r_[weights / weights.sum(), point[size:]]


class _Run:
    """The iteration. A point is the weights followed by the region's other variables."""

    def __init__(self, settings: Settings, size: int, region: Region | None) -> None:
        self.settings, self.size, self.region = settings, size, region
        self.rounds, self.stopped = 0, False

    def goal(self, scale: float) -> float:
        # Convergence is quadratic, so a gap well inside the tolerance costs about one round more.
        return max(0.01 * self.settings.tol * min(scale, 1.0), (1e-9 if self.region else 1e-13) * scale)

    def approach_boundary(self, objective: Criterion, start: Array) -> Array:
        """Where the optimal matrix may be singular, keep a shrinking share of the weight on the start."""
        point, everything, last = start, np.arange(self.size), max(0.02 * self.settings.tol, 1e-10)
        for share in np.geomspace(max(0.02, last), last, 5):
            point = self.solve(objective.restricted_to(everything, share * start[: self.size], 1 - share), point)
            if self.stopped:
                break
        weights = point[: self.size]
        if (slope := objective.gradient(weights)) is not None:
            scale = objective.tolerance_scale(weights)
            if self.price(slope, weights, scale)[0] <= self.settings.tol * scale:
                return point
        return (1 - share) * point + share * start

    def solve(self, objective: Criterion, point: Array) -> Array:
        if self.region or self.size <= 4 * _POOL:
            return self.iterate(objective, point, 0.0)
        # On a large set, solve on a pool, and sweep all candidates only to refill it.
        point, pool, best = point.copy(), np.flatnonzero(point), np.inf
        while not self.stopped:
            slope = np.asarray(objective.gradient(point))
            slope = slope - slope @ point
            if (gap := -slope.min()) <= (goal := self.goal(objective.tolerance_scale(point))):
                break
            better = np.flatnonzero(slope < -goal)
            # The very best crowd around one peak; an even sample of the rest finds the other peaks.
            fresh = np.r_[better[smallest(slope[better], _POOL)], better[:: len(better) // (_POOL // 2) + 1]]
            if np.isin(fresh, pool).all() and gap >= best:
                break
            if len(pool) > 2 * _POOL:
                pool = np.union1d(np.flatnonzero(point), pool[smallest(slope[pool], 2 * _POOL)])
            pool, best = np.union1d(pool, fresh), min(gap, best)
            rough = 0.03 * gap if len(better) > _POOL else 0.0
            point[pool] = self.iterate(objective.restricted_to(pool, np.zeros(self.size)), point[pool], rough)
        return point

    def price(self, slope: Array, weights: Array, scale: float) -> tuple[float, Array]:
        """The gap, and for each candidate a price that is negative if it should enter."""
        slope = slope - slope @ weights
        if self.region is None:
            return -float(slope.min()), slope
        if (priced := self.region.price(slope / scale)) is None:
            raise SolverError("The constraints leave almost no room; loosen them, or use solver='CLARABEL'.")
        prices = priced.reduced - priced.reduced.max() - 1
        return -scale * priced.bound, np.where(priced.point[: self.size] > 1e-7, -np.inf, prices)

    def iterate(self, objective: Criterion, point: Array, enough: float) -> Array:
        size = self.size if self.region else len(point)
        value, best, idle = objective.value(point[:size]), (np.inf, point), 0
        while True:
            weights = point[:size]
            slope, scale = np.asarray(objective.gradient(weights)), objective.tolerance_scale(weights)
            gap, prices = self.price(slope, weights, scale)
            if gap < best[0]:
                best, idle = (gap, point), idle if gap > 0.7 * best[0] else 0
            if gap <= max(self.goal(scale), enough) or idle >= 3:
                return best[1]
            if self.settings.exhausted(self.rounds) or self.rounds >= (self.settings.max_iter or 2000):
                self.stopped = True
                return point
            self.rounds += 1
            columns = self.working_set(objective, weights, prices)
            slope = slope[columns] - slope @ weights
            step = self.model_minimum(objective, point, columns, slope, scale) - point
            decrease, noise = min(slope @ step[columns], 0.0), (1e-10 if self.region else 1e-13) * scale
            for length in 0.5 ** np.arange(40):
                trial = point + length * step
                if (new := objective.value(trial[:size])) <= value + 1e-4 * length * decrease + noise:
                    break
            else:
                return best[1]
            idle = idle + 1 if new > value - noise else 0
            point, value = trial, new

    def working_set(self, objective: Criterion, weights: Array, prices: Array) -> Array:
        support = np.flatnonzero(weights)
        prices = np.where(weights > 0, 0.0, prices)
        needed, room = np.flatnonzero(prices == -np.inf), max(20, len(support) // 2)
        if len(support) + len(needed) + room > DENSE_LIMIT:
            raise SolverError(
                f"The optimal weights spread over more than {len(support) + len(needed)} candidates, too many "
                "for Newton's method. Use fewer candidates, or solver='SCS'."
            )
        prices[needed] = 0
        best = smallest(prices, min(3 * room, room + 200))
        best = best[prices[best] < 0]
        if len(best) > 2:
            # Of candidates that act alike, the best one is enough.
            curvature = np.asarray(objective.hessian(weights, best))
            sizes = np.sqrt(np.maximum(curvature.diagonal(), 0))
            alike = np.tril(curvature > 0.97 * np.outer(sizes, sizes), -1)
            best = best[~alike.any(axis=1)][:room]
        return np.concatenate([support, needed, best])

    def model_minimum(self, objective: Criterion, point: Array, columns: Array, slope: Array, scale: float) -> Array:
        weights = point[: self.size] if self.region else point
        hessian, slope = np.asarray(objective.hessian(weights, columns)) / scale, slope / scale
        if objective.traits.unit_mass:  # Convex only along steps that sum to zero, so only that part is kept.
            means = hessian.mean(axis=0)
            hessian += 2 * np.abs(hessian).mean() + means.mean() - means - means[:, None]
        if self.region:
            factor = pivoted_cholesky(hessian, 1e-13 * hessian.diagonal().max())[0]
            if (found := self.region.minimize(columns, slope, factor, point)) is None:
                return point
            return _without_dust(found[0], self.size, 1e-10)
        # Damping in step with the distance from the optimum keeps a singular model solvable.
        spread = min(float(np.abs(slope).max()), 1.0)
        hessian[np.diag_indices_from(hessian)] += max(1e-5 * spread, 1e-12) * (hessian.diagonal() + spread)
        out = np.zeros(len(point))
        try:
            out[columns] = newton_point(hessian, slope, weights[columns])
        except np.linalg.LinAlgError:
            raise SolverError(f"The Hessian of {objective!r} is not positive semidefinite; check it.") from None
        return out / out.sum()
