"""The matrix that is read from a linear expression gives CVXPY's own values."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from convexdesign.criteria import affine_form

W = cp.Variable(6)
MATRIX = np.random.default_rng(0).normal(size=(6, 6))
ROW = np.arange(1.0, 7)
LINEAR = [
    W,
    2 - W,
    W + 3 * W[::-1],
    W[[4, 0, 4]] / np.array([2.0, 4, 8]),
    cp.multiply(ROW, W) + W[1],
    cp.sum(W - ROW),
    MATRIX @ (W + 1),
    W @ MATRIX,
    W @ ROW,
    sparse.csr_array(MATRIX[:2]) @ W,
    cp.reshape(W, (2, 3), order="F").T + np.array([[1.0, 2]] * 3),
]


@pytest.mark.parametrize("expression", LINEAR, ids=range(len(LINEAR)))
def test_the_affine_form_reproduces_the_expression(expression, rng):
    matrix, constant = affine_form(expression, W)
    W.value = rng.normal(size=6)
    assert matrix @ W.value + constant == pytest.approx(np.ravel(expression.value))


@pytest.mark.parametrize("expression", [cp.abs(W), W + cp.Variable(6), 2 * cp.square(W) + W])
def test_anything_else_has_no_affine_form(expression):
    assert affine_form(expression, W) is None
