"""Constraints on the rows of a list, and designs without repeats, against brute force."""

import itertools

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import Uniform, optimal_design

# The first row is ruled out by WHERE, and two rows have the same setting.
X = np.array([5, -1, -0.5, 0, 0.4, 1, 1])
WHERE = "x <= 1"
ROWS = np.vander((X - 2) / 3, 3)
IS_RIGHT = (X > 0).astype(float)


def two_on_the_right(w):
    return [4 * IS_RIGHT @ w == 2, w[5] == 0]


def keeps_the_quota(runs):
    return IS_RIGHT[runs].sum() == 2 and 5 not in runs


def d_value(rows):
    if np.linalg.matrix_rank(rows) < rows.shape[1]:
        return np.inf
    return np.linalg.slogdet(np.linalg.inv(rows.T @ rows / len(rows))[:3, :3])[1]


@pytest.mark.parametrize("repeats", [True, False])
def test_constraints_count_the_users_own_rows(repeats):
    choose = itertools.combinations_with_replacement if repeats else itertools.combinations
    best = min(d_value(ROWS[list(runs)]) for runs in choose(range(1, 7), 4) if keeps_the_quota(list(runs)))
    design = optimal_design("quadratic", X, 4, where=WHERE, constraints=two_on_the_right, repeats=repeats)
    assert keeps_the_quota(design.indices)
    assert design.value == pytest.approx(best)
    assert design.value == pytest.approx(d_value(ROWS[design.indices]))
    assert design.lower_bound <= best + 1e-9


def test_no_row_comes_back_in_another_block():
    signs = [1, 1, -1, -1]
    orders = [list(runs) for runs in itertools.permutations(range(1, 7), 4)]
    best = min(d_value(np.c_[ROWS[runs], signs]) for runs in orders if keeps_the_quota(runs))
    design = optimal_design("quadratic", X, 4, where=WHERE, constraints=two_on_the_right, repeats=False, blocks=2)
    assert len(set(design.indices)) == 4
    assert keeps_the_quota(design.indices)
    assert design.value == pytest.approx(best)


def test_a_measure_keeps_a_limit_on_another_criterion():
    least_trace = cd.DesignProblem(cd.AOptimality(ROWS[1:])).solve().value
    limit = cd.AOptimality(ROWS) <= 1.02 * least_trace
    expected = cd.DesignProblem(cd.DOptimality(ROWS), [limit, lambda w: [w[0] == 0]]).solve()
    assert expected.duals[0] > 0
    measure = optimal_design("quadratic", X, where=WHERE, constraints=limit)
    assert measure.value == pytest.approx(expected.value, abs=1e-5)


def test_combinations_of_levels_need_not_repeat():
    design = optimal_design("linear", {"a": [0, 1, 2], "b": [0, 1]}, 6, repeats=False)
    assert len(np.unique(design.points, axis=0)) == 6
    assert design.efficiency == pytest.approx(1)


@pytest.mark.parametrize(
    ("region", "options", "cause"),
    [
        (Uniform(0, 1), {"n": 4, "constraints": two_on_the_right}, "rows of a list"),
        (Uniform(0, 1), {"n": 4, "repeats": False}, "needs a list"),
        (X, {"repeats": False}, "give their number"),
        (X, {"n": 8, "repeats": False}, "only 7 candidates"),
        (X, {"n": 5, "repeats": False, "replicates": 1}, "does not go with replicates"),
        (X, {"n": 5, "constraints": two_on_the_right, "centre_points": 1}, "does not go with centre_points"),
        (X, {"n": 4, "constraints": [3], "where": WHERE}, "function of the weights"),
    ],
)
def test_refusals_name_their_cause(region, options, cause):
    with pytest.raises(cd.InputError, match=cause):
        optimal_design("quadratic", region, **options)
