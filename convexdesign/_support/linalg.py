"""Blocked and rank-revealing linear algebra, and operations that take dense and sparse matrices alike."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from .checks import Array

# An array, or one of SciPy's sparse arrays. `sparse.issparse` tells them apart, but a type checker cannot follow it.
DenseOrSparse: TypeAlias = Any

# The gap between 1 and the next float.
EPS = float(np.finfo(float).eps)
# The largest N for which an N x N matrix (200 MB) is ever formed.
DENSE_LIMIT = 5000
# Entries of a block that stays in a core's cache.
CACHE_ENTRIES = 2**16
# A row whose pivot is below this share of the largest counts as dependent. That leaves ample room for rounding.
_DEPENDENT_PIVOT = 1e-10


def blocks(size: int, step: int) -> Iterator[slice]:
    """Consecutive slices of `step` positions that cover range(size). A step below 1 counts as 1."""
    step = max(step, 1)
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))


def row_squares(matrix: Array) -> Array:
    """The squared length of each row, without a temporary of the matrix's size."""
    return np.einsum("ij,ij->i", matrix, matrix)


def smallest(values: Array, count: int) -> Array:
    """Positions of the `count` smallest values, smallest first."""
    if count < len(values):
        positions = np.argpartition(values, count)[:count]
    else:
        positions = np.arange(len(values))
    order = np.argsort(values[positions], kind="stable")
    return positions[order]


# Factorisations


def pivoted_cholesky(matrix: Array, floor: float) -> tuple[Array, Array]:
    """`(factor, pivots)` with matrix = factor @ factor.T, up to pivots below `floor`.

    For an (n, n) positive semidefinite matrix of numerical rank r, `factor` is (n, r) and `pivots` holds r row
    numbers. `factor[pivots]` is lower triangular.
    """
    size = len(matrix)
    # LAPACK takes a positive first pivot without comparing it with the floor.
    if size == 0 or matrix.diagonal().max() <= floor:
        return np.zeros((size, 0)), np.zeros(0, np.intp)

    packed, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=floor, lower=1)
    order = order.astype(np.intp) - 1  # Fortran counts from 1.
    factor = np.empty((size, rank))
    # Above its diagonal, `packed` still holds the input.
    factor[order] = np.tril(packed[:, :rank])
    return factor, order[:rank]


def forward(lower: Array, right: Array, *, transpose: bool = False) -> Array:
    """Solve lower @ x = right for a lower triangular matrix; with `transpose`, lower.T @ x = right."""
    if right.size == 0:
        return np.zeros(right.shape)
    # LAPACK is called directly, since on small matrices SciPy's wrapper takes longer than the solve. It reads matrices
    # by columns, so it is given the upper triangle `lower.T`, which needs no copy, and the opposite of `transpose`.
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


def independent_rows(matrix: Array, tolerance: float = _DEPENDENT_PIVOT) -> Array:
    """Positions of a well-conditioned set of rows that spans the row space, by pivoted QR."""
    if matrix.size == 0:
        return np.zeros(0, np.intp)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True, check_finite=False)
    # Pivoting puts the largest first.
    pivots = np.abs(triangle.diagonal())
    rank = np.count_nonzero(pivots > tolerance * pivots[0])
    return order[:rank].astype(np.intp)


# Equal rows


def row_labels(points: Array) -> Array:
    """For each row, the position of the first row equal to it."""
    labels = np.arange(len(points))
    suspects = _possible_duplicates(points)
    if len(suspects) == 0:
        return labels

    # The sort brings equal rows together in runs. It is stable, so each run starts with its first row.
    order = suspects[np.lexsort(points[suspects].T)]
    ordered = points[order]
    differs_from_previous = (ordered[1:] != ordered[:-1]).any(axis=1)
    starts_run = np.r_[True, differs_from_previous]
    run_numbers = np.cumsum(starts_run) - 1
    labels[order] = order[starts_run][run_numbers]
    return labels


def _possible_duplicates(points: Array) -> Array:
    """Positions of all rows that equal another, and perhaps a few more. Only these need a sort on every column."""
    # Equal rows have equal keys. The factors are irrational, so that different rows of a grid seldom do.
    keys = np.zeros(len(points))
    for axis, column in enumerate(points.T):
        keys += column * np.sqrt(axis + np.pi)
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.flatnonzero(counts[groups] > 1)


def rows_in(points: Array, others: Array) -> Array:
    """Which rows of `points` are also rows of `others`."""
    count = len(others)
    labels = row_labels(np.vstack([others, points]))
    return labels[count:] < count


# Dense or sparse


def as_dense(matrix: DenseOrSparse) -> Array:
    """A sparse matrix as an array, and anything else as it is."""
    if sparse.issparse(matrix):
        return matrix.toarray()
    return matrix


def stacked(parts: Sequence[DenseOrSparse]) -> DenseOrSparse:
    """The rows of all the matrices: sparse if one of them is."""
    if not any(map(sparse.issparse, parts)):
        return np.vstack(parts)
    sparse_parts = [sparse.csr_array(part) for part in parts]
    return sparse.vstack(sparse_parts, format="csr")


def column_squares(matrix: DenseOrSparse) -> Array:
    """The squared length of each column."""
    if sparse.issparse(matrix):
        return (matrix * matrix).sum(axis=0)
    return row_squares(matrix.T)


def times_columns(matrix: DenseOrSparse, factors: Array) -> DenseOrSparse:
    """matrix @ diag(factors). A sparse matrix stays sparse."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix @ sparse.diags_array(factors))
    return matrix * factors
