"""The integrated mean squared error of an exact design."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._linalg import EPS, row_squares
from ..measures import Measure
from ..models import RandomField, truncation
from ._bordered import Rows, State
from ._kriging import ALL, KrigingCriterion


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


class IMSE(KrigingCriterion):
    """sum_t weight(t) * variance(t), the kriging variance integrated over the target.

    `candidates` is (N, d); `target` defaults to them, with their weights if they are a `Measure`.
    `existing` sites count as measured. `noise` (N,) replaces the field's noise at the candidates. With
    `rank`, it is the truncated IMSE of Gauthier and Pronzato (2014). A value costs O(M n^2) for M target
    points, and a table of all swaps O(N n^2) after O(N^2 M) once.
    """

    _truncated: tuple[Array, float] | None = None

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        rank: int | None = None,
    ) -> None:
        super().__init__(field, candidates, target=target, existing=existing, noise=noise)
        if rank is not None:
            self._truncated = truncation(self._field.kernel, self._field.trend, self._target, rank)

    @property
    def _name(self) -> str:
        return "IMSE" if self._truncated is None else "truncated IMSE"

    def value(self, indices: ArrayLike) -> float:
        if (errors := self._errors(indices)) is None:
            return np.inf
        if self._truncated is None:
            return float(self._target.weights @ errors.diagonal(self._target.points))
        return errors.summed_variance(self._target.points, *self._truncated)

    def swap_values(self, indices: ArrayLike) -> Array:
        return self._table(self._indices(indices), None, ALL)

    @property
    def _features(self) -> Features:
        if not isinstance(features := self._built.get("features"), Features):
            matrix, target = self._cross(), self._target
            if self._truncated is None:
                matrix *= np.sqrt(target.weights)
                features = Features(matrix, float(target.weights @ self._field.kernel.diagonal(target.points)))
            else:
                features = Features(matrix @ self._truncated[0], self._truncated[1])
            self._built["features"] = features
        return features

    def _prepare(self) -> None:
        super()._prepare()
        self._features.fill()

    def _evaluate(self, design: Array) -> tuple[State, Array, float, bool]:
        """The system, its rows of Q2, the IMSE, and whether Q2 has lost too many digits for this design."""
        state, features = self._system.state(design), self._features
        if state.notes is not None:
            return state, *state.notes
        products = features.products(state.slots)
        value = features.total - float(np.vdot(state.inverse, products[:, state.slots]))
        # A swap changes the IMSE in proportion to its square, and Q2 has errors of eps * condition.
        delicate = (
            1e6 * EPS * state.condition * features.squares[: self.size].max() > value**2 / self._target.weights.sum()
        )
        if delicate:
            own = features.matrix[state.slots]
            value = features.total - float(np.vdot(own, state.solve(own)))
        state.notes = (products, value, delicate)
        return state, products, value, delicate

    def _score(self, design: Array) -> float:
        return self._evaluate(design)[2]

    def _terms(self, design: Array, columns: Array | slice) -> tuple[State, float, Array, Array, Array, Array, Array]:
        """With e_x the error covariance of x with the target, and u_j the weights of site j there:

        the system, the IMSE, the kriging weights and variances of the columns, |e_x|^2, u_j . e_x and |u_j|^2.
        """
        state, products, value, delicate = self._evaluate(design)
        _, weights, variances = state.predict(columns)
        if delicate:
            thin = self._features.thin(len(design))
            errors, spread = (
                thin[: self.size][columns] - weights.T @ thin[state.slots],
                state.solve(thin[state.slots]),
            )
            return (
                state,
                value,
                weights,
                variances,
                row_squares(errors),
                spread @ errors.T,
                row_squares(spread),
            )
        own, products = products[:, state.slots], products[:, : self.size][:, columns]
        left = products - own @ weights
        norms = self._features.squares[: self.size][columns] - np.einsum("ij,ij->j", weights, left + products)
        spread = np.einsum("ij,ji->i", state.inverse @ own, state.inverse)
        return state, value, weights, variances, norms, state.inverse @ left, spread

    def _table(self, design: Array, position: int | None, columns: Array | slice) -> Array:
        rows = slice(len(design)) if position is None else slice(position, position + 1)
        state, value, weights, variances, norms, inner, spread = self._terms(design, columns)
        # Dropping j adds u_j u_j' / B^-1_jj to the error covariance; measuring x then removes a rank-one
        # term. Over one denominator, the result holds also where B^-1_jj = 0.
        table = np.column_stack([spread[rows], -state.precisions[rows]]) @ np.array([variances, norms])
        cross = inner[rows]
        cross *= weights[rows]
        table -= cross
        table -= cross
        table /= state.ratios(rows, weights, variances)
        table += value
        return table

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        return self._table(design, None, columns)

    def _swap_row(self, design: Array, position: int, columns: Array) -> Array:
        return self._table(design, position, columns)[0]

    def _additions(self, design: Array, columns: Array) -> Array:
        _, value, _, variances, norms, _, _ = self._terms(design, ALL)
        return (value - norms / variances)[columns]
