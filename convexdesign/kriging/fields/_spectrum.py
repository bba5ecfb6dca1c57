"""The Karhunen-Loeve spectrum of a kernel under a discrete measure."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._support.checks import Array, Result, as_count, as_indices, as_number
from ..._support.linalg import DENSE_LIMIT, EPS, forward, pivoted_cholesky, row_squares
from ..._support.memory import check_memory
from ...errors import InputError
from ...kernels import Kernel, kernel_matrix, kernel_sum
from ...space import Measure, as_points, column_names

Rank = int | Sequence[int]  # So many of the largest eigenvalues, or those at these positions.
_TIE = 1e-9  # Eigenvalues closer than this, relatively, are equal.
_SPARE = 32  # Eigenpairs beyond the rank, to see where a group of equal ones ends.


@dataclass(frozen=True, eq=False)
class Spectrum(Result):
    """The leading eigenpairs of f -> integral of k(., t) f(t) d measure(t), from `RandomField.spectrum`.

    `eigenvalues` is (rank,), largest first, and `total` is the sum of all of them. Call it on (n, d) points
    for the (n, rank) eigenfunctions, orthonormal under the measure; off its N points that costs O(n N).
    `exact` is False if they belong to a low-rank approximation; the eigenvalues are then too small.
    """

    eigenvalues: Array
    total: float
    exact: bool
    _kernel: Kernel
    _points: Array
    _values: Array
    _centres: Array  # The eigenfunctions are kernel(., _centres) @ _loads.
    _loads: Array
    _columns: list[Any] | None

    @property
    def rank(self) -> int:
        """The number of eigenpairs kept."""
        return len(self.eigenvalues)

    @property
    def ratio(self) -> float:
        """The share of `total` that the kept eigenvalues hold."""
        return float(self.eigenvalues.sum() / self.total)

    @property
    def residual(self) -> float:
        """The sum of the eigenvalues left out: the most that truncation can lower an IMSE."""
        return max(self.total - float(self.eigenvalues.sum()), 0.0)

    def __call__(self, points: ArrayLike) -> Array:
        """The (n, rank) eigenfunctions at (n, d) points."""
        x = as_points(points, "points", dim=self._points.shape[1], like=self)
        if np.array_equal(x, self._points):
            return self._values.copy()
        return kernel_sum(self._kernel, x, self._centres, self._loads)

    def _part(self, kept: Array | slice) -> "Spectrum":
        values, loads = self._values[:, kept], self._loads[:, kept]
        return replace(self, eigenvalues=self.eigenvalues[kept], _values=values, _loads=loads)

    def __repr__(self) -> str:
        kind = "" if self.exact else ", approximate"
        return f"Spectrum(rank {self.rank}, ratio {self.ratio:.6g}, residual {self.residual:.6g}{kind})"


def decompose(
    kernel: Kernel, measure: Measure, rank: Rank | None, ratio: float | None, *, at_most: bool = False
) -> Spectrum:
    """The spectrum cut at `rank` or `ratio`. With `at_most`, a kernel of lower rank is no error."""
    if rank is None or np.ndim(rank) == 0:
        return _leading(kernel, measure, None if rank is None else as_count(rank, "rank"), ratio, at_most)
    kept = np.sort(as_indices(rank, "rank", None))
    if not len(kept) or (np.diff(kept) == 0).any():
        raise InputError(f"rank is {rank!r}; give a number, or list distinct positions of eigenvalues, from 0.")
    if (spectrum := _leading(kernel, measure, int(kept[-1]) + 1, ratio, True)).rank <= kept[-1]:
        raise InputError(f"rank lists {kept[-1]}, but the eigenvalues end at position {spectrum.rank - 1} here.")
    return spectrum._part(kept)


def _leading(kernel: Kernel, measure: Measure, rank: int | None, ratio: float | None, at_most: bool) -> Spectrum:
    if rank is not None and ratio is not None:
        raise InputError("Give rank or ratio, not both.")
    if ratio is not None and as_number(ratio, "ratio") > 1:
        raise InputError(f"ratio is {ratio}; it is a share of the variance, so at most 1.")
    points, weights = measure.points[measure.weights > 0], measure.weights[measure.weights > 0]
    total, size = float(weights @ kernel.diagonal(points)), len(points)
    if rank is not None:
        count = rank + _SPARE
    elif size <= DENSE_LIMIT:
        count = size
    elif ratio is None:
        raise InputError(f"The whole spectrum of {size} points is too large; give rank or ratio.")
    else:
        count = 100
    while True:
        count = min(count, size)
        check_memory(size, count, "This spectrum", "Lower rank, or use a target of fewer points.", copies=5)
        values, vectors, nystrom = _eigenpairs(kernel, points, weights, count)
        positive = int(np.count_nonzero(values > max(size, 32) * EPS * max(values[0], 0)))
        complete = count == size or positive < count
        reached = np.cumsum(values[:positive]) >= total * (ratio or 1.0) * (1 - 1e-13)
        if rank is not None or complete or reached[:-_SPARE].any():
            break
        if count >= 400 and (nystrom is not None or count * size > 1e8):
            raise InputError(
                f"ratio {ratio} needs more than {count} eigenpairs of {size} points, which hold "
                f"{values.sum() / total:.3g}. Lower it, give rank, or use a target of fewer points."
            )
        count *= 2
    if rank is not None and rank > positive and not at_most:
        raise InputError(f"rank is {rank}, but the kernel has numerical rank {positive} here; use at most that.")

    values, vectors = values[:positive], np.ascontiguousarray(vectors[:, :positive])
    ends = np.r_[np.flatnonzero(values[1:] < values[:-1] * (1 - _TIE)) + 1, positive]
    if rank is None:  # An automatic rank keeps equal eigenvalues together.
        rank = int(ends[np.searchsorted(ends, np.argmax(reached) + 1)]) if reached.any() else positive
    turn = _canonical(vectors, ends, points, weights, min(rank, positive))
    values, vectors = values[: turn.shape[1]], vectors @ turn
    root = np.sqrt(weights)[:, None]
    centres, loads = (points, root * vectors / values) if nystrom is None else nystrom
    if nystrom is not None:
        loads = loads[:, :positive] @ turn
    return Spectrum(
        values, total, nystrom is None, kernel, points, vectors / root, centres, loads, column_names(measure)
    )


def _canonical(vectors: Array, ends: Array, points: Array, weights: Array, rank: int) -> Array:
    """The rotation that makes eigenvectors independent of LAPACK's choices and of the points' order.

    Within a group of equal eigenvalues it diagonalises multiplication by a fixed function that is a sum
    over the axes, which picks axis-aligned modes on a grid. Another fixed function sets the signs.
    """
    spread = points.std(axis=0)
    unit = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    levels = np.sqrt(np.arange(points.shape[1]) + 0.7) ** 3
    turn = np.eye(vectors.shape[1], rank)
    for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True):
        if end - start > 1 and start < rank:
            group = vectors[:, start:end]
            modes = np.linalg.eigh((group.T * (unit**2 @ levels)) @ group)[1]
            turn[start:end, start : min(end, rank)] = modes[:, : rank - start]
    probe = np.sqrt(weights) * np.exp(unit @ levels / levels.sum())
    return turn * np.where(probe @ vectors @ turn < 0, -1.0, 1.0)


_Pairs = tuple[Array, Array, tuple[Array, Array] | None]


def _eigenpairs(kernel: Kernel, points: Array, weights: Array, count: int) -> _Pairs:
    """The `count` leading eigenpairs of sqrt(W) K sqrt(W), and the Nystrom extension if approximate."""
    if (pairs := _kronecker(kernel, points, weights, count)) is not None:
        return pairs
    if len(points) > DENSE_LIMIT:
        return _nystrom(kernel, points, weights, count)
    return *_dense(kernel, points, weights, count), None


def _dense(kernel: Kernel, points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    matrix, root, size = kernel_matrix(kernel, points, points), np.sqrt(weights), len(points)
    matrix *= root
    matrix *= root[:, None]
    if count < size // 4:
        # Where many eigenvalues are equal, this driver can fail or return too few.
        with suppress(linalg.LinAlgError):
            values, vectors = linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
            if len(values) == count:
                return values[::-1], vectors[:, ::-1]
    values, vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _kronecker(kernel: Kernel, points: Array, weights: Array, count: int) -> _Pairs | None:
    """For a product kernel and a product measure on a tensor grid, eigenpairs are products over the axes."""
    factors = kernel.axis_factors(points.shape[1]) if points.shape[1] > 1 else None
    if factors is None:
        return None
    axes, cells = zip(*(np.unique(column, return_inverse=True) for column in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) != len(points) or max(shape) > DENSE_LIMIT:
        return None
    mass = weights.sum()
    margins = [np.bincount(cell, weights) / mass for cell in cells]
    product = mass * np.prod([margin[cell] for margin, cell in zip(margins, cells, strict=True)], axis=0)
    distinct = len(np.unique(np.ravel_multi_index(cells, shape))) == len(points)
    if not distinct or not np.allclose(product, weights, rtol=1e-11, atol=0):
        return None
    pairs = [_dense(f, axis[:, None], m, len(axis)) for f, axis, m in zip(factors, axes, margins, strict=True)]
    values = mass * reduce(np.multiply.outer, [np.maximum(pair[0], 0) for pair in pairs]).ravel()
    best = np.argsort(-values, kind="stable")[:count]
    vectors = np.ones((len(points), count))
    for (_, modes), cell, chosen in zip(pairs, cells, np.unravel_index(best, shape), strict=True):
        vectors *= modes[:, chosen][cell]
    return values[best], vectors, None


def _nystrom(kernel: Kernel, points: Array, weights: Array, count: int) -> _Pairs:
    """Randomly pivoted Cholesky in blocks (Chen, Epperly, Tropp and Webber), then an exact small problem."""
    rng, size, root = np.random.default_rng(0), len(points), np.sqrt(weights)
    width = min(size, max(400, 2 * count))
    factor = np.empty((width, size))  # Its transpose times itself approximates K.
    residual = np.maximum(kernel.diagonal(points), 0)
    floor, pivots = 1e-12 * residual.max(), np.zeros(0, np.intp)
    while len(pivots) < width and residual.max() > 10 * floor:
        done, odds = len(pivots), weights * np.where(residual > 10 * floor, residual, 0)
        drawn = np.unique(rng.choice(size, min(40, width - done), p=odds / odds.sum()))
        rows = kernel_matrix(kernel, points[drawn], points) - factor[:done, drawn].T @ factor[:done]
        block, kept = pivoted_cholesky(rows[:, drawn], max(floor, 1e-4 * residual[drawn].max()))
        factor[done : done + len(kept)] = new = forward(block[kept], rows[kept])
        residual = np.maximum(residual - row_squares(new.T), 0)
        residual[drawn[kept] if len(kept) else drawn] = 0
        pivots = np.r_[pivots, drawn[kept]]
    factor = factor[: len(pivots)]
    triangle = factor[:, pivots].T
    factor *= root
    values, modes = np.linalg.eigh(factor @ factor.T)
    values, modes = values[::-1][:count], modes[:, ::-1][:, :count]
    modes = modes / np.sqrt(np.maximum(values, 1e-300))
    return values, factor.T @ modes, (points[pivots], forward(triangle, modes, transpose=True))
