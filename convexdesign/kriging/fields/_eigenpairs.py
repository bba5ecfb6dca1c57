"""The leading eigenpairs of sqrt(W) K sqrt(W), for the matrix K of a kernel on N points with weights W.

There are three routes. A product kernel on a tensor grid needs only the eigenpairs of each axis. Otherwise a small
problem is solved densely, and a large one on a Nystrom approximation of K.
"""

from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.linalg import DENSE_LIMIT, forward, pivoted_cholesky, row_squares
from ...kernels import Kernel, kernel_matrix

# LAPACK is asked for only some eigenpairs if they are fewer than one in so many. Otherwise it finds all.
_SUBSET_FRACTION = 4

# Weights form a product measure if they equal the product of their margins to this share, which allows for rounding.
_PRODUCT_TOLERANCE = 1e-11

# A Nystrom approximation is least accurate in its last eigenpairs. So it gets twice as many pivots as pairs are
# wanted, and at least this many.
_FEWEST_PIVOTS = 400

# Pivots that are drawn together, so that the work is done in products of matrices.
_PIVOT_BLOCK = 40

# A residual variance below this share of the largest prior one is mostly rounding, and makes no pivot. A point is
# drawn only while its residual is ten times that.
_PIVOT_FLOOR = 1e-12

# Points of one block may nearly repeat each other. Pivots below this share of the block's largest are put back.
_BLOCK_PIVOT_FLOOR = 1e-4


class Eigenpairs(NamedTuple):
    """Eigenvalues, largest first, and orthonormal eigenvectors.

    Those of a Nystrom approximation come with the extension of the eigenfunctions to any point x, which is
    kernel(x, centres) @ loads.
    """

    values: Array  # (count,)
    vectors: Array  # (N, count)
    centres: Array | None = None  # (pivots, d)
    loads: Array | None = None  # (pivots, count)

    @property
    def exact(self) -> bool:
        return self.loads is None

    def first(self, count: int) -> "Eigenpairs":
        """The first `count` pairs."""
        pairs = self._replace(values=self.values[:count], vectors=np.ascontiguousarray(self.vectors[:, :count]))
        if self.loads is None:
            return pairs
        return pairs._replace(loads=self.loads[:, :count])

    def rotated(self, rotation: Array) -> "Eigenpairs":
        """As many pairs as `rotation` has columns. It may mix only eigenvectors of equal eigenvalues."""
        pairs = self._replace(values=self.values[: rotation.shape[1]], vectors=self.vectors @ rotation)
        if self.loads is None:
            return pairs
        return pairs._replace(loads=self.loads @ rotation)


def leading_eigenpairs(kernel: Kernel, points: Array, weights: Array, count: int) -> Eigenpairs:
    """The `count` leading pairs by the cheapest route. An approximation of lower rank gives fewer."""
    pairs = _on_tensor_grid(kernel, points, weights, count)
    if pairs is not None:
        return pairs
    if len(points) > DENSE_LIMIT:
        return _nystrom(kernel, points, weights, count)
    return _dense(kernel, points, weights, count)


def _dense(kernel: Kernel, points: Array, weights: Array, count: int) -> Eigenpairs:
    """The pairs of the whole matrix. LAPACK gives them in ascending order."""
    size = len(points)
    root_weights = np.sqrt(weights)
    matrix = kernel_matrix(kernel, points, points)
    matrix *= root_weights
    matrix *= root_weights[:, None]

    if count < size // _SUBSET_FRACTION:
        # Where many eigenvalues are equal, this driver can fail or return too few.
        with suppress(linalg.LinAlgError):
            values, vectors = linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
            if len(values) == count:
                return Eigenpairs(values[::-1], vectors[:, ::-1])
    values, vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True)
    return Eigenpairs(values[::-1][:count], vectors[:, ::-1][:, :count])


class _GridAxis(NamedTuple):
    """One axis of a tensor grid of N points."""

    coordinates: Array  # (L,): the distinct ones.
    cells: Array  # (N,): the position of each point's coordinate among them.
    margin: Array  # (L,): the share of the mass at each.


def _grid_axes(points: Array, weights: Array) -> list[_GridAxis] | None:
    """The axes, if the points are a full tensor grid in any order, and the weights are a product over the axes."""
    mass = weights.sum()
    axes = []
    for column in points.T:
        coordinates, cells = np.unique(column, return_inverse=True)
        axes.append(_GridAxis(coordinates, cells, np.bincount(cells, weights) / mass))

    shape = [len(axis.coordinates) for axis in axes]
    # For scattered points, the product could overflow an integer.
    if np.prod(shape, dtype=float) != len(points) or max(shape) > DENSE_LIMIT:
        return None
    flat_cells = np.ravel_multi_index([axis.cells for axis in axes], shape)
    if len(np.unique(flat_cells)) != len(points):
        return None
    product_weights = mass * np.prod([axis.margin[axis.cells] for axis in axes], axis=0)
    if not np.allclose(product_weights, weights, rtol=_PRODUCT_TOLERANCE, atol=0):
        return None
    return axes


