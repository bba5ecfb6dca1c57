"""Threshold annealing: the enhanced stochastic evolutionary search of Gauthier and Pronzato (2014)."""

from collections.abc import Callable, Generator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_choice, as_count
from .._support.linalg import smallest
from .._support.runtime import one_thread
from ._criterion import ExactCriterion, State
from ._descent import scored_row
from ._design import Design
from ._search import Search, below, swapped
from .rules._rules import Rules

SPREADS = {"proximity": 1, "random_proximity": 2}  # Neighbours are drawn from this many times their number.
_FIRST_THRESHOLD = 0.0025  # Of the starting score: the mean allowance of the paper's first round.
_MELTING = (1.2, 0.25)  # The first and last threshold of a cooling, in units of the cheapest move's usual cost.


@one_thread()
def anneal(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    method: str = "proximity",
    near: int = 8,
    far: int = 8,
    rounds: int = 120,
    sweeps: int = 6,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Move one point at a time, accepting rises below a random allowance whose mean, the threshold, adapts.

    A move takes the best of `near` neighbours and `far` random candidates, drawn in proportion to
    covariance times target weight. The neighbours are the nearest ("proximity"), or drawn from twice as
    many ("random_proximity"). The threshold changes after each of `rounds` rounds of `sweeps` passes over
    the design, so n * sweeps * rounds moves are tried. `start` is as in `exchange`.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    spread = SPREADS[as_choice(method, "method", SPREADS)]
    near, far = as_count(near, "near", least=0), as_count(far, "far", least=0 if near else 1)
    rounds, sweeps = as_count(rounds, "rounds"), as_count(sweeps, "sweeps")
    state = search.start(start)
    return search.result(annealed(search, state, adaptive(state, rounds, sweeps), sampled(near, far, spread)).indices)


# A schedule yields a threshold and the sweeps to make at it, and is sent the shares of moves accepted and improving.
Schedule = Generator[tuple[float, int], tuple[float, float], None]
# For one point: candidates to choose among (None for all), their scores, and whether the rules vouch for them.
Offer = Callable[[Search, State, int], tuple[Array | None, Array, bool]]


def annealed(search: Search, state: State, schedule: Schedule, offer: Offer) -> State:
    """The best design that was visited."""
    best, outcome, n = state, None, len(state.indices)
    with suppress(StopIteration):
        while True:
            threshold, sweeps = schedule.send(outcome)  # type: ignore[arg-type]
            accepted = improved = 0
            for position in [*range(search.fixed, n)] * sweeps:
                if search.deadline.passed():
                    return best
                names, scores, vouched = offer(search, state, position)
                if (slot := search.choose(scores, threshold, state.score)) is None:
                    continue
                trial = search.swapped(state, position, slot if names is None else names[slot])
                if vouched or search.rules.permits(trial):
                    state, accepted = state.moved(trial), accepted + 1
                    if state.score < below(best):
                        best, improved = state, improved + 1
            search.steps, outcome = search.steps + sweeps, (accepted / (n * sweeps), improved / (n * sweeps))
    return best


def adaptive(state: State, rounds: int, sweeps: int) -> Schedule:
    """The schedule of Jin, Chen and Sudjianto (2005): cool while improving; else heat fast, cool slowly."""
    threshold, warming = _FIRST_THRESHOLD * (state.scale if np.isfinite(state.scale) else 1.0), True
    for _ in range(rounds):
        accepted, improved = yield threshold, sweeps
        if improved:
            threshold *= 1 / 0.8 if accepted <= 0.1 else 0.8 if improved < accepted else 1.0
        else:
            warming = accepted < 0.1 or (warming and accepted <= 0.8)
            threshold *= 1 / 0.7 if warming else 0.9


def every(search: Search, state: State, position: int) -> tuple[None, Array, bool]:
    return None, *scored_row(search, state, position)


def nearby(search: Search, state: State, position: int) -> tuple[Array, Array, bool]:
    names = search.around(state.indices[position : position + 1])
    names = names[(names[:, None] != state.indices).all(axis=1)]
    where, blocked = slice(position, position + 1), np.zeros((1, len(names)), bool)
    return names, state.swaps(where, names, blocked)[0] if len(names) else np.zeros(0), False


def cooling(
    search: Search, state: State, sweeps: int, bar: Any, melting: tuple[float, float] = _MELTING, offer: Offer = every
) -> Schedule:
    """From where a local optimum begins to melt, which the cost of its points' cheapest moves shows, to zero."""
    rows, rounding = (offer(search, state, j)[1] for j in range(len(state.indices))), state.score - below(state)
    # A move to an equal row costs nothing, and says nothing about melting.
    usual = np.median([row[np.abs(row - state.score) > rounding].min(initial=np.inf) for row in rows]) - state.score
    for threshold in [*usual * np.geomspace(*melting, sweeps), 0.0, 0.0] if 0 < usual < np.inf else []:
        yield threshold, 1
        if bar is not None:
            bar.update()


def sampled(near: int = 8, far: int = 8, spread: int = 1) -> Offer:
    """The best of some neighbours and some random candidates."""

    def offer(search: Search, state: State, position: int) -> tuple[Array, Array, bool]:
        design, rng, where = state.indices, search.rng, slice(position, position + 1)
        free, close = (
            search.substitutes(design, position),
            search.nearest(design[position], spread * near + len(design)),
        )
        close = rng.permutation(close[free[close]][: spread * near])[:near]
        free[close] = False
        # The smallest exponential clocks are a weighted sample without replacement.
        others, odds = np.flatnonzero(free), state.odds(position)
        clocks = rng.exponential(size=len(others)) / (1.0 if odds is None else np.maximum(odds[others], 1e-200))
        names = np.concatenate([close, others[smallest(clocks, near + far - len(close))]])
        scores = state.swaps(where, names, np.zeros((1, len(names)), bool))[0] if len(names) else np.zeros(0)
        permitted = (
            slot for slot in np.argsort(scores) if search.rules.permits(swapped(design, position, names[slot]))
        )
        best = list(islice(permitted, 1))
        return names[best], scores[best], True

    return offer
