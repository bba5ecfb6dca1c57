"""The optimal measure on a region, by column generation.

A measure puts weights w_i on runs x_i, and has the information M = sum_i w_i M(x_i). The criterion is convex in M, so
its tangent at any M lies below it. With the sensitivity s(x), which is minus the tangent's slope towards the run x,

    the value of any measure  >=  value(M) + level - max_x s(x),

where the level is the mean of s under the measure at hand (the equivalence theorem). Each round finds the best weights
on a list of runs, climbs to the peaks of s, and adds those above the level to the list.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from .._support.checks import Array
from .._support.runtime import Deadline
from ..convex import DesignProblem
from ..errors import DesignError
from ._goal import Goal, Tangent, information
from ._peaks import PeakSearch, sensitivity
from ._round_settings import round_settings
from .regions import Region

# The loss of efficiency at which the search ends. Settings are only as accurate as its square root.
_ACCURATE_LOSS = 1e-9

# The same for a rough measure, which serves only as a start and a bound for whole runs.
_ROUGH_LOSS = 1e-3

# The tolerance of the solver for an accurate measure.
_SOLVER_TOLERANCE = 1e-7

# Limits on the rounds, for a search that keeps gaining a little.
_MOST_ROUNDS = 60
_MOST_ROUGH_ROUNDS = 8

# A round is idle unless it brings the gap below this share of the least so far.
_GAP_REDUCTION = 0.8

# After more idle rounds than this in a row, the search has stalled.
_MOST_IDLE_ROUNDS = 3

# Beyond so many parameters the support is huge, and a rough measure comes from multiplicative steps.
_MANY_PARAMETERS = 25

# Each round then accepts this much more loss, since the bound gains ever less from a round.
_LOSS_PER_ROUND = 0.015

# The multiplicative steps in a round.
_MULTIPLICATIVE_STEPS = 25

# Correlations below this may come from the choice of the pool.
_CHANCE_CORRELATION = 0.1

# The loss of efficiency that merging a support may cost. Rounding it may cost a twentieth of that.
_MERGING_LOSS = 1e-8

# The radii at which merging is tried, widest first, as shares of the ranges.
_MERGING_RADII = 10.0 ** np.arange(-1.5, -9, -0.5)

# A lighter run is below the solver's tolerance, and is dropped in merging.
_LEAST_WEIGHT = 1e-7


class Optimum(NamedTuple):
    """The best measure found. No value is below `bound`, unless a run is more sensitive than all that were seen."""

    points: Array
    weights: Array
    value: float
    bound: float
    tangent: Tangent


class _Weighted(NamedTuple):
    """The best `weights` on some `points`, with the criterion's value and tangent there."""

    points: Array
    weights: Array
    value: float
    tangent: Tangent

    def on_support(self) -> "_Weighted":
        """The same measure without its runs of no weight."""
        used = self.weights > 0
        return self._replace(points=self.points[used], weights=self.weights[used])

    def with_bound(self, bound: float) -> Optimum:
        return Optimum(self.points, self.weights, self.value, min(bound, self.value), self.tangent)


def optimal_measure(goal: Goal, rough: bool, deadline: Deadline) -> Optimum:
    """On a finite region the bound is proved. Elsewhere it rests on the highest peak that the climbs find."""
    pool = goal.region.pool(max(1500, 25 * goal.size))
    measure = _best_weights(goal, pool, None, rough, deadline)
    if goal.region.candidates is not None:
        bound = _bound(measure.tangent, sensitivity(goal, measure.tangent, pool))
        return measure.on_support().with_bound(bound)

    search = PeakSearch(goal, pool, rough)
    measure, bound = _with_peaks_added(goal, measure, search, rough, deadline)
    if rough or deadline.passed():
        return measure.with_bound(bound)

    merged = _merged(goal, measure, deadline)
    tops, heights = search.peaks(merged.tangent, merged.points)
    # A peak that the last tangent shows counts against the earlier one too.
    earlier_bound = min(bound, _bound(measure.tangent, sensitivity(goal, measure.tangent, tops)))
    return merged.with_bound(max(earlier_bound, _bound(merged.tangent, heights)))


def _bound(tangent: Tangent, sensitivities: Array) -> float:
    """The least value of a measure on runs that are no more sensitive than these."""
    return tangent.value + tangent.level - sensitivities.max()


def _with_peaks_added(
    goal: Goal, measure: _Weighted, search: PeakSearch, rough: bool, deadline: Deadline
) -> tuple[_Weighted, float]:
    """The measure after the rounds of column generation, and the bound of the last one."""
    round_count = _MOST_ROUGH_ROUNDS if rough else _MOST_ROUNDS
    least_gap = np.inf
    idle_rounds = 0
    for round_number in range(1, round_count + 1):
        measure = measure.on_support()
        tops, heights = search.peaks(measure.tangent, measure.points)
        bound = _bound(measure.tangent, heights)
        if _takes_multiplicative_steps(goal, rough):
            bound = max(bound, _denoised_bound(goal, measure, search))

        gap = measure.value - bound
        if gap < _GAP_REDUCTION * least_gap:
            idle_rounds = 0
        else:
            idle_rounds += 1
        least_gap = min(least_gap, gap)
        converged = gap <= _accepted_loss(goal, rough, round_number) * goal.tolerance_scale(measure.value)
        if converged or idle_rounds > _MOST_IDLE_ROUNDS or round_number == round_count or deadline.passed():
            break

        new_points = np.unique(tops[heights > measure.tangent.level], axis=0)
        start = np.r_[measure.weights, np.zeros(len(new_points))]
        measure = _best_weights(goal, np.vstack([measure.points, new_points]), start, rough, deadline)
    return measure, bound


