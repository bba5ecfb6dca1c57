"""A scaled copy is of order 1, and means the same as the user's expression."""

import cvxpy as cp
import numpy as np
import pytest

from convexdesign.criteria import Scaler
from convexdesign.criteria.expressions._homogeneity import unit_for
from convexdesign.criteria.expressions._variable_units import variable_units


@pytest.mark.parametrize(
    ("size", "count", "unit"),
    [(5.0, 1, 1), (0.0, 1, 1), (np.inf, 1, 1), (1e-3, 100, 1), (1e-3, 4, 2e-3), (1e5, 9, 3e5)],
)
def test_only_sizes_far_from_one_get_a_unit(size, count, unit):
    assert unit_for(size, count) == pytest.approx(unit)


def test_a_variable_has_the_size_of_what_it_meets():
    w = cp.Variable(2)
    level = cp.Variable()
    second_hand = cp.Variable()
    bounded = cp.Variable(bounds=[-7, 2])
    clipped = cp.Variable(bounds=[0, 10])
    items = [second_hand <= 5 * level, 1e6 * w[0] <= 4 * level, cp.square(bounded), clipped <= 1e6 * w[1]]
    units = variable_units(items, {w: np.array([2.0, 3.0])})
    assert units[level] == pytest.approx(5e5)
    assert units[second_hand] == pytest.approx(2.5e6)
    assert units[bounded] == 7
    assert units[clipped] == 10


def test_a_scaled_problem_has_the_same_solution_and_multipliers():
    x = cp.Variable(2)
    objective = cp.sum_squares(x - np.array([3e6, 1e6]))
    limit = x <= np.array([2e6, np.inf])
    scaler = Scaler([objective], {})
    unit = scaler.unit_of(objective)
    scaled_limit, factors = scaler.constraint(limit)
    problem = cp.Problem(cp.Minimize(scaler(objective) / unit), [scaled_limit])
    value = problem.solve(cp.CLARABEL)
    scaler.read_back()
    assert 1e-3 < value < 10
    assert unit * value == pytest.approx(1e12, rel=1e-5)
    assert x.value == pytest.approx([2e6, 1e6], rel=1e-5)
    assert unit * factors * scaled_limit.dual_value == pytest.approx([2e6, 0], rel=1e-5)
