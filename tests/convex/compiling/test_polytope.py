"""The bounds, minima and multipliers of the linear constraints, against linear programs and worked examples."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

import convexdesign as cd
from convexdesign.convex import Program
from convexdesign.convex.compiling import has_unbalanced_column
from convexdesign.convex.compiling._tangents import fall

PRICES = np.array([1.0, 2.0, 4.0, 0.5])
LOWER = np.array([0.1, 0.0, 0.05, 0.2])
UPPER = np.array([0.6, 0.5, 2.0, 0.9])


def program_with(constraints, domain="nonnegative"):
    return Program(cd.DesignProblem(cd.Term(cp.sum_squares, size=4), constraints, domain=domain))


def polytope_with(constraints, domain="nonnegative"):
    return program_with(constraints, domain).rows


def test_single_rows_of_either_sign_become_bounds():
    polytope = polytope_with(lambda w: [2 * w[0] <= 3, w[0] <= 4, -4 * w[1] <= 2, 2 * w[2] == 1, w[3] >= 1], "free")
    assert polytope.box.lower.tolist() == [-np.inf, -0.5, 0.5, 1]
    assert polytope.box.upper.tolist() == [1.5, np.inf, 0.5, np.inf]


def test_bounds_may_cross_by_rounding_only():
    polytope = polytope_with(lambda w: [w[0] >= 0.1 + 0.2, w[0] <= 0.3, w[1] >= 0.31, w[1] <= 0.3])
    lower, upper = polytope.box
    assert lower[0] == upper[0]
    assert lower[1] > upper[1]


def test_a_ceiling_is_the_most_that_a_weight_can_be():
    polytope = polytope_with(lambda w: [PRICES @ w <= 1.5, w >= LOWER, w <= UPPER])
    for index, direction in enumerate(np.eye(4)):
        result = optimize.linprog(-direction, [PRICES], [1.5], bounds=np.c_[LOWER, UPPER])
        assert polytope.ceilings[index] == pytest.approx(-result.fun)


def test_a_row_of_mixed_signs_is_no_budget():
    polytope = polytope_with(lambda w: [np.array([1, 1, 1, -1]) @ w <= 1])
    assert polytope.knapsack is None
    assert np.isinf(polytope.ceilings).all()


def test_the_knapsack_is_an_equality_of_either_sign_if_there_is_one():
    knapsack = polytope_with(lambda w: [cp.sum(w) <= 9, -PRICES @ w == -1.5, w >= LOWER]).knapsack
    assert knapsack.prices == pytest.approx(PRICES)
    assert knapsack.room == pytest.approx(1.5 - PRICES @ LOWER)
    assert knapsack.spent


@pytest.mark.parametrize("budget", [0.45, 1.5, 5.0])
def test_the_cheapest_weights_solve_the_linear_program(budget, rng):
    bounds = np.c_[LOWER, UPPER]
    at_most = polytope_with(lambda w: [PRICES @ w <= budget, w >= LOWER, w <= UPPER])
    exactly = polytope_with(lambda w: [PRICES @ w == budget, w >= LOWER, w <= UPPER])
    for cost in rng.normal(size=(4, 4)):
        assert at_most.cheapest(cost) == pytest.approx(optimize.linprog(cost, [PRICES], [budget], bounds=bounds).x)
        best = optimize.linprog(cost, A_eq=[PRICES], b_eq=[budget], bounds=bounds)
        assert exactly.cheapest(cost) == pytest.approx(best.x)


def test_without_a_knapsack_each_weight_goes_to_its_bound():
    polytope = polytope_with(lambda w: [w >= LOWER, w[:2] <= UPPER[:2]])
    assert polytope.cheapest(np.array([1.0, -1, 0, -1])).tolist() == [0.1, 0.5, 0.05, np.inf]


def test_the_spread_shares_what_a_tight_budget_leaves():
    polytope = polytope_with(lambda w: [PRICES @ w <= 0.6], "simplex")
    # The total costs at least 0.5. Each candidate gets a quarter of the other 0.1 for its surcharge.
    assert polytope.spread() == pytest.approx([0.025 / 0.5, 0.025 / 1.5, 0.025 / 3.5, 0.25])


def test_a_binding_bound_takes_its_reduced_cost_once():
    polytope = polytope_with(lambda w: [2 * w[0] <= 1, w[0] <= 0.5, w[0] <= 0.7, 4 * w[1] >= 1, w[2] <= 0.3], "simplex")
    duals = polytope.duals(np.array([7.0]), np.array([-3.0, 2.0, 1.0, 0.0]))
    assert duals == pytest.approx([7, 1.5, 0, 0, 0.5, 0])


def test_a_budget_without_room_is_worth_its_best_use():
    polytope = polytope_with(lambda w: [w[0] + 4 * w[1] <= 0], "simplex")
    assert polytope.box.upper[:2].tolist() == [0, 0]
    assert polytope.duals(np.zeros(2), np.array([-1.0, -8.0, 0.0, 0.0])) == pytest.approx([0, 2])


def test_scaled_rows_are_the_same_constraints_of_order_one():
    polytope = polytope_with(lambda w: [1e6 * PRICES @ w <= 3e6, 1e-4 * w[0] <= 1e-3, 10 * PRICES @ w <= 1])
    units = np.array([2.0, 1.0, 0.5, 4.0])
    scaled, divisors = polytope.scaled(sparse.diags_array(units))
    assert divisors == pytest.approx([3e6, 2e-4, 20])
    assert divisors[:, None] * scaled.matrix.toarray() == pytest.approx(polytope.matrix.toarray() * units)
    assert divisors * scaled.limits == pytest.approx(polytope.limits)


def test_a_prohibitive_cost_does_not_set_the_size_of_its_row():
    polytope = polytope_with(lambda w: [np.array([1, 1, 1, 1e12]) @ w <= 1])
    _, divisors = polytope.scaled(sparse.eye_array(4))
    assert divisors == pytest.approx([100 * 1e12 ** (1 / 4)])


def test_duals_return_to_the_shape_and_the_units_of_their_constraints():
    caps = np.array([0.5, np.inf, 0.7, 0.8])
    program = program_with(lambda w: [2 * w <= 2 * caps, cp.norm(w) <= 1, PRICES @ w <= 5], "simplex")
    capped, cone, budget = program.duals(np.array([9.0, 2.0, 4.0, 6.0, 10.0]), {1: 0.25})
    assert capped == pytest.approx([1, 0, 2, 3])
    assert cone == 0.25
    assert budget == pytest.approx(2)


def test_an_unbounded_weight_is_charged_for_a_tiny_slope_and_defeats_a_larger_one():
    polytope = polytope_with(lambda w: [w[:3] <= 1])
    v = np.full(4, 0.5)
    assert fall(polytope, np.array([2.0, -4, 0, 0]), v, 1.0) == 3
    assert fall(polytope, np.array([0, 0, 0, -1e-9]), v, 1.0, 1e-7) == pytest.approx(100 * 1e-9 * 2 + 1e-7)
    assert fall(polytope, np.array([0, 0, 0, -1e-8]), v, 1.0) == np.inf


def test_a_column_is_unbalanced_only_under_a_binding_linear_row():
    matrix = sparse.csc_array([[1e-9], [-1e-9]])
    slope = np.array([1e-9])
    assert has_unbalanced_column(matrix, 2, np.array([1.0, 0.0]), slope)
    assert not has_unbalanced_column(matrix, 2, np.array([1.0, 1.0]), 0.01 * slope)
    assert not has_unbalanced_column(matrix, 2, np.array([1e-8, 0.0]), slope)
    assert not has_unbalanced_column(matrix, 1, np.array([0.0, 1.0]), slope)
