"""The papers' local searches for kriging designs, each against its definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import convexdesign as cd
from convexdesign import exact, heuristics

KERNEL = cd.kernels.Matern(1.5, 0.3)
FIELD = cd.RandomField(KERNEL)


@pytest.mark.parametrize(("method", "least_share"), [("proximity", 1), ("random_proximity", 0.9)])
def test_a_local_descent_ends_where_no_neighbour_is_better(method, least_share, rng):
    points = rng.random((80, 2))
    criterion = exact.IMSE(FIELD, points)
    design = heuristics.exchange(criterion, range(6), near=5, method=method)
    assert design.value < criterion.value(range(6))

    distances = cdist(design.points, points)
    distances[:, design.indices] = np.inf
    neighbours = distances.argsort()[:, :5]
    values = np.take_along_axis(criterion.swap_values(design.indices), neighbours, axis=1)
    assert np.mean(values > design.value) >= least_share


def test_random_starts_follow_the_weights():
    points = cd.grid(100).points
    weights = np.where(points[:, 0] < 0.5, 9, 1)
    criterion = exact.IMSE(FIELD, cd.Measure(points, weights))
    # With no time to search, the result is the start.
    starts = [heuristics.exchange(criterion, 1, rng=seed, time_limit=0).points[0, 0] for seed in range(200)]
    assert np.mean(np.less(starts, 0.5)) == pytest.approx(0.9, abs=0.06)


def test_the_systematic_decrement_leaves_no_better_increment(rng):
    criterion = exact.GeneralizedVariance(cd.RandomField(KERNEL, trend="linear"), rng.random((14, 2)))
    design = heuristics.increment_decrement(criterion, 6, size=3, systematic=True)
    neighbours = [rows for rows in combinations(range(14), 6) if len(set(rows) & set(design.indices)) >= 3]
    assert design.value == pytest.approx(min(criterion.value(rows) for rows in neighbours))
