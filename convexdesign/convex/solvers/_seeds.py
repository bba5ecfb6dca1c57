"""First weights on the simplex. They use few candidates, because a step costs more the larger the support is."""

import numpy as np

from ..._support.checks import Array
from ...criteria import Criterion
from ...errors import SolverError

# A criterion that names no candidates to start from gets this many, evenly spaced in the list.
_DEFAULT_SEEDS = 50

# Weights of a given start below this share of the largest are dropped, to keep its support small.
_NEGLIGIBLE_START_WEIGHT = 1e-7


def seed_weights(criterion: Criterion, size: int, default_count: int) -> Array:
    """Equal weights on the criterion's seed candidates, or if it names none, on `default_count` evenly spaced ones."""
    seeds = criterion.seed_candidates()
    if seeds is None:
        seeds = np.unique(np.linspace(0, size - 1, default_count).astype(np.intp))
    return np.bincount(seeds, minlength=size) / len(seeds)


def starting_weights(objective: Criterion, size: int, start: Array | None) -> Array:
    """Weights on the simplex with a finite value: near the user's `start` if possible, and on few candidates."""
    seeded = seed_weights(objective, size, _DEFAULT_SEEDS)
    guesses = []
    if start is not None and start.max() > 0:
        given = np.where(start > _NEGLIGIBLE_START_WEIGHT * start.max(), start, 0.0)
        given /= given.sum()
        guesses.append(given)
        # A singular start becomes regular with a little weight on the seeds.
        guesses.append(0.99 * given + 0.01 * seeded)
    guesses.append(seeded)
    guesses.append(np.full(size, 1 / size))

    for guess in guesses:
        if np.isfinite(objective.value(guess)):
            return guess
    raise SolverError(f"{objective!r} is infinite at equal weights, so there is no start. Use solver='CLARABEL'.")
