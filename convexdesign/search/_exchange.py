"""Exchange descent, increments, and the increment-decrement search."""

from collections.abc import Sequence
from itertools import combinations, cycle, pairwise
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_choice, as_count
from .._support.runtime import one_thread
from ..errors import InputError
from ._annealing import SPREADS, sampled
from ._criterion import ExactCriterion, State
from ._descent import descend, iterate
from ._design import Design
from ._enumeration import best_of_all
from ._search import Search, below
from .rules._rule_set import NOTHING
from .rules._rules import Rules

_ENUMERATED = 2000  # An increment is found by trying all if that takes no more steps than this.
_STEPS_A_POINT = 3  # Tables of swaps for each point of the other increments of a systematic search.
_SUBSETS = 100_000  # More would take hours.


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
    kicks and descents follow for about that many more tables of swaps, and the best design is returned.

    With `near`, each point in turn tries only that many neighbours, chosen by `method` as in `anneal`: the local
    descent of Gauthier and Pronzato (2014). It ends after n idle turns, or 2 n for "random_proximity".
    """
    search, spread = Search.of(criterion, rules, rng, time_limit), SPREADS[as_choice(method, "method", SPREADS)]
    steps, state = as_count(steps, "steps", least=0), search.start(start)
    if near is None:
        state = descend(search, state, together=False)
    elif search.rules.site_coordinates is None:
        raise InputError("near needs the places of the candidates. Give the criterion `points`, or pass rules.")
    else:
        state = _descend_nearby(search, state, as_count(near, "near"), spread)
    return search.result((iterate(search, state, steps) if steps else state).indices)


def _descend_nearby(search: Search, state: State, near: int, spread: int) -> State:
    offer, idle, n = sampled(near, 0, spread), 0, len(state.indices)
    for position in cycle(range(n)):
        if idle == spread * n or search.deadline.passed():
            break
        names, scores, _ = offer(search, state, position)
        hopeful = names is not None and len(names) and scores[0] < below(state)
        trial = state.moved(search.swapped(state, position, names[0])) if hopeful else state  # type: ignore[index]
        state, idle = (trial, 0) if trial.score < below(state) else (state, idle + 1)
    return state


def _best_increment(search: Search, base: Array, n: int, steps: int) -> Array:
    best, bound = best_of_all(search.criterion, search.rules, base, n, _ENUMERATED, search.deadline)
    if best is not None and bound is not None:
        return best
    search.fixed = len(base)
    begun = search.grow(base, n) if best is None else search.criterion.search_state(best)
    begun = begun or search.criterion.search_state(search.rules.random_design(n, search.rng, base))
    found = iterate(search, begun, steps).indices
    return found if best is None else min(found, best, key=search.criterion.value)


@one_thread()
def increment(
    criterion: ExactCriterion,
    start: ArrayLike | Design,
    n: int,
    *,
    rules: Rules | None = None,
    steps: int = 200,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """The design `start`, which may be empty, followed by the best n further points.

    For the generalized variance these maximise det S(new, new), and for the IMSE the trace of
    S(new, new)^-1 S(new, target) W S(target, new), with S the error covariance under `start` (Waldl and
    Mueller 2023, theorem 1 and corollary 1). Small cases are enumerated; otherwise greedy additions are
    improved as in `exchange`.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    base = search.permitted(start, "start", whole=False)
    total = search.check_size(len(base) + as_count(n, "n"))
    return search.result(_best_increment(search, base, total, as_count(steps, "steps", least=0)))


@one_thread()
def nested_designs(
    criterion: ExactCriterion,
    sizes: Sequence[int],
    *,
    rules: Rules | None = None,
    steps: int = 200,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> list[Design]:
    """One design for each of the increasing `sizes`, each an `increment` of the one before."""
    search, design, designs = Search.of(criterion, rules, rng, time_limit), NOTHING, []
    counts = [search.check_size(as_count(size, "an item of sizes")) for size in sizes]
    if any(later <= earlier for earlier, later in pairwise(counts)):
        raise InputError(f"sizes is {counts}; it must increase.")
    for count in counts:
        design = _best_increment(search, design, count, as_count(steps, "steps", least=0))
        designs.append(search.result(design))
    return designs


def _decrement_all(search: Search, best: State, size: int, rounds: int) -> Array:
    n = len(best.indices)
    if comb(n, size) > _SUBSETS and search.deadline.remaining() is None:
        raise InputError(f"{n} points have {comb(n, size):,} subsets of {size}. Lower size, or give time_limit.")
    for _ in range(rounds):
        for kept in combinations(best.indices, n - size):
            if search.deadline.passed():
                return best.indices
            trial = best.moved(_best_increment(search, np.array(kept, np.intp), n, _STEPS_A_POINT * size))
            search.fixed = 0
            if trial.score < below(best):
                best = descend(search, trial)
                break
        else:
            break
    return best.indices


@one_thread()
def increment_decrement(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    size: int | None = None,
    rounds: int = 100,
    systematic: bool = False,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Drop `size` random points and add a good increment in their place, for some `rounds`.

    The search of Waldl and Mueller (2023). `size` defaults to half the design, and `start` is as in
    `exchange`. An increment is grown greedily from one random point and improved by swaps, and every
    round ends with a descent over the whole design.

    With `systematic` (their remark 2), a round tries every set of `size` points in turn, each with the best
    `increment`, until one helps. The search ends when none does.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    best = descend(search, search.start(start))
    n = len(best.indices)
    size = (n + 1) // 2 if size is None else as_count(size, "size")
    if size > n:
        raise InputError(f"size is {size}, but the design has only {n} points to drop.")
    if systematic:
        return search.result(_decrement_all(search, best, size, as_count(rounds, "rounds")))
    for _ in range(as_count(rounds, "rounds")):
        kept = search.rng.permutation(best.indices)[: n - size]
        first = search.rng.choice(np.flatnonzero(search.rules.open_additions(kept, size - 1)))
        if search.deadline.passed():
            break
        if (grown := search.grow(np.append(kept, first), n)) is not None:
            search.fixed = len(kept)
            grown = descend(search, grown)
            search.fixed = 0
            best = min(best, descend(search, grown), key=lambda state: state.score)
    return search.result(best.indices)
