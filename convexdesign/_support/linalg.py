"""Blocked and rank-revealing linear algebra."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .checks import Array

EPS = float(np.finfo(float).eps)
DENSE_LIMIT = 5000  # The largest N for which an N x N matrix (200 MB) is ever formed.
CACHE_ENTRIES = 2**16  # Entries of a block that stays in a core's cache.


def blocks(size: int, step: int) -> Iterator[slice]:
    step = max(step, 1)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)


def smallest(values: Array, count: int) -> Array:
    """Positions of the `count` smallest values, smallest first."""
    some = np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    return some[np.argsort(values[some], kind="stable")]


def pivoted_cholesky(matrix: Array, floor: float) -> tuple[Array, Array]:
    """`(factor, pivots)` with matrix = factor @ factor.T up to pivots below `floor`.

    `factor[pivots]` is lower triangular, and its size is the numerical rank.
    """
    if len(matrix) == 0 or matrix.diagonal().max() <= floor:
        return np.zeros((len(matrix), 0)), np.zeros(0, np.intp)
    packed, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=floor, lower=1)
    order = order.astype(np.intp) - 1
    factor = np.empty((len(matrix), rank))
    factor[order] = np.tril(packed[:, :rank])
    return factor, order[:rank]


def forward(lower: Array, right: Array, *, transpose: bool = False) -> Array:
    """Solve with a lower triangular matrix, or with its transpose."""
    if right.size == 0:
        return np.zeros(right.shape)
    # LAPACK directly: on small matrices SciPy's wrapper takes longer than the solve.
    solved, singular = linalg.lapack.dtrtrs(lower.T, right, lower=0, trans=int(not transpose))
    if singular:
        raise np.linalg.LinAlgError("singular triangular matrix")
    return solved


def triangle_of(matrix: Array) -> Array:
    """The upper triangular R of a QR decomposition, so R' R = matrix' matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rank_floor(shape: tuple[int, ...]) -> float:
    """The share of the largest singular value that rounding alone can give a matrix with well-scaled columns."""
    return 2 * EPS * max(shape) ** 0.5


def independent_rows(matrix: Array, tolerance: float = 1e-10) -> Array:
    """A well-conditioned set of rows that spans the row space, by pivoted QR."""
    if matrix.size == 0:
        return np.zeros(0, np.intp)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return order[: np.count_nonzero(pivots > tolerance * pivots[0])].astype(np.intp)


def row_labels(points: Array) -> Array:
    """For each row, the position of the first row equal to it."""
    labels, keys = np.arange(len(points)), np.zeros(len(points))
    for axis, column in enumerate(points.T):
        keys += column * np.sqrt(axis + np.pi)
    # Equal rows have equal keys, so only rows that share a key need the slow sort on every column.
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if len(suspects := np.flatnonzero(counts[groups] > 1)):
        order = suspects[np.lexsort(points[suspects].T)]
        ranked = points[order]
        new = np.r_[True, (ranked[1:] != ranked[:-1]).any(axis=1)]
        labels[order] = order[new][np.cumsum(new) - 1]
    return labels


def rows_in(points: Array, others: Array) -> Array:
    """Which rows of `points` are also rows of `others`."""
    return row_labels(np.vstack([others, points]))[len(others) :] < len(others)


def as_dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def stacked(parts: Sequence[Any]) -> Any:
    """The rows of all the matrices: sparse if one of them is."""
    if not any(map(sparse.issparse, parts)):
        return np.vstack(parts)
    return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")


def column_squares(matrix: Any) -> Array:
    return (matrix * matrix).sum(axis=0) if sparse.issparse(matrix) else row_squares(matrix.T)


def times_columns(matrix: Any, factors: Array) -> Any:
    return sparse.csr_array(matrix @ sparse.diags_array(factors)) if sparse.issparse(matrix) else matrix * factors
