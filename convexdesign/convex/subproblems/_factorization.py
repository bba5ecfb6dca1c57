"""Factorising a positive definite matrix that is a sum of diagonal, sparse, dense and low-rank parts.

The matrix is K = diag(diagonal) + sparse_part + blocks + U U', where U holds the (n, q) `columns`. A small K, or one
without useful structure, is formed and gets a Cholesky factorisation. Otherwise variables are first eliminated by
Woodbury's identity, at a cost that is linear in their number.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from ..._support.checks import Array
from ..._support.linalg import forward, row_squares

# A dense factorisation of so many unknowns takes half a gigabyte, and seconds.
MAX_DENSE_UNKNOWNS = 8000

# Up to so many unknowns, one dense factorisation beats any elimination. Eliminating beside a sparse part costs more.
_FEW_UNKNOWNS = 120
_FEW_UNKNOWNS_IF_SPARSE = 4 * _FEW_UNKNOWNS

# An elimination factorises a (q, q) matrix, so it pays only if there are well over q unknowns.
_MIN_UNKNOWNS_PER_COLUMN = 1.5

# Nor does it pay if it removes less than this share of the unknowns.
_MIN_ELIMINATED_SHARE = 0.1

# Woodbury's identity loses the digits by which a diagonal entry is below its low-rank part. A variable is eliminated
# only if the entry is at least this share of that part.
_MIN_DIAGONAL_SHARE = 1e-6

# A matrix may be singular to rounding. These shares of its diagonal are added in turn, until it can be factorised.
_DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8)

# This is added too, because no share of a zero on the diagonal makes it positive.
_LEAST_DIAGONAL = 1e-150

# The fractional parts of this number's multiples are all different, and spread evenly.
_GOLDEN_FRACTION = 0.6180339887

# Maps right-hand sides B, one in each column, to K^-1 B.
Inverse: TypeAlias = Callable[[Array], Array]


class DenseBlock(NamedTuple):
    """A dense part of a matrix, on the rows and columns of some variables."""

    variables: Array  # In rising order.
    matrix: Array


def factorize(diagonal: Array, sparse_part: sparse.sparray | None, blocks: list[DenseBlock], columns: Array) -> Inverse:
    """The inverse of K. Raises `LinAlgError` if K is not positive definite, or its dense part is too large."""
    size, width = columns.shape
    few_unknowns = _FEW_UNKNOWNS
    if sparse_part is not None:
        few_unknowns = _FEW_UNKNOWNS_IF_SPARSE
        # From here on, the sparse part holds only what joins different variables.
        diagonal = diagonal + sparse_part.diagonal()
        sparse_part = sparse.csr_array(sparse_part - sparse.diags_array(sparse_part.diagonal()))
        sparse_part.eliminate_zeros()

    if size > max(few_unknowns, _MIN_UNKNOWNS_PER_COLUMN * width):
        eliminated = _variables_to_eliminate(diagonal, sparse_part, blocks, columns)
        if eliminated.sum() >= _MIN_ELIMINATED_SHARE * size:
            return _inverse_by_elimination(diagonal, sparse_part, blocks, columns, eliminated)
    return _dense_inverse(diagonal, sparse_part, blocks, columns)


def _variables_to_eliminate(
    diagonal: Array, sparse_part: sparse.sparray | None, blocks: list[DenseBlock], columns: Array
) -> Array:
    """A mask of variables outside the blocks, with a large enough diagonal, no two of which the sparse part joins."""
    chosen = diagonal > _MIN_DIAGONAL_SHARE * row_squares(columns)
    for block in blocks:
        chosen[block.variables] = False
    if sparse_part is not None and sparse_part.nnz:
        # Each gives way to a neighbour with fewer neighbours of its own; a fixed scramble breaks ties.
        scramble = np.arange(len(chosen)) * _GOLDEN_FRACTION % 1
        degrees = np.diff(sparse_part.indptr) + scramble
        variables, neighbours = sparse_part.nonzero()
        gives_way = chosen[neighbours] & (degrees[neighbours] < degrees[variables])
        chosen[variables[gives_way]] = False
    return chosen


def _inverse_by_elimination(
    diagonal: Array, sparse_part: sparse.sparray | None, blocks: list[DenseBlock], columns: Array, eliminated: Array
) -> Inverse:
    """The inverse of K, by a Schur complement on the variables that are not `eliminated`.

    Write e for the eliminated variables and k for those that are kept. Let D be the diagonal of e, and let L, the
    `coupling`, be the sparse part's rows k and columns e. With y = U' x, the rows e of K x = b say that

        x_e = D^-1 (b_e - L' x_k - U_e y).

    Putting that into y and into the rows k, with the capacitance matrix I + U_e' D^-1 U_e = C C', leaves

        (K_kk - U_k U_k' - L D^-1 L' + V V') x_k = b_k - L D^-1 b_e - V t,        y = C'^-1 (V' x_k + t),

    where V = (U_k - L D^-1 U_e) C'^-1 and t = C^-1 U_e' D^-1 b_e. This matrix has the form of K, so the same method
    factorises it.
    """
    kept = ~eliminated
    inverse_diagonal = 1 / diagonal[eliminated, None]

    # One copy of U_e is scaled twice in place: to D^-1/2 U_e for the capacitance, and then to D^-1 U_e.
    scaled_columns = columns[eliminated]
    scaled_columns *= np.sqrt(inverse_diagonal)
    capacitance = np.eye(columns.shape[1])
    capacitance += scaled_columns.T @ scaled_columns
    scaled_columns *= np.sqrt(inverse_diagonal)

    kept_columns = columns[kept]
    coupling = None
    if sparse_part is not None:
        coupling = sparse_part[kept][:, eliminated]
        sparse_part = sparse_part[kept][:, kept] - (coupling * inverse_diagonal.T) @ coupling.T
        kept_columns = kept_columns - coupling @ scaled_columns
    root = np.linalg.cholesky(capacitance)
    kept_columns = forward(root, kept_columns.T).T  # V

    position_among_kept = np.cumsum(kept) - 1
    kept_blocks = [DenseBlock(position_among_kept[block.variables], block.matrix) for block in blocks]
    kept_inverse = factorize(diagonal[kept], sparse_part, kept_blocks, kept_columns)

    def inverse(right: Array) -> Array:
        right_eliminated = right[eliminated]
        t = forward(root, scaled_columns.T @ right_eliminated)
        right_kept = right[kept] - kept_columns @ t
        if coupling is not None:
            right_kept = right_kept - coupling @ (inverse_diagonal * right_eliminated)
        x_kept = kept_inverse(right_kept)

        y = forward(root, kept_columns.T @ x_kept + t, transpose=True)
        if coupling is not None:
            right_eliminated = right_eliminated - coupling.T @ x_kept
        x = np.empty(right.shape)
        x[kept] = x_kept
        x[eliminated] = inverse_diagonal * right_eliminated - scaled_columns @ y
        return x

    return inverse


def _dense_inverse(
    diagonal: Array, sparse_part: sparse.sparray | None, blocks: list[DenseBlock], columns: Array
) -> Inverse:
    """The inverse of K, by forming it."""
    if len(diagonal) > MAX_DENSE_UNKNOWNS:
        raise np.linalg.LinAlgError("too large for a dense factorisation")

    def build() -> Array:
        matrix = np.dot(columns, columns.T)
        for variables, block in blocks:
            count = len(variables)
            if count == 0 or variables[-1] == count - 1:
                # These are the leading variables, and a slice is much faster than indexing.
                matrix[:count, :count] += block
            else:
                matrix[np.ix_(variables, variables)] += block
        if sparse_part is not None:
            entries = sparse_part.tocoo()
            matrix[entries.row, entries.col] += entries.data
        add_to_diagonal(matrix, diagonal)
        return matrix

    return cholesky_inverse(build)


def cholesky_inverse(build: Callable[[], Array]) -> Inverse:
    """The inverse of the symmetric matrix that `build` returns, regularised as little as will do.

    The factorisation overwrites the matrix to save memory, so each try builds it anew.
    """
    for shift in _DIAGONAL_SHIFTS:
        matrix = build()
        if len(matrix) == 0:
            return np.copy
        add_to_diagonal(matrix, shift * np.abs(matrix.diagonal()) + _LEAST_DIAGONAL)
        # The transpose is the same matrix in Fortran's order, which LAPACK need not copy.
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return lambda right: linalg.lapack.dpotrs(factor, right, lower=1)[0]
    raise np.linalg.LinAlgError("not positive definite")


def add_to_diagonal(matrix: Array, addition: Array) -> None:
    diagonal = np.einsum("ii->i", matrix)  # Unlike matrix.diagonal(), this view can be written to.
    diagonal += addition
