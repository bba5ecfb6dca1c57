"""Designs of least MMD, as users ask for them."""

from functools import partial
from itertools import combinations

import literal
import numpy as np
import pytest
from scipy.stats import qmc

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.metrics import covering_radius, packing_radius, squared_mmd

BOX = cd.Uniform([0, 0], [1, 1])


def test_thinning_a_sobol_sample():
    sample = qmc.Sobol(2, scramble=False).random_base2(13)[1:4097]
    kernel = k.Gaussian(0.1)
    assert cd.herd(kernel, sample, 128, method="greedy").value == pytest.approx(2.19e-4, rel=0.01)

    design = cd.mmd_design(kernel, cd.Measure(sample), n=128)
    assert len(set(design.indices)) == 128
    assert design.value == pytest.approx(squared_mmd(kernel, sample, sample[design.indices]))
    assert design.value <= 3.5e-5


@pytest.mark.parametrize("kernel", [k.Matern(1.5, 0.3), k.EnergyDistance(), k.DistanceInduced()])
def test_no_swap_improves_the_result(kernel, rng):
    target = cd.Measure(rng.random((25, 2)), rng.random(25))
    existing = rng.random((2, 2))
    design = cd.mmd_design(kernel, target, 4, existing=existing)
    for leaving in design.indices:
        for entering in np.setdiff1d(np.arange(25), design.indices):
            rows = np.where(design.indices == leaving, entering, design.indices)
            points = np.vstack([existing, target.points[rows]])
            assert squared_mmd(kernel, target, points) >= design.value - 1e-12


@pytest.mark.parametrize("weights", ["equal", "optimal"])
@pytest.mark.parametrize(
    ("kernel", "target"), [(k.Matern(2.5, 0.4, separable=True), BOX), (k.Gaussian(), cd.Normal([0, 1]))]
)
def test_refined_points_are_stationary(kernel, target, weights):
    design = cd.mmd_design(kernel, target, 7, weights=weights, effort=0.5)
    assert design.indices is None
    gradient = literal.gradient(lambda x: squared_mmd(kernel, target, x, weights=design.weights), design.points)
    assert gradient == pytest.approx(0, abs=1e-4)
    if weights == "optimal":
        best_weights = cd.DesignProblem(cd.MMD(kernel, target, design.points), domain="affine").solve()
        assert design.value == pytest.approx(best_weights.value)


def test_support_points_on_a_line_are_the_midpoints():
    design = cd.mmd_design(k.EnergyDistance(), cd.Uniform(0, 1), 5, effort=0.3)
    assert np.sort(design.points[:, 0]) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=1e-4)


def test_the_default_kernel_fills_a_box_and_ignores_units(rng):
    assert covering_radius(cd.mmd_design(None, BOX, 100), BOX).value <= 1.05 * 0.0889

    table = np.column_stack([rng.normal(size=(200, 2)), np.ones(200)])
    design = cd.mmd_design(None, table, 10, effort=0.2)
    in_other_units = cd.mmd_design(None, table * [1e3, 1e-3, 7] + 5, 10, effort=0.2)
    assert np.array_equal(design.indices, in_other_units.indices)


@pytest.mark.parametrize(("choose", "size"), [(cd.mmd_design, 20), (cd.herd, 1)])
def test_time_limits_are_reported(choose, size):
    design = choose(None, BOX, 20, time_limit=0)
    assert len(design) == size
    assert design.stopped_early


@pytest.mark.parametrize("unit", [1, 1e4])
def test_rules_are_kept_and_match_brute_force(unit, rng):
    table = unit * rng.random((16, 2))
    cost = rng.uniform(1, 3, 16)
    existing = [[0.5 * unit, 0.5 * unit]]
    kernel = k.Matern(1.5, 0.3 * unit)
    limits = {"allowed": table[:, 0] > 0.1 * unit, "min_distance": 0.2 * unit, "cost": cost, "budget": 5.5}
    design = cd.mmd_design(kernel, table, 3, existing=existing, **limits)

    rules = cd.exact.Rules(table, existing=existing, **limits)
    legal = [list(rows) for rows in combinations(range(16), 3) if rules.permits(rows)]
    values = [squared_mmd(kernel, table, np.vstack([existing, table[rows]])) for rows in legal]
    assert design.indices.tolist() in legal
    assert design.value == pytest.approx(min(values))


def test_refined_points_keep_their_spacing():
    normal = cd.Normal([0, 0])
    assert 2 * packing_radius(cd.mmd_design(None, normal, 12, effort=0.2)) < 1
    assert 2 * packing_radius(cd.mmd_design(None, normal, 12, min_distance=1, effort=0.2)) >= 1 - 1e-9
    with pytest.raises(cd.InputError, match="only at the candidates"):
        cd.mmd_design(None, normal, 12, cost=1, budget=20)


def test_a_start_is_completed_and_never_made_worse(rng):
    table = rng.normal(size=(300, 3))
    good = cd.mmd_design(None, table, 12, effort=2)
    for start in (good, good.indices, good.points):
        assert cd.mmd_design(None, table, 12, start=start, effort=0.01).value <= good.value
    assert len(cd.mmd_design(None, table, 15, start=good, effort=0.01)) == 15

    among_other_candidates = cd.mmd_design(None, table, 12, candidates=table[::-1], start=good, effort=0.01)
    assert among_other_candidates.value <= good.value * (1 + 1e-12)
    with pytest.raises(cd.InputError, match="not a candidate"):
        cd.mmd_design(None, table, 12, start=good.points + 1)


def test_a_start_that_leaves_no_room_is_given_up():
    design = cd.mmd_design(None, np.linspace(0, 1, 11), 3, min_distance=0.45, start=[3])
    assert design.indices.tolist() == [0, 5, 10]


def test_a_refined_start_is_never_made_worse():
    refined = cd.mmd_design(None, BOX, 9, effort=0.3)
    assert cd.mmd_design(None, BOX, 9, start=refined, effort=0.01, rng=1).value <= refined.value


@pytest.mark.parametrize("choose", [cd.mmd_design, partial(cd.herd, method="greedy")], ids=["mmd_design", "herd"])
def test_equal_rows_are_each_a_row(choose, rng):
    table = rng.permutation(np.r_[np.zeros(800), rng.gamma(2, 5, 200)])
    kernel = k.EnergyDistance()
    design = choose(kernel, table, 50)
    assert len(set(design.indices)) == 50
    assert abs((design.points == 0).sum() - 40) <= 1
    quantiles = np.sort(table)[10::20]
    assert design.value <= 4 * squared_mmd(kernel, table, quantiles)

    levels = choose(kernel, np.repeat([0, 1, 2], [50, 30, 20]), 10)
    assert np.bincount(levels.points[:, 0].astype(int)).tolist() == [5, 3, 2]


def test_an_existing_point_uses_up_one_equal_row():
    table = np.array([0, 0, 0, 1, 2.0])
    assert cd.mmd_design(None, table, 4, existing=[0], allowed=[1, 0, 1, 1, 1]).indices.tolist() == [0, 2, 3, 4]
    assert cd.mmd_design(None, table, 4, existing=[0], cost=[1, 1, 9, 1, 1], budget=4).indices.tolist() == [0, 1, 3, 4]
    assert len(cd.mmd_design(None, table, 4, start=[0.0, 0.0])) == 4
    assert cd.mmd_design(None, table, 3, weights="optimal").value == pytest.approx(0, abs=1e-12)
    for choose in (cd.herd, cd.mmd_design):
        with pytest.raises(cd.InfeasibleError, match="only 4 unused rows"):
            choose(None, table, 5, existing=[0])
