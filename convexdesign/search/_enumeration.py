"""The best of all designs of a small problem."""

from itertools import combinations
from math import comb

import numpy as np

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline
from ._criterion import ExactCriterion, value_floor, value_of
from .rules._rule_set import RuleSet

TIE = 1e-9  # A design that could be better by no more than this share of the score's scale is as good.
_MOST_VALUES = 10_000  # Exact values that a proof may take: a few seconds.
_VALUE_WORK = 1e8  # The same limit for large targets, in target points times sites.
_FEW_VALUES = 100  # Exact values that are spent where no proof is in reach.


def best_of_all(
    criterion: ExactCriterion, rules: RuleSet, base: Array, n: int, limit: int, deadline: Deadline
) -> tuple[Array | None, float | None]:
    """The best completion of `base` to n points, if `limit` steps can score them all; and a bound on all of them.

    Scores only rule designs out. Those that their rounding leaves in doubt are compared by their values. The bound is
    the least of those values, each lowered by its own rounding. It is None if some designs were not compared.
    """
    free, more = np.flatnonzero(rules.open_additions(base)), n - len(base)
    if len(free) < more or (steps := comb(len(free) - 1, more - 1)) > limit:
        return None, None
    if (first := criterion.search_state(base)).scoring == "values" and steps * len(free) / more > limit:
        return None, None
    leader, ceiling, open_cases = None, np.inf, []
    for some in combinations(free[:-1].tolist(), more - 1):
        if deadline.passed():
            return None, None
        columns = np.flatnonzero(rules.open_additions(design := np.array([*base, *some], np.intp)))
        if not len(columns := columns[columns > (some[-1] if some else -1)]):
            continue
        state = first.moved(design)
        scores, lows, highs = state._bracketed_additions(columns)
        if lows.min() >= ceiling:
            continue
        for slot in smallest(highs, int(np.count_nonzero(highs < ceiling))):
            if rules.permits(trial := np.append(design, columns[slot])):
                scale = state.moved(trial).scale
                leader, ceiling = trial, highs[slot] - (TIE * scale if np.isfinite(scale) else 0.0)
                break
        if (doubtful := lows < ceiling).any():
            open_cases.append((design, columns[doubtful], scores[doubtful], lows[doubtful]))
    most = int(min(_MOST_VALUES, _VALUE_WORK / (n * criterion.traits.target_size)))
    rivals, complete = _rivals(open_cases, ceiling, most)
    best = np.inf
    bound = np.inf
    if leader is not None:
        best = value_of(criterion, leader)
        bound = value_floor(criterion, leader, best)
    for trial in filter(rules.permits, rivals):
        if deadline.passed():
            return leader, None
        value = value_of(criterion, trial)
        if value < best:
            leader = trial
            best = value
        if complete:
            bound = min(bound, value_floor(criterion, trial, value))
    if best == np.inf:
        return None, None
    return leader, bound if complete else None


def _rivals(cases: list[tuple[Array, Array, Array, Array]], ceiling: float, most: int) -> tuple[list[Array], bool]:
    """The designs that may lie below the ceiling, or only the likeliest if they are too many; and whether all."""
    if not cases:
        return [], True
    designs, *parts = zip(*cases, strict=True)
    owners = np.repeat(np.arange(len(designs)), [len(columns) for columns in parts[0]])
    columns, scores, lows = map(np.concatenate, parts)
    slots = np.flatnonzero(lows < ceiling)
    complete = len(slots) <= most
    slots = slots[np.argsort(scores[slots], kind="stable")[: None if complete else _FEW_VALUES]]
    return [np.append(designs[owners[slot]], columns[slot]) for slot in slots], complete
