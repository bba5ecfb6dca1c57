"""The Newton equations of a subproblem: diagonal, sparse, dense and low-rank parts, each handled as such."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._support.checks import Array
from ..._support.linalg import forward, row_squares
from ._model import Curvature

LARGEST = 8000  # Unknowns of a dense factorisation: half a gigabyte, and seconds.
_SMALL = 120  # Up to here, one dense factorisation beats any elimination; sparse ones cost more.
_HEALTHY = 1e-6  # Woodbury's identity loses the digits by which a diagonal entry is below its low-rank part.
_JITTERS = (1e-15, 1e-13, 1e-11, 1e-8)  # Shares of the diagonal that are tried on a matrix singular to rounding.

Solve = Callable[[Array], Array]


class Matrix:
    """A positive definite matrix, as a sum of parts."""

    def __init__(self, curvature: Curvature, size: int) -> None:
        count = len(curvature.diagonal)
        self.diagonal = np.r_[curvature.diagonal, np.zeros(size - count)]
        self.scattered: Any = None
        self.blocks = [] if curvature.block is None else [(np.arange(count), curvature.block)]
        self.columns = [] if curvature.factor is None else [curvature.factor]  # Of the leading variables, or of all.
        if curvature.scattered is not None:
            self.scattered = sparse.block_diag([curvature.scattered, sparse.csr_array((size - count,) * 2)], "csr")

    def scatter(self, part: Any) -> None:
        self.scattered = part if self.scattered is None else self.scattered + part

    def times(self, x: Array) -> Array:
        out = self.diagonal * x + (0 if self.scattered is None else self.scattered @ x)
        for where, block in self.blocks:
            out[where] += block @ x[where]
        for part in self.columns:
            out[: len(part)] += part @ (x[: len(part)] @ part)
        return out


class System:
    """Solves K x + A' y = b and A x - y / weights = e, for dense rows A whose weights may be infinite.

    Light rows are folded into K. Folding in all of a heavy one would swamp K's digits, so it gives only as much as
    K's own `level`, which keeps K definite, and the rest goes through a Schur complement.
    """

    def __init__(self, matrix: Matrix, rows: Array, weights: Array, level: float) -> None:
        self.matrix, self.rows, self.weights = matrix, rows, weights
        cap = level / np.maximum(row_squares(rows), 1e-200)
        self.heavy = weights > 2 * cap
        self.light = np.where(self.heavy, cap, weights)
        parts, size = [*matrix.columns, rows.T * np.sqrt(self.light)], len(matrix.diagonal)
        columns, start = np.zeros((size, sum(part.shape[1] for part in parts))), 0
        for part in parts:
            columns[: len(part), start : (start := start + part.shape[1])] = part
        self.inverse = _factorized(matrix.diagonal, matrix.scattered, matrix.blocks, columns)
        if self.heavy.any():
            self.pulled = self.inverse(rows[self.heavy].T)
            schur = rows[self.heavy] @ self.pulled
            _diagonal(schur)[:] += 1 / (weights - self.light)[self.heavy]
            self.outer = _cholesky(schur.copy)

    def _once(self, b: Array, e: Array) -> tuple[Array, Array]:
        x, heavy = self.inverse((b + (self.light * e) @ self.rows)[:, None])[:, 0], self.heavy
        if heavy.any():
            rest = self.outer((self.rows @ x - e)[heavy])
            x -= self.pulled @ rest
        y = self.light * (self.rows @ x - e)
        if heavy.any():
            y[heavy] += rest
        return x, y

    def solve(self, b: Array, e: Array, refinements: int = 0) -> tuple[Array, Array]:
        x, y = self._once(b, e)
        for _ in range(refinements):
            more = self._once(b - self.matrix.times(x) - y @ self.rows, e - self.rows @ x + y / self.weights)
            x, y = x + more[0], y + more[1]
        return x, y


def _diagonal(matrix: Array) -> Array:
    return np.einsum("ii->i", matrix)


def _cholesky(build: Callable[[], Array]) -> Solve:
    for jitter in _JITTERS:
        if not len(matrix := build()):
            return np.copy
        _diagonal(matrix)[:] += jitter * np.abs(matrix.diagonal()) + 1e-150
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return lambda right: linalg.lapack.dpotrs(factor, right, lower=1)[0]
    raise np.linalg.LinAlgError("not positive definite")


def _factorized(diagonal: Array, scattered: Any, blocks: list[tuple[Array, Array]], columns: Array) -> Solve:
    """The inverse of S + U U' + blocks. Variables whose part of S is diagonal are eliminated first, if they are many.

    With y = U' x, they follow from the others and y. What remains has the same form, with U whitened.
    """
    size, width = columns.shape
    if scattered is not None:
        diagonal, scattered = (
            diagonal + scattered.diagonal(),
            sparse.csr_array(scattered - sparse.diags_array(scattered.diagonal())),
        )
        scattered.eliminate_zeros()
    if (
        size <= max(_SMALL * (1 if scattered is None else 4), 1.5 * width)
        or (gone := _separate(diagonal, scattered, blocks, columns)).sum() < 0.1 * size
    ):
        return _dense(diagonal, scattered, blocks, columns)
    kept, own = ~gone, 1 / diagonal[gone, None]
    pulled, inner, rest, link = columns[gone], np.eye(width), columns[kept], None
    pulled *= np.sqrt(own)
    inner += pulled.T @ pulled
    pulled *= np.sqrt(own)
    if scattered is not None:
        link = scattered[kept][:, gone]
        scattered, rest = scattered[kept][:, kept] - (link * own.T) @ link.T, rest - link @ pulled
    root, place = np.linalg.cholesky(inner), np.cumsum(kept) - 1
    rest = forward(root, rest.T).T
    reduced = _factorized(diagonal[kept], scattered, [(place[where], block) for where, block in blocks], rest)

    def solve(right: Array) -> Array:
        out, mine = np.empty(right.shape), right[gone]
        e = forward(root, pulled.T @ mine)
        out[kept] = x = reduced(right[kept] - rest @ e - (0 if link is None else link @ (own * mine)))
        y = forward(root, rest.T @ x + e, transpose=True)
        out[gone] = own * (mine if link is None else mine - link.T @ x) - pulled @ y
        return out

    return solve


def _separate(diagonal: Array, scattered: Any, blocks: list[tuple[Array, Array]], columns: Array) -> Array:
    """A mask of variables outside the blocks, with a healthy diagonal, no two of which S joins."""
    chosen = diagonal > _HEALTHY * row_squares(columns)
    for where, _ in blocks:
        chosen[where] = False
    if scattered is not None and scattered.nnz:
        # Each gives way to a neighbour with fewer neighbours of its own; a fixed scramble breaks ties.
        rank = np.diff(scattered.indptr) + np.arange(len(chosen)) * 0.6180339887 % 1
        first, second = scattered.nonzero()
        chosen[first[chosen[second] & (rank[second] < rank[first])]] = False
    return chosen


def _dense(diagonal: Array, scattered: Any, blocks: list[tuple[Array, Array]], columns: Array) -> Solve:
    if len(diagonal) > LARGEST:
        raise np.linalg.LinAlgError("too large for a dense factorisation")

    def build() -> Array:
        matrix = np.dot(columns, columns.T)
        for where, block in blocks:
            leading = not len(where) or where[-1] == len(where) - 1
            matrix[(slice(len(where)),) * 2 if leading else np.ix_(where, where)] += block
        if scattered is not None:
            entries = scattered.tocoo()
            matrix[entries.row, entries.col] += entries.data
        _diagonal(matrix)[:] += diagonal
        return matrix

    return _cholesky(build)
