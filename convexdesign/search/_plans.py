"""How a search for n distinct points spends its effort, by what the criterion can score cheaply."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline, progress_bar
from ..convex import DesignProblem
from ..criteria import Criterion
from ..errors import DesignError, InfeasibleError
from ._annealing import adaptive, annealed, cooling, every, nearby, sampled
from ._criterion import ExactCriterion, State
from ._descent import descend, iterate
from ._extraction import merges
from ._multistart import Budget, Stage, Start, descent_from, multistart
from ._representatives import representatives
from ._search import Search
from .rules._rule_set import NOTHING
from .rules._rules import cheapest

_DENSE = 4000  # The most candidates, and five times the most target points for them, that are searched whole.
_COARSE = 2500  # The size of the stand-ins for larger sets.
_ENTRIES = 1.25  # Times the square of _DENSE: the most candidates times target points.
_STEPS_A_POINT, _MOST_STEPS = 45, 1500  # Tables of swaps; more gain little on the papers' problems.
_TABLE_WORK = 3.5e9  # Multiplications for all tables, which take about a second.
_CHEAP_TARGET = 700  # The tables of a criterion with guides cost more beyond this many target points.
_MOST_STARTS = 12
_RANDOM_UP_TO = 80  # Larger designs descend too slowly from a random start.
_MANY = 150  # Beyond this many points, a table of swaps takes long enough to count.
_DESCENT = 60  # Steps of the descent from a greedy design of such a size, after which it gains under 0.05%.
_LLOYD, _RACE = 20, 3  # Steps that even out such a design, and steps of descent after which the better start shows.
_UNEVEN = 0.15  # If evening out costs this share, the best design is not an even one.
_ROUGH = 5  # A descent whose result is evened out again may end at this many times the usual gain.
_HASTY = 0.5  # Below this effort, the starts are compared as they are.
_ROW_WORK, _SWEEPS = 8e7, (5, 160)  # Scores in all the rows of a cooling, and the limits on its sweeps.
_SETTLING = (0.13, 0.045)  # As in `cooling`: warm enough to move a point, and too cold to melt the pattern.
_FEWEST_SWEEPS = 10  # A shorter cooling does not get back to where it began.
_NEAR_POOL = 1200  # Real candidates around a design that was found on representatives.
_LOCAL_ENTRIES = 2e7  # Those candidates times their stand-in's target points.
_STALLED = 2e-4  # A round on those that gains less than this share of the value is idle.


@dataclass(frozen=True)
class Plan:
    n: int
    effort: float
    n_jobs: int | None
    progress: bool


def search_any(search: Search, first: Array, plan: Plan) -> Array:
    """The best design found, from a permitted `first` one."""
    if is_dense(search.criterion) or (design := _search_in_stages(search, first, plan)) is None:
        return _search_whole(search, first, plan)
    return design


def is_dense(criterion: ExactCriterion) -> bool:
    """Whether the matrices of a search over all candidates fit in memory."""
    return criterion.size <= _DENSE and criterion.size * criterion.traits.target_size <= _DENSE**2 * _ENTRIES


def _search_whole(search: Search, first: Array, plan: Plan) -> Array:
    """Many starts and a descent from each; chains of kicks from the best; a last chain from the best of all."""
    criterion, n, effort = search.criterion, plan.n, plan.effort
    guides, chains = criterion.search_guides(), round(2 * np.sqrt(effort))
    budget = partial(Budget, n_jobs=plan.n_jobs, progress=plan.progress)
    if criterion.search_state(first).scoring == "values":
        stage = Stage("annealing", max(1, chains), max(1, chains), _anneal)
        design = multistart(search, [partial(_as_it_is, first)], budget(int(12 * np.sqrt(effort)) + 1, [stage]))
        return first if design is None else design
    steps = effort * min(_STEPS_A_POINT * n, _MOST_STEPS, _TABLE_WORK / (n * (n + 50) * criterion.size))
    count = max(1, round(min(_MOST_STARTS, 1 + 500 / n) * effort**0.8))
    stages = [Stage("search", 0.7, max(2, chains), guide=guides[-1]), Stage("polish", 0.3, 2, guide=guides[-1])]
    if between := guides[1:-1] or guides[:-1]:
        steps, count = steps * min(1, _CHEAP_TARGET / criterion.traits.target_size), count // 2 + 1
        stages = [
            Stage("search", 0.35, max(2, chains), guide=between[0]),
            *(Stage("sharpen", 0.5 / (len(between) - 1), 3, _jiggled, guide) for guide in between[1:]),
            Stage("polish", 0.1, 2, guide=guides[-1]),
        ]
    usable = np.flatnonzero(search.usable)
    relaxed = [] if search.deadline.passed() else criterion.relaxations(n, usable, count)
    if n > _MANY and not search.deadline.passed() and (found := _one_descent(search, guides, n, effort)) is not None:
        if steps < _DESCENT / 3:  # Too few for kicks to gain anything.
            return found
        first = found
    starts: list[Start] = [partial(descent_from, first), *[partial(_grown, n, NOTHING)] * (n <= _MANY)]
    starts += [partial(_extracted, n, relaxation, usable) for relaxation in relaxed]
    starts += [partial(_random, n)] * (max(count // 2 - len(relaxed), 1) if n <= _RANDOM_UP_TO else 0)
    design = multistart(replace(search, criterion=guides[0]), starts, budget(steps, stages))
    return first if design is None else design


def _one_descent(search: Search, guides: Sequence[ExactCriterion], n: int, effort: float) -> Array | None:
    """All that there is time for with many points: from the greedy design, or from that design evened out."""
    led = replace(search, criterion=guides[0])
    if (state := led.grow(NOTHING, n)) is None:
        return None
    if (even := _spread(led, state.indices)) is not None and even.score < state.score:
        state = even
    elif even is not None and effort >= _HASTY:  # It may be behind only for a few misplaced points.
        state = min((descend(led, one, limit=_RACE) for one in (state, even)), key=lambda one: one.score)
    limit = _DESCENT * effort * (share := min(1, 3 * _MANY / n))
    rounds = int(effort * share)
    state = _settled(led, state, limit, _STALLED * (_ROUGH if rounds else 1))
    for _ in range(rounds):  # Evening out again leaves a local optimum, mostly for a better one.
        if (again := _spread(led, state.indices)) is not None and again.score < state.score + _UNEVEN * state.scale:
            again = _settled(led, again, limit, _STALLED)
        if again is None or again.score >= state.score:
            state = _settled(led, state, limit, _STALLED)
            break
        state = again
    for guide in guides[1:]:
        state = descend(replace(search, criterion=guide), guide.search_state(state.indices), limit=limit)
    return state.indices


def _settled(search: Search, state: State, limit: float, fall: float) -> State:
    """A descent that also ends once a table gains less than this share of the score's scale."""
    end = search.steps + limit
    while search.steps < end:
        before, state = state, descend(search, state, limit=1)
        if not state.score < before.score - fall * state.scale:
            break
    return state


