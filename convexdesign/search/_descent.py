"""Descent by swaps, and chains of kicks and descents."""

import numpy as np
from scipy.spatial.distance import cdist

from .._support.checks import Array
from ._criterion import ALL, State
from ._search import NEIGHBOURS, Search, below, swapped

_WIDEST_ROW = 2000  # The most substitutes that a criterion without a formula is asked about at once.
_MISLED = 3  # How many promising swaps may fail their recomputation before a descent ends.
_CROWD = 100  # In a larger design, a table costs so much more than a trial that several trials pay.
_REMEMBERED = 50  # Rises between optima that set a chain's threshold.


def descend(
    search: Search, state: State, *, hope: float | None = None, together: bool = True, limit: float = np.inf
) -> State:
    """Swap until no single swap helps, or for `limit` steps. With `together`, a step may make several swaps.

    With `hope`, short moves come first, and long ones are tried only if the score gets below it.
    """
    n, end, stuck = len(state.indices), search.steps + limit, False
    # Most good swaps are short, and a table of those alone is several times cheaper.
    placed = search.rules.site_coordinates is not None
    wide = state.scoring == "columns" and placed and 3 * NEIGHBOURS * n < search.rules.size
    while n > search.fixed and search.steps < end and not search.deadline.passed():
        near = wide and hope is not None and not stuck
        search.steps += 1 if near or not wide else 3
        if state.scoring in ("values", "rows"):
            better = _sweep(search, state)
        else:
            better = _best_swaps(search, state, search.around(state.indices) if near else ALL, together and placed)
        if better is None and not near and search.wider is not None:
            better = search.wider.improved(search, state)
        stuck, state = better is None, better or state
        if stuck and (not near or hope is None or state.score > hope):
            break
    return state


def _best_swaps(search: Search, state: State, columns: Array | slice, together: bool) -> State | None:
    design, names = state.indices, np.arange(search.rules.size)[columns]
    blocked = search.blocked(design, ALL, columns)[0]
    blocked[: search.fixed] = True
    table, goal, misled, refused = state.swaps(ALL, columns, blocked), below(state), 0, 0
    np.putmask(table, blocked, np.inf)
    best = table.argmin(axis=1)
    while misled < _MISLED and refused < search.refusals:
        values = table[np.arange(len(design)), best]
        if not len(rows := np.argsort(values, kind="stable")[: np.count_nonzero(values < goal)]):
            break
        # Swaps far apart barely interact, so several at once usually beat the best one alone.
        if (
            together
            and not refused
            and len(rows) > 1
            and len(several := _independent(search, design, rows, names[best])) > 1
        ):
            trial = swapped(design, several, names[best[several]])
            if search.rules.permits(trial) and (new := state.moved(trial)).score < values[rows[0]]:
                return new
            while (
                len(several := several[: len(several) // 2]) > 1 and len(design) > _CROWD
            ):  # Fewer of them interfere less.
                trial = swapped(design, several, names[best[several]])
                if search.rules.permits(trial) and (new := state.moved(trial)).score < values[rows[0]]:
                    return new
        row = rows[0]
        if not search.rules.permits(trial := swapped(design, row, names[best[row]])):
            refused, blocked[row, best[row]] = refused + 1, True
            if state.scoring == "columns" and refused == 1:  # A whole table is exact only in each row's best entry.
                rows_alone = (state.swaps(slice(j, j + 1), columns, blocked[j : j + 1]) for j in range(len(design)))
                table = np.where(blocked, np.inf, np.vstack(list(rows_alone)))
                best = table.argmin(axis=1)
                continue
        elif (new := state.moved(trial)).score < goal:
            return new
        else:
            misled += 1
        table[row, best[row]] = np.inf
        best[row] = table[row].argmin()
    return None


def _independent(search: Search, design: Array, rows: Array, best: Array) -> Array:
    """The rows whose swap does not head for the place of a better row's, as seen from the design."""
    places = np.asarray(search.rules.site_coordinates)
    home = cdist(places[best[rows]], places[design], "sqeuclidean").argmin(axis=1)
    # Only the best row may leave its own neighbourhood: long jumps all aim at the same hole.
    local = home == rows
    local[rows == home[0]] = False
    local[0] = True
    return rows[local]


def scored_row(search: Search, state: State, position: int) -> tuple[Array, bool]:
    """The (N,) scores of replacing one point, infinite where blocked; and whether the rules vouch for the rest."""
    blocked, vouched = search.blocked(state.indices, where := slice(position, position + 1))
    if state.scoring == "values" and len(free := np.flatnonzero(~blocked)) > _WIDEST_ROW:
        near = search.nearest(state.indices[position], _WIDEST_ROW // 2)
        asked = np.union1d(near, search.rng.choice(free, _WIDEST_ROW // 2, replace=False))
        blocked[0, np.setdiff1d(free, asked)] = True
    row = state.swaps(where, ALL, blocked)[0]
    np.putmask(row, blocked, np.inf)
    return row, vouched


def _sweep(search: Search, state: State) -> State | None:
    """Re-choose each point in turn: far fewer scores than a table for every swap."""
    before = state
    for position in range(search.fixed, len(state.indices)):
        if search.deadline.passed():
            break
        row, goal = scored_row(search, state, position)[0], below(state)
        while row[best := int(row.argmin())] < goal:
            if search.rules.permits(trial := search.swapped(state, position, best)):
                state = state.moved(trial)
                break
            row[best] = np.inf
    return state if state.score < before.score else None


def iterate(search: Search, state: State, steps: int) -> State:
    """Kick and descend for about `steps` tables, passing through slightly worse optima on the way."""
    end = search.steps + steps
    best = current = descend(search, state)
    rises: list[float] = []
    while search.steps < end and len(state.indices) > search.fixed and not search.deadline.passed():
        search.steps += 1
        if (kicked := search.kick(current.indices)) is None:
            continue
        # A quarter of the usual rise to a neighbouring optimum is the yardstick for what is only slightly worse.
        threshold = float(np.median(rises[-_REMEMBERED:])) / 4 if rises else 0.0
        trial = descend(search, current.moved(kicked), hope=current.score + 2 * threshold if rises else np.inf)
        if np.isfinite(trial.score) and below(trial) > current.score:
            rises.append(trial.score - current.score)
        if search.choose(np.array([trial.score]), threshold, current.score) is not None:
            current = trial
        if trial.score < below(best):
            best = trial
    return best
