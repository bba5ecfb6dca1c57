"""The integrated mean squared error of an exact design."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_indices
from ..._support.linalg import EPS, blocks, row_squares
from ..._support.runtime import Deadline
from ...kernels import ROW_BLOCK
from ...search import ALL, ExactCriterion, State
from ...space import Measure
from ..fields import ErrorKernel, RandomField, Rank, noise_at, truncation, variance_rounding
from ._base import MAX_ENTRIES, KrigingCriterion, KrigingState
from ._bordered import WELL_POSED, Rows
from ._growing import WORTH_UPDATING, Growing
from ._spectral import SpectralCriterion, unexplained

_DIGITS = 1e-6  # The share of a swap's effect that rounding in Q2 may reach before the slower form takes over.


class Features:
    """Phi, whose rows are weighted covariances with the target, and its products Q2 = Phi Phi'."""

    def __init__(self, matrix: Array, total: float) -> None:
        self.matrix, self.total, self.squares = matrix, total, row_squares(matrix)
        self._products = Rows(len(matrix))
        self._thin: dict[int, Array] = {}

    def products(self, indices: Array) -> Array:
        return self._products.get(indices, lambda missing: self.matrix[missing] @ self.matrix.T)

    def fill(self) -> None:
        self._products.fill(lambda: self.matrix @ self.matrix.T)

    def thin(self, n: int) -> Array:
        """Phi on its leading directions. It is needed only for very smooth kernels, which have few."""
        width = 64 * (2 + n // 12)
        if width >= self.matrix.shape[1]:
            return self.matrix
        if width not in self._thin:
            sketch = np.random.default_rng(0).normal(size=(width, len(self.matrix))) @ self.matrix
            self._thin[width] = self.matrix @ np.linalg.qr(sketch.T)[0]
        return self._thin[width]


class IMSE(SpectralCriterion):
    """sum_t weight(t) * variance(t), the kriging variance integrated over the target.

    `candidates` is (N, d); `target` defaults to them, with their weights if they are a `Measure`.
    `existing` sites count as measured. `noise` (N,) replaces the field's noise at the candidates. With
    `rank`, it is the truncated IMSE of Gauthier and Pronzato (2014). A value costs O(M n^2) for M target
    points, and a table of all swaps O(N n^2) after O(N^2 M) once.
    """

    _truncated: tuple[Array, Array] | None = None

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        rank: Rank | None = None,
    ) -> None:
        super().__init__(field, candidates, target=target, existing=existing, noise=noise)
        if rank is not None:
            self._truncated = truncation(self._field.kernel, self._field.trend, self._target, rank)

    def _details(self) -> dict[str, Any]:
        return {"name": "IMSE" if self._truncated is None else "truncated IMSE"}

    def value(self, indices: ArrayLike) -> float:
        if (errors := self._errors(indices)) is None:
            return np.inf
        if self._truncated is None:
            return float(self._target.weights @ errors.diagonal(self._target.points))
        return errors.summed_variance(self._target.points, *self._truncated)

    def _value_floor(self, indices: Array, value: float) -> float:
        errors = self._errors(indices)
        if errors is None or errors.unresolved:
            return 0.0
        if self._truncated is None:
            rounding = float(self._target.weights @ variance_rounding(errors, self._target.points))
        else:
            rounding = errors.functional_rounding(self._target.points, self._truncated[0])
        return max(value - rounding, 0.0)

    def swap_values(self, indices: ArrayLike) -> Array:
        return _State(self, as_indices(indices, "indices", self.size)).swaps(ALL, ALL)

    def search_state(self, indices: Array) -> State:
        return _State(self, indices)

    def search_guides(self) -> Sequence[ExactCriterion]:
        self._system.fill()
        self._features.fill()
        return [self]

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> Any:
        # The loads of a truncation belong to the whole target, so its stand-in is the plain IMSE.
        clone = KrigingCriterion.stand_in(self, indices, target_size, design)
        clone._truncated = self._truncated if clone._target is self._target else None
        return clone

    def bound_for(self, n: int, rules: Any, time_limit: float | None) -> float | None:
        if self._truncated is None:
            return self._spectral_bound(n, Deadline(time_limit))
        (loads, covariance), target = self._truncated, self._target
        # Its entries are sums over the target, and carry the rounding of their terms.
        size = np.abs(loads).sum(axis=0).max() ** 2 * self._magnified
        return unexplained(covariance.copy(), loads.T @ self._basis(target.points), n, target.weights.sum(), size)

    def _products(self, indices: Array, weights: Array | None = None) -> tuple[Array, float]:
        if self._truncated is None and "_features" not in vars(self):
            return super()._products(indices, weights)
        rows = self._features.products(every := np.r_[indices, self._system.border])
        return rows if len(indices) == self.size else rows[:, every], self._features.total

    def _prepared(self, fixed: Array, free: Array, build: Any) -> tuple[Any, Array, Array]:
        large = self._truncated is not None and self.size * len(self._target) > MAX_ENTRIES
        return (None, fixed, free) if large else super()._prepared(fixed, free, build)

    @cached_property
    def _features(self) -> Features:
        matrix, target = self._cross(), self._target
        if self._truncated is not None:
            return Features(matrix @ self._truncated[0], float(self._truncated[1].trace()))
        matrix *= np.sqrt(target.weights)
        return Features(matrix, float(target.weights @ self._field.kernel.diagonal(target.points)))


