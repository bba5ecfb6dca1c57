"""Threshold annealing: the enhanced stochastic evolutionary search of Gauthier and Pronzato (2014).

Each point of the design in turn is offered some substitutes, and `Search.choose` takes one or none; a move may raise
the score by a random allowance. An `Offer` says which substitutes are scored, and a `Schedule` sets the mean allowance,
the threshold, for each round of sweeps over the design.
"""

from numpy.typing import ArrayLike

from .._support.checks import Seed, as_count
from .._support.runtime import one_thread
from ._criterion import ExactCriterion
from ._design import Design
from ._offers import Offer, SampledOffer, pool_factor_of
from ._schedules import RoundOutcome, Schedule, adaptive
from ._search import Search
from ._state import State, score_to_beat
from .rules._rules import Rules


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
    pool_factor = pool_factor_of(method)
    near = as_count(near, "near", least=0)
    # A move needs at least one candidate.
    far = as_count(far, "far", least=0 if near else 1)
    rounds = as_count(rounds, "rounds")
    sweeps = as_count(sweeps, "sweeps")

    state = search.start(start)
    schedule = adaptive(state, rounds, sweeps)
    best = annealed(search, state, schedule, SampledOffer(near, far, pool_factor))
    return search.result(best.indices)


def annealed(search: Search, state: State, schedule: Schedule, offer: Offer) -> State:
    """The best design that is visited from this one, until the schedule or the time runs out."""
    n = len(state.indices)
    movable = list(range(search.fixed, n))
    best = state

    current_round = next(schedule, None)
    while current_round is not None:
        threshold, sweeps = current_round
        accepted = 0
        improved = 0
        for position in movable * sweeps:
            if search.deadline.passed():
                return best
            moved = _move(search, state, position, offer, threshold)
            if moved is None:
                continue
            state = moved
            accepted += 1
            if state.score < score_to_beat(best):
                best = state
                improved += 1

        search.steps += sweeps
        tried = n * sweeps
        try:
            current_round = schedule.send(RoundOutcome(accepted / tried, improved / tried))
        except StopIteration:
            break
    return best


def _move(search: Search, state: State, position: int, offer: Offer, threshold: float) -> State | None:
    """The state after one point has taken a substitute from the offer, or None if it stays."""
    candidates, scores, vouched = offer(search, state, position)
    slot = search.choose(scores, threshold, state.score)
    if slot is None:
        return None
    column = slot if candidates is None else candidates[slot]
    trial = search.swapped(state, position, column)
    if vouched or search.rules.permits(trial):
        return state.moved(trial)
    return None
