"""Quadratic criteria: the misfit of a linear equation, MMD and energy."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from .._support.checks import Array, as_vector, check_sign, frozen
from .._support.linalg import DENSE_LIMIT, EPS, as_dense, column_squares, pivoted_cholesky
from ..errors import InputError, SolverError
from ..kernels import Kernel, Potential, as_kernel, kernel_matrix, kernel_sum
from ..space import Target, as_matrix, as_points, as_probability
from ._base import NARROW, NEAR_ZERO, Criterion, Squares, Traits


class Quadratic(Criterion):
    """A criterion that is |R w - b|^2 + c. A subclass gives that form, its products, and the derivatives."""

    _floor: float | None = 0.0

    @abstractmethod
    def _squares(self, size: int) -> Squares: ...

    @abstractmethod
    def _gradient(self, vector: Array) -> Array: ...

    @abstractmethod
    def _products(self, rows: Array, columns: Array) -> Array:
        """A block of R' R."""

    @abstractmethod
    def _norms(self, indices: Array) -> Array:
        """Part of the diagonal of R' R."""

    def _value(self, vector: Array) -> float:
        matrix, data, constant = self._squares(len(vector))
        return float(((matrix @ vector - data) ** 2).sum() + constant)

    def _usual(self, size: int) -> float:
        """The order of magnitude of the value at poor weights."""
        matrix, data, _ = self._squares(size)
        return float(data @ data) or float(column_squares(matrix).sum()) / size**2 or 1.0

    def _poor(self, weights: Array) -> float:
        """The value of poor weights of this size: with no cancellation between them."""
        used = np.flatnonzero(weights)
        return float(self._norms(used) @ weights[used] ** 2)

    def _details(self) -> dict[str, Any]:
        """Traits beyond those of every quadratic."""
        return {}

    @cached_property
    def traits(self) -> Traits:
        return Traits(derivatives=2, quadratic=True, floor=self._floor, **self._details())

    def least_squares(self, size: int) -> Squares:
        return self._squares(size)

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._conic(self._variable(w))

    def _conic(self, w: cp.Expression) -> cp.Expression:
        (matrix, data, constant), usual = self._squares(w.size), self._usual(w.size)
        # A factor and sum_squares, since quad_form rejects Gram matrices that are singular by rounding.
        return usual * cp.sum_squares(matrix / np.sqrt(usual) @ w - data / np.sqrt(usual)) + constant

    def value(self, weights: ArrayLike) -> float:
        return self._value(self._vector(weights))

    def gradient(self, weights: ArrayLike) -> Array:
        return self._gradient(self._vector(weights))

    def hessian(self, weights: ArrayLike, indices: Array) -> Array:
        return 2 * self._products(indices, indices)

    def tolerance_scale(self, weights: Array) -> float:
        return max(abs(self.value(weights)), NEAR_ZERO * self._poor(weights))

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        slope, t = self._gradient(weights), amounts[:, None]
        curvature = self._norms(sources)[:, None] + self._norms(targets) - 2 * self._products(sources, targets)
        return self._value(weights) + t * (slope[targets] - slope[sources, None]) + t**2 * curvature


class LeastSquares(Quadratic):
    """A quadratic with a fixed matrix R."""

    def __init__(self, form: Squares) -> None:
        self._form, self.size = form, form.matrix.shape[1]

    def _squares(self, size: int) -> Squares:
        return self._form

    def _details(self) -> dict[str, Any]:
        return {"conic_entries": float(self._form.matrix.size)}

    def _poor(self, weights: Array) -> float:
        return float(self._form.data @ self._form.data) or super()._poor(weights)

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Any, Array] | None:
        matrix = self._form.matrix
        narrow = matrix.shape[0] < NARROW * len(indices)
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix[:, indices])
            # Long rows make R' R dense.
            if (np.diff(matrix.indptr) ** 2.0).sum() < len(indices) * min(matrix.shape) / 4 or not narrow:
                return 2 * (matrix.T @ matrix), np.zeros((len(indices), 0))
            return np.zeros(len(indices)), 2**0.5 * matrix.T.toarray()
        return (np.zeros(len(indices)), 2**0.5 * matrix.T[indices]) if narrow else None

    @cached_property
    def _gram(self) -> Array:
        return as_dense(self._form.matrix.T @ self._form.matrix)

    def _gradient(self, vector: Array) -> Array:
        return 2 * (self._form.matrix @ vector - self._form.data) @ self._form.matrix

    def _products(self, rows: Array, columns: Array) -> Array:
        if "_gram" in vars(self) or self._form.matrix.shape[1] <= min(DENSE_LIMIT, 2 * len(rows), 2 * len(columns)):
            return self._gram.take(rows, axis=0).take(columns, axis=1)
        left = self._form.matrix[:, rows]
        return as_dense(left.T @ (left if columns is rows else self._form.matrix[:, columns]))

    def _norms(self, indices: Array) -> Array:
        return column_squares(self._form.matrix[:, indices])


