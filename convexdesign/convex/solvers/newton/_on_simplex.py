"""Newton's method for a smooth criterion f on the plain simplex, where a step is a small dense problem.

With the gradient g at the weights w, a candidate's reduced cost is g_i - g' w: the rate at which f changes as weight
moves to it from all the others. By convexity, f(w) exceeds the optimum by at most the gap, which is minus the least
reduced cost (the equivalence theorem of Kiefer and Wolfowitz 1960). A round

1. chooses a working set: the support, and some candidates with a negative reduced cost;
2. minimises the quadratic model of f on the simplex of that set;
3. backtracks towards w until f has fallen enough (Armijo's rule).

On many candidates, the rounds run on a pool of them, and all are priced only to refill it.
"""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import smallest
from ....criteria import Criterion
from ....errors import SolverError
from ...subproblems import simplex_quadratic_program
from .._base import Settings, show_gap
from ._limits import STEP_LENGTHS, out_of_rounds
from ._regularisation import convexified, damping

# Convergence is quadratic, so a gap of this share of the tolerance costs only about one round more.
_SIMPLEX_GAP_SHARE = 1e-3

# The share of a criterion's value that is rounding.
_VALUE_NOISE = 1e-13

# Pricing all candidates adds this many of the best to the pool, and about half as many others.
_POOL_GROWTH = 1000

# A pool that has grown beyond this size is cut back to it before it is refilled.
_POOL_KEPT = 2 * _POOL_GROWTH

# A pool can grow to nearly this size, so it saves nothing on fewer candidates.
_MAX_UNPOOLED = 4 * _POOL_GROWTH

# While more candidates would gain than a pool takes in, it is solved only until the gap has shrunk to this share.
_ROUGH_GAP_SHARE = 0.03

# Beyond this support, the structured steps of sequential quadratic programming are the cheaper ones.
_LARGE_SUPPORT = 250

# A round is idle if it lowers neither the value, nor the gap to _GAP_PROGRESS of the least so far. After
# _MAX_IDLE_SIMPLEX_ROUNDS of them in a row, rounding is blamed.
_GAP_PROGRESS = 0.7
_MAX_IDLE_SIMPLEX_ROUNDS = 3

# Armijo's rule, with its usual constant: a step must gain this share of what the tangent predicts.
_SUFFICIENT_DECREASE = 1e-4

# A round may add half as many candidates as the support has, and always this many.
_LEAST_ENTERING = 20

# Near-duplicates will be dropped, so the shortlist is this many times as long. Its Hessian costs the square of its
# length, so there is a limit on the spare candidates.
_SHORTLIST_FACTOR = 3
_MAX_SHORTLIST_SPARE = 200

# Of two candidates whose correlation under the Hessian is above this, one is enough.
_DUPLICATE_CORRELATION = 0.97


