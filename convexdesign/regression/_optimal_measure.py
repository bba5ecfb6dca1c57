"""The optimal measure on a region: solve on a pool of runs, climb to the peaks of the sensitivity, and repeat."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline
from ..convex import DesignProblem
from ..errors import DesignError
from ._goal import Goal, Tangent, information
from .regions import Moves, Region

_TIGHT, _ROUGH = 1e-9, 1e-3  # The losses of efficiency at which the search ends; rough serves only as a bound.
_MOST_ROUNDS, _ROUGH_ROUNDS = 60, 8
_LARGE = 25  # Parameters beyond which a rough measure comes from multiplicative steps, as its support is huge.
_LOOSE = 0.015  # Then each round accepts this much more loss, since the bound gains ever less from a round.
_SWEEPS = 25  # Of those steps in a round.
_CHANCE = 0.1  # Correlations below this may come from the choice of the pool.
_SHORT, _FINEST = 1e-5, 1e-9  # The shares of a range at which a careful climb starts, and below which none looks.
_CLIMB_WORK = 4e9  # Multiplications in a rough search for peaks, which take about a third of a second.
_SAME = 1e-8  # The loss of efficiency that merging or rounding a support may cost.


class Optimum(NamedTuple):
    """No measure has a value below `bound`, unless a run is more sensitive than all that were found."""

    points: Array
    weights: Array
    value: float
    bound: float
    tangent: Tangent


def _on(
    goal: Goal, points: Array, start: Array | None, rough: bool, deadline: Deadline
) -> tuple[Array, float, Tangent]:
    """The best weights on these runs, their value and their tangent."""
    rows, shares = goal.rows(points), None
    if rough and goal.size > _LARGE and not goal.worst:
        weights = np.full(len(points), 1 / len(points))
        weights = weights if start is None else 0.7 * start + 0.3 * weights
        for _ in range(_SWEEPS):
            weights = weights * goal.tangent(information(rows, weights))(rows) ** (1.5 if goal.kind == "D" else 0.7)
            weights /= weights.sum()
    else:
        problem = DesignProblem(goal.convex(rows, goal.prior))
        solution = problem.solve(tol=0.1 * _ROUGH if rough else 1e-7, start=start, time_limit=deadline.remaining())
        weights, shares = solution.weights, solution.least_favourable
    value = goal.combined(goal.values((matrices := information(rows, weights)) + goal.prior))
    return weights, float(value), goal.tangent(matrices, shares)


def _denoised(goal: Goal, points: Array, weights: Array) -> Tangent | None:
    """A tangent at any matrix gives a bound, and a pool's matrix is often better without its chance correlations."""
    matrices = information(goal.rows(points), weights)
    sizes = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    matrices = np.where(np.abs(matrices) > _CHANCE * sizes[:, None] * sizes[:, :, None], matrices, 0.0)
    return goal.tangent(matrices) if np.isfinite(goal.values(matrices + goal.prior)).all() else None


def sensitivity(goal: Goal, tangent: Tangent, points: Array) -> Array:
    return np.concatenate([tangent(goal.rows(points[part])) for part in goal.parts(len(points))])


def climbed(
    height: Callable[[Array], Array], moves: Moves, points: Array, rounds: int, finest: float, first: float = np.inf
) -> tuple[Array, Array]:
    """Local maxima and their heights: by changes of level while those help, then by steps that adapt to each point."""
    points, heights, steps = points.copy(), height(points), np.full(len(points), first)
    for _ in range(rounds):
        coarse = np.isinf(steps)
        for active, lengths in ((coarse, None), (~coarse & (steps > finest), steps)):
            if not len(some := np.flatnonzero(active)):
                continue
            trials = moves.around(points[some], None if lengths is None else lengths[some])
            trials = np.concatenate([points[some, None], trials], axis=1)
            found = height(trials.reshape(-1, points.shape[1])).reshape(trials.shape[:2])
            best = np.arange(len(some)), found.argmax(axis=1)
            rose = found[best] > heights[some] * (1 + 1e-13)
            points[some[rose]], heights[some[rose]] = trials[best][rose], found[best][rose]
            steps[some] = np.where(
                rose, steps[some] * 1.6, np.minimum(steps[some] / 12, 0.1 * moves.region.ranges.any())
            )
        if not (steps > finest).any():
            break
    return points, heights