def _accepted_loss(goal: Goal, rough: bool, round_number: int) -> float:
    """The loss of efficiency at which the search ends in this round."""
    if not rough:
        return _ACCURATE_LOSS
    if goal.size <= _MANY_PARAMETERS:
        return _ROUGH_LOSS
    return _LOSS_PER_ROUND * round_number


def _takes_multiplicative_steps(goal: Goal, rough: bool) -> bool:
    return rough and goal.size > _MANY_PARAMETERS and not goal.worst


def _best_weights(goal: Goal, points: Array, start: Array | None, rough: bool, deadline: Deadline) -> _Weighted:
    """The best measure on these runs."""
    rows = goal.rows(points)
    if _takes_multiplicative_steps(goal, rough):
        weights = _multiplicative_weights(goal, rows, start)
        least_favourable = None
    else:
        tolerance = 0.1 * _ROUGH_LOSS if rough else _SOLVER_TOLERANCE
        problem = DesignProblem(goal.convex(rows, goal.prior))
        solution = problem.solve(tol=tolerance, start=start, time_limit=deadline.remaining())
        weights = solution.weights
        least_favourable = solution.least_favourable

    matrices = information(rows, weights)
    value = goal.combined(goal.values(matrices + goal.prior))
    return _Weighted(points, weights, float(value), goal.tangent(matrices, least_favourable))


def _multiplicative_weights(goal: Goal, rows: Array, start: Array | None) -> Array:
    """Nearly optimal weights by the multiplicative algorithm: each grows with a power of its run's sensitivity."""
    run_count = rows.shape[1]
    weights = np.full(run_count, 1 / run_count)
    if start is not None:
        # A weight of zero could never grow.
        weights = 0.7 * start + 0.3 * weights
    # The classical powers are 1 for D and 1/2 for a trace. These take longer steps.
    power = 1.5 if goal.kind == "D" else 0.7
    for _ in range(_MULTIPLICATIVE_STEPS):
        tangent = goal.tangent(information(rows, weights))
        weights = weights * tangent(rows) ** power
        weights /= weights.sum()
    return weights


def _denoised_bound(goal: Goal, measure: _Weighted, search: PeakSearch) -> float:
    """A tangent at any matrix gives a bound, and a pool's matrix is often better without its chance correlations."""
    matrices = information(goal.rows(measure.points), measure.weights)
    roots = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    is_real = np.abs(matrices) > _CHANCE_CORRELATION * roots[:, None] * roots[:, :, None]
    matrices = np.where(is_real, matrices, 0.0)
    if not np.isfinite(goal.values(matrices + goal.prior)).all():
        return -np.inf
    tangent = goal.tangent(matrices)
    _, heights = search.peaks(tangent, measure.points)
    return _bound(tangent, heights)


def _merged(goal: Goal, measure: _Weighted, deadline: Deadline) -> _Weighted:
    """The measure with its neighbouring runs merged, its settings rounded, and its runs sorted."""
    scale = goal.tolerance_scale(measure.value)
    measure = _with_neighbours_merged(goal, measure, measure.value + _MERGING_LOSS * scale, deadline)

    def value_at(points: Array) -> float:
        matrices = information(goal.rows(points), measure.weights)
        return float(goal.combined(goal.values(matrices + goal.prior)))

    points = round_settings(goal.region, measure.points, value_at, 0.05 * _MERGING_LOSS * scale)
    final = _best_weights(goal, points, measure.weights, False, deadline).on_support()
    order = np.lexsort(final.points.T[::-1])
    return final._replace(points=final.points[order], weights=final.weights[order])


def _with_neighbours_merged(goal: Goal, measure: _Weighted, ceiling: float, deadline: Deadline) -> _Weighted:
    """Neighbours become one run, at the widest radius that keeps the value at or below the ceiling."""
    if len(measure.points) == 1:
        return measure
    region = goal.region
    # In these units, different levels of a discrete factor are too far apart ever to merge.
    units = np.where(region.ranges, region.widths, 1e-9 * np.maximum(region.widths, 1e-200))
    tree = hierarchy.linkage((measure.points - region.low) / units)

    for radius in _MERGING_RADII:
        clusters = hierarchy.fcluster(tree, radius, "distance") - 1
        points, weights = _cluster_means(region, measure, clusters)
        kept = weights > _LEAST_WEIGHT
        try:
            trial = _best_weights(goal, points[kept], weights[kept] / weights[kept].sum(), False, deadline)
        except (DesignError, np.linalg.LinAlgError):  # Too few runs are left.
            continue
        if trial.value <= ceiling:
            return trial.on_support()
    return measure


def _cluster_means(region: Region, measure: _Weighted, clusters: Array) -> tuple[Array, Array]:
    """The weighted mean of each cluster of runs, or its heaviest run if the mean is outside; and its total weight."""
    totals = np.bincount(clusters, measure.weights)
    order = np.lexsort((-measure.weights, clusters))
    firsts = np.searchsorted(clusters[order], np.arange(len(totals)))
    heaviest = measure.points[order[firsts]]

    # Averaging the offsets from one run keeps a setting exact where the whole cluster shares it.
    offsets = measure.points - heaviest[clusters]
    summed_offsets = np.stack([np.bincount(clusters, measure.weights * column) for column in offsets.T], axis=1)
    means = region.balanced(heaviest + summed_offsets / totals[:, None])
    return np.where(region.permits(means)[:, None], means, heaviest), totals
