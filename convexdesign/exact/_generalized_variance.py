"""The generalized variance of the kriging errors (Waldl and Mueller 2023)."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._linalg import DENSE_LIMIT, independent_rows, pivoted_cholesky, row_labels, rows_in
from ..errors import InputError
from ..kernels import kernel_matrix, locations
from ..measures import Measure
from ..models import ErrorKernel, RandomField, as_basis, conditioned, noise_at
from ._base import Design
from ._bordered import Bordered
from ._kriging import ALL, KrigingCriterion


class GeneralizedVariance(KrigingCriterion):
    """log det of the kriging error covariance at the target points that are not measured exactly.

    With a known mean this is maximum-entropy sampling. The arguments are those of `IMSE`, without `rank`;
    the target's weights only say which points count. With B a covariance matrix bordered by the trend,
    the value is constant - log |det B(design)|, so a swap table costs O(N n^2) whatever the target's size.
    The constant needs one determinant over the target. Above 5,000 points, or if that is singular to
    rounding, it is left out and `relative` is True; differences between designs stay exact.
    """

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
        counted = self._target.points[self._target.weights > 0]
        exact = self._existing[noise_at(field, self._existing) == 0]
        places = locations(field.kernel, np.vstack([counted, self.points, exact]))
        goal, own, known = np.split(places, [len(counted), len(counted) + self.size])
        unknown = (row_labels(goal) == np.arange(len(goal))) & ~rows_in(goal, known)
        self._goal, self._goal_places, self._places = counted[unknown], goal[unknown], own
        # The value also holds log det Cov(data | target). For candidates in the target that is diagonal.
        inside = rows_in(own, goal)
        self._own = np.where(inside & (self._noise > 0), self._noise, 1.0)
        self._measured = rows_in(own, known)
        self._beyond: tuple[RandomField, Array] | None = None
        if not inside.all():
            if len(self._goal) > DENSE_LIMIT:
                raise InputError(
                    f"For candidates outside the target, the generalized variance conditions on all "
                    f"{len(self._goal)} target points, and the limit is {DENSE_LIMIT}. Use a smaller target, "
                    "or one that holds the candidates."
                )
            noiseless = RandomField(self._field.kernel, trend=self._field.trend)
            self._beyond = (
                conditioned(noiseless, self._goal, self._goal),
                np.where(inside, self._own, self._noise),
            )

    @property
    def relative(self) -> bool:
        """Whether values lack the constant that all designs share."""
        return self._constant is None

    @property
    def _name(self) -> str:
        return "log GV" + " (up to a constant)" * self.relative

    def _log_det(self, field: RandomField, design: Array, noise: Array) -> float:
        """log |det B|, by the exact kriging equations; minus infinity if B is singular."""
        sites = self.points[design]
        basis = as_basis(field.trend, sites)  # Conditioned fields carry a fixed basis.
        if basis.rank(sites) < basis.size:
            return -np.inf
        return ErrorKernel(field.kernel, basis, sites, noise[design]).log_det()

    def _relative_value(self, design: Array) -> float:
        # A site that is listed twice, or was measured before, adds nothing unless it has noise.
        first = row_labels(self._places[design]) == np.arange(len(design))
        design = design[(first & ~self._measured[design]) | (self._noise[design] > 0)]
        if (own := self._log_det(self._field, design, self._noise)) == -np.inf:
            return np.inf
        if self._beyond is None:
            return float(np.log(self._own[design]).sum() - own)
        return value if np.isfinite(value := self._log_det(self._beyond[0], design, self._beyond[1]) - own) else np.inf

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
        return self._relative_value(self._indices(indices)) + (self._constant or 0.0)

    def swap_values(self, indices: ArrayLike) -> Array:
        design = self._indices(indices)
        return self._table(design, slice(len(design)), ALL) + self._shift(design)

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """sqrt(GV(reference) / GV(indices)), the ratio of the volumes of the confidence ellipsoids."""
        if not np.isfinite(theirs := self._relative_value(self._indices(reference))):
            raise InputError("reference has infinite generalized variance; give a design that identifies the trend.")
        return float(np.exp(min((theirs - self._relative_value(self._indices(indices))) / 2, 700)))

    def _design(self, indices: Array, **details: object) -> Design:
        if not np.isfinite(self._relative_value(indices)) and self._errors(indices) is not None:
            raise InputError(
                f"The covariance of {len(indices)} sites is singular to rounding, so the generalized variance "
                "is not defined. Add a Nugget or noise to the field, or use criterion='imse'."
            )
        return super()._design(indices, **details)

    @property
    def _second(self) -> Bordered | None:
        if self._beyond is not None and "second" not in self._built:
            self._built["second"] = Bordered(self._beyond[0], self.points, self._beyond[1], self._system.scale)
        return second if isinstance(second := self._built.get("second"), Bordered) else None

    def _prepare(self) -> None:
        pass  # The search needs only the rows of the sites that it visits, never a whole matrix.

    def _shift(self, design: Array) -> float:
        return self.value(design) - self._score(design)

    def _scale(self, score: float) -> float:
        return 1.0

    def _score(self, design: Array) -> float:
        given = self._second.state(design).log_det if self._second else np.log(self._own[design]).sum()
        return float(given - self._system.state(design).log_det)

    def _table(self, design: Array, rows: slice, columns: Array | slice) -> Array:
        def ratios(system: Bordered) -> Array:
            state = system.state(design)
            return state.ratios(rows, *state.predict(columns)[1:])

        table = ratios(self._system)
        table *= 1 / ratios(self._second) if self._second else self._own[design[rows], None] / self._own[columns]
        return self._score(design) - np.log(table, out=table)

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        return self._table(design, slice(len(design)), columns)

    def _swap_row(self, design: Array, position: int, columns: Array) -> Array:
        return self._table(design, slice(position, position + 1), columns)[0]

    def _additions(self, design: Array, columns: Array) -> Array:
        given = self._second.state(design).predict(columns)[2] if self._second else self._own[columns]
        return self._score(design) + np.log(given / self._system.state(design).predict(columns)[2])

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        return self._target  # The search does not visit it.

    def _subset(self, indices: Array, target: Measure) -> Self:
        clone = super()._subset(indices, target)
        clone._own, clone._places, clone._measured = (
            self._own[indices],
            self._places[indices],
            self._measured[indices],
        )
        if self._beyond is not None:
            clone._beyond = (self._beyond[0], self._beyond[1][indices])
        return clone
