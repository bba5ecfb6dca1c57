"""A first design that keeps every rule.

The linear rules come first, and for those a design is found whenever there is one. From there, moves that keep the
linear rules mend the others: by a search on the criteria that have ceilings, and else at random.
"""

from contextlib import suppress

import numpy as np

from .._support.checks import Array
from .._support.runtime import Deadline
from ..convex import support_of
from ..errors import InfeasibleError
from ._apportion import apportion
from ._criterion import ExactCriterion
from ._iterated_search import iterated_search
from ._plans import is_dense
from ._search import Search
from ._setup import search_for
from ._state import ALL, swapped
from .criteria._by_values import ByValues
from .criteria._combinations import Maximum, Sum
from .rules._constrained import Constrained
from .rules._nonlinear import Ceiling, is_measured, violation_of
from .rules._rule_set import NOTHING

# Random moves towards the rules that are not linear, before a first design is given up.
_RANDOM_MOVES = 600

# A rule that only says yes or no gives those moves no direction, but is quick to ask. It gets this many times more.
_BLIND_FACTOR = 30

# Rounds of the search for a design below the ceilings, and the tables of swaps in each.
_CEILING_ROUNDS = 10
_STEPS_PER_ROUND = 30


def first_design(search: Search, n: int, weights: Array | None = None, base: Array = NOTHING) -> Array:
    """A permitted design of n runs, near the (N,) weights if there are any; or an `InfeasibleError` with the reason.

    It holds the `base` unless mending has to move that.
    """
    rules = search.rules
    if weights is not None:
        rounded = np.repeat(np.arange(rules.size), apportion(weights, n))
        if rules.permits(rounded):
            return rounded
    if not isinstance(rules, Constrained):
        if weights is None:
            return rules.random_design(n, search.rng, base)
        rules = Constrained(n, [], [rules])

    if weights is None:
        design = rules.random_design(n, search.rng, base)
    else:
        design = rules.nearest_design(n * weights, search.deadline)
    if rules.permits(design):
        return design
    return _mended(search, rules, design, weights)


def _mended(search: Search, rules: Constrained, design: Array, weights: Array | None) -> Array:
    """A permitted design, from one that keeps the linear rules."""
    if not rules.sites.permits(design):
        # Rules of the user's own may know how to build a design.
        with suppress(InfeasibleError):
            own = rules.sites.random_design(rules.n, search.rng)
            if rules.counts.permits(own):
                design = own

    ceilings = [rule for rule in rules.others if isinstance(rule, Ceiling)]
    if ceilings:
        design = _below_ceilings(search, rules, ceilings, design)
    design = _random_walk(rules, design, weights, search.rng)
    if rules.permits(design):
        return design

    finding = f"No design of {rules.n} whole runs was found that keeps {rules.first_broken(design)}."
    broken = [ceiling for ceiling in ceilings if not ceiling.permits(design)]
    if broken:
        finding += f" The nearest has {broken[0].criterion.traits.name} at {broken[0].criterion.value(design):.6g}."
    raise InfeasibleError(f"{finding} Change n, loosen it, or give a start.")


def _below_ceilings(search: Search, rules: Constrained, ceilings: list[Ceiling], design: Array) -> Array:
    """The design that a search under the linear rules alone finds for the largest excess over a ceiling."""
    excesses: list[ExactCriterion] = []
    for ceiling in ceilings:
        scale = ceiling.criterion.tolerance_scale(design)
        if not 0 < scale < np.inf:
            scale = abs(ceiling.limit) or 1.0
        excesses.append(Sum([ceiling.criterion], [1 / scale], -ceiling.limit / scale))
    worst: ExactCriterion = ByValues(Maximum(excesses))
    if is_dense(worst):
        worst = Maximum(excesses).calibrated(design).search_guides()[-1]

    linear = Constrained(rules.n, rules.stated, [rules.sites])
    # The first design is finished whatever the time.
    mending = search_for(worst, linear, rules.n, search.rng, Deadline())
    state = worst.search_state(design)
    for _ in range(_CEILING_ROUNDS):
        if all(ceiling.permits(state.indices) for ceiling in ceilings):
            break
        state = iterated_search(mending, state, int(_STEPS_PER_ROUND / np.sqrt(worst.traits.table_cost)))
    return state.indices


def _violation(rules: Constrained, design: Array) -> float:
    return sum(violation_of(rule, design) for rule in rules.others)


def _random_walk(rules: Constrained, design: Array, weights: Array | None, rng: np.random.Generator) -> Array:
    """Where random moves end that keep the linear rules, and break the others no more than before."""
    favoured = np.arange(rules.size) if weights is None else support_of(weights)
    moves = _RANDOM_MOVES
    if not any(map(is_measured, rules.others)):
        moves *= _BLIND_FACTOR

    violation = _violation(rules, design)
    for move in range(moves):
        if violation == 0:
            break
        candidate = int(rng.choice(favoured if move % 2 else rules.size))
        trial = _moved_within_rows(rules, design, int(rng.integers(rules.n)), candidate, rng)
        if trial is None:
            continue
        trial_violation = _violation(rules, trial)
        if trial_violation <= violation:
            design = trial
            violation = trial_violation
    return design


def _moved_within_rows(
    rules: Constrained, design: Array, position: int, candidate: int, rng: np.random.Generator
) -> Array | None:
    """The design after one swap, and a second one if the linear rules need that; None if none mends them."""
    trial = swapped(design, position, candidate)
    if rules.counts.permits(trial):
        return trial
    blocked = rules.counts.blocked_swaps(trial, ALL, ALL)
    blocked[position] = True
    second_swaps = np.argwhere(~blocked)
    if len(second_swaps) == 0:
        return None
    second_position, second_candidate = rng.choice(second_swaps)
    trial = swapped(trial, second_position, second_candidate)
    return trial if rules.counts.permits(trial) else None
