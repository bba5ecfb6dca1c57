"""The exchange search as users call it: a descent by swaps, over all candidates or only over neighbours."""

from itertools import cycle

from numpy.typing import ArrayLike

from .._support.checks import Seed, as_count
from .._support.runtime import one_thread
from ..errors import InputError
from ._criterion import ExactCriterion
from ._descent import descend
from ._design import Design
from ._iterated_search import iterated_search
from ._offers import SampledOffer, pool_factor_of
from ._search import Search
from ._state import State, score_to_beat
from .rules._rules import Rules


@one_thread()
def exchange(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    steps: int = 0,
    near: int | None = None,
    method: str = "proximity",
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Make the best swap of a design point for another candidate, until none lowers the criterion.

    `start` is a design, its (n,) indices, or a number of points to draw at random. With `steps`, random
    perturbations and descents follow for about that many more tables of swaps, and the best design is returned.

    With `near`, each point in turn tries only that many neighbours, chosen by `method` as in `anneal`: the local
    descent of Gauthier and Pronzato (2014). It ends after n idle turns, or 2 n for "random_proximity".
    """
    search = Search.of(criterion, rules, rng, time_limit)
    pool_factor = pool_factor_of(method)
    steps = as_count(steps, "steps", least=0)
    state = search.start(start)

    if near is None:
        # One swap at a time, so that each is the best one, as documented.
        state = descend(search, state, together=False)
    elif search.rules.site_coordinates is None:
        raise InputError("near needs the places of the candidates. Give the criterion `points`, or pass rules.")
    else:
        offer = SampledOffer(near=as_count(near, "near"), far=0, pool_factor=pool_factor)
        state = _local_descent(search, state, offer)

    if steps > 0:
        state = iterated_search(search, state, steps)
    return search.result(state.indices)


def _local_descent(search: Search, state: State, offer: SampledOffer) -> State:
    """Let each point in turn take the best neighbour on offer, until a long run of turns has changed nothing."""
    n = len(state.indices)
    # A turn sees only a part of a larger pool of neighbours, so more turns must fail before the descent gives up.
    patience = offer.pool_factor * n
    idle_turns = 0
    for position in cycle(range(n)):
        if idle_turns == patience or search.deadline.passed():
            break
        idle_turns += 1
        candidates, scores, _ = offer(search, state, position)
        if candidates is None or len(candidates) == 0:
            continue

        # The offer's score comes from an update formula, so the new state has to confirm it.
        goal = score_to_beat(state)
        if scores[0] < goal:
            trial = state.moved(search.swapped(state, position, candidates[0]))
            if trial.score < goal:
                state = trial
                idle_turns = 0
    return state