class Misfit(LeastSquares):
    """sum_j (matrix @ w - data - a)_j^2 / noise_j, for a (q, N) matrix, dense or sparse, and (q,) data.

    `noise` is the variance of the data, a number or (q,). The constant a is 0, or with `offset=True`
    the best one for the given w, so that it is fitted jointly with the weights. A value costs O(q N).

    >>> misfit = cd.Misfit([[1, 0], [0, 1], [1, 1]], [1, -1, 1])
    >>> cd.DesignProblem(misfit, domain="nonnegative").solve().weights.round(3)
    array([1., 0.])
    """

    def __init__(self, matrix: ArrayLike, data: ArrayLike, *, noise: ArrayLike = 1.0, offset: bool = False) -> None:
        self.matrix = as_matrix(matrix, "matrix")
        self.data = frozen(as_vector(data, "data", self.matrix.shape[0]))
        precision = 1 / check_sign(as_vector(noise, "noise", len(self.data), broadcast=True), "noise", zero=False)
        self._shares = precision / precision.sum() * bool(offset)
        if offset and sparse.issparse(self.matrix) and np.prod(self.matrix.shape, dtype=float) > DENSE_LIMIT**2:
            raise InputError("An offset makes this sparse matrix dense, and too large. Add a column of -1 for it.")
        rows, root = as_dense(self.matrix) - self._shares @ self.matrix if offset else self.matrix, np.sqrt(precision)
        rows = sparse.diags_array(root) @ rows if sparse.issparse(rows) else root[:, None] * rows
        super().__init__(Squares(rows, root * (self.data - self._shares @ self.data)))

    def offset(self, weights: ArrayLike) -> float:
        """The constant a in matrix @ weights = data + a."""
        return float(self._shares @ (self.matrix @ self._vector(weights) - self.data)) + 0.0


