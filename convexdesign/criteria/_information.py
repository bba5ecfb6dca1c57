"""The classical optimality criteria."""

from abc import abstractmethod

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_indices, as_points, as_vector, check_sign
from .._linalg import CACHE_ENTRIES, blocks, independent_rows, row_squares, triangle_of
from ..errors import InputError
from ..models import LinearModel
from ._base import Criterion
from ._whitened import Whitened, minimum_over


def _selection(parameters: ArrayLike | None, width: int) -> Array:
    """The (k, m) matrix L of the functions L theta that are of interest."""
    if parameters is None:
        return np.eye(width)
    if as_array(parameters, "parameters").ndim == 2:
        return as_points(parameters, "parameters", dim=width)
    return np.eye(width)[as_indices(np.atleast_1d(parameters), "parameters", width)]


def _slopes(rows: Array, directions: Array) -> Array:
    """-|directions' row|^2 for every row, in blocks that stay in the cache."""
    out = np.empty(len(rows))
    for part in blocks(len(rows), CACHE_ENTRIES // (4 * rows.shape[1])):
        out[part] = row_squares(rows[part] @ directions)
    return np.negative(out, out=out)


def _determinant_ratio(sources: Array, targets: Array, amounts: Array) -> Array:
    """det(I + t (b b' - a a')) for every source a, with its amount t, and target b."""
    lose, gain = 1 - amounts * row_squares(sources)[:, None], 1 + amounts * row_squares(targets)
    return lose * gain + (amounts * (sources @ targets.T)) ** 2


class _Smooth(Whitened):
    """A smooth function of the covariance K' M^-1 K of some functions of the parameters."""

    _interest: Array  # K

    @abstractmethod
    def _directions(self, root: Array) -> Array:
        """D such that the derivative in the weight of a candidate f is -|D' f|^2."""

    def gradient(self, weights: ArrayLike) -> Array | None:
        root = self._inverse_root(weights, self._interest)
        return None if root is None else _slopes(self._rows, self._directions(root))

    def _products(self, weights: ArrayLike, indices: Array) -> tuple[Array, Array] | None:
        if (root := self._inverse_root(weights, self._interest)) is None:
            return None
        whitened, pulled = self._rows[indices] @ root, self._rows[indices] @ self._directions(root)
        return whitened @ whitened.T, pulled @ pulled.T

    def _invariants(self, weights: Array, indices: Array) -> Array | None:
        # If M H = K still holds for H = M^- K, then K' M^- K is unchanged.
        if (root := self._inverse_root(weights, self._interest)) is None or self._interest.size * len(indices) > 1e6:
            return None
        rows = self._rows[indices]
        return np.einsum("ni,nj->ijn", rows, rows @ root @ (root.T @ self._interest)).reshape(-1, len(rows))

    def _transfers(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        root = self._inverse_root(weights)
        if root is None:
            return Criterion._transfers(self, weights, sources, targets, amounts)
        a, b, t = self._rows[sources] @ root, self._rows[targets] @ root, amounts[:, None]
        ratio = _determinant_ratio(a, b, t)
        singular = ratio <= 1e-11
        table = self.value(weights) + self._change(root, a, b, t, np.where(singular, 1.0, ratio))
        table[singular] = np.inf
        if self._singular_optimum:  # The update formula is 0 / 0 there, but the value may be finite.
            for i, j in np.argwhere(singular):
                table[i, j] = Criterion._transfers(self, weights, sources[[i]], targets[[j]], amounts[[i]])[0, 0]
        return table

    @abstractmethod
    def _change(self, root: Array, a: Array, b: Array, t: Array, ratio: Array) -> Array:
        """The change of value when, in the basis where M = I, t (b b' - a a') is added to M."""


class _Trace(_Smooth):
    _floor = 0.0

    def _set_functions(self, rows: Array) -> None:
        functions = self._functions(rows)
        self._interest = functions if len(rows) <= self._width else triangle_of(functions.T).T
        self._singular_optimum = self._may_be_singular(len(independent_rows(self._interest.T, 1e-4)))

    def expression(self, w: cp.Expression) -> cp.Expression:
        norm = float(np.linalg.norm(self._interest))
        return norm**2 * cp.matrix_frac(self._interest / norm, self._matrix(w))

    def value(self, weights: ArrayLike) -> float:
        root = self._inverse_root(weights, self._interest)
        return np.inf if root is None else float(((root.T @ self._interest) ** 2).sum())

    def _directions(self, root: Array) -> Array:
        return root @ (root.T @ self._interest)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        products = self._products(weights, indices)
        return None if products is None else 2 * products[0] * products[1]

    def _change(self, root: Array, a: Array, b: Array, t: Array, ratio: Array) -> Array:
        # Woodbury's identity for a change of rank two.
        pull_a, pull_b = a @ (root.T @ self._interest), b @ (root.T @ self._interest)
        lost = row_squares(pull_a)[:, None] * (1 + t * row_squares(b))
        gained = row_squares(pull_b) * (1 - t * row_squares(a)[:, None])
        return t * (lost - gained - 2 * t * (a @ b.T) * (pull_a @ pull_b.T)) / ratio


class AOptimality(_Trace):
    """tr(L M^-1 L'), the summed variance of the estimates; M = n F' diag(w / noise) F + prior precision.

    `model` is a `LinearModel` or the (N, m) regressors F, and `n` the number of runs. `parameters` gives
    L: positions of a subset, or a (k, m) matrix; by default all. A gradient costs O(N m^2).
    """

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        self._set_functions(_selection(parameters, len(self._units)))


class COptimality(_Trace):
    """c' M^- c, the variance of the estimate of c @ theta, for an (m,) vector c. See `AOptimality`."""

    def __init__(self, model: LinearModel | ArrayLike, c: ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._set_functions(as_vector(c, "c", len(self._units))[None])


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
        rows = self.model.regressors if at is None else as_points(at, "at", dim=len(self._units))
        shares = as_vector(1 / len(rows) if weights is None else weights, "weights", len(rows), broadcast=True)
        self._set_functions(np.sqrt(check_sign(shares, "weights", zero=True))[:, None] * rows)


class DOptimality(_Smooth):
    """log det(L M^-1 L'), which is -log det M for all the parameters. See `AOptimality`."""

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        selection = _selection(parameters, len(self._units))
        functions, self._count = self._functions(selection), len(selection)
        lengths = np.maximum(np.linalg.norm(selection, axis=1, keepdims=True), 1e-300)
        if self._count > self._width or np.linalg.matrix_rank(selection / lengths) < self._count:
            raise InputError("parameters holds dependent functions, so their determinant is 0; list each once.")
        self._all = self._count == len(self._units)
        if self._all:
            self._interest, self._offset = (
                np.eye(self._width),
                2 * np.linalg.slogdet(selection)[1] - self._log_det,
            )
        else:
            self._interest, triangle = np.linalg.qr(functions)
            self._offset = 2 * np.log(np.abs(triangle.diagonal())).sum()
        self._singular_optimum = self._may_be_singular(self._count)

    def expression(self, w: cp.Expression) -> cp.Expression:
        if self._all:
            return self._offset - cp.log_det(self._matrix(w))
        # C is at most (K' M^-1 K)^-1 exactly when K C K' is at most M.
        inner = cp.Variable((self._count, self._count), symmetric=True)
        below = self._matrix(w) - self._interest @ inner @ self._interest.T
        return self._offset + minimum_over(-cp.log_det(inner), below, inner)

    def value(self, weights: ArrayLike) -> float:
        if (root := self._inverse_root(weights, self._interest)) is None:
            return np.inf
        square = root if self._all else triangle_of(root.T @ self._interest)
        return float(self._offset + 2 * np.linalg.slogdet(square)[1])

    def _directions(self, root: Array) -> Array:
        return root if self._all else root @ np.linalg.qr(root.T @ self._interest)[0]

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        products = self._products(weights, indices)
        return None if products is None else (2 * products[0] - products[1]) * products[1]

    def _change(self, root: Array, a: Array, b: Array, t: Array, ratio: Array) -> Array:
        if self._all:
            return -np.log(ratio)
        # det(K' M^-1 K) is the determinant of the nuisance block over det M.
        nuisance = np.linalg.qr(root.T @ self._interest, mode="complete")[0][:, self._count :]
        return np.log(np.maximum(_determinant_ratio(a @ nuisance, b @ nuisance, t), 1e-300) / ratio)

    def _scale(self, weights: Array) -> float:
        return 1.0  # A difference of logarithms is already relative.

    def _efficiency(self, value: float, bound: float) -> float:
        return float(np.exp(min(bound - value, 0.0) / self._count))


class EOptimality(Whitened):
    """-lambda_min(M): the worst-known direction of the parameters. See `AOptimality`. Needs a conic solver."""

    _kinked = True

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._interest = self._functions(np.eye(len(self._units)))
        self._usual = float(np.linalg.norm(self._interest, 2)) ** -2  # lambda_min at equal weights.

    def expression(self, w: cp.Expression) -> cp.Expression:
        # M >= t I becomes T' M T >= t T' T, which stays well scaled when M is not.
        level = cp.Variable()
        above = self._matrix(w) - level * (self._usual * self._interest @ self._interest.T)
        return self._usual * minimum_over(-level, above, level)

    def value(self, weights: ArrayLike) -> float:
        root = self._inverse_root(weights)
        if root is None:
            least = np.linalg.eigvalsh(self.model.information(self.n * self._vector(weights)))[0]
            return 0.0 if self._vector(weights).min() >= 0 else max(-float(least), 0.0)
        return -(float(np.linalg.norm(root.T @ self._interest, 2)) ** -2)

    def gradient(self, weights: ArrayLike) -> Array | None:
        if (root := self._inverse_root(weights)) is None:
            return None
        left, sizes, _ = np.linalg.svd(root.T @ self._interest)
        return _slopes(self._rows, root @ left[:, :1] / sizes[0])

    def _scale(self, weights: Array) -> float:
        return abs(self.value(weights)) or self._usual

    def _efficiency(self, value: float, bound: float) -> float | None:
        return min(value / bound, 1.0) if bound < 0 else None


class GOptimality(Whitened):
    """max_j f_j' M^-1 f_j, the largest variance of prediction. Needs a conic solver.

    `at` holds the (k, m) regressors f_j, by default the candidates'. See `AOptimality` for the rest.
    """

    _kinked = True
    _floor = 0.0

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, at: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        rows = self.model.regressors if at is None else as_points(at, "at", dim=len(self._units))
        self._at = self._functions(rows)
        _, sizes, axes = np.linalg.svd(self._at.T, full_matrices=False)
        self._span = axes[sizes > 1e-10 * sizes[0]].T
        self._singular_optimum = self._may_be_singular(self._span.shape[1])
        self._conic_entries += len(rows) * self._width**2

    def expression(self, w: cp.Expression) -> cp.Expression:
        # One matrix X >= M^-1, on the span of the f_j, serves them all: one cone and not one per point.
        at = self._span.T @ self._at
        usual = float(row_squares(at.T).max())
        bound = cp.Variable((len(at), len(at)), symmetric=True)
        outer = np.einsum("in,jn->nij", at, at).reshape(at.shape[1], -1) / usual
        above = cp.bmat([[self._matrix(w), self._span], [self._span.T, bound]])
        return usual * minimum_over(cp.max(outer @ cp.vec(bound, order="F")), above, bound)

    def value(self, weights: ArrayLike) -> float:
        root = self._inverse_root(weights, self._span)
        return np.inf if root is None else float(row_squares(self._at.T @ root).max())

    def gradient(self, weights: ArrayLike) -> Array | None:
        if (root := self._inverse_root(weights, self._span)) is None:
            return None
        whitened = self._at.T @ root
        return _slopes(self._rows, root @ whitened[[np.argmax(row_squares(whitened))]].T)
