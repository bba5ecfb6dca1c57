"""`kriging_design` under constraints on the counts."""

from itertools import combinations

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Exponential(0.4)
FIELD = cd.RandomField(KERNEL, trend="constant")
POINTS = np.random.default_rng(5).random((10, 2))
WEST = POINTS[:, 0] < np.median(POINTS[:, 0])
COST = 1 + POINTS[:, 1]


def three_in_the_west(w):
    return [4 * WEST @ w == 3]


@pytest.mark.parametrize("method", ["enumeration", "search", "proof"])
@pytest.mark.parametrize("name", ["imse", "gv", "max_variance"])
def test_a_quota_holds_beside_the_rules(name, method, monkeypatch):
    values = {}
    for design in combinations(range(10), 4):
        rows = list(design)
        if WEST[rows].sum() == 3 and COST[rows].sum() <= 6 and pdist(POINTS[rows]).min() >= 0.15:
            values[design] = literal.score(name, KERNEL, "constant", POINTS[rows], 0, POINTS, np.full(10, 0.1))
    best = min(values.values())

    options = {"cost": COST, "budget": 6, "min_distance": 0.15, "effort": 0.2}
    if method != "enumeration":
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    if method == "proof":
        options["gap"] = 1e-6
    design = cd.kriging_design(FIELD, POINTS, 4, criterion=name, constraints=three_in_the_west, **options)
    assert design.value == pytest.approx(values[tuple(design.indices)])
    assert design.lower_bound <= best + 1e-9
    if method != "search":
        assert design.lower_bound == pytest.approx(best, rel=1e-5)


def test_another_criterion_can_be_limited():
    worst = cd.exact.MaxVariance(FIELD, POINTS)
    free = cd.kriging_design(FIELD, POINTS, 3)
    limit = 0.999 * worst.value(free.indices)
    design = cd.kriging_design(FIELD, POINTS, 3, constraints=worst <= limit)
    assert worst.value(design.indices) <= limit
    assert design.value > free.value


def test_a_quota_is_kept_on_a_set_that_is_searched_in_stages(monkeypatch):
    monkeypatch.setattr(limits.WHOLE_SEARCH_SIZE, 60)
    monkeypatch.setattr(limits.STAND_IN_SIZE, 40)
    cells = cd.grid(12, dim=2).points
    corner = (cells < 0.2).all(axis=1)
    design = cd.kriging_design(FIELD, cells, 5, constraints=lambda w: [5 * corner @ w == 3], effort=0.1)
    assert corner[design.indices].sum() == 3


def test_a_quota_that_cannot_be_met_is_named():
    with pytest.raises(cd.InfeasibleError, match="constraint 0"):
        cd.kriging_design(FIELD, POINTS, 4, constraints=three_in_the_west, allowed=~WEST)


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        (cd.Uniform([0, 0], [1, 1]), {"n": 4}, "constraints need a list"),
        (POINTS, {"n": 4, "refine": True}, "constraints .* refine"),
        (POINTS, {"target_error": 0.5}, "constraints .* need n"),
    ],
)
def test_what_does_not_go_with_constraints_is_named(candidates, options, message):
    with pytest.raises(cd.InputError, match=message):
        cd.kriging_design(FIELD, candidates, constraints=three_in_the_west, **options)
