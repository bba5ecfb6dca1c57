"""Penalties for regularised fits. Each is a criterion of the values w of a function on a grid."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from .._support.checks import Array, as_count, as_vector, check_sign, frozen
from .._support.linalg import DENSE_LIMIT
from ..errors import InputError
from ..kernels import Kernel, as_kernel
from ..space import as_points
from ._base import Criterion
from ._lattice import Lattice
from ._least_squares import LeastSquares
from ._quadratic import Quadratic
from ._shortcuts import DenseOrSparse, Squares
from ._traits import Traits

__all__ = ["Derivative", "Entropy", "RKHSNorm", "Ridge", "TotalVariation"]

# Eigenvalues of a kernel matrix below this share of the largest are mostly rounding, and may be negative.
_LEAST_KERNEL_EIGENVALUE = 1e-12

# Dividing by at least this turns the direction 0 / 0 of a flat cell into 0, which is a subgradient there.
_LEAST_SLOPE_LENGTH = 1e-300

# Solvers return zeros with either sign of rounding. Below this share of the largest weight, the sign is ignored.
_SIGNLESS_WEIGHT = 1e-9


class Ridge(Quadratic):
    """sum_i w_i^2, for any number of weights. Costs O(N)."""

    def _squares(self, size: int) -> Squares:
        return Squares(sparse.eye_array(size, format="csr"), np.zeros(size))

    def _conic(self, w: cp.Expression) -> cp.Expression:
        return cp.sum_squares(w)

    def _value(self, vector: Array) -> float:
        return float(vector @ vector)

    def _gradient(self, vector: Array) -> Array:
        return 2 * vector

    def _gram_block(self, rows: Array, columns: Array) -> Array:
        return np.equal.outer(rows, columns).astype(float)

    def _gram_diagonal(self, indices: Array) -> Array:
        return np.ones(len(indices))

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Array, Array]:
        diagonal = np.full(len(indices), 2.0)
        no_columns = np.zeros((len(indices), 0))
        return diagonal, no_columns


class _OperatorNorm(LeastSquares):
    """|L w|^2 for a fixed matrix L."""

    def __init__(self, matrix: DenseOrSparse) -> None:
        super().__init__(Squares(matrix, np.zeros(matrix.shape[0])))

    def tolerance_scale(self, weights: Array) -> float:
        # A rough w costs far more than any fit, so poor weights are no yardstick here.
        return self.value(weights)


class Derivative(_OperatorNorm):
    """The integral of the squared derivative of the given order, by divided differences. Costs O(N).

    `grid` is (N,) and increasing, or the (N, d) points of a rectangular grid in any order; it may be uneven, and
    cells may be missing. In several dimensions all partial derivatives of that order count, so order 2 is a thin
    plate's energy. Order 0 is the squared L2 norm by the trapezoid rule.
    """

    def __init__(self, grid: ArrayLike, *, order: int = 1) -> None:
        self.order = as_count(order, "order", least=0)
        # The trapezoid rule needs two lines on each axis, as first differences do.
        lattice = Lattice(grid, max(self.order, 1))
        super().__init__(lattice.derivatives(self.order))


class RKHSNorm(_OperatorNorm):
    """w' K^-1 w: the squared norm, in the kernel's space, of the interpolant on an (N, d) grid. O(N^3).

    Eigenvalues of K below 1e-12 of the largest are raised to that level.
    """

    def __init__(self, kernel: Kernel, grid: ArrayLike) -> None:
        kernel = as_kernel(kernel)
        if kernel.conditional or kernel.singular:
            raise InputError(f"{kernel!r} defines no norm; use a bounded, positive definite kernel.")
        points = as_points(grid, "grid")
        if len(points) > DENSE_LIMIT:
            raise InputError(f"grid has {len(points)} points; this penalty takes at most {DENSE_LIMIT}. Coarsen it.")

        # With K = V D V', the norm is |D^(-1/2) V' w|^2.
        eigenvalues, eigenvectors = np.linalg.eigh(kernel(points))
        eigenvalues = np.maximum(eigenvalues, _LEAST_KERNEL_EIGENVALUE * eigenvalues[-1])
        inverse_root = eigenvectors / np.sqrt(eigenvalues)
        super().__init__(inverse_root.T)


class _CellSlopes(NamedTuple):
    """The gradient of a function in each of k cells of a grid with d axes, times the cell's volume."""

    matrices: list[sparse.csr_array]  # For each axis, the (k, N) matrix that gives that component from w.
    components: Array  # (d, k)
    lengths: Array  # (k,)


