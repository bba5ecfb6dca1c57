"""Checked differences against derivatives in closed form."""

import numpy as np
import pytest

from convexdesign._support.differences import QUICK, Derivative, Ladder, extrapolated, is_accurate, significant

ROWS = np.linspace(0, 2, 9)[:, None]


def test_the_weights_are_exact_for_a_polynomial_of_their_order():
    ladder = Ladder(2.0)
    offsets = np.array(ladder.nodes(6, QUICK)) - 2
    assert offsets / offsets[0] == pytest.approx([1, -1, 2 + 5**0.5])
    slope, correction = ladder.weights(6, QUICK)
    assert slope @ (3 * offsets + offsets**2 - 5 * offsets**3) == pytest.approx(3)
    # The central difference is exact for a parabola, so only a cubic term needs correcting.
    assert correction @ (3 * offsets + offsets**2) == pytest.approx(0, abs=1e-12)
    assert abs(correction @ offsets**3) > 1e-3

    def noise_gain(weights):
        return np.linalg.norm([*weights, weights.sum()])

    assert noise_gain(correction) == pytest.approx(noise_gain(slope))


def test_the_error_is_the_corrections_plus_the_rounding():
    weights = np.array([[1.0, -2.0], [3.0, 1.0], [0.0, -1.0]])
    changes = np.array([[-4.0], [5.0]])
    slope, error, rounding = extrapolated(weights, changes, np.array([-6.0]))
    assert slope == -14
    assert rounding == np.finfo(float).eps * 3 * (6 + 4)
    assert error == 7 + 5 + rounding


def test_slopes_are_judged_by_their_errors():
    slopes = np.array([-1.0, 1.0, 1e-9])
    errors = np.array([1e-8, 1e-6, 1e-8])
    assert is_accurate(slopes, errors).tolist() == [True, False, False]
    assert is_accurate(slopes, errors, 2e-8).tolist() == [True, False, True]
    assert significant(slopes, errors).tolist() == [-1, 1, 0]


CASES = {
    "smooth": (lambda x, p: np.exp(p * x), 0.7, lambda x: x * np.exp(0.7 * x)),
    "zero in a tiny unit": (lambda x, p: np.sin(1e12 * p * x), 0.0, lambda x: 1e12 * x),
    "zero in a huge unit": (lambda x, p: np.exp(1e-12 * p * x), 0.0, lambda x: 1e-12 * x),
    "far from its scale": (lambda x, p: np.tanh(x - (p - 1e6)), 1e6, lambda x: np.tanh(x) ** 2 - 1),
    "edge of the domain": (lambda x, p: np.exp(x * np.sqrt(p) ** 2), 0.0, lambda x: x),
    "other edge": (lambda x, p: np.exp(x * np.sqrt(-p) ** 2), 0.0, lambda x: -x),
    "one steep row": (lambda x, p: np.log(x + p), 1e-12, lambda x: 1 / (x + 1e-12)),
    "straight asymptote": (lambda x, p: 1 + x * (p + 1e-7 * np.tanh(1e7 * p)), 0.0, lambda x: 2 * x),
    "feature within the usual step": (lambda x, p: x * p * (1 + np.exp(-((1e7 * p) ** 2))) + 1, 0.0, lambda x: 2 * x),
    "term lost in rounding": (lambda x, p: x * (p + np.log(1 + p)), 0.0, lambda x: 2 * x),
    "no effect": (lambda x, p: 1 + x, 3.0, lambda x: 0 * x),
    "stationary": (lambda x, p: x * np.cos(p), 0.0, lambda x: 0 * x),
}


@pytest.mark.parametrize("case", CASES)
def test_derivatives_match_their_closed_forms(case):
    function, centre, slope = CASES[case]
    derivative = Derivative(function, centre, ROWS)
    assert not derivative.is_kink
    assert derivative(ROWS) == pytest.approx(slope(ROWS), rel=1e-5, abs=0)


def test_a_kink_has_the_mean_of_its_two_slopes():
    def ramp(x, p):
        return np.maximum(p - x, 0)

    derivative = Derivative(ramp, 1.0, ROWS)
    assert not derivative.is_kink
    assert derivative(ROWS)[:, 0] == pytest.approx([1, 1, 1, 1, 0.5, 0, 0, 0, 0])
    assert Derivative(ramp, 1.0, np.ones((2, 1))).is_kink


def test_a_row_unlike_the_probes_finds_its_own_step():
    derivative = Derivative(lambda x, p: np.sin(x * (p - 1)), 1.0, ROWS)
    steep = np.array([[1e4], [1e7]])
    assert derivative(steep) == pytest.approx(steep, rel=1e-6)


def test_a_row_whose_change_is_lost_in_rounding_takes_a_longer_step():
    derivative = Derivative(lambda x, p: x + np.sin(p), 1.0, ROWS)
    large = np.array([[1e7], [1e8]])
    assert derivative(large) == pytest.approx(np.cos(1), rel=1e-5)


def test_a_row_without_values_on_either_side_has_no_slope():
    def isolated_at_last_row(x, p):
        return np.where((x == 2) & (p != 1), np.nan, x * p)

    derivative = Derivative(isolated_at_last_row, 1.0, ROWS[:-1])
    slopes = derivative(ROWS)
    assert slopes[:-1] == pytest.approx(ROWS[:-1])
    assert np.isnan(slopes[-1])
