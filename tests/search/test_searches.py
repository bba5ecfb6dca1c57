"""The public searches, against brute force."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, heuristics

FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.4), trend="constant")
KINDS = [exact.IMSE, exact.GeneralizedVariance, exact.MaxVariance]
SHORT_ANNEALING = partial(heuristics.anneal, rounds=25, sweeps=3, near=2, far=2)
SEARCHES = {
    "exchange": partial(heuristics.exchange, steps=150),
    "proximity": SHORT_ANNEALING,
    "random": partial(SHORT_ANNEALING, method="random_proximity"),
    "increments": partial(heuristics.increment_decrement, rounds=25),
}


@pytest.mark.parametrize("ruled", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_search_matches_brute_force(kind, ruled, rng):
    points = rng.random((14, 2))
    criterion = kind(FIELD, points)
    if ruled:
        rules = exact.Rules(points, min_distance=0.2, cost=rng.random(14), budget=2, allowed=np.arange(14) > 0)
    else:
        rules = exact.Rules(points)
    permitted = filter(rules.permits, combinations(range(14), 4))
    best = min(map(criterion.value, permitted))

    for name, search in SEARCHES.items():
        design = search(criterion, 4, rules=rules)
        assert rules.permits(design)
        assert design.value == pytest.approx(best), name


@pytest.mark.parametrize("name", SEARCHES)
def test_a_users_criterion_needs_only_a_value(name, rng):
    prices = rng.normal(size=(9, 9))

    def total(indices):
        return prices[np.ix_(indices, indices)].sum()

    best = min(map(total, combinations(range(9), 3)))
    design = SEARCHES[name](total, 3, rules=exact.Rules(np.arange(9)))
    assert design.value == pytest.approx(best)


def test_descent_ends_where_no_swap_helps(rng):
    criterion = exact.IMSE(FIELD, rng.random((400, 2)))
    design = heuristics.exchange(criterion, np.arange(8))
    swap_values = np.delete(criterion.swap_values(design), design.indices, axis=1)
    assert swap_values.min() >= design.value * (1 - 1e-9)
    assert heuristics.anneal(criterion, design, rounds=2).value <= design.value


def test_exchange_makes_the_best_swap_each_time(rng):
    criterion = exact.IMSE(FIELD, rng.random((25, 2)))
    indices = np.arange(5)
    while True:
        table = criterion.swap_values(indices)
        table[:, indices] = np.inf
        if table.min() >= criterion.value(indices):
            break
        position, candidate = np.unravel_index(table.argmin(), table.shape)
        indices[position] = candidate
    assert heuristics.exchange(criterion, np.arange(5)).indices.tolist() == indices.tolist()


def test_a_local_descent_stops_at_a_ridge_that_a_whole_one_crosses():
    heights = np.array([5, 4, 3, 2, 9, 9, 0.0])
    rules = exact.Rules(np.arange(7) ** 0.9)

    def height(indices):
        return heights[indices].sum()

    assert heuristics.exchange(height, [0], rules=rules, near=2).indices.tolist() == [3]
    assert heuristics.exchange(height, [0], rules=rules).indices.tolist() == [6]


def test_refusals():
    criterion = exact.IMSE(FIELD, cd.grid(5))
    for start, message in [([0, 0], "repeats a site"), ([0, 7], "0 to 4"), (6, "only 5"), ([0.5], "integer")]:
        with pytest.raises(cd.InputError, match=message):
            heuristics.exchange(criterion, start)
    with pytest.raises(cd.InputError, match="NaN"):
        heuristics.exchange(lambda indices: np.nan, 2, rules=exact.Rules(np.arange(5)))
