"""Cholesky factorisations that report a failure, since that is how the bounds prove a matrix positive definite.

LAPACK gets each symmetric matrix transposed, which is the same matrix in the column order that it works in.
"""

from scipy.linalg import lapack

from ..._support.checks import Array

# A bound is lowered by what rounding can do in such factorisations. The limits on that are only of first order, so
# they are multiplied by this.
ROUNDING_MARGIN = 10


def inverse_root(matrix: Array) -> Array | None:
    """The lower triangular R with R' R = inv(matrix), or None unless the matrix is positive definite."""
    lower, failed = lapack.dpotrf(matrix.T, lower=1)
    if failed:
        return None
    root, _ = lapack.dtrtri(lower, lower=1, overwrite_c=1)
    return root


def is_positive_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix has a Cholesky factor. The matrix is overwritten."""
    _, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
    return not failed