def search_by_rows(search: Search, start: Array, plan: Plan) -> Array:
    """For a criterion with cheap rows: grow the start greedily, descend, and anneal from there."""
    # The first design is finished whatever the time.
    state = replace(search, deadline=Deadline()).grow(start, plan.n)
    state = state or search.criterion.search_state(_any_design(search, start, plan.n))
    sweeps = int(plan.effort * np.clip(_ROW_WORK / (plan.n * (search.rules.size + 1000)), *_SWEEPS))
    with progress_bar(sweeps, "swapping", plan.progress) as bar:
        state = descend(search, state, limit=max(sweeps, _FEWEST_SWEEPS))
        if sweeps > _FEWEST_SWEEPS and not search.deadline.passed():
            state = descend(search, annealed(search, state, cooling(search, state, sweeps, bar), every), limit=sweeps)
    return state.indices


def _any_design(search: Search, start: Array, n: int) -> Array:
    """One that holds the start if the rules leave room around it: its points are free to move."""
    if len(start):
        with suppress(InfeasibleError):
            return search.rules.random_design(n, search.rng, start)
    return search.rules.random_design(n, search.rng)


def _as_it_is(design: Array, search: Search) -> State:
    return search.criterion.search_state(design)


def _anneal(search: Search, state: State, rounds: int) -> State:
    return descend(search, annealed(search, state, adaptive(state, rounds, 2), sampled()))


