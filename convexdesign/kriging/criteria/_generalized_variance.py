"""The generalized variance of the kriging errors (Waldl and Mueller 2023)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_indices
from ..._support.linalg import DENSE_LIMIT, EPS, independent_rows, pivoted_cholesky, row_labels, rows_in
from ...errors import InputError
from ...kernels import kernel_matrix, locations
from ...search import ALL, ExactCriterion, State
from ...space import Measure
from ..bounds._entropy import Factorization
from ..bounds._virtual_noise import WIDE, inverse_root
from ..fields import ErrorKernel, RandomField, as_basis, conditioned, noise_at, rounding_sizes
from ._base import KrigingCriterion, KrigingState
from ._bordered import Bordered, Factored


class GeneralizedVariance(KrigingCriterion):
    """log det of the kriging error covariance at the target points that are not measured exactly.

    With a known mean this is maximum-entropy sampling. The arguments are those of `IMSE`, without `rank`;
    the target's weights only say which points count. With B a covariance matrix bordered by the trend,
    the value is constant - log |det B(design)|, so a swap table costs O(N n^2) whatever the target's size.
    The constant needs one determinant over the target. Above 5,000 points, or if that is singular to
    rounding, it is left out and `relative` is True; differences between designs stay exact.
    """

    _PER_CANDIDATE = ("points", "_noise", "_own", "_places", "_measured", "_beyond_noise")
    _log_root = 2

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        super().__init__(field, candidates, target=target, existing=existing, noise=noise)
        field, counted = self._prior, self._target.points[self._target.weights > 0]
        exact = self._existing[noise_at(field, self._existing) == 0]
        places = locations(field.kernel, np.vstack([counted, self.points, exact]))
        goal, own, known = np.split(places, [len(counted), len(counted) + self.size])
        unknown = (row_labels(goal) == np.arange(len(goal))) & ~rows_in(goal, known)
        self._goal, self._goal_places, self._places = counted[unknown], goal[unknown], own
        # The value also holds log det Cov(data | target). For candidates in the target that is diagonal.
        inside = rows_in(own, goal)
        self._own = np.where(inside & (self._noise > 0), self._noise, 1.0)
        self._measured = rows_in(own, known)
        self._beyond: RandomField | None = None
        self._beyond_noise = self._noise
        if not inside.all():
            if len(self._goal) > DENSE_LIMIT:
                raise InputError(
                    f"For candidates outside the target, the generalized variance conditions on all "
                    f"{len(self._goal)} target points, and the limit is {DENSE_LIMIT}. Use a smaller target, "
                    "or one that holds the candidates."
                )
            # Those inside join that determinant at the field's own scale, above its rounding, which `_own` undoes.
            self._beyond_noise = np.where(inside, self._system.scale, self._noise)
            self._own = np.where(inside, self._own / self._system.scale, 1.0)
            noiseless = RandomField(self._field.kernel, trend=self._field.trend)
            self._beyond = conditioned(noiseless, self._goal, self._goal)

    @property
    def relative(self) -> bool:
        """Whether values lack the constant that all designs share."""
        return self._constant is None

    def _details(self) -> dict[str, Any]:
        remedy = (
            "The sites cannot identify the trend, or their covariance is singular to rounding. "
            "Add a Nugget or noise to the field, or use criterion='imse'."
        )
        return {"name": "log GV" + " (up to a constant)" * self.relative, "remedy": remedy}

    def _log_det(self, field: RandomField, design: Array, noise: Array) -> float:
        """log |det B|, by the exact kriging equations; minus infinity if B is singular."""
        sites = self.points[design]
        basis = as_basis(field.trend, sites)  # Conditioned fields carry a fixed basis.
        if basis.rank(sites) < basis.size:
            return -np.inf
        return ErrorKernel(field.kernel, basis, sites, noise[design]).log_det()

    def _informative(self, design: Array) -> Array:
        """A site that is listed twice, or was measured before, adds nothing unless it has noise."""
        first = row_labels(self._places[design]) == np.arange(len(design))
        return design[(first & ~self._measured[design]) | (self._noise[design] > 0)]

    def _value_floor(self, indices: Array, value: float) -> float:
        design = self._informative(indices)
        sites = self.points[design]
        rounding = 0.0
        for field, noise in ((self._field, self._noise), (self._beyond, self._beyond_noise)):
            if field is not None:
                errors = ErrorKernel(field.kernel, as_basis(field.trend, sites), sites, noise[design])
                rounding += errors.log_det_rounding()
        if rounding >= 1:
            return -np.inf
        # The pivots of the determinants may be off by shares that add up to this.
        return value + float(np.log1p(-rounding))

    def _relative_value(self, design: Array) -> float:
        design = self._informative(design)
        if (own := self._log_det(self._field, design, self._noise)) == -np.inf:
            return np.inf
        given = 0.0 if self._beyond is None else self._log_det(self._beyond, design, self._beyond_noise)
        return float(given + np.log(self._own[design]).sum() - own) if np.isfinite(given) else np.inf

    @cached_property
    def _constant(self) -> float | None:
        """The literal log determinant for one small design, minus that design's relative value."""
        design = independent_rows(self._basis(self.points))
        if len(self._goal) > DENSE_LIMIT or (errors := self._errors(design)) is None:
            return None
        rest = self._goal[~rows_in(self._goal_places, self._places[design[self._noise[design] == 0]])]
        factor, pivots = pivoted_cholesky(kernel_matrix(errors, rest, rest), 1e-12 * self._system.scale)
        constant = 2 * np.log(factor[pivots].diagonal()).sum() - self._relative_value(design)
        return float(constant) if len(pivots) == len(rest) and np.isfinite(constant) else None

    def value(self, indices: ArrayLike) -> float:
        return self._relative_value(as_indices(indices, "indices", self.size)) + (self._constant or 0.0)

    def swap_values(self, indices: ArrayLike) -> Array:
        state = _State(self, as_indices(indices, "indices", self.size))
        return state.swaps(ALL, ALL) + (GeneralizedVariance.value(self, indices) - state.score)

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """sqrt(GV(reference) / GV(indices)), the ratio of the volumes of the confidence ellipsoids."""
        if not np.isfinite(theirs := self.value(reference)):
            raise InputError("reference has infinite generalized variance; give a design that identifies the trend.")
        return float(np.exp(min((theirs - self.value(indices)) / 2, 700)))

    def search_state(self, indices: Array) -> State:
        return _State(self, indices)

    def search_guides(self) -> Sequence[ExactCriterion]:
        return [self]  # The search needs only the rows of the sites that it visits, never a whole matrix.

    def minorant(self, fixed: Array, free: Array, count: int) -> Factorization | None:
        found, fixed, free = self._prepared(fixed, free, self._scaled)
        if found is None or (root := inverse_root(found[0][np.ix_(fixed, fixed)]) if len(fixed) else np.eye(0)) is None:
            return None
        (covariance, constant), magnitude = found[:2], found[2] + found[0].diagonal().max() * len(fixed)
        loads = root @ covariance[np.ix_(fixed, free)]
        constant += 2 * np.log(root.diagonal()).sum() - 10 * EPS * magnitude * (root**2).sum()
        return Factorization(covariance[np.ix_(free, free)] - loads.T @ loads, count, constant, magnitude)

    def _scaled(self, indices: Array) -> tuple[Array, float, float] | None:
        """C and c such that no value is below c - log det C[S, S], and the size of the terms that cancel in C."""
        (covariance, _), own, points = self._sites(indices), self._own[indices], self.points[indices]
        idle = (row_labels(self._places[indices]) != np.arange(len(indices))) | self._measured[indices]
        if (idle & (self._noise[indices] == 0)).any() or (self._prior.kernel.conditional and self._basis.size):
            return None
        if self._beyond is not None:  # Each factor of that determinant is at least the variance given all the others.
            given = kernel_matrix(self._beyond.kernel, points, points) + np.diag(self._beyond_noise[indices])
            if as_basis(self._beyond.trend, points).size or (root := inverse_root(given)) is None:
                return None
            precisions = (root**2).sum(axis=0)
            magnified = max(self._magnified, float(rounding_sizes(self._beyond.kernel, points).max()) ** 2)
            own = own / precisions * (1 - 10 * EPS * magnified * len(own) * precisions.max())
        if own.min() <= 0:
            return None
        # With the prior P on the trend, det(K + G P G') is at least det P times the bordered determinant.
        trend = as_basis(self._field.trend, points)(points)
        if trend.size and np.linalg.matrix_rank(trend) < trend.shape[1]:
            return None
        axes, sizes, _ = np.linalg.svd(trend, full_matrices=False)
        wide = WIDE * self._system.scale * len(indices)
        covariance = (covariance + wide * axes @ axes.T) / np.sqrt(np.outer(own, own))
        constant = (self._constant or 0.0) + np.log(wide / sizes**2).sum()
        return covariance, float(constant), self._magnified * float((1 / own).sum())

    stand_in = KrigingCriterion.stand_in

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        return self._target  # The search does not visit it.

    @cached_property
    def _second(self) -> Bordered | None:
        if self._beyond is None:
            return None
        return Bordered(self._beyond, self.points, self._beyond_noise, self._system.scale)


