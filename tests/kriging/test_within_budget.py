"""The best design of any size within a budget, against all designs."""

from itertools import combinations, combinations_with_replacement

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging import _within_budget

KERNEL = kernels.Exponential(0.5)
FIELD = cd.RandomField(KERNEL, trend="constant", noise=0.02)
# Five cheap candidates huddle in a corner.
POINTS = np.random.default_rng(1).random((9, 2)) * np.repeat([0.1, 1], [5, 4])[:, None]
COST = np.array([1, 1.1, 0.9, 1.2, 1, 2, 2.4, 1.8, 2.2])
TARGET = np.vstack([POINTS, cd.grid(3, dim=2).points])


def best_of_any_size(name, budget, spacing=0.0, choose=combinations):
    weights = np.full(len(TARGET), 1 / len(TARGET))
    values = {}
    for n in range(1, int(budget / COST.min()) + 1):
        for design in choose(range(9), n):
            rows = list(design)
            if COST[rows].sum() <= budget and pdist(POINTS[rows]).min(initial=np.inf) >= spacing:
                values[design] = literal.score(name, KERNEL, "constant", POINTS[rows], 0.02, TARGET, weights)
    return min(values.values()), max(map(len, values))


@pytest.mark.parametrize("method", ["enumeration", "search", "proof", "promising sizes"])
@pytest.mark.parametrize("name", ["imse", "gv", "max_variance"])
def test_fewer_and_dearer_sites_win(name, method, monkeypatch):
    best, most = best_of_any_size(name, 6.5)
    if method in ("search", "proof"):
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    if method == "promising sizes":
        monkeypatch.setattr(_within_budget, "_SMALL_PROBLEM", 0)
        monkeypatch.setattr(_within_budget, "_FEW_SIZES", 0)
    gap = 1e-6 if method == "proof" else None
    options = {"criterion": name, "target": TARGET, "gap": gap, "effort": 0.1}
    design = cd.kriging_design(FIELD, POINTS, cost=COST, budget=6.5, **options)
    assert COST[design.indices].sum() <= 6.5
    # A determinant gains from every point that is measured, even in a huddle.
    assert (len(design) < most) == (name != "gv")
    assert design.value == pytest.approx(best)
    if method in ("enumeration", "proof"):
        assert design.lower_bound == pytest.approx(best, rel=1e-5)
    elif method == "promising sizes" and name == "gv":
        assert design.lower_bound is None
    else:
        assert design.lower_bound <= best + 1e-10


def test_the_bound_covers_a_size_whose_search_failed(monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    monkeypatch.setattr("convexdesign.search._finding._searched", lambda task: np.argsort(COST)[: task.plan.n])
    best, _ = best_of_any_size("imse", 6.5)
    design = cd.kriging_design(FIELD, POINTS, target=TARGET, cost=COST, budget=6.5)
    assert design.lower_bound <= best < design.value


@pytest.mark.parametrize("small_problem", [20, 0])
def test_a_spacing_may_leave_room_for_fewer_sites_than_the_budget(small_problem, monkeypatch):
    monkeypatch.setattr(_within_budget, "_SMALL_PROBLEM", small_problem)
    best, _ = best_of_any_size("imse", 9, spacing=0.4)
    design = cd.kriging_design(FIELD, POINTS, target=TARGET, cost=COST, budget=9, min_distance=0.4)
    assert design.value == pytest.approx(best)
    assert (design.efficiency == 1) == bool(small_problem)


def test_repeats_are_paid_for_each_time():
    best, _ = best_of_any_size("imse", 4.1, choose=combinations_with_replacement)
    design = cd.kriging_design(FIELD, POINTS, target=TARGET, cost=COST, budget=4.1, repeats=True)
    assert design.value == pytest.approx(best)
    lone = cd.kriging_design(FIELD, POINTS[:1], cost=0.1, budget=0.3, repeats=True)
    assert lone.indices.tolist() == [0, 0, 0]


def test_equal_costs_are_the_same_as_a_size():
    cells = cd.grid(6, dim=2)
    design = cd.kriging_design(FIELD, cells, cost=2, budget=11, effort=0.1)
    sized = cd.kriging_design(FIELD, cells, 5, cost=2, budget=11, effort=0.1)
    assert (design.value, design.lower_bound) == (sized.value, sized.lower_bound)


def test_a_criterion_of_ones_own_may_prefer_few_sites():
    design = cd.kriging_design(FIELD, POINTS, criterion=lambda indices: COST[indices].sum(), cost=1, budget=4)
    assert design.indices.tolist() == [2]


def test_without_time_there_is_still_a_design():
    design = cd.kriging_design(FIELD, POINTS, cost=COST, budget=6.5, time_limit=0)
    assert design.stopped_early
    assert COST[design.indices].sum() <= 6.5


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cost": COST, "budget": 0.5}, cd.InfeasibleError, "Raise budget"),
        ({"cost": COST, "budget": 5, "allowed": COST < 0}, cd.InfeasibleError, "allowed"),
        ({"budget": 5}, cd.InputError, "go together"),
        ({"cost": 0, "budget": 5, "repeats": True}, cd.InputError, "any number"),
        ({"cost": COST, "budget": 5, "criterion": "gv", "noise": 0}, cd.InputError, "different sizes"),
        ({"cost": COST, "budget": 5, "constraints": lambda w: [w <= 1]}, cd.InputError, "need n"),
    ],
)
def test_a_budget_that_decides_nothing_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        cd.kriging_design(FIELD, POINTS, **options)
