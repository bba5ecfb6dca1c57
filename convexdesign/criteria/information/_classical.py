"""The classical optimality criteria."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_array, as_indices, as_number, as_vector, check_sign
from ..._support.linalg import independent_rows, triangle_of
from ..._support.overrides import overrides
from ...errors import InputError
from ...space import column_names
from .._algebra import Weighted
from .._base import Criterion
from ._base import Exchangeable, Smooth, minimum_over
from ._batches import Member
from ._information import Information
from ._linear_model import LinearModel, as_regressors
from ._second_order import root_determinant, trace


def selected(parameters: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, m) matrix L of the functions L theta that are of interest."""
    every = np.eye(model.regressors.shape[-1])
    if parameters is None:
        return every
    if as_array(parameters, "parameters").ndim == 2:
        return as_regressors(parameters, "parameters", model)
    return every[as_indices(np.atleast_1d(parameters), "parameters", len(every))]


def _independent(selection: Array, width: int) -> int:
    lengths = np.maximum(np.linalg.norm(selection, axis=1, keepdims=True), 1e-300)
    if len(selection) > width or np.linalg.matrix_rank(selection / lengths) < len(selection):
        raise InputError("parameters holds dependent functions, so their determinant is 0; list each once.")
    return len(selection)


def predicted(at: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, r, m) regressors of the points to predict."""
    rows = model.regressors if at is None else as_regressors(at, "at", model)
    return rows.reshape(len(rows), -1, rows.shape[-1])


class Trace(Exchangeable):
    _floor = 0.0

    def _set_functions(self, rows: Array) -> None:
        functions = self._functions(rows)
        self._interest = functions if len(rows) <= self._width else triangle_of(functions.T).T
        self._count = len(independent_rows(self._interest.T, 1e-4))

    def _cones(self, information: Information, interest: Array, w: cp.Expression) -> cp.Expression:
        return trace(information, interest, w)

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        norm = float(np.linalg.norm(interest))
        return norm**2 * cp.matrix_frac(interest / norm, matrix)

    def _member(self) -> Member | None:
        own = self._information
        return None if self.traits.singular_optimum else Member(own.factors, own.prior, self._interest)

    def _bends(self, variances: Array) -> tuple[Array, None]:
        return np.add.outer(variances, variances), None

    def _value(self, root: Array) -> float:
        return float(((root.T @ self._interest) ** 2).sum())

    def _directions(self, root: Array) -> Array:
        return root @ (root.T @ self._interest)

    def _curvature(self, root: Array, indices: Array) -> Array:
        return self._information.couplings(indices, 2**0.5 * root, self._directions(root))

    def _changes(self, root: Array, sources: Array, targets: Array, amounts: Array) -> tuple[Array, Array]:
        ratio, change = self._information.exchanges(root, sources, targets, amounts, root.T @ self._interest)
        return ratio, change / ratio


class AOptimality(Trace):
    """tr(L M^-1 L'), the summed variance of the estimates; M = n F' diag(w / noise) F + prior precision.

    `model` is a `LinearModel` or the regressors F, (N, m) or for r observations a run (N, r, m), and `n` the
    number of runs. `parameters` gives L: positions of a subset, or a (k, m) matrix; by default all. A gradient
    costs O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.AOptimality(F)).solve().weights.round(3)
    array([0.25, 0.  , 0.5 , 0.  , 0.25])
    """

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        self._set_functions(selected(parameters, self.model))


class COptimality(Trace):
    """c' M^- c, the variance of the estimate of c @ theta, for an (m,) vector c. See `AOptimality`.

    A value costs O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.COptimality(F, [0, 1, 0])).solve().weights.round(3)
    array([0.5, 0. , 0. , 0. , 0.5])
    """

    def __init__(self, model: LinearModel | ArrayLike, c: ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        named = c.to_frame().T if hasattr(c, "to_frame") and column_names(self.model) else None
        row = as_vector(c, "c", self._parameters)[None] if named is None else as_regressors(named, "c", self.model)
        self._set_functions(row)


class IOptimality(Trace):
    """sum_j weights[j] f_j' M^-1 f_j, the mean variance of prediction. See `AOptimality`.

    `at` holds the (k, m) regressors f_j of the points to predict, by default the candidates'. `weights`
    is (k,), by default 1/k. A value costs O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.IOptimality(F)).solve().weights.round(3)
    array([0.298, 0.   , 0.404, 0.   , 0.298])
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
        rows = predicted(at, self.model)
        shares = as_vector(1 / len(rows) if weights is None else weights, "weights", len(rows), broadcast=True)
        roots = np.sqrt(check_sign(shares, "weights", zero=True))
        self._set_functions((roots[:, None, None] * rows).reshape(-1, self._parameters))