class _State(KrigingState):
    scale = 1.0

    def __init__(self, criterion: GeneralizedVariance, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.own, self.given = criterion._own, criterion._second and Factored(criterion._second, indices)
        given = self.given.log_det if self.given else 0.0
        self.score = float(given + np.log(self.own[indices]).sum() - self.system.log_det)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array | None = None) -> Array:
        rows = slice(*positions.indices(len(self.indices)))
        table = self.system.ratios(rows, *self.system.predict(columns))
        if self.given:
            table /= self.given.ratios(rows, *self.given.predict(columns))
        table *= self.own[self.indices[rows], None] / self.own[columns]
        return self.score - np.log(table, out=table)

    def _doubted(self, columns: Array) -> tuple[Array, Array, Array, Array | float]:
        weights, variances = self.system.predict(columns)
        rounding, prior = self.system.doubts(weights, variances, self.criterion._system.magnified)
        ratios = self.own[columns] / variances
        if self.given:  # Its determinant has the other sign in the score, so its prior may raise that.
            weights, variances = self.given.predict(columns)
            rounding = rounding + np.add(*self.given.doubts(weights, variances, self.criterion._second.magnified))
            ratios = ratios * variances
        return self.score + np.log(ratios), rounding, prior, 1.0

    def additions(self, columns: Array) -> Array:
        given = self.own[columns] * (self.given.predict(columns)[1] if self.given else 1.0)
        return self.score + np.log(given / self.system.predict(columns)[1])