def _on_tensor_grid(kernel: Kernel, points: Array, weights: Array, count: int) -> Eigenpairs | None:
    """The pairs as products of those of the axes, if the matrix is a Kronecker product over them; else None."""
    dim = points.shape[1]
    if dim <= 1:
        return None
    factors = kernel.axis_factors(dim)
    if factors is None:
        return None
    axes = _grid_axes(points, weights)
    if axes is None:
        return None

    axis_pairs = []
    for factor, axis in zip(factors, axes, strict=True):
        axis_pairs.append(_dense(factor, axis.coordinates[:, None], axis.margin, len(axis.coordinates)))
    # Rounding leaves some eigenvalues below zero, and two of those would have a positive product.
    axis_values = [np.maximum(pairs.values, 0) for pairs in axis_pairs]
    products = reduce(np.multiply.outer, axis_values)
    values = weights.sum() * products.ravel()

    largest = np.argsort(-values, kind="stable")[:count]
    modes_by_axis = np.unravel_index(largest, products.shape)
    vectors = np.ones((len(points), count))
    for pairs, axis, modes in zip(axis_pairs, axes, modes_by_axis, strict=True):
        vectors *= pairs.vectors[:, modes][axis.cells]
    return Eigenpairs(values[largest], vectors)


def _nystrom(kernel: Kernel, points: Array, weights: Array, count: int) -> Eigenpairs:
    """The pairs of an approximation F' F of K, which has low rank."""
    most_pivots = min(len(points), max(_FEWEST_PIVOTS, 2 * count))
    factor, pivots = _randomly_pivoted_cholesky(kernel, points, weights, most_pivots)
    triangle = factor[:, pivots].T

    # For A = F sqrt(W), the large A' A has the eigenvalues of the small A A', and the eigenvectors A' u / sqrt(value).
    factor *= np.sqrt(weights)
    values, modes = np.linalg.eigh(factor @ factor.T)
    values = values[::-1][:count]
    modes = modes[:, ::-1][:, :count]
    # The floor keeps the pairs finite whose eigenvalues rounding has left at zero or below. They are dropped later.
    modes = modes / np.sqrt(np.maximum(values, 1e-300))

    # At any point x, the factor's column is inv(triangle) kernel(pivots, x).
    loads = forward(triangle, modes, transpose=True)
    return Eigenpairs(values, factor.T @ modes, points[pivots], loads)


def _randomly_pivoted_cholesky(kernel: Kernel, points: Array, weights: Array, most_pivots: int) -> tuple[Array, Array]:
    """A (pivots, N) factor F with F' F near K, and the pivots' positions (Chen, Epperly, Tropp and Webber 2025).

    Pivots are drawn in blocks, each with a chance in proportion to its weight and to the variance that is left there.
    """
    rng = np.random.default_rng(0)
    factor = np.empty((most_pivots, len(points)))
    pivots = np.zeros(0, np.intp)
    residual_variances = np.maximum(kernel.diagonal(points), 0)
    floor = _PIVOT_FLOOR * residual_variances.max()
    least_drawn = 10 * floor

    while len(pivots) < most_pivots and residual_variances.max() > least_drawn:
        done = len(pivots)
        odds = weights * np.where(residual_variances > least_drawn, residual_variances, 0)
        draw_count = min(_PIVOT_BLOCK, most_pivots - done)
        drawn = np.unique(rng.choice(len(points), draw_count, p=odds / odds.sum()))

        residual_rows = kernel_matrix(kernel, points[drawn], points) - factor[:done, drawn].T @ factor[:done]
        block_floor = max(floor, _BLOCK_PIVOT_FLOOR * residual_variances[drawn].max())
        block_factor, kept = pivoted_cholesky(residual_rows[:, drawn], block_floor)
        new_rows = forward(block_factor[kept], residual_rows[kept])
        factor[done : done + len(kept)] = new_rows
        pivots = np.r_[pivots, drawn[kept]]

        residual_variances = np.maximum(residual_variances - row_squares(new_rows.T), 0)
        if len(kept):
            residual_variances[drawn[kept]] = 0
        else:
            # None of them had any variance left after all. Drawing them again would never end.
            residual_variances[drawn] = 0
    return factor[: len(pivots)], pivots
