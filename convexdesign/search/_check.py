"""A check for one's own exact-design criterion."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._support.checks import Array, Seed, as_count, as_rng
from ..errors import InputError
from ._criterion import ALL, ExactCriterion, as_exact, as_value, value_of
from .rules._rules import Rules, default_rules

_AGREEMENT = 1e-4  # Relative: update formulas lose digits, and a search recomputes what they propose.
_SAMPLED = 12  # Candidates whose moves are recomputed.
_DESCENT = 20  # Swaps towards a good design, against which a bound is held.


def check(criterion: Any, n: int, *, rng: Seed = 0) -> None:
    """Raise `InputError` unless the criterion's members agree with its `value` around a random design of n points.

    It checks that the order of the indices does not matter, `swap_values`, the `State` with its moves, the guides,
    the stand-in, `minorant` and `bound_for`. The criterion must have a `size`.
    """
    exact, generator = as_exact(criterion), as_rng(rng)
    rules, name = default_rules(exact), exact.traits.name
    design = rules.random_design(as_count(n, "n"), generator)
    value = as_value(exact.value(design), name)
    if not np.isfinite(value):
        raise InputError(f"{name} is {value} for a random design of {n} points; check it with more.")
    others = generator.permutation(np.flatnonzero(rules.open_additions(design)))[:_SAMPLED]
    for fault, *sides in _comparisons(exact, rules, design, others):
        found, expected = (np.asarray(side, float) for side in sides)
        room = _AGREEMENT * np.abs(expected[finite := np.isfinite(expected)]).max(initial=0)
        if found.shape != expected.shape or not np.allclose(found[finite], expected[finite], 0, room):
            raise InputError(f"{name} {fault}; correct it, or leave that shortcut out.")


def _comparisons(exact: ExactCriterion, rules: Rules, design: Array, others: Array) -> Iterator[tuple[str, Any, Any]]:
    """Each claim, what the criterion says, and what follows from its values."""
    n, state, value = len(design), exact.search_state(design), value_of(exact, design)
    swapped = [np.where(np.arange(n) == j, x, design) for j in range(n) for x in others]
    values = np.reshape([value_of(exact, one) for one in swapped], (n, -1))
    scores = np.reshape([exact.search_state(one).score for one in swapped], (n, -1))
    yield "depends on the order of the indices", value_of(exact, design[::-1]), value
    yield "has swap_values of the wrong shape", np.shape(table := exact.swap_values(design)), (n, exact.size)
    yield "has swap_values that differ from its values", np.asarray(table)[:, others], values
    yield (
        "has a score that orders designs unlike its value",
        scores.ravel()[np.argsort(values, None)],
        np.sort(scores, None),
    )
    yield "has a state with an unknown scoring", state.scoring in ("values", "rows", "table", "columns"), True
    yield (
        "has a state whose moves change the score wrongly",
        [state.moved(one).score for one in swapped],
        scores.ravel(),
    )
    free = np.zeros(scores.shape, bool)
    rows = [state.swaps(slice(j, j + 1), others, free[:1]) for j in range(n)]
    yield "has a state whose rows of swaps are wrong", np.vstack(rows), scores
    best = [one.min(axis=1, initial=state.score) for one in (state.swaps(ALL, others, free), scores)]
    yield "has a state whose table misses a row's best swap", best[0], best[1]
    added = [exact.search_state(np.append(design, x)).score for x in others]
    yield "has a state whose additions are wrong", state.additions(others), added
    if (odds := state.odds(0)) is not None:
        yield "has a state whose odds are not N numbers of 0 or more", np.minimum(odds, 0), np.zeros(exact.size)
    last = exact.search_guides()[-1].search_state(design).score
    yield "has search_guides that do not end with itself", last, state.score
    if (part := exact.stand_in(some := np.r_[design, others], exact.traits.target_size, design)) is not None:
        yield "has a stand_in of another size", part.size, len(some)
        yield "has a stand_in that differs on its whole target", part.search_state(np.arange(n)).score, state.score
    if (below := exact.minorant(design[:1], rest := np.r_[design[1:], others], n - 1) if n > 1 else None) is not None:
        lows = [below.value(1.0 * np.isin(rest, one)) for one in swapped[len(others) :]]
        yield "has a minorant above its values", np.maximum(lows, values[1:].ravel()), values[1:].ravel()
    if (bound := exact.bound_for(n, rules, None)) is not None:
        bound = as_value(bound, "bound_for")
        for _ in range(_DESCENT):
            table = np.where(rules.blocked_swaps(design, ALL, ALL), np.inf, exact.swap_values(design))  # type: ignore[arg-type]
            row, column = np.unravel_index(table.argmin(), table.shape)
            design = np.where(np.arange(n) == row, column, design) if table.min() < exact.value(design) else design
        yield "has a bound above a value", min(value_of(exact, design), bound), bound