class DOptimality(Exchangeable):
    """log det(L M^-1 L'), which is -log det M for all the parameters. See `AOptimality`.

    A value costs O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.DOptimality(F)).solve().weights.round(3)
    array([0.333, 0.   , 0.333, 0.   , 0.333])
    """

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, parameters: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        selection = selected(parameters, self.model)
        functions, self._count = self._functions(selection), _independent(selection, self._width)
        self._all = self._count == self._parameters
        if self._all:
            self._interest = np.eye(self._width)
            self._offset = 2 * np.linalg.slogdet(selection)[1] - self._basis.log_det
        else:
            self._interest, triangle = np.linalg.qr(functions)
            self._offset = 2 * np.log(np.abs(triangle.diagonal())).sum()

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        interest, triangle = np.linalg.qr(interest)
        offset = self._offset + 2 * np.log(np.abs(triangle.diagonal())).sum()
        if self._all:
            return offset - cp.log_det(matrix)
        # C is at most (K' M^-1 K)^-1 exactly when K C K' is at most M.
        inner = cp.Variable((self._count, self._count), symmetric=True)
        return offset + minimum_over(-cp.log_det(inner), matrix - interest @ inner @ interest.T, [inner])

    def _member(self) -> Member | None:
        return (
            Member(self._information.factors, self._information.prior, None, 1.0, self._offset) if self._all else None
        )

    def _bends(self, variances: Array) -> tuple[Array, None]:
        return np.ones((len(variances),) * 2), None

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


def without_logarithm(criterion: Criterion, w: cp.Expression) -> tuple[cp.Expression, Callable[[float], float]] | None:
    """For a D-criterion, perhaps scaled and shifted: a goal in second-order cones, and the map to its value."""
    whole = Weighted([(1.0, criterion)])
    if (
        len(whole.terms) != 1
        or not isinstance(own := whole.terms[0][1], DOptimality)
        or overrides(type(own), DOptimality, "value")
    ):
        return None
    information, turn = own._information.balanced()
    interest, triangle = np.linalg.qr(turn.T @ own._interest)
    offset, factor = own._offset + 2 * np.log(np.abs(triangle.diagonal())).sum(), whole.terms[0][0]

    def value(goal: float) -> float:
        return float(whole.constant + factor * (offset - own._count * np.log(max(-goal, 1e-300))))

    return -root_determinant(information, interest, w), value


class PhiOptimality(Smooth):
    """(tr(C^p) / k)^(1 / p) for the (k, k) covariance C = L M^-1 L' and a `p` above 0 (Kiefer 1974).

    p = 1 is the A-criterion over k. A small p nears D-optimality, and a large one E. See `AOptimality`. A value costs
    O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.PhiOptimality(F, 2)).solve().weights.round(3)
    array([0.224, 0.   , 0.551, 0.   , 0.224])
    """

    _floor = 0.0

    def __init__(
        self, model: LinearModel | ArrayLike, p: float, *, n: float = 1, parameters: ArrayLike | None = None
    ) -> None:
        super().__init__(model, n)
        if np.ndim(p) == 0 and p in (0, np.inf):
            raise InputError(f"p is {p}; that limit is {'EOptimality' if p else 'DOptimality'}, so use it.")
        self.p, selection = as_number(p, "p"), selected(parameters, self.model)
        self._interest, self._count = self._functions(selection), _independent(selection, self._width)

    def _guide(self) -> Criterion:
        return self._as(AOptimality, self._interest)

    def _mean(self, variances: Array) -> tuple[float, Array]:
        """The value, and each variance's share of tr(C^p)."""
        powers = (variances / variances.max()) ** self.p
        return float(variances.max() * (powers.sum() / self._count) ** (1 / self.p)), powers / powers.sum()

    def _value(self, root: Array) -> float:
        return self._mean(np.linalg.svd(root.T @ self._interest, compute_uv=False) ** 2)[0]

    def _directions(self, root: Array) -> Array:
        axes, sizes, _ = np.linalg.svd(root.T @ self._interest, full_matrices=False)
        value, shares = self._mean(sizes**2)
        return root @ (axes * np.sqrt(value * shares))

    def _bends(self, variances: Array) -> tuple[Array, Array]:
        # Divided differences of c^(p + 1), from the ratio of the smaller variance to the larger.
        value, shares = self._mean(variances)
        with np.errstate(divide="ignore", invalid="ignore"):
            log = np.log(np.minimum.outer(variances, variances) / np.maximum.outer(variances, variances))
            quotient = np.where(log < 0, np.expm1((self.p + 1) * log) / np.expm1(log), self.p + 1)
        coupling = (self.p + 1) * np.diag(shares) + (1 - self.p) * np.outer(shares, shares)
        return value * np.maximum.outer(shares, shares) * quotient, value * coupling

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        # A convex symmetric function of eigenvalues is least at them among the vectors that majorise them.
        usual, count = self._mean(np.linalg.svd(interest, compute_uv=False) ** 2)[0], self._count
        interest, inner, sorted_ = (
            interest / np.sqrt(usual),
            cp.Variable((count, count), symmetric=True),
            cp.Variable(count),
        )
        if self.p >= 1:  # In the covariance C.
            lifted, signed = cp.bmat([[matrix, interest], [interest.T, inner]]), inner
            objective = cp.pnorm(sorted_, self.p, approx=False) if self.p != 1 else cp.sum(sorted_)
        else:  # In its inverse, and so in the smallest eigenvalues.
            lifted, signed = matrix - interest @ inner @ interest.T, -inner
            objective = cp.inv_pos(cp.pnorm(-sorted_, -self.p, approx=False))
        more = [cp.lambda_sum_largest(signed, k) <= cp.sum(sorted_[:k]) for k in range(1, count)]
        more += [cp.trace(signed) <= cp.sum(sorted_), *([cp.diff(sorted_) <= 0] if count > 1 else [])]
        return usual * minimum_over(objective / count ** (1 / self.p), lifted, [inner, sorted_], *more)
