"""A mask, a spacing and a budget together, against their definition."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd


def test_rules_match_their_definition(rng):
    points = rng.integers(0, 6, (25, 2))
    cost = rng.random(25)
    allowed = rng.random(25) < 0.8
    existing = [[2, 2]]
    rules = cd.exact.Rules(points, existing=existing, allowed=allowed, min_distance=2, cost=cost, budget=1.6)

    def is_legal(design):
        distances = pdist(np.vstack([points[design], existing]))
        return allowed[design].all() and distances.min() >= 2 and cost[design].sum() <= 1.6

    design = rules.random_design(3, rng)
    blocked = rules.blocked_swaps(design, slice(None), slice(None))
    for position, candidate in np.ndindex(3, 25):
        trial = design.copy()
        trial[position] = candidate
        assert rules.permits(trial) == is_legal(trial)
        assert blocked[position, candidate] == (not is_legal(trial) or candidate in design)


def test_a_start_that_leaves_no_room_is_no_proof_of_infeasibility():
    line = np.arange(5.0)
    design = cd.mmd_design(None, line, 3, min_distance=2, start=[1])
    assert design.indices.tolist() == [0, 2, 4]

    # An increment must keep its start, so there the same rules leave no design.
    criterion = cd.exact.IMSE(cd.RandomField(cd.kernels.Exponential(0.3)), line)
    with pytest.raises(cd.InfeasibleError, match="include the 1 given"):
        cd.heuristics.increment(criterion, [1], 2, rules=cd.exact.Rules(line, min_distance=2))


def test_a_budget_reserves_only_sites_that_keep_the_spacing():
    rules = cd.exact.Rules([0, 0.1, 1, 2, 3], min_distance=0.5, cost=[1, 1, 2, 2, 3], budget=5)
    # The last site would leave enough for the second, but that is too close to the first.
    assert rules.open_additions(np.array([0]), later=1).tolist() == [False, False, True, True, False]
