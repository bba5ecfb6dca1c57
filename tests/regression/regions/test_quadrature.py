"""The rule for means over a region, against exact moments."""

import itertools

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.regression.models import region_for


def region_of(given, where=None):
    return region_for([cd.Regression("linear")], given, where)


def uniform_moment(low, high, power):
    return (high ** (power + 1) - low ** (power + 1)) / ((power + 1) * (high - low))


def test_a_box_with_levels_has_its_exact_moments():
    levels = np.array([1.0, 2.0, 7.0])
    rule = region_of({"a": cd.Uniform(-1, 3), "b": levels, "c": cd.Uniform(2, 5)}).quadrature()
    for powers in itertools.product([0, 1, 2, 5], repeat=3):
        expected = uniform_moment(-1, 3, powers[0]) * np.mean(levels ** powers[1]) * uniform_moment(2, 5, powers[2])
        monomial = (rule.points**powers).prod(axis=1)
        assert rule.weights @ monomial == pytest.approx(expected, rel=1e-11)


def test_three_nodes_on_each_of_nine_axes_integrate_a_quartic():
    rule = region_of(cd.Uniform([0] * 9, 2)).quadrature()
    assert len(rule) == 3**9
    monomial = rule.points[:, 0] ** 4 * rule.points[:, 8] ** 2
    assert rule.weights @ monomial == pytest.approx(uniform_moment(0, 2, 4) * uniform_moment(0, 2, 2), rel=1e-12)


def test_a_box_of_many_dimensions_is_sampled():
    rule = region_of(cd.Uniform([0] * 10, 2)).quadrature()
    assert rule.weights @ rule.points**4 == pytest.approx(uniform_moment(0, 2, 4), rel=1e-3)


def test_a_triangle_has_its_moments():
    rule = region_of(cd.Uniform([0, 0], 1), "x1 + x2 <= 1").quadrature()
    first, second = rule.points.T
    assert rule.weights @ first == pytest.approx(1 / 3, abs=1e-3)
    assert rule.weights @ first**2 == pytest.approx(1 / 6, abs=1e-3)
    assert rule.weights @ (first * second) == pytest.approx(1 / 12, abs=1e-3)


def test_listed_runs_keep_their_weights_under_a_condition():
    rule = region_of(cd.Measure([0, 1, 2, 3], [4, 1, 2, 5]), "x >= 1").quadrature()
    assert rule.points[:, 0].tolist() == [1, 2, 3]
    assert rule.weights == pytest.approx([1 / 8, 2 / 8, 5 / 8])


def test_the_i_criterion_averages_the_variance_over_a_square():
    """The corners have the identity as their information, so the mean of 1 + a^2 + b^2 + (a b)^2 is the value."""
    design = cd.optimal_design("interactions", cd.Uniform([-1, -1], 1), criterion="I")
    assert design.value == pytest.approx(1 + 1 / 3 + 1 / 3 + 1 / 9, rel=1e-6)
