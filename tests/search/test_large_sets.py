"""The geometry of searches on many candidates, or for many points."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from convexdesign import exact
from convexdesign.search import Plan, Search, representatives
from convexdesign.search._many_points import lloyd_step
from convexdesign.search._staged_search import _fine_stage, _sample_around, usual_sizes


def literal_cells(places, members, count):
    """Halve the members along their widest axis until there are `count` cells, a power of two."""
    if count == 1:
        return [members]
    axis = np.ptp(places[members], axis=0).argmax()
    lower, upper = np.split(members[np.argsort(places[members, axis])], 2)
    return literal_cells(places, lower, count // 2) + literal_cells(places, upper, count // 2)


def test_representatives_are_the_central_members_of_a_balanced_tree(rng):
    places = 5 + rng.random((70, 2)) * [3, 2]
    weights = rng.random(70)
    weights[64:] = 0
    chosen, masses = representatives(places, weights, 8)

    cells = literal_cells(places, np.arange(64), 8)
    for cell, member, mass in zip(cells, chosen, masses, strict=True):
        centre = np.average(places[cell], axis=0, weights=weights[cell])
        assert member == cell[cdist([centre], places[cell]).argmin()]
        assert mass == pytest.approx(weights[cell].sum())


def test_lloyds_step_moves_centres_to_the_means_of_their_cells():
    places = np.array([[0, 0], [1, 2], [2, 1], [9, 9.0]])
    centres = np.array([[0, 1], [8, 8], [50, 50.0]])
    assert lloyd_step(centres, places).tolist() == [[1, 1], [9, 9], [50, 50]]


def test_the_pool_around_a_point_holds_its_very_nearest_and_a_sample_nearby(rng):
    line = np.arange(5000.0)[:, None]
    pools = _sample_around(KDTree(line), np.zeros((100, 1)), rng, usual_sizes(100))
    # Each of 100 points gets 12 candidates, out of those 12 and the 6 that three representatives stand for.
    assert pools.shape == (100, 12)
    assert (pools[:, :4] == np.arange(4)).all()
    assert np.unique(pools[:, 4:]).tolist() == list(range(18))


class TotalPrice(exact.ExactCriterion):
    """Its stand-in has the prices times `stand_in_sign`, so with -1 it proposes the worst designs."""

    def __init__(self, prices, stand_in_sign=1):
        self.prices = prices
        self.size = len(prices)
        self.stand_in_sign = stand_in_sign

    def value(self, indices):
        return self.prices[indices].sum()

    def stand_in(self, indices, target_size, design):
        return TotalPrice(self.stand_in_sign * self.prices[indices])


@pytest.mark.parametrize(("stand_in_sign", "expected"), [(1, [0, 1]), (-1, [4, 5])])
def test_the_fine_stage_keeps_only_what_lowers_the_exact_value(stand_in_sign, expected):
    places = np.arange(10.0)[:, None]
    search = Search.of(TotalPrice(np.arange(10.0), stand_in_sign), exact.Rules(places), 0, None)
    design = _fine_stage(search, places, np.array([4, 5]), 1.0, Plan(2, 1, 1, False), usual_sizes(2))
    assert sorted(design) == expected
