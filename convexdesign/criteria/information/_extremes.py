"""The optimality criteria that look at the worst direction, or the worst point."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.linalg import triangle_of
from .._base import Criterion
from .._pieces import Eigenvalue, Family
from ._base import OfInformation, minimum_over
from ._classical import AOptimality, DOptimality, predicted
from ._information import Information
from ._linear_model import LinearModel


def _determinant(criterion: OfInformation) -> Criterion:
    if criterion._count < criterion._width:
        return criterion._as(DOptimality, criterion._interest, _all=False, _offset=0.0)
    return criterion._as(DOptimality, np.eye(criterion._width), _all=True, _offset=-criterion._basis.log_det)


class EOptimality(OfInformation):
    """-lambda_min(M): the worst-known direction of the parameters. See `AOptimality`.

    A value costs O(N r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.DesignProblem(cd.EOptimality(F)).solve().weights.round(3)
    array([0.2, 0. , 0.6, 0. , 0.2])
    """

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1) -> None:
        super().__init__(model, n)
        self._interest, self._count = self._functions(np.eye(self._parameters)), self._width

    def _guide(self) -> Criterion:
        guide = self._as(AOptimality, self._interest)
        guide.traits = replace(guide.traits, guide=_determinant(self))
        return guide

    def _piece(self) -> Eigenvalue:
        information, turn = self._information.balanced()
        interest = turn.T @ self._interest
        return Eigenvalue(information, interest @ interest.T)

    def _is_piece(self) -> bool:
        return type(self)._piece is EOptimality._piece

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        # M >= t I becomes T' M T >= t T' T, which stays well scaled when M is not.
        level, usual = cp.Variable(), float(np.linalg.norm(interest, 2)) ** -2
        return usual * minimum_over(-level, matrix - level * (usual * interest @ interest.T), [level])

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
        return abs(self.value(weights)) or abs(self.value(np.full(self.size, np.abs(weights).mean())))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        return min(value / bound, 1.0) if bound < 0 else None

    traits, restricted_to = OfInformation.traits, OfInformation.restricted_to


class GOptimality(OfInformation):
    """max_j f_j' M^-1 f_j, the largest variance of prediction.

    `at` holds the (k, m) regressors f_j, by default the candidates'; with (k, r, m), a point's r variances are
    summed. See `AOptimality` for the rest. A value costs O((N + k) r m^2).

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> round(cd.DesignProblem(cd.GOptimality(F)).solve().value, 4)  # At the optimum it is m.
    3.0
    """

    _floor = 0.0

    def __init__(self, model: LinearModel | ArrayLike, *, n: float = 1, at: ArrayLike | None = None) -> None:
        super().__init__(model, n)
        rows, self._own_points = predicted(at, self.model), at is None
        flat = self._functions(rows.reshape(-1, self._parameters)).T
        self._at = Information(flat.reshape(*rows.shape[:2], -1), np.zeros((self._width,) * 2))
        _, sizes, axes = np.linalg.svd(triangle_of(flat), full_matrices=False)
        self._interest = axes[sizes > 1e-10 * sizes[0]].T
        self._count = self._interest.shape[1]

    def _conic_entries(self) -> float:
        return super()._conic_entries() + self._at.size * self._width**2

    def _guide(self) -> Criterion:
        # Where the points are the candidates, the two have the same optimum (Kiefer and Wolfowitz 1960).
        return _determinant(self)

    def _piece(self) -> Family:
        return _Predictions(self)

    def _conic(self, matrix: cp.Expression, interest: Array) -> cp.Expression:
        # One matrix X >= M^-1, on the span of the f_j, serves them all: one cone and not one per point.
        span, triangle = np.linalg.qr(interest)
        at = Information(self._at.factors @ (self._interest @ triangle.T), np.zeros((self._count,) * 2))
        usual, bound = (
            float(at.sensitivities(np.eye(self._count)).max()),
            cp.Variable((self._count,) * 2, symmetric=True),
        )
        largest = cp.max(at.outer_products().T / usual @ cp.vec(bound, order="F"))
        return usual * minimum_over(largest, cp.bmat([[matrix, span], [span.T, bound]]), [bound])

    def _value(self, root: Array) -> float:
        return float(self._at.sensitivities(root).max())

    def _directions(self, root: Array) -> Array:
        return root @ (self._at.factors[np.argmax(self._at.sensitivities(root))] @ root).T


class _Predictions(Family):
    def __init__(self, criterion: GOptimality) -> None:
        self.criterion, self.at = criterion, criterion._at

    def values(self, weights: Array) -> Array:
        root = self.criterion._root(weights)
        return np.full(self.at.size, np.inf) if root is None else self.at.sensitivities(root)

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        root, information = self.criterion._root(weights), self.criterion._information
        products = (self.at.rows(members) @ root) @ (information.rows(columns) @ root).T
        return -(products**2).reshape(len(members), self.at.rank, len(columns), information.rank).sum(axis=(1, 3))

    def mixture(self, members: Array, shares: Array) -> Criterion:
        rows = self.at.rows(members) * np.sqrt(np.repeat(shares, self.at.rank))[:, None]
        return self.criterion._as(AOptimality, triangle_of(rows).T)

    def guess(self, weights: Array, values: Array) -> Array:
        own = self.criterion._own_points and len(weights) == len(values) and weights.min() >= 0 and weights.any()
        return weights / weights.sum() if own else super().guess(weights, values)
