"""The parts of an annealing: the acceptance rule, the schedules and the offers."""

import numpy as np
import pytest

from convexdesign import exact
from convexdesign.search import Search, annealed, cooling, every
from convexdesign.search._offers import SampledOffer, neighbours_only
from convexdesign.search._schedules import Round, RoundOutcome, adaptive

# Candidate i lies at i on a line, and costs 1 + i^2.
PRICES = 1.0 + np.arange(30) ** 2


def total_price(indices):
    return PRICES[indices].sum()


@pytest.fixture
def search():
    return Search.of(total_price, exact.Rules(np.arange(30)), 0, None)


def test_a_rise_is_accepted_with_the_probability_of_metropolis(search):
    choices = [search.choose(np.array([13.0]), 2.0, 10.0) for _ in range(2000)]
    assert choices.count(0) / 2000 == pytest.approx(np.exp(-3 / 2), abs=0.03)


def test_without_a_threshold_only_the_best_move_is_taken_and_only_if_it_is_no_worse(search):
    scores = np.array([5.0, 3.0, 4.0])
    assert search.choose(scores, 0.0, 3.0) == 1
    assert search.choose(scores, 0.0, 2.9) is None
    assert search.choose(np.array([np.inf]), 1.0, 3.0) is None


def test_the_adaptive_schedule_follows_jin_chen_and_sudjianto(search):
    # The shares of moves that were accepted and that improved, and the factor on the threshold that follows.
    history = [
        (0.05, 0.01, 1 / 0.8),
        (0.5, 0.1, 0.8),
        (0.5, 0.5, 1),
        (0.5, 0, 1 / 0.7),
        (0.9, 0, 0.9),
        (0.5, 0, 0.9),
        (0.05, 0, 1 / 0.7),
    ]
    schedule = adaptive(search.start([1, 3]), len(history) + 1, 6)
    threshold = 0.0025 * total_price([1, 3])
    assert next(schedule) == pytest.approx((threshold, 6))
    for accepted, improved, factor in history:
        threshold *= factor
        assert schedule.send(RoundOutcome(accepted, improved)) == pytest.approx((threshold, 6))


def test_a_cooling_is_geometric_in_units_of_the_median_cheapest_move(search):
    # Each point's cheapest move is to candidate 3, at a cost of 9, 8 and 5.
    rounds = list(cooling(search, search.start([0, 1, 2]), 3, None, (1.0, 0.25)))
    assert [threshold for threshold, _ in rounds] == pytest.approx([8, 4, 2, 0, 0])


def test_a_schedule_is_told_the_shares_of_accepted_and_improving_moves(search):
    outcomes = []

    def two_cold_sweeps():
        outcomes.append((yield Round(0.0, 2)))

    best = annealed(search, search.start([0, 9]), two_cold_sweeps(), every)
    assert best.indices.tolist() == [0, 1]
    assert outcomes == [(0.25, 0.25)]
    assert search.steps == 2


def test_neighbours_are_offered_unless_they_are_in_the_design(search):
    offer = neighbours_only(search, search.start([11, 10]), 1)
    assert offer.candidates.tolist() == [6, 7, 8, 9, 12, 13, 14]
    assert offer.scores == pytest.approx(PRICES[11] + PRICES[offer.candidates])


@pytest.mark.parametrize(("pool_factor", "expected"), [(1, {28}), (3, {26, 27, 28})])
def test_a_sampled_neighbour_comes_from_the_pool_of_the_nearest(search, pool_factor, expected):
    offer = SampledOffer(near=1, far=0, pool_factor=pool_factor)
    state = search.start([29])
    assert {offer(search, state, 0).candidates[0] for _ in range(30)} == expected


def test_far_candidates_are_drawn_by_the_odds_and_the_best_is_offered(search):
    state = search.start([29])
    state.odds = lambda position: np.isin(np.arange(30), [5, 20]).astype(float)
    offer = SampledOffer(near=2, far=2)(search, state, 0)
    assert offer.candidates.tolist() == [5]
    assert offer.scores.tolist() == [PRICES[5]]
