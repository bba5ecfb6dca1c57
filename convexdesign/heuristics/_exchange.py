"""Exchange descent, increments, and the increment-decrement search."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_count
from .._runtime import one_thread
from ..errors import InputError
from ..exact import NOTHING, Design, ExactCriterion, Rules, best_of_all
from ._descent import descend, iterate
from ._search import Search

_ENUMERATED = 2000  # An increment is found by trying all if that takes no more steps than this.


@one_thread()
def exchange(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    steps: int = 0,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Make the best swap of a design point for another candidate, until none lowers the criterion.

    `start` is a design, its (n,) indices, or a number of points to draw at random. With `steps`, random
    kicks and descents follow for about that many more tables of swaps, and the best design is returned.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    steps, state = as_count(steps, "steps", least=0), descend(search, search.start(start), together=False)
    return search.result((iterate(search, state, steps) if steps else state).indices)


def _best_increment(search: Search, base: Array, n: int, steps: int) -> Array:
    best, proved = best_of_all(search.criterion, search.rules, base, n, _ENUMERATED, search.deadline)
    if best is not None and proved:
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


@one_thread()
def increment_decrement(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    size: int | None = None,
    rounds: int = 100,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Drop `size` random points and add a good increment in their place, for some `rounds`.

    The search of Waldl and Mueller (2023). `size` defaults to half the design, and `start` is as in
    `exchange`. An increment is grown greedily from one random point and improved by swaps, and every
    round ends with a descent over the whole design.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    best = descend(search, search.start(start))
    n = len(best.indices)
    size = (n + 1) // 2 if size is None else as_count(size, "size")
    if size > n:
        raise InputError(f"size is {size}, but the design has only {n} points to drop.")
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
