"""Differences on a rectangular grid, which may be uneven and have cells missing."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array
from .._support.linalg import stacked
from ..errors import InputError
from ..space import as_points

_SAME = 1e-9  # Coordinates that differ by this share of the axis's largest step lie on one line.
_FULLNESS = 100  # Points that fill a smaller part of their grid than one in this many are scattered.


class Lattice:
    def __init__(self, grid: ArrayLike, order: int) -> None:
        points = as_points(grid, "grid")
        if points.shape[1] == 1 and (len(points) <= order or (np.diff(points[:, 0]) <= 0).any()):
            raise InputError(f"grid must be strictly increasing, with more than {order} points.")
        self.axes, cells = zip(*(_lines(column, points.shape[1] > 1) for column in points.T), strict=True)
        shape = [len(axis) for axis in self.axes]
        if np.prod(shape, dtype=float) > min(_FULLNESS, max(2, len(points) / 4)) * len(points) or min(shape) <= order:
            raise InputError(
                f"grid must hold the points of a rectangular grid, with more than {order} on each axis; its "
                f"{len(points)} points lie on {' x '.join(map(str, shape))} lines. For scattered points use RKHSNorm."
            )
        self.cells = np.ravel_multi_index(cells, shape)
        if len(np.unique(self.cells)) < len(points):
            raise InputError("grid lists a point twice; give each once.")

    def _product(self, factors: Sequence[Any]) -> tuple[Any, Array]:
        """The tensor product of one matrix for each axis, on the points; and which rows miss none of their cells."""
        whole = sparse.csr_array(reduce(sparse.kron, factors))
        whole.eliminate_zeros()
        kept = whole[:, self.cells]
        return kept, np.diff(kept.indptr) == np.diff(whole.indptr)

    def derivatives(self, order: int) -> Any:
        """L such that |L w|^2 is the integral of the squared partial derivatives, each as often as it occurs."""
        rows = []
        for orders in (orders for orders in product(range(order + 1), repeat=len(self.axes)) if sum(orders) == order):
            matrix, complete = self._product([_divided(*pair) for pair in zip(self.axes, orders, strict=True)])
            rows.append(np.sqrt(factorial(order) / np.prod([factorial(k) for k in orders])) * matrix[complete])
        return stacked(rows)

    def gradients(self) -> list[Any]:
        """For each axis, the forward slope at each point times the volume of its cell; zero without a neighbour."""
        matrices = []
        for along in range(len(self.axes)):
            factors = [sparse.diags_array(np.r_[np.diff(axis), axis[-1] - axis[-2]]) for axis in self.axes]
            count = len(self.axes[along])
            factors[along] = sparse.diags_array([np.r_[-np.ones(count - 1), 0], np.ones(count - 1)], offsets=[0, 1])
            matrix, complete = self._product(factors)
            matrices.append(sparse.csr_array(sparse.diags_array(1.0 * complete) @ matrix)[self.cells])
        used = np.flatnonzero(sum(abs(matrix).sum(axis=1) for matrix in matrices))
        return [matrix[used] for matrix in matrices]


def _lines(column: Array, merge: bool) -> tuple[Array, Array]:
    """The distinct coordinates, and each point's position among them."""
    values, where = np.unique(column, return_inverse=True)
    new = np.r_[True, np.diff(values) > merge * _SAME * np.diff(values).max(initial=0)]
    return values[new], (np.cumsum(new) - 1)[where]


def _divided(nodes: Array, order: int) -> Any:
    """Divided differences, each times the root of the length that it stands for."""
    matrix = sparse.eye_array(len(nodes), format="csr")
    widths = np.diff(np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]])
    for k in range(1, order + 1):
        widths = (nodes[k:] - nodes[:-k]) / k
        matrix = sparse.csr_array(sparse.diags_array(1 / widths) @ (matrix[1:] - matrix[:-1]))
    return sparse.diags_array(np.sqrt(widths)) @ matrix