class SimplexNewton:
    """One run of the method. It ends at the optimum, at a limit (`stopped`), or once the `support_is_large`."""

    def __init__(self, settings: Settings, rounds: int = 0) -> None:
        self.settings = settings
        self.rounds = rounds
        self.stopped = False
        self.support_is_large = False

    def solve(self, objective: Criterion, weights: Array) -> Array:
        """The weights at the end of the run, from a start with a finite value."""
        if len(weights) <= _MAX_UNPOOLED:
            return self._iterate(objective, weights, sufficient_gap=0.0)
        return self._solve_on_pools(objective, weights.copy())

    def _goal(self, scale: float) -> float:
        """The gap at which to stop, for a criterion of this size."""
        return max(_SIMPLEX_GAP_SHARE * self.settings.tol, _VALUE_NOISE) * scale

    def _solve_on_pools(self, objective: Criterion, weights: Array) -> Array:
        """Price all candidates, refill the pool and solve on it, in turn. The weights are changed in place."""
        pool = np.flatnonzero(weights)
        least_gap = np.inf
        while not (self.stopped or self.support_is_large):
            reduced_costs = _reduced_costs(objective, weights)
            gap = -reduced_costs.min()
            goal = self._goal(objective.tolerance_scale(weights))
            if gap <= goal:
                break

            gaining = np.flatnonzero(reduced_costs < -goal)
            # The very best crowd around one peak; an even sample of the rest finds the other peaks.
            best = gaining[smallest(reduced_costs[gaining], _POOL_GROWTH)]
            stride = len(gaining) // (_POOL_GROWTH // 2) + 1
            entering = np.r_[best, gaining[::stride]]
            if np.isin(entering, pool).all() and gap >= least_gap:
                break  # The last solve had these candidates too, and gained nothing.
            least_gap = min(gap, least_gap)

            if len(pool) > _POOL_KEPT:
                best_of_pool = pool[smallest(reduced_costs[pool], _POOL_KEPT)]
                pool = np.union1d(np.flatnonzero(weights), best_of_pool)
            pool = np.union1d(pool, entering)

            sufficient_gap = 0.0
            if len(gaining) > _POOL_GROWTH:
                sufficient_gap = _ROUGH_GAP_SHARE * gap
            on_pool = objective.restricted_to(pool, np.zeros(len(weights)))
            weights[pool] = self._iterate(on_pool, weights[pool], sufficient_gap)
        return weights

    def _iterate(self, objective: Criterion, weights: Array, sufficient_gap: float) -> Array:
        """Take Newton steps until the gap meets the goal or is sufficient, or the run ends otherwise.

        Near the optimum, values differ only by rounding. So the weights with the least gap are returned.
        """
        value = objective.value(weights)
        least_gap = np.inf
        best_weights = weights
        idle_rounds = 0
        while True:
            reduced_costs = _reduced_costs(objective, weights)
            scale = objective.tolerance_scale(weights) or 1.0
            gap = -float(reduced_costs.min())
            show_gap(self.settings, gap)
            if gap < least_gap:
                if gap <= _GAP_PROGRESS * least_gap:
                    idle_rounds = 0
                least_gap = gap
                best_weights = weights
            if gap <= max(self._goal(scale), sufficient_gap) or idle_rounds >= _MAX_IDLE_SIMPLEX_ROUNDS:
                return best_weights

            self.stopped = out_of_rounds(self.settings, self.rounds)
            self.support_is_large = int(np.count_nonzero(weights)) > _LARGE_SUPPORT
            if self.stopped or self.support_is_large:
                return weights

            self.rounds += 1
            columns = _working_set(objective, weights, reduced_costs)
            step = _model_minimiser(objective, weights, columns, reduced_costs, scale) - weights
            predicted_change = min(reduced_costs[columns] @ step[columns], 0.0)
            noise = _VALUE_NOISE * scale
            for length in STEP_LENGTHS:
                trial = weights + length * step
                trial_value = objective.value(trial)
                if trial_value <= value + _SUFFICIENT_DECREASE * length * predicted_change + noise:
                    break
            else:
                return best_weights

            if trial_value > value - noise:
                idle_rounds += 1
            else:
                idle_rounds = 0
            weights = trial
            value = trial_value


def _reduced_costs(objective: Criterion, weights: Array) -> Array:
    gradient = np.asarray(objective.gradient(weights))
    return gradient - gradient @ weights


def _working_set(objective: Criterion, weights: Array, reduced_costs: Array) -> Array:
    """The support, and then the other candidates whose reduced cost is most negative, without near-duplicates."""
    support = np.flatnonzero(weights)
    max_entering = max(_LEAST_ENTERING, len(support) // 2)
    shortlist_length = min(_SHORTLIST_FACTOR * max_entering, max_entering + _MAX_SHORTLIST_SPARE)
    costs_outside = np.where(weights > 0, 0.0, reduced_costs)
    entering = smallest(costs_outside, shortlist_length)
    entering = entering[costs_outside[entering] < 0]
    if len(entering) > 2:
        hessian = np.asarray(objective.hessian(weights, entering))
        sizes = np.sqrt(np.maximum(hessian.diagonal(), 0))
        are_alike = hessian > _DUPLICATE_CORRELATION * np.outer(sizes, sizes)
        # The list has the best first, so the lower triangle compares each candidate with the better ones.
        is_duplicate = np.tril(are_alike, -1).any(axis=1)
        entering = entering[~is_duplicate][:max_entering]
    return np.concatenate([support, entering])


def _model_minimiser(objective: Criterion, weights: Array, columns: Array, reduced_costs: Array, scale: float) -> Array:
    """The (N,) weights, zero outside `columns`, that minimise the damped quadratic model on the simplex."""
    slope = reduced_costs[columns] / scale
    hessian = np.asarray(objective.hessian(weights, columns)) / scale
    if objective.traits.unit_mass:
        hessian = convexified(hessian)
    hessian[np.diag_indices_from(hessian)] += damping(hessian.diagonal(), slope)
    minimiser = np.zeros(len(weights))
    try:
        minimiser[columns] = simplex_quadratic_program(hessian, slope, weights[columns])
    except np.linalg.LinAlgError:
        raise SolverError(f"The Hessian of {objective!r} is not positive semidefinite; check it.") from None
    return minimiser / minimiser.sum()
