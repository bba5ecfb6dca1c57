"""Coordinate exchange (Meyer and Nachtsheim 1995): the search engine, with each run's neighbours as its candidates.

Several designs are drawn from the optimal measure. Each is annealed by moves that take one factor of one run to
another level. The best are then refined by ever shorter steps in the ranges, and the winner's settings are rounded.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline
from ..search import (
    ALL,
    Budget,
    Plan,
    RuleSet,
    Search,
    Stage,
    Start,
    State,
    annealed,
    apportion,
    cooling,
    descend,
    descent_from,
    every,
    multistart,
)
from ._goal import Goal
from ._optimal_measure import Optimum
from ._round_settings import round_settings
from ._settings import Placed, Settings
from .regions import Moves, Region

# The visits to runs in all the sweeps of a search, which take about a second.
_RUN_VISITS = 14_000

# A large design still needs so many sweeps to settle.
_FEWEST_SWEEPS = 150

# A small design gains nothing from more sweeps than this, or than so many for each parameter.
_MOST_SWEEPS = 1000
_MOST_SWEEPS_PER_PARAMETER = 40

# The sweeps in one cooling. Beyond that, a new start gains more.
_SWEEPS_PER_COOLING = 100

# The first and last threshold, as in `cooling`. With few candidates for each run, a design melts early.
_COOLING_THRESHOLDS = (0.7, 0.15)

# A support of at most this many runs is offered to every run whole.
_MOST_OFFERED_RUNS = 24

# The shares of the ranges by which the last descents move.
_STEP_LENGTHS = 0.2 / 4.0 ** np.arange(12)

# The loss of efficiency that is not worth a further digit in a setting.
_NEGLIGIBLE_LOSS = 1e-6

# Every level of a range makes each visit dearer, so only this many of the heaviest settings are considered.
_MOST_LEVELS = 7

# A setting becomes a level if it has over this share of the optimal measure.
_LEAST_LEVEL_WEIGHT = 0.03

# Settings within this share of a range count as one level.
_LEAST_LEVEL_SPACING = 1e-3


class _NoRules(RuleSet):
    """Moves never leave the region, so every design is permitted."""

    size = 0

    def permits(self, indices: ArrayLike) -> bool:
        return True


class _CoordinateSearch(Search):
    """A search whose designs are arrays of settings, and whose candidates are the moves of one run."""

    def blocked(self, design: Array, positions: slice, columns: Array | slice = ALL) -> tuple[Array, bool]:
        return np.zeros((1, self.criterion.size), bool), True

    def swapped(self, state: State, position: int, column: int) -> Array:
        assert isinstance(state, Placed)
        return state.with_candidate(position, column)


def coordinate_exchange(
    goal: Goal,
    optimum: Optimum,
    contrasts: Array,
    prior: Array,
    plan: Plan,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Array:
    """The (k, d) settings of the runs with these block contrasts, beside a prior, in an experiment of `plan.n` runs."""
    region = goal.region
    run_count = len(contrasts)
    moves = Moves(region, _levels(region, optimum))
    settings = Settings(goal, moves, _offered_runs(goal, optimum), contrasts, prior, plan.n)

    most_sweeps = min(_MOST_SWEEPS, _MOST_SWEEPS_PER_PARAMETER * goal.size)
    sweeps = plan.effort * np.clip(_RUN_VISITS / run_count, _FEWEST_SWEEPS, most_sweeps)
    chain_count = max(round(sweeps / _SWEEPS_PER_COOLING), 1)
    budget = Budget(sweeps, _stages(region, chain_count), n_jobs=plan.n_jobs, progress=plan.progress)

    first_start = partial(_apportioned_start, optimum, run_count)
    starts: list[Start] = [first_start]
    for _ in range(chain_count - 1):
        starts.append(partial(_random_start, optimum, run_count))

    search = _CoordinateSearch(settings, _NoRules(), rng, deadline)
    design = multistart(search, starts, budget)
    if design is None:
        # The first design is finished whatever the time.
        design = first_start(replace(search, deadline=Deadline())).indices
    if not region.ranges.any():
        return design
    loss = _NEGLIGIBLE_LOSS * settings.search_state(design).scale
    return round_settings(region, design, settings.value, loss)


def _levels(region: Region, optimum: Optimum) -> list[Array]:
    """For each factor its levels. A range gets its ends, and the few settings that carry most of the measure."""
    all_levels = []
    for factor, column in zip(region.factors, optimum.points.T, strict=True):
        if factor.levels is not None:
            all_levels.append(factor.levels)
            continue
        settings, labels = np.unique(column, return_inverse=True)
        weights = np.bincount(labels, optimum.weights)
        levels = [factor.low, factor.high]
        for position in smallest(-weights, _MOST_LEVELS):
            distance = np.abs(settings[position] - levels).min()
            is_new = distance > _LEAST_LEVEL_SPACING * (factor.high - factor.low)
            if is_new and weights[position] > _LEAST_LEVEL_WEIGHT:
                levels.append(settings[position])
        all_levels.append(np.sort(levels))
    return all_levels


def _offered_runs(goal: Goal, optimum: Optimum) -> Array:
    """The runs of the optimal measure to which any run may move at once."""
    # A linear model in a box has its support on a lattice, which the changes of single factors reach anyway.
    is_on_lattice = goal.regressors.plain and not goal.region.constrained
    if is_on_lattice and len(optimum.points) > _MOST_OFFERED_RUNS:
        return optimum.points[:0]
    return optimum.points[smallest(-optimum.weights, _MOST_OFFERED_RUNS)]


def _stages(region: Region, chain_count: int) -> list[Stage]:
    """What follows the first descents. Ever fewer designs go on to the later stages."""
    stages = [Stage("annealing", 1.0, chain_count, _annealed_once)]
    if region.ranges.any():
        stages.append(Stage("refining", 0.1, min(chain_count, 4), partial(_refined, _STEP_LENGTHS[:2])))
        stages.append(Stage("polishing", 0.1, 1, partial(_refined, _STEP_LENGTHS)))
    return stages


def _apportioned_start(optimum: Optimum, run_count: int, search: Search) -> State:
    """A descent from the runs of the optimal measure, in its proportions."""
    return _descent_from_counts(optimum, apportion(optimum.weights, run_count), search)


def _random_start(optimum: Optimum, run_count: int, search: Search) -> State:
    """A descent from a random sample of the optimal measure."""
    counts = search.rng.multinomial(run_count, optimum.weights / optimum.weights.sum())
    return _descent_from_counts(optimum, counts, search)


def _descent_from_counts(optimum: Optimum, counts: Array, search: Search) -> State:
    runs = np.repeat(optimum.points, counts, axis=0)
    # A run's position decides its block.
    return descent_from(search.rng.permutation(runs), search)


def _annealed_once(search: Search, state: State, sweeps: int) -> State:
    """The local optimum below the best design of one cooling."""
    schedule = cooling(search, state, sweeps, None, _COOLING_THRESHOLDS)
    return descend(search, annealed(search, state, schedule, every))


def _refined(step_lengths: Array, search: Search, state: State, sweeps: int) -> State:
    """Descents by ever shorter steps in the ranges, while they gain."""
    settings = search.criterion
    assert isinstance(settings, Settings)
    # In a nonlinear model, a setting very near an end of its range may need far shorter steps than the others.
    most_idle_lengths = 1 if settings.goal.regressors.plain else 4
    idle_lengths = 0
    for length in step_lengths:
        finer = replace(search, criterion=settings.stepping(length))
        earlier_score = state.score
        state = descend(finer, finer.criterion.search_state(state.indices), limit=max(sweeps // 3, 2))
        if earlier_score - state.score > _NEGLIGIBLE_LOSS * state.scale:
            idle_lengths = 0
        else:
            idle_lengths += 1
        if idle_lengths > most_idle_lengths:
            break
    return state