class _State(KrigingState):
    """Below, e_x is the error covariance of candidate x with the target, and u_j the weights of site j there."""

    def __init__(self, criterion: IMSE, indices: Array) -> None:
        super().__init__(criterion, indices)
        system, self.features = self.system, criterion._features
        self.products = self.features.products(system.slots)
        self.score = self.features.total - float(np.vdot(system.inverse, self.products[:, system.slots]))
        # A swap changes the IMSE in proportion to its square, and Q2 has errors of eps * condition.
        error = EPS * system.condition * self.features.squares[: criterion.size].max()
        self.delicate = error > _DIGITS * self.score**2 / criterion._target.weights.sum()
        if self.delicate:
            self.score = self._solved_score()

    def _solved_score(self) -> float:
        """The score by the factors, whose error grows with the condition and not with its square."""
        own = self.features.matrix[self.system.slots]
        return self.features.total - float(np.vdot(own, self.system.solve(own)))

    def _errors(self, columns: Array | slice, weights: Array, delicate: bool) -> tuple[Array, Array, Array]:
        """|e_x|^2, u_j . e_x and |u_j|^2, for candidates with these kriging weights."""
        system, size = self.system, self.criterion.size
        if delicate:
            thin = self.features.thin(len(self.indices))
            errors, spread = thin[:size][columns] - weights.T @ thin[system.slots], system.solve(thin[system.slots])
            return row_squares(errors), spread @ errors.T, row_squares(spread)
        own, products = self.products[:, system.slots], self.products[:, :size][:, columns]
        left = products - own @ weights
        norms = self.features.squares[:size][columns] - np.einsum("ij,ij->j", weights, left + products)
        return norms, system.inverse @ left, np.einsum("ij,ji->i", system.inverse @ own, system.inverse)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array | None = None) -> Array:
        rows, (weights, variances) = slice(*positions.indices(len(self.indices))), self.system.predict(columns)
        norms, inner, spread = self._errors(columns, weights, self.delicate)
        # Dropping j adds u_j u_j' / B^-1_jj to the error covariance; measuring x then removes a rank-one
        # term. Over one denominator, the result holds also where B^-1_jj = 0.
        table = np.column_stack([spread[rows], -self.system.precisions[rows]]) @ np.array([variances, norms])
        cross = inner[rows]
        cross *= weights[rows]
        table -= cross
        table -= cross
        table /= self.system.ratios(rows, weights, variances)
        table += self.score
        return table

    def additions(self, columns: Array) -> Array:
        weights, variances = self.system.predict(ALL)
        return (self.score - self._errors(ALL, weights, self.delicate)[0] / variances)[columns]

    def _for_additions(self) -> State:
        if type(self) is _State and len(self.indices) >= WORTH_UPDATING and not self.delicate:
            return Growing(self)
        return self

    def _doubted(self, columns: Array) -> tuple[Array, Array, Array, Array | float]:
        # By Q2, whose rounding is known; what the thin features leave out is not.
        weights, variances = self.system.predict(columns)
        score = self.score if self.delicate or self.system.condition < WELL_POSED else self._solved_score()
        scores = score - self._errors(columns, weights, False)[0] / variances
        prior = self.criterion._system.scale * self.criterion._target.weights.sum()
        doubts = self.system.doubts(weights, variances, self.criterion._magnified, self.criterion._reach)
        return scores, *doubts, prior + np.abs(scores)


def imse_and_gradient(criterion: IMSE, points: Array) -> tuple[float, Array]:
    """The IMSE of any (n, d) points, and its gradient in them."""
    field, target, basis, slope = criterion._field, criterion._target, criterion._basis, np.zeros(points.shape)
    if basis.rank(points) < basis.size:
        return np.inf, slope
    # The kriging weights are optimal, so only the moved site's error covariance with the target counts.
    errors = ErrorKernel(field.kernel, basis, points, noise_at(field, points))
    for part in blocks(len(target), ROW_BLOCK):
        at = target.points[part]
        slope -= 2 * errors.gradient(points, at, errors.weights(at).T * target.weights[part])
    return float(target.weights @ errors.diagonal(target.points)), slope