def levels_of(region: Region, points: Array, weights: Array) -> list[Array]:
    """For each factor its levels; for a range, its ends and the few settings that carry most of these weights."""
    found = []
    for factor, column in zip(region.factors, points.T, strict=True):
        settings, labels = np.unique(column, return_inverse=True)
        mass, levels = np.bincount(labels, weights), [factor.low, factor.high]
        for j in smallest(-mass, 7):
            if mass[j] > 0.03 and np.abs(settings[j] - levels).min() > 1e-3 * (factor.high - factor.low):
                levels.append(settings[j])
        found.append(np.sort(levels) if factor.levels is None else factor.levels)
    return found


def optimal_measure(goal: Goal, rough: bool, deadline: Deadline) -> Optimum:
    """On a finite region the bound is proved. Elsewhere it rests on the highest peak that the climbs find."""
    region, rng = goal.region, np.random.default_rng(0)
    pool = points = region.pool(max(1500, 25 * goal.size))
    weights, value, tangent = _on(goal, points, None, rough, deadline)
    if region.candidates is not None:
        bound = tangent.value + tangent.level - sensitivity(goal, tangent, points).max()
        return Optimum(points[weights > 0], weights[weights > 0], value, min(bound, value), tangent)
    levels = [np.linspace(one.low, one.high, 3) if one.levels is None else one.levels for one in region.factors]
    moves, bound, idle, least = Moves(region, levels), -np.inf, 0, np.inf
    short = Moves(region, [one[:1] for one in levels])
    rounds = 3 * len(levels) + (6 if rough else 50)
    cost = rounds * 3 * len(levels) * len(goal.shares) * goal.size * (goal.size + 100)
    count = int(np.clip(_CLIMB_WORK / cost, 20, 60 + 4 * goal.size))

    def peaks(tangent: Tangent, support: Array) -> tuple[Array, Array]:
        highest = pool[smallest(-sensitivity(goal, tangent, pool), count // 3)]
        own, height = rng.permutation(support)[: count // 3 if rough else None], partial(sensitivity, goal, tangent)
        starts = np.vstack([own, highest, pool[rng.integers(len(pool), size=count // 3)]])
        found = [climbed(height, moves, starts, rounds, 1e-3 if rough else _FINEST)]
        if region.ranges.any() and not rough:  # A long move may leave a peak for the foot of a lower one.
            found.append(climbed(height, short, np.vstack([own, highest]), rounds, _FINEST, _SHORT))
        return np.vstack([one for one, _ in found]), np.concatenate([one for _, one in found])

    for turn in range(_MOST_ROUNDS):
        points, weights = points[weights > 0], weights[weights > 0]
        tops, heights = peaks(tangent, points)
        bound, scale = tangent.value + tangent.level - heights.max(), goal.tolerance_scale(value)
        if rough and goal.size > _LARGE and not goal.worst and (other := _denoised(goal, points, weights)) is not None:
            bound = max(bound, other.value + other.level - peaks(other, points)[1].max())
        idle, least = 0 if value - bound < 0.8 * least else idle + 1, min(least, value - bound)
        enough = _TIGHT if not rough else _ROUGH if goal.size <= _LARGE else _LOOSE * (turn + 1)
        last = turn + 1 >= (_ROUGH_ROUNDS if rough else _MOST_ROUNDS)
        if value - bound <= enough * scale or idle > 3 or last or deadline.passed():
            break
        tops = np.unique(tops[heights > tangent.level], axis=0)
        points, start = np.vstack([points, tops]), np.r_[weights, np.zeros(len(tops))]
        weights, value, tangent = _on(goal, points, start, rough, deadline)
    if not rough and not deadline.passed():
        points, weights, value, final = _merged(goal, points, weights, value, tangent, deadline)
        # A peak that the last tangent shows counts against the earlier one too.
        tops, heights = peaks(final, points)
        bound = min(bound, tangent.value + tangent.level - sensitivity(goal, tangent, tops).max())
        bound, tangent = max(bound, final.value + final.level - heights.max()), final
    return Optimum(points, weights, value, min(bound, value), tangent)


def _merged(
    goal: Goal, points: Array, weights: Array, value: float, tangent: Tangent, deadline: Deadline
) -> tuple[Array, Array, float, Tangent]:
    """Neighbours become one run at their mean, at the widest radius that costs nothing; then runs are rounded."""
    region, ceiling = goal.region, value + _SAME * goal.tolerance_scale(value)
    width = np.where(region.ranges, region.high - region.low, 1e-9 * np.maximum(region.high - region.low, 1e-200))
    tree = hierarchy.linkage((points - region.low) / width) if len(points) > 1 else None
    for radius in 10.0 ** np.arange(-1.5, -9, -0.5) if tree is not None else ():
        labels = hierarchy.fcluster(tree, radius, "distance") - 1
        mass, order = np.bincount(labels, weights), np.lexsort((-weights, labels))
        heaviest = points[order[np.searchsorted(labels[order], np.arange(len(mass)))]]
        shifts = np.stack([np.bincount(labels, weights * one) for one in (points - heaviest[labels]).T], axis=1)
        means = region.balanced(heaviest + shifts / mass[:, None])
        trial = np.where(region.permits(means)[:, None], means, heaviest)[kept := mass > 1e-7]
        try:
            found = _on(goal, trial, mass[kept] / mass[kept].sum(), False, deadline)
        except (DesignError, np.linalg.LinAlgError):  # Too few runs are left.
            continue
        if found[1] <= ceiling:
            points, weights = trial[found[0] > 0], found[0][found[0] > 0]
            break

    def value_at(runs: Array) -> float:
        return float(goal.combined(goal.values(information(goal.rows(runs), weights) + goal.prior)))

    points = rounded(region, points, value_at, 0.05 * _SAME * goal.tolerance_scale(value))
    weights, value, tangent = _on(goal, points, weights, False, deadline)
    order = np.lexsort(points.T[::-1])
    order = order[weights[order] > 0]
    return points[order], weights[order], value, tangent


def rounded(region: Region, points: Array, value_at: Callable[[Array], float], loss: float) -> Array:
    """The settings with the fewest digits that raise the value by no more than `loss`."""
    ceiling, decades = value_at(points) + loss, np.floor(np.log10(np.where(region.ranges, region.high - region.low, 1)))

    def cut(runs: Array, digits: int) -> Array:
        columns = [
            [round(x, int(digits - decade)) + 0.0 for x in one]
            for one, decade in zip(runs.T.tolist(), decades, strict=True)
        ]
        return np.where(region.ranges & (runs > region.low) & (runs < region.high), np.transpose(columns), runs)

    for digits in range(1, 13):
        # On a boundary the nearest round numbers may lie outside, so others nearby are tried too.
        trial, unit, rng = points.copy(), 10.0 ** (decades - digits) * region.ranges, np.random.default_rng(0)
        waiting = np.arange(len(points))
        for attempt in range(12 if region.constrained else 1):
            near = points[waiting] + min(attempt, 1) * unit * rng.uniform(-1, 1, (len(waiting), len(unit)))
            near = np.where((points[waiting] == region.low) | (points[waiting] == region.high), points[waiting], near)
            near = cut(region.balanced(cut(near, digits)), 12)
            good = region.permits(near)
            trial[waiting[good]] = near[good]
            if not len(waiting := waiting[~good]):
                break
        if value_at(trial) <= ceiling:
            return trial
    return points
