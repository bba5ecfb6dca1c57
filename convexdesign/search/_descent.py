"""Exchange descent: swap design points for other candidates until no swap lowers the score.

One step is either the best swap of a whole table of swaps, as in Fedorov's exchange algorithm, or a sweep that gives
each point in turn its best substitute. `State.scoring` says which of the two is cheap. Tables only propose: a step
counts only if the rules permit the new design, and the score of its own state is lower.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._support.checks import Array
from ._search import NEIGHBOURS, Search
from ._state import ALL, State, score_to_beat, swapped

# The most substitutes that a criterion without an update formula is asked about for one point. Each costs a value.
_MOST_SUBSTITUTES = 2000

# Promising swaps that may fail their recomputation before a descent ends. By then the table shows only rounding.
_MOST_FALSE_PROMISES = 3

# In a design of more points, a table costs so much more than a trial that several trials from one table pay.
_SEVERAL_TRIALS_ABOVE = 100

# A table of short swaps is used only if the whole one is over this many times as wide. The whole one then counts
# for this many steps.
_WHOLE_TABLE_STEPS = 3


def descend(
    search: Search, state: State, *, hope: float | None = None, together: bool = True, limit: float = np.inf
) -> State:
    """Swap until no single swap helps, or for `limit` steps. With `together`, a step may make several swaps.

    With `hope`, short swaps come first. When those are used up, long ones are tried only if the score is at most
    `hope`, so that little is spent on a descent that is not going to matter.
    """
    n = len(state.indices)
    last_step = search.steps + limit
    has_places = search.rules.site_coordinates is not None
    # Most good swaps are short, and a table of those alone is several times cheaper.
    many_candidates = search.rules.size > _WHOLE_TABLE_STEPS * NEIGHBOURS * n
    short_tables_pay = state.scoring == "columns" and has_places and many_candidates
    whole_step_cost = _WHOLE_TABLE_STEPS if short_tables_pay else 1

    short_swaps_left = True
    while n > search.fixed and search.steps < last_step and not search.deadline.passed():
        if hope is not None and short_tables_pay and short_swaps_left:
            search.steps += 1
            better = _best_swap(search, state, search.around(state.indices), together)
            if better is None and state.score > hope:
                break
        else:
            search.steps += whole_step_cost
            better = _whole_step(search, state, together and has_places)
            if better is None:
                break

        short_swaps_left = better is not None
        if better is not None:
            state = better
    return state


def descent_from(design: Array, search: Search) -> State:
    """The local optimum below a design. With the design bound by `partial`, this is a start for `multistart`."""
    return descend(search, search.criterion.search_state(design))


def _whole_step(search: Search, state: State, together: bool) -> State | None:
    """A better state from one look at all the candidates, or None at a local optimum."""
    if state.scoring in ("values", "rows"):
        better = _sweep(search, state)
    else:
        better = _best_swap(search, state, ALL, together)
    if better is None and search.wider is not None:
        return search.wider.improved(search, state)
    return better


def _best_swap(search: Search, state: State, columns: Array | slice, together: bool) -> State | None:
    """The state after the best permitted swap for one of the candidates `columns`, or None if none helps."""
    design = state.indices
    candidates = np.arange(search.rules.size)[columns]
    blocked, _ = search.blocked(design, ALL, columns)
    blocked[: search.fixed] = True
    table = state.swaps(ALL, columns, blocked)
    np.putmask(table, blocked, np.inf)
    best_columns = table.argmin(axis=1)

    goal = score_to_beat(state)
    false_promises = 0
    refusals = 0
    while false_promises < _MOST_FALSE_PROMISES and refusals < search.refusals:
        best_scores = table[np.arange(len(design)), best_columns]
        improving_count = np.count_nonzero(best_scores < goal)
        if improving_count == 0:
            break
        positions = np.argsort(best_scores, kind="stable")[:improving_count]
        position = positions[0]
        column = best_columns[position]

        if together and refusals == 0 and improving_count > 1:
            better = _several_swaps(search, state, positions, candidates[best_columns], best_scores[position])
            if better is not None:
                return better

        trial = swapped(design, position, candidates[column])
        if search.rules.permits(trial):
            moved = state.moved(trial)
            if moved.score < goal:
                return moved
            false_promises += 1
        else:
            refusals += 1
            blocked[position, column] = True
            if state.scoring == "columns" and not state.exact_swaps and refusals == 1:
                # A whole table is exact only in each row's best entry, and now the runners-up matter.
                table = _table_by_rows(state, columns, blocked)
                best_columns = table.argmin(axis=1)
                continue

        table[position, column] = np.inf
        best_columns[position] = table[position].argmin()
    return None


def _table_by_rows(state: State, columns: Array | slice, blocked: Array) -> Array:
    """The table of swaps with every entry exact, and infinite where it is blocked."""
    rows = []
    for position in range(len(state.indices)):
        row = slice(position, position + 1)
        rows.append(state.swaps(row, columns, blocked[row]))
    return np.where(blocked, np.inf, np.vstack(rows))


def _several_swaps(search: Search, state: State, positions: Array, substitutes: Array, goal: float) -> State | None:
    """The state after several swaps at once, if its score is below `goal`, that of the best swap alone.

    Swaps far apart barely interact, so this usually succeeds. `positions` are those with an improving swap, best
    first, and `substitutes` (n,) holds the best candidate for every position.
    """
    design = state.indices
    positions = _independent_positions(search, design, positions, substitutes)
    while len(positions) > 1:
        trial = swapped(design, positions, substitutes[positions])
        if search.rules.permits(trial):
            moved = state.moved(trial)
            if moved.score < goal:
                return moved
        if len(design) <= _SEVERAL_TRIALS_ABOVE:
            break
        # Fewer swaps interfere less.
        positions = positions[: len(positions) // 2]
    return None


def _independent_positions(search: Search, design: Array, positions: Array, substitutes: Array) -> Array:
    """The first of the positions, and those others whose swaps are unlikely to interfere with it or each other."""
    places = np.asarray(search.rules.site_coordinates)
    distances = cdist(places[substitutes[positions]], places[design], "sqeuclidean")
    # For each swap, the position of the design point next to which it lands.
    destinations = distances.argmin(axis=1)

    # Long jumps all aim at the same hole, so only the best swap may leave its own neighbourhood.
    independent = destinations == positions
    # The point next to which that swap lands has to stay.
    independent[positions == destinations[0]] = False
    independent[0] = True
    return positions[independent]


def scored_row(search: Search, state: State, position: int) -> tuple[Array, bool]:
    """The (N,) scores of replacing one point, infinite where blocked; and whether the rules vouch for the rest."""
    row = slice(position, position + 1)
    blocked, vouched = search.blocked(state.indices, row)
    if state.scoring == "values":
        _block_all_but_a_sample(search, state.indices[position], blocked[0])
    scores = state.swaps(row, ALL, blocked)[0]
    np.putmask(scores, blocked, np.inf)
    return scores, vouched


def _block_all_but_a_sample(search: Search, index: int, blocked: Array) -> None:
    """If too many substitutes for a point are open, leave only the nearest and a random sample in the (N,) mask."""
    substitutes = np.flatnonzero(~blocked)
    if len(substitutes) <= _MOST_SUBSTITUTES:
        return
    near = search.nearest(index, _MOST_SUBSTITUTES // 2)
    anywhere = search.rng.choice(substitutes, _MOST_SUBSTITUTES // 2, replace=False)
    sample = np.union1d(near, anywhere)
    blocked[np.setdiff1d(substitutes, sample)] = True


def _sweep(search: Search, state: State) -> State | None:
    """Give each point in turn its best substitute; None if that gains nothing.

    This takes far fewer scores than a table for every swap.
    """
    first_state = state
    for position in range(search.fixed, len(state.indices)):
        if search.deadline.passed():
            break
        scores, _ = scored_row(search, state, position)
        goal = score_to_beat(state)
        column = int(scores.argmin())
        while scores[column] < goal:
            trial = search.swapped(state, position, column)
            if search.rules.permits(trial):
                state = state.moved(trial)
                break
            scores[column] = np.inf
            column = int(scores.argmin())

    if state.score < first_state.score:
        return state
    return None
