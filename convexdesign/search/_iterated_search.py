"""Iterated local search: perturb a local optimum at random, descend again, and decide whether to go on from there.

The new optimum is accepted by the rule of `Search.choose`, so the chain can pass through slightly worse optima. Its
threshold needs no schedule: it follows the usual rise from one optimum to the next.
"""

import numpy as np

from .._support.checks import Array
from .._support.linalg import row_squares, smallest
from ._descent import descend
from ._search import Search
from ._state import State, score_to_beat

# Only so many of the latest rises between optima set the threshold, so that it follows the chain.
_REMEMBERED_RISES = 50

# An optimum is only slightly worse if it is higher by about this share of the usual rise.
_THRESHOLD_SHARE = 0.25

# Tries at a perturbation, for rules that cannot say beforehand which are permitted.
_PERTURBATION_TRIES = 20

# The share of the perturbations that shift a cluster of points. The others send one or two points anywhere.
_CLUSTER_SHARE = 0.35

# The fewest and the most points in such a cluster.
_CLUSTER_SIZES = (2, 8)

# A point of a cluster goes to one of the candidates nearest to it. Their number is a random share, in this range, of
# the candidates per design point, so that it stays in its own part of the region.
_REACH_SHARES = (0.1, 0.6)

# The least such number, which leaves a choice where candidates are few.
_LEAST_REACH = 6


def iterated_search(search: Search, state: State, steps: int) -> State:
    """The best local optimum that a chain of perturbations and descents visits in about `steps` tables of swaps."""
    last_step = search.steps + steps
    current = descend(search, state)
    best = current
    rises: list[float] = []

    while search.steps < last_step and len(state.indices) > search.fixed and not search.deadline.passed():
        search.steps += 1
        perturbed = _permitted_perturbation(search, current.indices)
        if perturbed is None:
            continue

        if rises:
            threshold = _THRESHOLD_SHARE * float(np.median(rises[-_REMEMBERED_RISES:]))
            # A descent that is stuck above this is unlikely to be accepted, so it may skip the long swaps.
            hope = current.score + 2 * threshold
        else:
            threshold = 0.0
            hope = np.inf
        trial = descend(search, current.moved(perturbed), hope=hope)

        # A return to the same optimum is no rise.
        if np.isfinite(trial.score) and score_to_beat(trial) > current.score:
            rises.append(trial.score - current.score)
        if search.choose(np.array([trial.score]), threshold, current.score) is not None:
            current = trial
        if trial.score < score_to_beat(best):
            best = trial
    return best


def _permitted_perturbation(search: Search, design: Array) -> Array | None:
    """A permitted random change that descent is unlikely to undo, if one is found."""
    tries = _PERTURBATION_TRIES
    if search.refusals < np.inf:
        # These rules are slow to ask.
        tries = 1

    for _ in range(tries):
        if search.rules.site_coordinates is not None and search.rng.random() < _CLUSTER_SHARE:
            perturbed = _shift_a_cluster(search, design, search.rules.site_coordinates)
        else:
            perturbed = _scatter_a_few(search, design)
        if search.wider is not None:
            perturbed = search.wider.perturbed(search, perturbed)
        if search.rules.permits(perturbed):
            return perturbed
    return None


def _shift_a_cluster(search: Search, design: Array, places: Array) -> Array:
    """A copy of the design in which a random point and its neighbours have each gone a short way."""
    rng = search.rng
    movable = np.arange(search.fixed, len(design))
    points = places[design[movable]]
    centre = points[rng.integers(len(points))]
    size = int(rng.integers(*_CLUSTER_SIZES, endpoint=True))
    cluster = movable[smallest(row_squares(points - centre), size)]

    candidates_per_point = search.usable.sum() / len(design)
    reach = max(_LEAST_REACH, int(candidates_per_point * rng.uniform(*_REACH_SHARES)))

    design = design.copy()
    for position in cluster:
        is_substitute = search.substitutes(design, position)
        near = search.nearest(design[position], reach)
        _swap_at_random(design, position, near[is_substitute[near]], rng)
    return design


def _scatter_a_few(search: Search, design: Array) -> Array:
    """A copy of the design in which one or two random points have gone anywhere."""
    rng = search.rng
    shuffled = rng.permutation(np.arange(search.fixed, len(design)))
    count = rng.integers(1, 2, endpoint=True)

    design = design.copy()
    for position in shuffled[:count]:
        options = np.flatnonzero(search.substitutes(design, position))
        _swap_at_random(design, position, options, rng)
    return design


def _swap_at_random(design: Array, position: int, options: Array, rng: np.random.Generator) -> None:
    """Write one of the options into the design, if there is any."""
    if len(options) > 0:
        design[position] = options[rng.integers(len(options))]
