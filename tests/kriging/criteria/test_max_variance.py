"""The largest variance: its partial tables of swaps, the power means that guide its search, and its stand-ins."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels

FIELD = cd.RandomField(kernels.Matern(1.5, 0.4), trend="constant")
ALL = slice(None)


def test_pruned_tables_find_each_rows_best_improvement(rng):
    criterion = exact.MaxVariance(FIELD, rng.random((80, 2)))
    design = np.arange(7)
    blocked = rng.random((7, 80)) < 0.3
    blocked[:, design] = True

    def best_of_each_row(table):
        least_entries = np.where(blocked, np.inf, table).min(axis=1)
        return np.minimum(least_entries, criterion.value(design))

    pruned = criterion.search_state(design).swaps(ALL, ALL, blocked)
    assert best_of_each_row(pruned) == pytest.approx(best_of_each_row(criterion.swap_values(design)))


def test_one_row_of_swaps_is_exact(rng):
    criterion = exact.MaxVariance(FIELD, rng.random((8, 2)))
    state = criterion.search_state(np.array([0, 1, 2]))
    row = state.swaps(slice(1, 2), np.array([5, 7]), np.zeros((1, 2), bool))
    assert row[0] == pytest.approx([criterion.value([0, 5, 2]), criterion.value([0, 7, 2])])


@pytest.mark.parametrize(("guide", "power"), [(0, 16), (1, 32), (2, 128)])
def test_guides_score_near_swaps_and_one_jump_by_a_power_mean(guide, power, rng):
    points = rng.random((20, 2))
    design = np.arange(3)

    def power_mean(chosen):
        return np.mean(FIELD.variance(points[chosen], points) ** power) ** (1 / power)

    state = exact.MaxVariance(FIELD, points).search_guides()[guide].search_state(design)
    assert state.score == pytest.approx(power_mean(design))

    blocked = np.zeros((3, 20), bool)
    blocked[:, design] = True
    row = state.swaps(ALL, ALL, blocked)[1]
    scored = np.flatnonzero(np.isfinite(row))
    assert row[scored] == pytest.approx([power_mean([0, added, 2]) for added in scored])

    worst_predicted = np.argmax(FIELD.variance(points[design], points))
    nearest = 3 + np.argmax(FIELD.weights(points[design], points[3:])[:, 1])
    assert worst_predicted in scored
    assert nearest in scored


def test_a_stand_in_keeps_the_worst_point_of_its_design(rng):
    criterion = exact.MaxVariance(FIELD, rng.random((5, 2)), target=rng.random((300, 2)))
    design = np.arange(3)
    stand_in = criterion.stand_in(np.arange(5), 20, design)
    assert stand_in.traits.target_size <= 25
    assert stand_in.value(design) == pytest.approx(criterion.value(design))


def test_the_bound_is_that_of_the_mean_and_points_without_weight_do_not_count(rng):
    points = rng.random((8, 2))
    target = cd.Measure(np.vstack([points, [9, 9]]), np.r_[np.full(8, 3), 0])
    criterion = exact.MaxVariance(FIELD, points, target=target)
    assert criterion.value([0, 1]) == pytest.approx(FIELD.variance(points[:2], points).max())
    assert criterion.bound_for(3, None, None) == pytest.approx(exact.IMSE(FIELD, points).bound_for(3, None, None))
