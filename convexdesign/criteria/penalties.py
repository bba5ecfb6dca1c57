"""Penalties for regularised fits. Each is a criterion of the values w of a function on a grid."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from .._support.checks import Array, as_count, as_vector, check_sign, frozen
from .._support.linalg import DENSE_LIMIT
from ..errors import InputError
from ..kernels import Kernel, as_kernel
from ..space import as_points
from ._base import Criterion, Squares, Traits
from ._lattice import Lattice
from ._quadratic import LeastSquares, Quadratic

__all__ = ["Derivative", "Entropy", "RKHSNorm", "Ridge", "TotalVariation"]


class Ridge(Quadratic):
    """sum_i w_i^2, for any number of weights. Costs O(N)."""

    def _squares(self, size: int) -> Squares:
        return Squares(sparse.eye_array(size, format="csr"), np.zeros(size))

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

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Array, Array]:
        return np.full(len(indices), 2.0), np.zeros((len(indices), 0))


class _Operator(LeastSquares):
    """|L w|^2 for a fixed matrix L."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(Squares(matrix, np.zeros(matrix.shape[0])))

    def tolerance_scale(self, weights: Array) -> float:
        return self.value(weights)  # A rough w costs far more than any fit, so it is no yardstick.


def _as_grid(grid: ArrayLike) -> Array:
    points = as_points(grid, "grid")
    if len(points) > DENSE_LIMIT:
        raise InputError(f"grid has {len(points)} points; this penalty takes at most {DENSE_LIMIT}. Coarsen it.")
    return points


class Derivative(_Operator):
    """The integral of the squared derivative of the given order, by divided differences. Costs O(N).

    `grid` is (N,) and increasing, or the (N, d) points of a rectangular grid in any order; it may be uneven, and
    cells may be missing. In several dimensions all partial derivatives of that order count, so order 2 is a thin
    plate's energy. Order 0 is the squared L2 norm by the trapezoid rule.
    """

    def __init__(self, grid: ArrayLike, *, order: int = 1) -> None:
        self.order = as_count(order, "order", least=0)
        super().__init__(Lattice(grid, max(self.order, 1)).derivatives(self.order))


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
    """The integral of the length of the gradient, which favours steps: sum_i |w_(i+1) - w_i| on a line. Costs O(N).

    `grid` holds the (N, d) points of a rectangular grid, as for `Derivative`; each stands for a whole cell, as a
    pixel does. Without it, the weights lie on a line.
    """

    traits = Traits(subgradient=True, floor=0.0)
    _steps: list[Any] | None = None

    def __init__(self, grid: ArrayLike | None = None) -> None:
        self._steps = None if grid is None else Lattice(grid, 1).gradients()
        self.size = None if self._steps is None else self._steps[0].shape[1]

    def _differences(self, size: int) -> list[Any]:
        """For each axis, the matrix that gives every cell's slope times its volume."""
        return self._steps or [
            sparse.csr_array(sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size))
        ]

    def expression(self, w: cp.Expression) -> cp.Expression:
        steps = [matrix @ w for matrix in self._differences(self._variable(w).size)]
        return cp.norm1(steps[0]) if len(steps) == 1 else cp.sum(cp.norm(cp.vstack(steps), 2, axis=0))

    def _slopes(self, weights: ArrayLike) -> tuple[list[Any], Array, Array]:
        matrices = self._differences(len(vector := self._vector(weights)))
        steps = np.array([matrix @ vector for matrix in matrices])
        return matrices, steps, np.linalg.norm(steps, axis=0)

    def value(self, weights: ArrayLike) -> float:
        return float(self._slopes(weights)[2].sum())

    def gradient(self, weights: ArrayLike) -> Array:
        matrices, steps, lengths = self._slopes(weights)
        return np.sum(
            [(step / np.maximum(lengths, 1e-300)) @ one for step, one in zip(steps, matrices, strict=True)], axis=0
        )


class Entropy(Criterion):
    """sum_i w_i log(w_i / m_i) - w_i + m_i: maximum entropy about m. Costs O(N).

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
