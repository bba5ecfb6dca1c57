"""The best of all designs of a small problem, with a proof.

A design is a *prefix* of n - 1 points and a last one, in increasing order of the new indices. One *step* takes a
prefix and scores all its last points at once, by an update formula.

Such scores are rounded, so each comes with a lower and an upper limit, and they only rule designs out. The *leader* is
a permitted design with the least upper limit, and that limit, less a tie, is the *ceiling*. Every design whose lower
limit is under the ceiling is a *rival*. Exact values decide between the leader and its rivals.
"""

from collections.abc import Iterable
from itertools import combinations, combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.linalg import smallest
from .._support.runtime import Deadline
from ._criterion import ExactCriterion, value_floor
from ._state import State
from ._values import value_of
from .rules._rule_set import RuleSet

# A design that could be better by no more than this share of the score's scale is as good.
TIE = 1e-9

# A criterion with dear tables has dearer values too, but less so: at most this many steps each.
_DEAREST_VALUE = 4

# Exact values that a proof may take: a few seconds.
_MOST_VALUES = 10_000

# The same limit for large targets, whose values cost more, in target points times sites.
_MOST_VALUE_WORK = 1e8

# Exact values that are spent on the likeliest rivals where they are too many for a proof.
_VALUES_WITHOUT_PROOF = 100


class _Doubts(NamedTuple):
    """The designs with one prefix that were not ruled out when they were scored."""

    prefix: Array
    last_points: Array
    scores: Array
    lower_limits: Array


class _Screening(NamedTuple):
    """What the scores of all designs leave to be decided."""

    leader: Array | None
    ceiling: float
    doubts: list[_Doubts]


def best_of_all(
    criterion: ExactCriterion, rules: RuleSet, base: Array, n: int, limit: int, deadline: Deadline
) -> tuple[Array | None, float | None]:
    """The best completion of `base` to n points, if `limit` steps can score them all; and a bound on all of them.

    The bound is the least of the exact values, each lowered by its own rounding. It is None if some rivals were not
    compared, and the design is then only the best that was seen.
    """
    free = np.flatnonzero(rules.open_additions(base))
    missing = n - len(base)
    # Multisets of m among f candidates are as many as sets of m among f + m - 1.
    choices = len(free) + missing - 1 if rules.allows_repeats else len(free)
    if len(free) == 0 or choices < missing:
        return None, None
    steps = comb(choices - 1, missing - 1)
    if steps > limit:
        return None, None

    base_state = criterion.search_state(base)
    # Without an update formula every design is a step, and C(f, m) = C(f - 1, m - 1) f / m.
    value_cost = min(np.sqrt(criterion.traits.table_cost), _DEAREST_VALUE)
    if base_state.scoring == "values" and value_cost * steps * choices / missing > limit:
        return None, None

    screening = _screen(base_state, rules, base, free, missing, deadline)
    if screening is None:
        return None, None
    most_values = int(min(_MOST_VALUES, _MOST_VALUE_WORK / (n * criterion.traits.target_size)))
    rivals, complete = _rivals(screening, most_values)
    return _decide_by_values(criterion, rules, screening.leader, rivals, complete, deadline)


def _screen(
    base_state: State, rules: RuleSet, base: Array, free: Array, missing: int, deadline: Deadline
) -> _Screening | None:
    """Score every way to add `missing` of the `free` candidates to the base. None if the time runs out."""
    leader = None
    ceiling = np.inf
    doubts = []
    prefixes: Iterable[tuple[int, ...]]
    if rules.allows_repeats:
        prefixes = combinations_with_replacement(free.tolist(), missing - 1)
    else:
        # The last free candidate can only be a last point.
        prefixes = combinations(free[:-1].tolist(), missing - 1)
    for added in prefixes:
        if deadline.passed():
            return None
        prefix = np.array([*base, *added], np.intp)
        last_points = np.flatnonzero(rules.open_additions(prefix))
        if added:
            last_points = last_points[last_points >= added[-1]]
        if len(last_points) == 0:
            continue

        state = base_state.moved(prefix)
        scores, lower_limits, upper_limits = state.addition_limits(last_points)
        if lower_limits.min() >= ceiling:
            continue

        # `open_additions` may be wider than the rules, so the new leader is the best one that they permit.
        contender_count = int(np.count_nonzero(upper_limits < ceiling))
        refused = np.zeros(len(last_points), bool)
        for slot in smallest(upper_limits, contender_count):
            design = np.append(prefix, last_points[slot])
            if rules.permits(design):
                leader = design
                ceiling = upper_limits[slot] - _tie_margin(state.moved(design))
                break
            refused[slot] = True

        in_doubt = (lower_limits < ceiling) & ~refused
        if in_doubt.any():
            doubts.append(_Doubts(prefix, last_points[in_doubt], scores[in_doubt], lower_limits[in_doubt]))
    return _Screening(leader, ceiling, doubts)


def _tie_margin(state: State) -> float:
    """By how much another design's score must be able to undercut this one's to be a rival."""
    scale = state.scale
    if np.isfinite(scale):
        return TIE * scale
    return 0.0


def _rivals(screening: _Screening, most: int) -> tuple[list[Array], bool]:
    """The rivals in the order of their scores, and whether these are all. Of over `most`, only a few are listed."""
    doubts = screening.doubts
    if not doubts:
        return [], True
    counts = [len(group.last_points) for group in doubts]
    group_numbers = np.repeat(np.arange(len(doubts)), counts)
    last_points = np.concatenate([group.last_points for group in doubts])
    scores = np.concatenate([group.scores for group in doubts])
    lower_limits = np.concatenate([group.lower_limits for group in doubts])

    # The ceiling has fallen since the earlier doubts were noted.
    slots = np.flatnonzero(lower_limits < screening.ceiling)
    slots = slots[np.argsort(scores[slots], kind="stable")]
    complete = len(slots) <= most
    if not complete:
        slots = slots[:_VALUES_WITHOUT_PROOF]

    rivals = []
    for slot in slots:
        prefix = doubts[group_numbers[slot]].prefix
        rivals.append(np.append(prefix, last_points[slot]))
    return rivals, complete


def _decide_by_values(
    criterion: ExactCriterion,
    rules: RuleSet,
    leader: Array | None,
    rivals: list[Array],
    complete: bool,
    deadline: Deadline,
) -> tuple[Array | None, float | None]:
    """The best permitted design by its exact value; and a bound, if the rivals are `complete` and all were seen."""
    best_value = np.inf
    bound = np.inf
    if leader is not None:
        best_value = value_of(criterion, leader)
        bound = value_floor(criterion, leader, best_value)

    for rival in rivals:
        if not rules.permits(rival):
            continue
        if deadline.passed():
            return leader, None
        value = value_of(criterion, rival)
        if value < best_value:
            leader = rival
            best_value = value
        if complete:
            bound = min(bound, value_floor(criterion, rival, value))

    if best_value == np.inf:
        return None, None
    if not complete:
        return leader, None
    return leader, bound
