"""Finite differences on a rectangular grid, which may be uneven and have cells missing.

An operator on the full grid is the Kronecker product of one sparse matrix for each axis. Its columns are then cut down
to the N cells that hold a point. A difference that needs a missing cell is left out.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from math import factorial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array
from .._support.linalg import stacked
from ..errors import InputError
from ..space import as_points

# Coordinates that differ by this share of the axis's largest step lie on one grid line, and differ by rounding.
_SAME_LINE = 1e-9

# Points whose grid has more cells than this for each of them are scattered.
_MOST_CELLS_PER_POINT = 100

# N scattered points in a plane span N cells for each point. A small set is taken for those above this share of N.
_SCATTERED_SHARE = 0.25

# A grid that is at least half full is always accepted.
_HARMLESS_CELLS_PER_POINT = 2


class Lattice:
    """The rectangular grid on which (N, d) points lie. Each axis must have enough lines for differences of `order`.

    `axes` holds the increasing coordinates of each axis's lines. `cells` (N,) holds the position of each point in the
    flattened full grid.
    """

    def __init__(self, grid: ArrayLike, order: int) -> None:
        points = as_points(grid, "grid")
        count, dim = points.shape
        if dim == 1 and (count <= order or (np.diff(points[:, 0]) <= 0).any()):
            raise InputError(f"grid must be strictly increasing, with more than {order} points.")

        # On a line, every point is a grid line of its own, however close the next one is.
        tolerance = _SAME_LINE if dim > 1 else 0.0
        self.axes: list[Array] = []
        positions = []
        for coordinates in points.T:
            lines, line_of_point = _grid_lines(coordinates, tolerance)
            self.axes.append(lines)
            positions.append(line_of_point)

        shape = [len(axis) for axis in self.axes]
        if _is_scattered(count, shape) or min(shape) <= order:
            raise InputError(
                f"grid must hold the points of a rectangular grid, with more than {order} on each axis; its "
                f"{count} points lie on {' x '.join(map(str, shape))} lines. For scattered points use RKHSNorm."
            )
        self.cells = np.ravel_multi_index(positions, shape)
        if len(np.unique(self.cells)) < count:
            raise InputError("grid lists a point twice; give each once.")

    def _tensor_product(self, factors: Sequence[sparse.sparray]) -> tuple[sparse.csr_array, Array]:
        """The Kronecker product of one matrix for each axis, on the points; and which rows miss none of their cells."""
        on_full_grid = sparse.csr_array(reduce(sparse.kron, factors))
        # The entries of each row are counted below, so stored zeros must go.
        on_full_grid.eliminate_zeros()
        on_points = on_full_grid[:, self.cells]
        complete = np.diff(on_points.indptr) == np.diff(on_full_grid.indptr)
        return on_points, complete

    def derivatives(self, order: int) -> sparse.csr_array:
        """L such that |L w|^2 is the integral of the squared partial derivatives, each as often as it occurs."""
        row_blocks = []
        for orders in product(range(order + 1), repeat=len(self.axes)):
            if sum(orders) != order:
                continue
            factors = [_divided_differences(axis, k) for axis, k in zip(self.axes, orders, strict=True)]
            matrix, complete = self._tensor_product(factors)
            # The multinomial coefficient: w_xy and w_yx are the same derivative, so it counts twice.
            occurrences = factorial(order) / np.prod([factorial(k) for k in orders])
            row_blocks.append(np.sqrt(occurrences) * matrix[complete])
        return stacked(row_blocks)

    def gradients(self) -> list[sparse.csr_array]:
        """For each axis, the forward slope at each point times the volume of its cell; zero without a neighbour."""
        matrices = []
        for along, axis in enumerate(self.axes):
            # The slope's division by the cell's width along this axis cancels that width in the volume.
            factors = [_cell_widths(other) for other in self.axes]
            factors[along] = _forward_differences(len(axis))
            matrix, complete = self._tensor_product(factors)
            keep_complete = sparse.diags_array(complete.astype(float))
            matrices.append(sparse.csr_array(keep_complete @ matrix)[self.cells])

        # A point without a forward neighbour on any axis adds nothing.
        row_sizes = sum(abs(matrix).sum(axis=1) for matrix in matrices)
        used = np.flatnonzero(row_sizes)
        return [matrix[used] for matrix in matrices]


def _is_scattered(count: int, shape: Sequence[int]) -> bool:
    """Whether this many points fill too little of a grid of this shape to have been meant as one."""
    cells_per_point = max(_HARMLESS_CELLS_PER_POINT, _SCATTERED_SHARE * count)
    cells_per_point = min(_MOST_CELLS_PER_POINT, cells_per_point)
    return bool(np.prod(shape, dtype=float) > cells_per_point * count)


def _grid_lines(coordinates: Array, tolerance: float) -> tuple[Array, Array]:
    """The distinct coordinates, and each point's position among them.

    Coordinates count as one if they differ by at most `tolerance` times the largest step.
    """
    values, value_of_point = np.unique(coordinates, return_inverse=True)
    steps = np.diff(values)
    starts_line = np.r_[True, steps > tolerance * steps.max(initial=0)]
    line_of_value = np.cumsum(starts_line) - 1
    return values[starts_line], line_of_value[value_of_point]


def _cell_widths(nodes: Array) -> sparse.sparray:
    """The diagonal matrix of the distances to the next node. The last cell is as wide as the one before it."""
    steps = np.diff(nodes)
    return sparse.diags_array(np.r_[steps, steps[-1]])


def _forward_differences(count: int) -> sparse.sparray:
    """The square matrix that gives w_(i+1) - w_i, and 0 at the last node."""
    ones = np.ones(count - 1)
    return sparse.diags_array([np.r_[-ones, 0], ones], offsets=[0, 1])


def _divided_differences(nodes: Array, order: int) -> sparse.sparray:
    """The matrix of derivatives of this order on one axis, each times the root of the length that it stands for.

    The k-th derivative is k! times Newton's divided difference. So it is the difference of two neighbouring
    derivatives of order k - 1, over the width (x_(i+k) - x_i) / k.
    """
    matrix = sparse.eye_array(len(nodes), format="csr")
    # For order 0, these are the weights of the trapezoid rule.
    midpoints = (nodes[1:] + nodes[:-1]) / 2
    widths = np.diff(np.r_[nodes[0], midpoints, nodes[-1]])
    for k in range(1, order + 1):
        widths = (nodes[k:] - nodes[:-k]) / k
        differences = matrix[1:] - matrix[:-1]
        matrix = sparse.csr_array(sparse.diags_array(1 / widths) @ differences)
    return sparse.diags_array(np.sqrt(widths)) @ matrix