class TotalVariation(Criterion):
    """The integral of the length of the gradient, which favours steps: sum_i |w_(i+1) - w_i| on a line. Costs O(N).

    `grid` holds the (N, d) points of a rectangular grid, as for `Derivative`; each stands for a whole cell, as a
    pixel does. Without it, the weights lie on a line.
    """

    traits = Traits(subgradient=True, floor=0.0)
    _grid_differences: list[sparse.csr_array] | None = None

    def __init__(self, grid: ArrayLike | None = None) -> None:
        self.size = None
        if grid is not None:
            self._grid_differences = Lattice(grid, 1).gradients()
            self.size = self._grid_differences[0].shape[1]

    def _differences(self, size: int) -> list[sparse.csr_array]:
        """For each axis, the matrix that gives every cell's slope times its volume."""
        if self._grid_differences is not None:
            return self._grid_differences
        following = sparse.eye_array(size - 1, size, k=1)
        current = sparse.eye_array(size - 1, size)
        return [sparse.csr_array(following - current)]

    def _slopes(self, weights: ArrayLike) -> _CellSlopes:
        vector = self._vector(weights)
        matrices = self._differences(len(vector))
        components = np.array([matrix @ vector for matrix in matrices])
        return _CellSlopes(matrices, components, np.linalg.norm(components, axis=0))

    def expression(self, w: cp.Expression) -> cp.Expression:
        matrices = self._differences(self._variable(w).size)
        components = [matrix @ w for matrix in matrices]
        if len(components) == 1:  # On a line it needs no cones.
            return cp.norm1(components[0])
        lengths = cp.norm(cp.vstack(components), 2, axis=0)
        return cp.sum(lengths)

    def value(self, weights: ArrayLike) -> float:
        return float(self._slopes(weights).lengths.sum())

    def gradient(self, weights: ArrayLike) -> Array:
        """The length |s| of each cell's slope s = D w has the gradient D' s / |s|."""
        slopes = self._slopes(weights)
        directions = slopes.components / np.maximum(slopes.lengths, _LEAST_SLOPE_LENGTH)
        by_axis = [direction @ matrix for direction, matrix in zip(directions, slopes.matrices, strict=True)]
        return np.sum(by_axis, axis=0)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        """Once a source has given its amount, each target changes only the slopes of the few cells around it."""
        if len(weights) == 1:  # There are no cells.
            return np.zeros((len(sources), len(targets)))
        matrices = self._differences(len(weights))
        touched = sparse.coo_array(sum(abs(matrix) for matrix in matrices))
        cells, points = touched.coords
        # For each pair of a cell and a point that it touches, what a unit of weight there adds to the cell's slope.
        steps = np.array([matrix[cells, points] for matrix in matrices])

        table = np.empty((len(sources), len(targets)))
        for row, (source, amount) in enumerate(zip(sources, amounts, strict=True)):
            remaining = weights.copy()
            remaining[source] -= amount
            components = np.array([matrix @ remaining for matrix in matrices])
            lengths = np.linalg.norm(components, axis=0)
            new_lengths = np.linalg.norm(components[:, cells] + amount * steps, axis=0)
            changes = np.bincount(points, new_lengths - lengths[cells], len(weights))
            table[row] = lengths.sum() + changes[targets]
        return table


class Entropy(Criterion):
    """sum_i w_i log(w_i / m_i) - w_i + m_i: maximum entropy about m. Costs O(N).

    `reference` is m, a positive number or (N,). It defaults to 1/N, and in `fredholm_fit` to the level of
    the best constant fit.
    """

    # It declares no derivatives, because the slope is infinite at zero weights, where the value is finite.
    traits = Traits(subgradient=True, floor=0.0)

    def __init__(self, reference: ArrayLike | None = None) -> None:
        self.reference = None
        if reference is not None:
            levels = as_vector(reference, "reference", broadcast=True)
            self.reference = frozen(check_sign(levels, "reference", zero=False))
            # A single number serves any number of weights.
            self.size = len(levels) if np.ndim(reference) else None

    def _reference(self, size: int) -> Array:
        if self.reference is None:
            return np.broadcast_to(1 / size, size)
        return np.broadcast_to(self.reference, size)

    def expression(self, w: cp.Expression) -> cp.Expression:
        w = self._variable(w)
        return cp.sum(cp.kl_div(w, self._reference(w.size)))

    def value(self, weights: ArrayLike) -> float:
        vector = self._vector(weights)
        terms = _entropy_terms(vector, self._reference(len(vector)), np.abs(vector).max())
        return float(terms.sum())

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        """A move changes two terms of the sum."""
        reference = self._reference(len(weights))
        largest = np.abs(weights).max()
        terms = _entropy_terms(weights, reference, largest)
        value = terms.sum()
        if value == np.inf:  # The old terms cannot be taken out again.
            return None
        at_sources = _entropy_terms(weights[sources] - amounts, reference[sources], largest)
        at_targets = _entropy_terms(weights[targets] + amounts[:, None], reference[targets], largest)
        table = value + (at_sources - terms[sources])[:, None] + (at_targets - terms[targets])
        table[sources[:, None] == targets] = value
        return table

    def gradient(self, weights: ArrayLike) -> Array | None:
        vector = self._vector(weights)
        if vector.min() <= 0:
            return None
        return np.log(vector / self._reference(len(vector)))


def _entropy_terms(weights: Array, reference: Array, largest: float) -> Array:
    """w log(w / m) - w + m for each weight, where no weight of the design is larger than `largest`."""
    sizes = np.abs(weights)
    return special.kl_div(np.where(sizes < _SIGNLESS_WEIGHT * largest, sizes, weights), reference)
