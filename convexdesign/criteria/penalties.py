"""Penalties for regularised fits. Each is a criterion of the values w of a function on a grid."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._checks import Array, as_count, as_points, as_vector, check_sign, frozen
from .._linalg import DENSE_LIMIT
from ..errors import InputError
from ..kernels import Kernel, as_kernel
from ._base import Criterion, Squares, Traits
from ._quadratic import LeastSquares, Quadratic

__all__ = ["Derivative", "Entropy", "RKHSNorm", "Ridge", "TotalVariation"]


class Ridge(Quadratic):
    """sum_i w_i^2, for any number of weights. Costs O(N)."""

    def _squares(self, size: int) -> Squares:
        return Squares(np.eye(size), np.zeros(size))

    def _usual(self, size: int) -> float:
        return 1 / size

    def _conic(self, w: cp.Expression) -> cp.Expression:
        return cp.sum_squares(w)

    def _value(self, vector: Array) -> float:
        return float(vector @ vector)

    def _gradient(self, vector: Array) -> Array:
        return 2 * vector

    def _products(self, rows: Array, columns: Array) -> Array:
        return 1.0 * np.equal.outer(rows, columns)

    def _norms(self, indices: Array) -> Array:
        return np.ones(len(indices))


class _Operator(LeastSquares):
    """|L w|^2 for a fixed matrix L."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(Squares(matrix, np.zeros(len(matrix))))

    def tolerance_scale(self, weights: Array) -> float:
        return self.value(weights)  # A rough w costs far more than any fit, so it is no yardstick.


def _as_grid(grid: ArrayLike) -> Array:
    points = as_points(grid, "grid")
    if len(points) > DENSE_LIMIT:
        raise InputError(f"grid has {len(points)} points; a penalty takes at most {DENSE_LIMIT}. Coarsen it.")
    return points


class Derivative(_Operator):
    """The integral of the squared derivative of the given order, by divided differences. Costs O(N^2).

    `grid` is (N,), increasing, and may be uneven. Order 0 is the squared L2 norm by the trapezoid rule.
    """

    def __init__(self, grid: ArrayLike, *, order: int = 1) -> None:
        nodes, self.order = as_vector(_as_grid(grid), "grid"), as_count(order, "order", least=0)
        if len(nodes) <= max(self.order, 1) or (np.diff(nodes) <= 0).any():
            raise InputError(f"grid must be strictly increasing, with more than {max(self.order, 1)} points.")
        matrix = np.eye(len(nodes))
        widths = np.diff(np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]])
        for k in range(1, self.order + 1):
            widths = (nodes[k:] - nodes[:-k]) / k
            matrix = np.diff(matrix, axis=0) / widths[:, None]
        super().__init__(np.sqrt(widths)[:, None] * matrix)


class RKHSNorm(_Operator):
    """w' K^-1 w: the squared norm, in the kernel's space, of the interpolant on an (N, d) grid. O(N^3).

    Eigenvalues of K below 1e-12 of the largest are raised to that level.
    """

    def __init__(self, kernel: Kernel, grid: ArrayLike) -> None:
        kernel = as_kernel(kernel)
        if kernel.conditional or kernel.singular:
            raise InputError(f"{kernel!r} defines no norm; use a bounded, positive definite kernel.")
        values, vectors = np.linalg.eigh(kernel(_as_grid(grid)))
        super().__init__((vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))).T)


class TotalVariation(Criterion):
    """sum_i |w_(i+1) - w_i|, which favours steps. Costs O(N), and needs a conic solver."""

    traits = Traits(subgradient=True, floor=0.0)

    def expression(self, w: cp.Expression) -> cp.Expression:
        return cp.norm1(cp.diff(self._variable(w)))

    def value(self, weights: ArrayLike) -> float:
        return float(np.abs(np.diff(self._vector(weights))).sum())

    def gradient(self, weights: ArrayLike) -> Array:
        return -np.diff(np.r_[0, np.sign(np.diff(self._vector(weights))), 0])


class Entropy(Criterion):
    """sum_i w_i log(w_i / m_i) - w_i + m_i: maximum entropy about m. Costs O(N), and needs a conic solver.

    `reference` is m, a positive number or (N,). It defaults to 1/N, and in `fredholm_fit` to the level of
    the best constant fit.
    """

    traits = Traits(subgradient=True, floor=0.0)  # The slope is infinite at zero weights.

    def __init__(self, reference: ArrayLike | None = None) -> None:
        self.reference = None
        if reference is not None:
            self.reference = frozen(
                check_sign(as_vector(reference, "reference", broadcast=True), "reference", zero=False)
            )
            self.size = len(self.reference) if np.ndim(reference) else None

    def _reference(self, size: int) -> Array:
        return np.broadcast_to(1 / size if self.reference is None else self.reference, size)

    def expression(self, w: cp.Expression) -> cp.Expression:
        w = self._variable(w)
        return cp.sum(cp.kl_div(w, self._reference(w.size)))

    def value(self, weights: ArrayLike) -> float:
        vector = self._vector(weights)
        # Solvers return zeros with either sign of rounding.
        vector = np.where(np.abs(vector) < 1e-9 * np.abs(vector).max(), np.abs(vector), vector)
        return float(special.kl_div(vector, self._reference(len(vector))).sum())

    def gradient(self, weights: ArrayLike) -> Array | None:
        vector = self._vector(weights)
        return np.log(vector / self._reference(len(vector))) if vector.min() > 0 else None
