"""Newton's method for a smooth criterion on the plain simplex, where a step is a small dense problem."""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import smallest
from ....criteria import Criterion
from ....errors import SolverError
from .._base import Settings, show_gap
from ._simplex_qp import newton_point

_POOL = 1000  # Candidates that one sweep over a large set adds to the pool.
_LARGE = 250  # From this support on, the general method's structured steps are the cheaper ones.
_ALIKE = 0.97  # Of two candidates whose Hessian columns are this close, one is enough.
_NOISE = 1e-13  # The share of a value that is rounding.
MOST_ROUNDS = 2000


class SimplexRun:
    """It ends at the optimum, at a limit (`stopped`), or when the support has grown `large`."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.rounds, self.stopped, self.large = settings, 0, False, False

    def goal(self, scale: float) -> float:
        # Convergence is quadratic, so a gap well inside the tolerance costs about one round more.
        return max(1e-3 * self.settings.tol, _NOISE) * scale

    def solve(self, objective: Criterion, point: Array) -> Array:
        if len(point) <= 4 * _POOL:
            return self.iterate(objective, point, 0.0)
        # On a large set, solve on a pool, and sweep all candidates only to refill it.
        point, pool, best = point.copy(), np.flatnonzero(point), np.inf
        while not (self.stopped or self.large):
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
            point[pool] = self.iterate(objective.restricted_to(pool, np.zeros(len(point))), point[pool], rough)
        return point

    def iterate(self, objective: Criterion, weights: Array, enough: float) -> Array:
        value, best, idle = objective.value(weights), (np.inf, weights), 0
        while True:
            slope, scale = np.asarray(objective.gradient(weights)), objective.tolerance_scale(weights) or 1.0
            slope = slope - slope @ weights
            show_gap(self.settings, gap := -float(slope.min()))
            if gap < best[0]:
                best, idle = (gap, weights), idle if gap > 0.7 * best[0] else 0
            if gap <= max(self.goal(scale), enough) or idle >= 3:
                return best[1]
            self.stopped = self.settings.exhausted(self.rounds) or self.rounds >= (
                self.settings.max_iter or MOST_ROUNDS
            )
            self.large = int(np.count_nonzero(weights)) > _LARGE
            if self.stopped or self.large:
                return weights
            self.rounds += 1
            columns = _working_set(objective, weights, slope)
            step = _model_minimum(objective, weights, columns, slope[columns] / scale, scale) - weights
            decrease, noise = min(slope[columns] @ step[columns], 0.0), _NOISE * scale
            for length in 0.5 ** np.arange(40):
                trial = weights + length * step
                if (new := objective.value(trial)) <= value + 1e-4 * length * decrease + noise:
                    break
            else:
                return best[1]
            idle = idle + 1 if new > value - noise else 0
            weights, value = trial, new


def _working_set(objective: Criterion, weights: Array, prices: Array) -> Array:
    support, prices = np.flatnonzero(weights), np.where(weights > 0, 0.0, prices)
    room = max(20, len(support) // 2)
    best = smallest(prices, min(3 * room, room + 200))
    best = best[prices[best] < 0]
    if len(best) > 2:
        curvature = np.asarray(objective.hessian(weights, best))
        sizes = np.sqrt(np.maximum(curvature.diagonal(), 0))
        best = best[~np.tril(curvature > _ALIKE * np.outer(sizes, sizes), -1).any(axis=1)][:room]
    return np.concatenate([support, best])


def centred(hessian: Array) -> Array:
    """For a criterion that is convex only along steps that sum to zero: that part, made positive semidefinite."""
    means = hessian.mean(axis=0)
    return hessian + (2 * np.abs(hessian).mean() + means.mean()) - means - means[:, None]


def damping(diagonal: Array, slope: Array) -> Array:
    """An addition to the diagonal, in step with the distance from the optimum, that keeps a model solvable."""
    spread = min(float(np.abs(slope).max(initial=0)), 1.0)
    return max(1e-5 * spread, 1e-12) * (diagonal + spread)


def _model_minimum(objective: Criterion, weights: Array, columns: Array, slope: Array, scale: float) -> Array:
    hessian = np.asarray(objective.hessian(weights, columns)) / scale
    hessian = centred(hessian) if objective.traits.unit_mass else hessian
    hessian[np.diag_indices_from(hessian)] += damping(hessian.diagonal(), slope)
    out = np.zeros(len(weights))
    try:
        out[columns] = newton_point(hessian, slope, weights[columns])
    except np.linalg.LinAlgError:
        raise SolverError(f"The Hessian of {objective!r} is not positive semidefinite; check it.") from None
    return out / out.sum()
