"""Coordinate exchange (Meyer and Nachtsheim 1995): the search engine, with each run's neighbours as its candidates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline, progress_bar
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
from ._optimal_measure import Optimum, levels_of, rounded
from ._settings import Settings
from .regions import Moves

_VISITS = 14_000  # Of runs, in all the sweeps of a search: about a second.
_SWEEPS = (150, 1000)  # The limits on their number.
_COOLING = 100  # Sweeps in one cooling; beyond that, a new start gains more.
_MELTING = (0.7, 0.15)  # As in `cooling`; with few candidates for each run, a design melts early.
_JUMPS = 24  # A support of at most this many runs is offered to every run whole.
_STEPS = 0.2 / 4.0 ** np.arange(12)  # Shares of the ranges, by which the last descents move.
_NEGLIGIBLE = 1e-6  # The loss of efficiency that is not worth a further digit in a setting.


class _Inside(RuleSet):
    """Moves never leave the region."""

    size = 0

    def permits(self, indices: ArrayLike) -> bool:
        return True


class _Coordinates(Search):
    def blocked(self, design: Array, positions: slice, columns: Array | slice = ALL) -> tuple[Array, bool]:
        return np.zeros((1, self.criterion.size), bool), True

    def swapped(self, state: Any, position: int, column: int) -> Array:
        return state.with_candidate(position, column)


def _drawn(optimum: Optimum, n: int, whole: bool, search: Search) -> State:
    """From runs of the optimal measure, in its proportions or at random."""
    rng, weights = search.rng, optimum.weights
    counts = apportion(weights, n) if whole else rng.multinomial(n, weights / weights.sum())
    return descent_from(rng.permutation(np.repeat(optimum.points, counts, axis=0)), search)


def _cooled(search: Search, state: State, sweeps: int) -> State:
    with progress_bar(None, "", False) as bar:
        return descend(search, annealed(search, state, cooling(search, state, sweeps, bar, _MELTING), every))


def _polished(steps: Array, search: Search, state: State, sweeps: int) -> State:
    """Ever shorter steps in the ranges, while they gain."""
    settings: Any = search.criterion
    idle = 0
    for step in steps:
        finer = replace(search, criterion=settings.stepping(step))
        found = descend(finer, finer.criterion.search_state(state.indices), limit=max(sweeps // 3, 2))
        gain, state = state.score - found.score, found
        # A setting very near an end of its range may need far shorter steps than the others.
        if (idle := 0 if gain > _NEGLIGIBLE * state.scale else idle + 1) > (1 if settings.goal.regressors.plain else 4):
            break
    return state


def exchanged(
    goal: Goal,
    optimum: Optimum,
    contrasts: Array,
    prior: Array,
    plan: Plan,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Array:
    """The (k, d) settings of the runs with these block contrasts, beside a prior, in an experiment of `plan.n` runs."""
    region, n = goal.region, len(contrasts)
    moves = Moves(region, levels_of(region, optimum.points, optimum.weights))
    offered = len(optimum.points) <= _JUMPS or region.constrained or not goal.regressors.plain
    jumps = optimum.points[smallest(-optimum.weights, _JUMPS)] if offered else optimum.points[:0]
    settings = Settings(goal, moves, jumps, contrasts, prior, plan.n)
    sweeps = plan.effort * np.clip(_VISITS / n, _SWEEPS[0], min(_SWEEPS[1], 40 * goal.size))
    chains = max(round(sweeps / _COOLING), 1)
    stages = [Stage("annealing", 1.0, chains, _cooled)]
    if region.ranges.any():
        stages += [
            Stage("refining", 0.1, min(chains, 4), partial(_polished, _STEPS[:2])),
            Stage("polishing", 0.1, 1, partial(_polished, _STEPS)),
        ]
    starts: list[Start] = [partial(_drawn, optimum, n, turn == 0) for turn in range(chains)]
    search = _Coordinates(settings, _Inside(), rng, deadline)
    design = multistart(search, starts, Budget(sweeps, stages, n_jobs=plan.n_jobs, progress=plan.progress))
    if design is None:  # The first design is finished whatever the time.
        design = _drawn(optimum, n, True, replace(search, deadline=Deadline())).indices
    loss = _NEGLIGIBLE * settings.search_state(design).scale
    return rounded(region, design, settings.value, loss) if region.ranges.any() else design
