"""The linear algebra against its definitions."""

import numpy as np
import pytest
from scipy import sparse

from convexdesign._support import linalg


def test_blocks_cover_a_range_once():
    assert list(linalg.blocks(5, 2)) == [slice(0, 2), slice(2, 4), slice(4, 5)]
    assert list(linalg.blocks(2, 0)) == [slice(0, 1), slice(1, 2)]


@pytest.mark.parametrize("count", [0, 3, 200, 500, 600])
def test_the_smallest_values_come_in_order(count, rng):
    values = rng.random(500)
    assert np.array_equal(linalg.smallest(values, count), np.argsort(values)[:count])


def test_pivoted_cholesky_reveals_the_rank(rng):
    root = rng.normal(size=(7, 3))
    matrix = root @ root.T
    factor, pivots = linalg.pivoted_cholesky(matrix, 1e-10)
    assert factor.shape == (7, 3)
    assert factor @ factor.T == pytest.approx(matrix)
    assert pivots[0] == matrix.diagonal().argmax()
    assert np.array_equal(factor[pivots], np.tril(factor[pivots]))


@pytest.mark.parametrize(("floor", "rank"), [(0.5, 3), (2, 2), (5, 1), (9, 0)])
def test_pivoted_cholesky_stops_at_its_floor(floor, rank):
    _, pivots = linalg.pivoted_cholesky(np.diag([1.0, 9, 4]), floor)
    assert pivots.tolist() == [1, 2, 0][:rank]


def test_triangular_solves(rng):
    matrix = rng.normal(size=(6, 4))
    lower = linalg.triangle_of(matrix).T
    right = rng.normal(size=(4, 2))
    assert lower @ lower.T == pytest.approx(matrix.T @ matrix)
    assert lower @ linalg.forward(lower, right) == pytest.approx(right)
    assert lower.T @ linalg.forward(lower, right, transpose=True) == pytest.approx(right)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.forward(np.zeros((4, 4)), right)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_independent_rows_span_the_others_in_any_unit(unit):
    matrix = np.array([[1, 0, 0], [3, 0, 0], [0, 1e-8, 0], [0, 0, 1e-12]])
    assert linalg.independent_rows(unit * matrix).tolist() == [1, 2]


def test_the_rank_floor_grows_with_the_root_of_the_longer_side():
    assert linalg.rank_floor((4, 100)) == 20 * np.finfo(float).eps


def test_equal_rows_are_found(rng):
    points = rng.integers(3, size=(40, 3)).astype(float)
    # The second column is lost in the rounding of these rows' keys.
    points[:3] = [[1e20, 1, 0], [1e20, 2, 0], [1e20, 1, 0]]
    rows = points.tolist()
    assert linalg.row_labels(points).tolist() == [rows.index(row) for row in rows]
    assert linalg.rows_in(points[10:], points[:10]).tolist() == [row in rows[:10] for row in rows[10:]]
    assert linalg.rows_in(np.array([[2.0], [1.0]]), np.array([[1.0]])).tolist() == [False, True]


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_dense_and_sparse_matrices_give_the_same(kind, rng):
    dense = rng.normal(size=(4, 3))
    factors = rng.normal(size=3)
    matrix = kind(dense)
    assert linalg.column_squares(matrix) == pytest.approx((dense**2).sum(axis=0))
    assert linalg.as_dense(linalg.times_columns(matrix, factors)) == pytest.approx(dense * factors)
    both = linalg.stacked([matrix, 2 * dense])
    assert type(both) is type(matrix)
    assert np.array_equal(linalg.as_dense(both), np.vstack([dense, 2 * dense]))
