"""The classical optimality criteria."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_indices, as_vector, check_sign
from .._linalg import independent_rows, triangle_of
from ..errors import InputError
from ..models import Information, LinearModel, as_regressors
from ._matrix import OfInformation, Smooth, minimum_over


def _selection(parameters: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, m) matrix L of the functions L theta that are of interest."""
    every = np.eye(model.regressors.shape[-1])
    if parameters is None:
        return every
    if as_array(parameters, "parameters").ndim == 2:
        return as_regressors(parameters, "parameters", model)
    return every[as_indices(np.atleast_1d(parameters), "parameters", len(every))]


def _predicted(at: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, r, m) regressors of the points to predict."""
    rows = model.regressors if at is None else as_regressors(at, "at", model)
    return rows.reshape(len(rows), -1, rows.shape[-1])


class _Trace(Smooth):
    _floor = 0.0

    def _set_functions(self, rows: Array) -> None:
        functions = self._functions(rows)
        self._interest = functions if len(rows) <= self._width else triangle_of(functions.T).T
        self._count = len(independent_rows(self._interest.T, 1e-4))

    def _conic(self, matrix: cp.Expression) -> cp.Expression:
        norm = float(np.linalg.norm(self._interest))
        return norm**2 * cp.matrix_frac(self._interest / norm, matrix)

    def _value(self, root: Array) -> float:
        return float(((root.T @ self._interest) ** 2).sum())

    def _directions(self, root: Array) -> Array:
        return root @ (root.T @ self._interest)

    def _curvature(self, root: Array, indices: Array) -> Array:
        return self._information.couplings(indices, 2**0.5 * root, self._directions(root))

    def _changes(self, root: Array, sources: Array, targets: Array, amounts: Array) -> tuple[Array, Array]:
        ratio, change = self._information.exchanges(root, sources, targets, amounts, root.T @ self._interest)
        return ratio, change / ratio


class AOptimality(_Trace):
    """tr(L M^-1 L'), the summed variance of the estimates; M = n F' diag(w / noise) F + prior precision.

    `model` is a `LinearModel` or the regressors F, (N, m) or for r observations a run (N, r, m), and `n` the
    number of runs. `parameters` gives L: positions of a subset, or a (k, m) matrix; by default all. A gradient
    costs O(N r m^2).
    """

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        self._set_functions(_selection(parameters, self.model))


class COptimality(_Trace):
    """c' M^- c, the variance of the estimate of c @ theta, for an (m,) vector c. See `AOptimality`."""

    def __init__(self, model: LinearModel | ArrayLike, c: ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._set_functions(as_vector(c, "c", self._parameters)[None])


class IOptimality(_Trace):
    """sum_j weights[j] f_j' M^-1 f_j, the mean variance of prediction. See `AOptimality`.

    `at` holds the (k, m) regressors f_j of the points to predict, by default the candidates'. `weights`
    is (k,), by default 1/k.
    """

    def __init__(
        self,
        model: LinearModel | ArrayLike,
        *,
        n: float = 1,
        at: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, n)
        rows = _predicted(at, self.model)
        shares = as_vector(1 / len(rows) if weights is None else weights, "weights", len(rows), broadcast=True)
        roots = np.sqrt(check_sign(shares, "weights", zero=True))
        self._set_functions((roots[:, None, None] * rows).reshape(-1, self._parameters))


class DOptimality(Smooth):
    """log det(L M^-1 L'), which is -log det M for all the parameters. See `AOptimality`."""

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        selection = _selection(parameters, self.model)
        functions, self._count = self._functions(selection), len(selection)
        lengths = np.maximum(np.linalg.norm(selection, axis=1, keepdims=True), 1e-300)
        if self._count > self._width or np.linalg.matrix_rank(selection / lengths) < self._count:
            raise InputError("parameters holds dependent functions, so their determinant is 0; list each once.")
        self._all = self._count == self._parameters
        if self._all:
            self._interest = np.eye(self._width)
            self._offset = 2 * np.linalg.slogdet(selection)[1] - self._basis.log_det
        else:
            self._interest, triangle = np.linalg.qr(functions)
            self._offset = 2 * np.log(np.abs(triangle.diagonal())).sum()

    def _conic(self, matrix: cp.Expression) -> cp.Expression:
        if self._all:
            return self._offset - cp.log_det(matrix)
        # C is at most (K' M^-1 K)^-1 exactly when K C K' is at most M.
        inner = cp.Variable((self._count, self._count), symmetric=True)
        below = matrix - self._interest @ inner @ self._interest.T
        return self._offset + minimum_over(-cp.log_det(inner), below, inner)

    def _value(self, root: Array) -> float:
        square = root if self._all else triangle_of(root.T @ self._interest)
        return float(self._offset + 2 * np.linalg.slogdet(square)[1])

    def _directions(self, root: Array) -> Array:
        return root if self._all else root @ np.linalg.qr(root.T @ self._interest)[0]

    def _nuisance(self, root: Array) -> Array:
        """The rest of a root of M^-1 beside `_directions`."""
        return root @ np.linalg.qr(root.T @ self._interest, mode="complete")[0][:, self._count :]

    def _curvature(self, root: Array, indices: Array) -> Array:
        directions = self._directions(root)
        left = directions if self._all else np.hstack([directions, 2**0.5 * self._nuisance(root)])
        return self._information.couplings(indices, left, directions)

    def _changes(self, root: Array, sources: Array, targets: Array, amounts: Array) -> tuple[Array, Array]:
        ratio = self._information.exchanges(root, sources, targets, amounts)[0]
        if self._all:
            return ratio, -np.log(ratio)
        # det(K' M^-1 K) is the determinant of the nuisance block over det M.
        return ratio, np.log(
            np.maximum(self._information.exchanges(self._nuisance(root), sources, targets, amounts)[0], 1e-300) / ratio
        )

    def tolerance_scale(self, weights: Array) -> float:
        return 1.0  # A difference of logarithms is already relative.

    def efficiency_bound(self, value: float, bound: float) -> float:
        return float(np.exp(min(bound - value, 0.0) / self._count))


class EOptimality(OfInformation):
    """-lambda_min(M): the worst-known direction of the parameters. See `AOptimality`. Needs a conic solver."""

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._interest, self._count = self._functions(np.eye(self._parameters)), self._width
        self._usual = float(np.linalg.norm(self._interest, 2)) ** -2  # lambda_min at equal weights.

    def _conic(self, matrix: cp.Expression) -> cp.Expression:
        # M >= t I becomes T' M T >= t T' T, which stays well scaled when M is not.
        level = cp.Variable()
        above = matrix - level * (self._usual * self._interest @ self._interest.T)
        return self._usual * minimum_over(-level, above, level)

    def _value(self, root: Array) -> float:
        return -(float(np.linalg.norm(root.T @ self._interest, 2)) ** -2)

    def value(self, weights: ArrayLike) -> float:
        if (root := self._root(vector := self._vector(weights))) is not None:
            return self._value(root)
        if vector.min() >= 0:
            return 0.0
        back = np.linalg.inv(self._interest)
        return max(-float(np.linalg.eigvalsh(back @ self._information.matrix(vector) @ back.T)[0]), 0.0)

    def _directions(self, root: Array) -> Array:
        left, sizes, _ = np.linalg.svd(root.T @ self._interest)
        return root @ left[:, :1] / sizes[0]

    def tolerance_scale(self, weights: Array) -> float:
        return abs(self.value(weights)) or self._usual

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        return min(value / bound, 1.0) if bound < 0 else None

    traits, restricted_to = OfInformation.traits, OfInformation.restricted_to


class GOptimality(OfInformation):
    """max_j f_j' M^-1 f_j, the largest variance of prediction. Needs a conic solver.

    `at` holds the (k, m) regressors f_j, by default the candidates'; with (k, r, m), a point's r variances are
    summed. See `AOptimality` for the rest.
    """

    _floor = 0.0

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, at: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        rows = _predicted(at, self.model)
        flat = self._functions(rows.reshape(-1, self._parameters)).T
        self._at = Information(flat.reshape(*rows.shape[:2], -1), np.zeros((self._width,) * 2))
        _, sizes, axes = np.linalg.svd(triangle_of(flat), full_matrices=False)
        self._interest = axes[sizes > 1e-10 * sizes[0]].T
        self._count = self._interest.shape[1]

    def _conic_entries(self) -> float:
        return super()._conic_entries() + self._at.size * self._width**2

    def _conic(self, matrix: cp.Expression) -> cp.Expression:
        # One matrix X >= M^-1, on the span of the f_j, serves them all: one cone and not one per point.
        at = Information(self._at.factors @ self._interest, np.zeros((self._count,) * 2))
        usual = float(at.sensitivities(np.eye(self._count)).max())
        bound = cp.Variable((self._count, self._count), symmetric=True)
        above = cp.bmat([[matrix, self._interest], [self._interest.T, bound]])
        return usual * minimum_over(cp.max(at.outer_products().T / usual @ cp.vec(bound, order="F")), above, bound)

    def _value(self, root: Array) -> float:
        return float(self._at.sensitivities(root).max())

    def _directions(self, root: Array) -> Array:
        return root @ (self._at.factors[np.argmax(self._at.sensitivities(root))] @ root).T
