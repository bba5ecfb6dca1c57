"""Designs for several integrals of a field (Pronzato and Zhigljavsky 2020, appendix B)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_choice
from ..._support.linalg import EPS, independent_rows, row_squares
from ...errors import InputError
from ...kernels import kernel_sum
from ...search import ALL, ExactCriterion, State
from ...space import Measure
from ..fields import FUNCTIONS, ErrorKernel, RandomField, regressors
from ._base import KrigingCriterion, KrigingState


class Integrals(KrigingCriterion):
    """The trace or the log determinant of the error covariance V of the q integrals of r(x) Y(x) over the target.

    `functions` is r: it maps (n, d) points to (n, q) values, and is 1 by default. `form` is "trace" or "log_det". V
    is the variance of `bayesian_quadrature`. The other arguments are those of `IMSE`, without `rank`. For N
    candidates and M target points, a table of all swaps costs O(N n (n + q)) after O(N M q) once. It has no bound,
    and so takes no `gap`.
    """

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        functions: Callable[[Array], ArrayLike] | None = None,
        form: str = "trace",
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        super().__init__(field, candidates, target=target, existing=existing, noise=noise)
        self._logarithmic, points = as_choice(form, "form", ("trace", "log_det")) == "log_det", self._target.points
        if not (functions is None or callable(functions)):
            raise InputError(f"functions is {functions!r}; give one function from (n, d) points to (n, q) values.")
        values = regressors(functions or "constant", points, FUNCTIONS)
        self._loads, self._offset = self._target.weights[:, None] * values, 0.0
        if self._logarithmic:  # Orthonormal functions change it by a constant, and keep its digits in any units.
            sizes = np.maximum(np.linalg.norm(self._loads, axis=0), 1e-300)
            if len(independent_rows(self._loads / sizes)) < len(sizes):
                raise InputError("functions are linearly dependent on the target, so V is singular. Drop one.")
            self._loads, triangle = np.linalg.qr(self._loads)
            self._offset = 2 * float(np.log(np.abs(triangle.diagonal())).sum())
            self._log_root = len(sizes)
        self._covariance = self._loads.T @ kernel_sum(self._field.kernel, points, points, self._loads)

    def _details(self) -> dict[str, Any]:
        return {"name": f"{'log det' if self._logarithmic else 'trace'} of the integrals' covariance"}

    def value(self, indices: ArrayLike) -> float:
        if (errors := self._errors(indices)) is None:
            return np.inf
        points, loads = self._target.points, self._loads
        if not self._logarithmic:
            return errors.summed_variance(points, loads, self._covariance)
        return float(np.log(self._eigenvalues(errors)).sum()) + self._offset

    def _eigenvalues(self, errors: ErrorKernel) -> Array:
        """Those of V."""
        points = self._target.points
        trend = self._loads.T @ errors.basis(points)
        left, right = errors.functional_sides(errors.functional_covariances(points, self._loads), trend)
        return self._spectrum(self._covariance - left @ right.T)[0]

    def _value_floor(self, indices: Array, value: float) -> float:
        errors = self._errors(indices)
        if errors is None:
            return value
        rounding = errors.functional_rounding(self._target.points, self._loads)
        if not self._logarithmic:
            return max(value - rounding, 0.0)
        lowest = self._eigenvalues(errors) - rounding
        if lowest.min() <= 0:
            return -np.inf
        return float(np.log(lowest).sum()) + self._offset

    def _spectrum(self, covariance: Array) -> tuple[Array, Array]:
        """What lies below the rounding of the prior counts as that."""
        sizes, axes = np.linalg.eigh(covariance)
        return np.maximum(sizes, EPS * np.abs(self._covariance).max()), axes

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """The ratio of the traces, or the q-th root of that of the determinants."""
        if not self._logarithmic:
            return super().efficiency(indices, reference)
        if not np.isfinite(theirs := self.value(reference)):
            raise InputError("reference has infinite variance; give a design that identifies the trend.")
        return float(np.exp((theirs - self.value(indices)) / len(self._covariance)))

    def search_state(self, indices: Array) -> State:
        return _State(self, indices)

    def search_guides(self) -> Sequence[ExactCriterion]:
        return [self]

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> None:  # type: ignore[override]
        return None

    @cached_property
    def _features(self) -> Array:
        """The integrals' covariances with the candidates, above their values on the trend."""
        points, loads = self._target.points, self._loads
        return np.vstack(
            [kernel_sum(self._field.kernel, self.points, points, loads), self._system.basis(points).T @ loads]
        )


class _State(KrigingState):
    """A swap adds to V a matrix of rank two. For the determinant, its vectors are taken in the metric of V."""

    def __init__(self, criterion: Integrals, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.features, self.logarithmic = criterion._features, criterion._logarithmic
        self.spread = self.system.solve(self.features[self.system.slots])
        covariance = criterion._covariance - self.features[self.system.slots].T @ self.spread
        self.score = float(covariance.trace())
        if self.logarithmic:
            sizes, axes = criterion._spectrum(covariance)
            self.score, self.least, root = float(np.log(sizes).sum()), sizes[0], axes / np.sqrt(sizes)
            self.features, self.spread = self.features @ root, self.spread @ root

    @property
    def scale(self) -> float:
        return 1.0 if self.logarithmic else abs(self.score)

    def _predicted(self, columns: Array | slice) -> tuple[Array, Array, Array]:
        weights, variances = self.system.predict(columns)
        errors = self.features[: self.criterion.size][columns] - weights.T @ self.features[self.system.slots]
        return weights, variances, errors

    def _scores(self, change: Array) -> Array:
        return self.score + (np.log(np.maximum(1 + change, EPS)) if self.logarithmic else change)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array | None = None) -> Array:
        rows, (weights, variances, errors) = slice(*positions.indices(len(self.indices))), self._predicted(columns)
        norms, inner, spread = (
            row_squares(errors),
            self.spread[rows] @ errors.T,
            row_squares(self.spread[rows])[:, None],
        )
        change = spread * variances - 2 * weights[rows] * inner - self.system.precisions[rows] * norms
        if self.logarithmic:
            change -= spread * norms - inner**2
        return self._scores(change / self.system.ratios(rows, weights, variances))

    def additions(self, columns: Array) -> Array:
        _, variances, errors = self._predicted(ALL)
        return self._scores(-row_squares(errors) / variances)[columns]

    def _doubted(self, columns: Array) -> tuple[Array, Array, Array, Array | float]:
        scores, rounding, prior, _ = super()._doubted(columns)
        size = self.criterion._system.scale * float((np.abs(self.criterion._loads).sum(axis=0) ** 2).sum())
        # An error of V moves its log determinant by up to that over its least eigenvalue, which an addition lowers.
        return scores, rounding, prior, size / self.least * np.exp(self.score - scores) if self.logarithmic else size