class _KernelForm(Quadratic):
    """w' K w - 2 p' w + E on the nodes. Value and derivatives use K itself, the conic form a factor."""

    size: int
    _points: Array

    def __init__(self, kernel: Kernel, nodes: ArrayLike) -> None:
        self.kernel, self._points = as_kernel(kernel), frozen(as_points(nodes, "nodes"))
        if self.kernel.singular:
            raise InputError(
                f"{self.kernel!r} is singular, so weights on points have infinite energy. Use a bounded "
                "kernel, such as InverseMultiquadric or Riesz(offset=...); herd accepts singular ones."
            )
        self.size = len(self._points)
        self._potentials, self._energy = np.zeros(self.size), 0.0

    def _details(self) -> dict[str, Any]:
        return {"unit_mass": self.kernel.conditional, "conic_entries": self.size**2 / 2, "points": self._points}

    @cached_property
    def _gram(self) -> Array:
        if self.size > DENSE_LIMIT:
            raise SolverError(
                f"This solver needs the whole kernel matrix of {self.size} nodes, and the limit is "
                f"{DENSE_LIMIT}. Use solver='newton' on the simplex, or choose fewer nodes with herd."
            )
        return kernel_matrix(self.kernel, self._points, self._points)

    def _times(self, vector: Array, rows: Array | slice) -> Array:
        """(K @ vector)[rows]."""
        if self.size <= DENSE_LIMIT:
            return (self._gram @ vector)[rows]
        return kernel_sum(self.kernel, self._points[rows], self._points[vector != 0], vector[vector != 0])

    def _value(self, vector: Array) -> float:
        used = np.flatnonzero(vector)
        value = vector[used] @ (self._times(vector, used) - 2 * self._potentials[used]) + self._energy
        return float(value) if self._floor is None else max(float(value), self._floor)

    def _gradient(self, vector: Array) -> Array:
        return 2 * (self._times(vector, slice(None)) - self._potentials)

    def _products(self, rows: Array, columns: Array) -> Array:
        if self.size <= DENSE_LIMIT:
            return self._gram.take(rows, axis=0).take(columns, axis=1)
        return kernel_matrix(self.kernel, self._points[rows], self._points[columns])

    def _norms(self, indices: Array) -> Array:
        return self.kernel.diagonal(self._points[indices])

    @cached_property
    def _magnitude(self) -> float:
        some = self._points[:: max(1, self.size // 200)]
        return float(np.abs(kernel_matrix(self.kernel, some, some)).mean()) or 1.0

    def _poor(self, weights: Array) -> float:
        return self._magnitude * (1.0 if self._energy else float(np.abs(weights).sum()) ** 2)

    def _usual(self, size: int) -> float:
        return self._magnitude

    def _factor(self, gram: Array) -> Array:
        scale = max(np.abs(self._gram).max(), abs(self._energy))
        factor = pivoted_cholesky(gram, 32 * EPS * scale)[0].T
        if np.abs(gram.diagonal() - (factor**2).sum(axis=0)).max() > 1e-7 * scale:
            raise InputError(f"{self.kernel!r} is not positive semidefinite here; test it with kernels.check.")
        if 0 < len(factor) < len(gram) - 1:
            # The last rows of a singular matrix's factor are tiny, which HiGHS cannot bear. A rotation evens them.
            return fft.dct(factor, axis=0, norm="ortho")
        return factor if len(factor) else np.zeros((1, len(gram)))

    @cached_property
    def _form(self) -> Squares:
        gram, p = self._gram, self._potentials
        if not self.kernel.conditional:
            # The nodes and the target have a joint Gram matrix, so one factor gives R and b together.
            factor = self._factor(np.block([[gram, p[:, None]], [p, self._energy]]))
            return Squares(factor[:, :-1], factor[:, -1])
        # On weights that sum to 1 a reduced kernel, which is positive, gives the same form.
        if self._floor == 0:
            return Squares(factor := self._factor(gram - p - p[:, None] + self._energy), np.zeros(len(factor)))
        means = gram.mean(axis=0)
        factor = self._factor(gram - means - means[:, None] + means.mean())
        data = np.linalg.lstsq(factor.T, means.mean() - means, rcond=None)[0]
        return Squares(factor, data, float(means.mean() - data @ data))

    def _squares(self, size: int) -> Squares:
        return self._form


class MMD(_KernelForm):
    """The squared maximum mean discrepancy w' K w - 2 p' w + E between weights on (N, d) nodes and a target.

    p and E are the target's `kernels.Potential` at the nodes and its energy; the target is scaled to
    mass 1. A conditionally positive kernel needs the domain "simplex" or "affine". Costs O(N^2).

    >>> mmd = cd.MMD(cd.kernels.Exponential(0.5), cd.Uniform(0, 1), [0, 0.5, 1])
    >>> cd.DesignProblem(mmd).solve().weights.round(3)
    array([0.26, 0.48, 0.26])
    """

    def __init__(
        self, kernel: Kernel, target: Target | ArrayLike, nodes: ArrayLike, *, n_jobs: int | None = None
    ) -> None:
        super().__init__(kernel, nodes)
        measure = as_probability(target, "target", dim=self._points.shape[1], like=nodes)
        potential = Potential(self.kernel, measure, n_jobs=n_jobs)
        self._potentials, self._energy = potential(self._points), potential.energy


class Energy(_KernelForm):
    """The energy w' K w of weights on (N, d) nodes. Costs O(N^2).

    Its minimiser on the simplex is the equilibrium measure. On the domain "affine" it gives the weights
    and variance of the best linear unbiased estimator of a field's mean.

    >>> energy = cd.Energy(cd.kernels.Exponential(0.5), [0, 0.5, 1])
    >>> cd.DesignProblem(energy).solve().weights.round(3)
    array([0.38, 0.24, 0.38])
    """

    def __init__(self, kernel: Kernel, nodes: ArrayLike) -> None:
        super().__init__(kernel, nodes)
        self._floor = None if self.kernel.conditional else 0.0
