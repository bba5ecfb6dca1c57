"""One long descent, which is all that there is time for in a design of many points.

Good designs of many points are often evenly spread, and swaps are a slow way to get there. Lloyd's algorithm, the
iteration of k-means, is far cheaper: it moves each point to the centre of the candidates that are nearest to it. It
knows nothing of the criterion, so its result is kept only if it scores better.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._support.checks import Array
from .._support.linalg import blocks, row_squares
from ._criterion import ExactCriterion
from ._descent import descend
from ._plans import LONG_DESCENT_STEPS, MANY_POINTS, STALLED_GAIN, Plan
from ._search import Search
from ._state import State
from .rules._rule_set import NOTHING

# Steps of Lloyd's algorithm that even out a greedy design.
_LLOYD_STEPS = 20

# Steps of descent after which the better of two starts shows.
_RACE_STEPS = 3

# Below this effort there is no such race, and the starts are compared as they are.
_LEAST_EFFORT_FOR_RACE = 0.5

# If evening out costs this share of the score's scale, the best design is not an even one.
_UNEVEN_LOSS = 0.15

# A descent whose result will be evened out again may end at a gain that is this many times the usual one.
_ROUGH_DESCENT_FACTOR = 5

# Beyond this many points, the steps and rounds shrink in proportion, since each costs more.
_FULL_WORK_UP_TO = 3 * MANY_POINTS

# An evenly spread design is fitted to a sample of the candidates, of at least this size and so many for each point.
_LEAST_SPREAD_SAMPLE = 4000
_SPREAD_SAMPLE_PER_POINT = 60

# It gets this many of Lloyd's steps. The first few gain the most, and are made even if the time is up.
_SPREAD_STEPS = 20
_LEAST_SPREAD_STEPS = 3

# In more columns, a k-d tree is slower than all the distances by a matrix product...
_MOST_TREE_COLUMNS = 5

# ...of which so many (8 MB) are held at once.
_DISTANCE_ENTRIES = 1_000_000


def one_long_descent(search: Search, guides: Sequence[ExactCriterion], plan: Plan) -> Array | None:
    """A design from the greedy one, or from that one evened out. None if greedy additions run into the rules."""
    guided = replace(search, criterion=guides[0])
    greedy = guided.grow(NOTHING, plan.n)
    if greedy is None:
        return None
    state = _better_start(guided, greedy, plan.effort)
    # A state of so many points holds large matrices.
    del greedy

    work_share = min(1, _FULL_WORK_UP_TO / plan.n)
    limit = LONG_DESCENT_STEPS * plan.effort * work_share
    rounds = int(plan.effort * work_share)
    least_gain = STALLED_GAIN
    if rounds > 0:
        least_gain *= _ROUGH_DESCENT_FACTOR
    state = _descend_until_stalled(guided, state, limit, least_gain)

    # Evening out again leaves a local optimum, mostly for a better one.
    for _ in range(rounds):
        trial = _evened_out(guided, state.indices)
        if trial is not None and trial.score < state.score + _UNEVEN_LOSS * state.scale:
            trial = _descend_until_stalled(guided, trial, limit, STALLED_GAIN)
        if trial is None or trial.score >= state.score:
            # The design stays, and may have had only the rough descent.
            state = _descend_until_stalled(guided, state, limit, STALLED_GAIN)
            break
        state = trial

    for guide in guides[1:]:
        state = descend(replace(search, criterion=guide), guide.search_state(state.indices), limit=limit)
    return state.indices


def _better_start(search: Search, greedy: State, effort: float) -> State:
    """The greedy design or that design evened out, whichever promises more."""
    even = _evened_out(search, greedy.indices)
    if even is None:
        return greedy
    if even.score < greedy.score:
        return even
    if effort < _LEAST_EFFORT_FOR_RACE:
        return greedy

    # The even design may be behind only for a few misplaced points.
    greedy = descend(search, greedy, limit=_RACE_STEPS)
    even = descend(search, even, limit=_RACE_STEPS)
    return even if even.score < greedy.score else greedy


def _descend_until_stalled(search: Search, state: State, limit: float, least_gain: float) -> State:
    """A descent of up to `limit` steps that also ends once a step gains less than this share of the score's scale."""
    last_step = search.steps + limit
    while search.steps < last_step:
        previous_score = state.score
        state = descend(search, state, limit=1)
        gained = state.score < previous_score - least_gain * state.scale
        if not gained:
            break
    return state


