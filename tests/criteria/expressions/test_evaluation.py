"""Values, sizes and breaches of CVXPY expressions, against numbers worked out by hand."""

import cvxpy as cp
import numpy as np
import pytest

from convexdesign.criteria import FLOOR, Evaluation


@pytest.fixture
def x():
    variable = cp.Variable(2)
    variable.value = np.array([3.0, -1.0])
    return variable


@pytest.fixture
def evaluation(x):
    """One in which the size of x is just its absolute value."""
    return Evaluation({x: 0.0})


def test_a_variable_s_small_entries_have_a_share_of_the_size_of_its_largest(x):
    assert Evaluation()(x).size == pytest.approx(np.array([3, 1]) + 3 * FLOOR)


def test_terms_that_cancel_keep_their_size(x, evaluation):
    value, size = evaluation(x[0] + 3 * x[1])
    assert value == 0
    assert size == 6


def test_a_nonlinear_atom_adds_its_derivative_along_the_sizes(x, evaluation):
    value, size = evaluation(cp.square(x[0] + x[1]))
    assert value == 4
    assert size == pytest.approx(4 + 2 * 2 * 4, rel=1e-5)


def test_a_value_is_infinite_outside_the_domain_but_not_by_rounding(x, evaluation):
    assert evaluation.value(cp.inv_pos(x[1])) == np.inf
    assert evaluation.value(cp.sqrt(x[1] + (1 - 1e-12))) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("constraint", "share"),
    [
        (lambda x: x <= 2, 1 / 5),
        (lambda x: x >= 2, 3 / 3),
        (lambda x: x <= 3, 0),
        (lambda x: x[0] == 5, 2 / 8),
        (lambda x: cp.constraints.NonNeg(x + 0.5), 0.5 / 1.5),
        (lambda x: cp.log(x[1]) >= 0, np.inf),
        (lambda x: cp.diag(x) >> 0, 1 / 3),
    ],
)
def test_a_breach_is_a_share_of_the_terms(constraint, share, x, evaluation):
    assert evaluation.breach(constraint(x)) == pytest.approx(share)
