"""A check for one's own exact-design criterion."""

from typing import Any

import numpy as np

from .._checks import Seed, as_count, as_rng
from ..errors import InputError
from ._base import ALL, as_exact
from ._rules import default_rules

_AGREEMENT = 1e-4  # Relative: update formulas lose digits, and a search recomputes what they propose.
_SAMPLED = 12  # Candidates whose moves are recomputed.


def check(criterion: Any, n: int, *, rng: Seed = 0) -> None:
    """Raise `InputError` unless the criterion's members agree with its `value` around a random design of n points.

    It checks that the order of the indices does not matter, `swap_values`, the `State` with its moves, and
    `bound_for`. The criterion must have a `size`.
    """
    exact, generator = as_exact(criterion), as_rng(rng)
    rules = default_rules(exact)
    design = rules.random_design(as_count(n, "n"), generator)
    state, name = exact.search_state(design), exact.traits.name
    if not np.isfinite(value := exact.value(design)):
        raise InputError(f"{name} is {value} for a random design of {n} points; check it with more.")
    others = generator.permutation(np.flatnonzero(rules.open_additions(design)))[:_SAMPLED]
    swapped = [np.where(np.arange(n) == j, x, design) for j in range(n) for x in others]
    values, open_row = np.array([exact.value(one) for one in swapped]), np.zeros((1, len(others)), bool)
    scores = np.array([exact.search_state(one).score for one in swapped])
    table = state.swaps(ALL, others, np.zeros((n, len(others)), bool))
    added = [exact.search_state(np.append(design, x)).score for x in others]
    bound, ranked = exact.bound_for(n, rules, None), scores[np.argsort(values)]
    claims = {
        "depends on the order of the indices": (exact.value(design[::-1]), value),
        "has swap_values that differ from its values": (
            np.asarray(exact.swap_values(design))[:, others].ravel(),
            values,
        ),
        "has a score that orders designs unlike its value": (ranked, np.sort(scores)),
        "has a state whose moves change the score wrongly": ([state.moved(one).score for one in swapped], scores),
        "has a state whose rows of swaps are wrong": (
            np.concatenate([state.swaps(slice(j, j + 1), others, open_row)[0] for j in range(n)]),
            scores,
        ),
        "has a state whose table misses a row's best swap": (
            table.min(axis=1, initial=state.score),
            scores.reshape(n, -1).min(axis=1, initial=state.score),
        ),
        "has a state whose additions are wrong": (state.additions(others), added),
        "has a bound above a value": (min(values.min(initial=value), value if bound is None else bound), bound),
    }
    for fault, (found, expected) in claims.items():
        finite = np.isfinite(expected := np.asarray(expected, float))
        room = _AGREEMENT * np.abs(expected[finite]).max(initial=0)
        if not np.allclose(np.asarray(found)[finite], expected[finite], 0, room):
            raise InputError(f"{name} {fault}; correct it, or leave that shortcut out.")