def _evened_out(search: Search, design: Array) -> State | None:
    """The design after Lloyd's steps. None without places or time, or if the rules leave no room for it."""
    places = search.rules.site_coordinates
    if places is None or search.deadline.passed():
        return None
    usable = np.flatnonzero(search.usable)
    usable_places = places[usable]
    centres = places[design]
    for _ in range(_LLOYD_STEPS):
        centres = lloyd_step(centres, usable_places)

    # Centres may share their nearest candidate, or break the rules. Greedy additions replace the points so lost.
    _, nearest = KDTree(usable_places).query(centres)
    base = search.rules.completed(NOTHING, np.unique(usable[nearest]), len(design))
    return search.grow(base, len(design))


def spread_design(search: Search, n: int, start: Array) -> Array | None:
    """A sorted, permitted design that is evenly spread, and needs no criterion. None if the rules leave no room for it.

    Lloyd's steps begin at the `start`, filled up with the candidates furthest from all sites so far. Existing sites
    take part as centres that never move.
    """
    places = search.rules.site_coordinates
    usable = np.flatnonzero(search.usable)
    if places is None or len(usable) < n:
        return None
    # The search's own random numbers stay as they are without a time limit.
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(usable)
    sample = places[shuffled[: max(_LEAST_SPREAD_SAMPLE, _SPREAD_SAMPLE_PER_POINT * n)]]

    to_existing = _distances_to_existing(search, sample)
    centres = _furthest_first(places[start], sample, to_existing, n)
    for step in range(_SPREAD_STEPS):
        if step >= _LEAST_SPREAD_STEPS and search.deadline.passed():
            break
        distances, cells = _nearest(centres, sample)
        is_served = distances <= to_existing
        moved = _cell_means(centres, sample[is_served], cells[is_served])
        if np.array_equal(moved, centres):
            break
        centres = moved

    # Centres may share their nearest candidate, or break the rules. Random candidates replace the points so lost.
    _, nearest = _nearest(places[usable], centres)
    wanted = np.unique(usable[nearest])
    order = np.concatenate([wanted, shuffled[~np.isin(shuffled, wanted)]])
    design = wanted
    if len(wanted) < n or not search.rules.permits(wanted):
        design = search.rules.completed(NOTHING, order, n)
    if len(design) < n or not search.rules.permits(design):
        return None
    return np.sort(design)


def _distances_to_existing(search: Search, sample: Array) -> Array:
    """The distance of each of some places from the nearest existing site; infinite if there is none."""
    coordinates = search.criterion.traits.site_coordinates
    size = search.criterion.size
    places = search.rules.site_coordinates
    # Rules of the user's own may place the candidates in other coordinates than the criterion does.
    if coordinates is None or places is None or len(coordinates) <= size:
        return np.full(len(sample), np.inf)
    if not np.array_equal(coordinates[:size], places):
        return np.full(len(sample), np.inf)
    return _nearest(coordinates[size:], sample)[0]


def _furthest_first(centres: Array, sample: Array, to_existing: Array, n: int) -> Array:
    """The centres, followed by the place in the sample that is furthest from all sites so far, until there are n."""
    distances = to_existing
    if len(centres):
        distances = np.minimum(distances, _nearest(centres, sample)[0])
    added = []
    for _ in range(n - len(centres)):
        furthest = int(distances.argmax())
        added.append(furthest)
        distances = np.minimum(distances, cdist(sample[[furthest]], sample)[0])
    return np.vstack([centres, sample[added]])


def _nearest(members: Array, places: Array) -> tuple[Array, Array]:
    """For each place, the distance to the nearest of the members, and its position among them."""
    if members.shape[1] <= _MOST_TREE_COLUMNS:
        return KDTree(members, balanced_tree=False).query(places)
    # |x - y|^2 = |x|^2 - 2 x . y + |y|^2, which keeps its digits about the members' mean.
    mean = members.mean(axis=0)
    centred = members - mean
    member_squares = row_squares(centred)
    positions = np.empty(len(places), int)
    for rows in blocks(len(places), _DISTANCE_ENTRIES // len(members) + 1):
        positions[rows] = (member_squares - 2 * (places[rows] - mean) @ centred.T).argmin(axis=1)
    return np.sqrt(row_squares(places - members[positions])), positions


def lloyd_step(centres: Array, places: Array) -> Array:
    """Move each of the (n, d) centres to the mean of the (N, d) places nearest to it. One that has none stays."""
    _, cells = KDTree(centres).query(places)
    return _cell_means(centres, places, cells)


def _cell_means(centres: Array, places: Array, cells: Array) -> Array:
    counts = np.bincount(cells, minlength=len(centres))[:, None]
    sums = np.column_stack([np.bincount(cells, coordinates, len(centres)) for coordinates in places.T])
    means = sums / np.maximum(counts, 1)
    return np.where(counts > 0, means, centres)