def _jiggled(search: Search, state: State, sweeps: int) -> State:
    """A cooling by short moves alone, which settles the points within their pattern."""
    if search.rules.site_coordinates is None:
        return iterate(search, state, sweeps)
    state = descend(search, state)
    return descend(search, annealed(search, state, cooling(search, state, sweeps, None, _SETTLING, nearby), nearby))


def _grown(n: int, design: Array, search: Search) -> State | None:
    return (state := search.grow(design, n)) and descend(search, state)


def _spread(search: Search, design: Array) -> State | None:
    """After Lloyd's steps, which even out a greedy design at far less cost than swaps do."""
    if (places := search.rules.site_coordinates) is None or search.deadline.passed():
        return None
    usable, centres = places[free := np.flatnonzero(search.usable)], places[design]
    for _ in range(_LLOYD):
        counts = np.bincount(owners := KDTree(centres).query(usable)[1], minlength=len(design))[:, None]
        sums = np.column_stack([np.bincount(owners, axis, len(design)) for axis in usable.T])
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
    nearest = np.unique(free[KDTree(usable).query(centres)[1]])
    return search.grow(search.rules.completed(NOTHING, nearest, len(design)), len(design))


def _random(n: int, search: Search) -> State | None:
    design = search.rules.completed(NOTHING, search.rng.permutation(search.rules.size), n)
    return descent_from(design, search) if len(design) == n else None


def _extracted(n: int, relaxation: Criterion, usable: Array, search: Search) -> State | None:
    """From the points extracted from the optimal measure, as many as the rules let stand, completed greedily."""
    try:
        solution = DesignProblem(relaxation).solve(tol=0.1, max_iter=30)
    except DesignError:
        return None
    support, stages, _ = merges(relaxation, solution.weights, n, 3 * n)
    heaviest = smallest(-stages[-1], int(np.count_nonzero(stages[-1])))
    return _grown(n, search.rules.completed(NOTHING, usable[support[heaviest]], n), search)


def _search_in_stages(search: Search, first: Array, plan: Plan) -> Array | None:
    """Search representatives of the candidates and target, then the real candidates around the result.

    Stand-ins only propose: a design replaces the best one when its exact value is lower. None if there are none.
    """
    criterion, places, n = search.criterion, search.rules.site_coordinates, plan.n

    def restricted(pool: Array, count: int, design: Array | None) -> Search | None:
        part, rules = criterion.stand_in(pool, count, design), search.rules.restricted_to(pool)
        return None if part is None else Search(part, rules, search.rng, search.deadline)

    if search.deadline.passed():
        return first
    if places is None:
        return None
    width = int(np.clip(10 * n, _COARSE, _DENSE))
    pool = np.union1d(representatives(places, search.usable.astype(float), width)[0], first)
    pool = np.union1d(pool, cheapest(search.rules, 2 * n))
    if (coarse := restricted(pool, width, None)) is None:
        return None
    design = pool[_search_whole(coarse, np.searchsorted(pool, first), plan)]
    scale = coarse.criterion.search_state(np.searchsorted(pool, design)).scale
    del coarse  # Its matrices are the largest of the search.
    best, free, idle = criterion.value(design), np.flatnonzero(search.usable), 0
    tree, rounds = KDTree(places[free]), int(5 * np.sqrt(plan.effort) * min(1, 2 * _MANY / n)) + 1
    limit = _DESCENT * plan.effort / 2 if n > _MANY else np.inf
    with progress_bar(rounds, "refining", plan.progress) as bar:
        for _ in range(rounds):
            if idle == 2 or search.deadline.passed():
                break
            # Each point's very nearest, and a sample of those that the representatives skipped.
            each = max(_NEAR_POOL // n, 4)
            near = tree.query(places[design], np.arange(1, min(3 * len(free) // width + each, len(free)) + 1))[1]
            sampled = search.rng.permuted(near, axis=1)[:, : each - each // 3]
            pool = np.union1d(free[np.hstack([near[:, : each // 3], sampled])], design)
            if (local := restricted(pool, int(_LOCAL_ENTRIES / len(pool)), design)) is None:
                break
            trial = pool[
                descend(local, local.criterion.search_state(np.searchsorted(pool, design)), limit=limit).indices
            ]
            del local
            value = criterion.value(trial)
            idle = 0 if value < best - _STALLED * scale else idle + 1
            design, best = (trial, value) if value < best else (design, best)
            bar.update()
    return design
