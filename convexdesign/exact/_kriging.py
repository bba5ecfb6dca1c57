"""What the kriging criteria share."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_points, frozen
from .._linalg import row_squares
from ..errors import InputError
from ..kernels import check_order, check_seam, kernel_matrix, locations
from ..measures import Measure, as_measure
from ..models import ErrorKernel, RandomField, as_basis, as_field, conditioned, noise_at
from ._base import ExactCriterion
from ._bordered import Bordered
from ._rules import Rules

MAX_ENTRIES = 25_000_000  # Of the candidates-by-target matrix behind a swap table.
ALL = slice(None)


class KrigingCriterion(ExactCriterion):
    """A function of the kriging errors on a target. Existing sites are folded into the field once."""

    points: Array
    _by_columns = True

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        self.points = frozen(as_points(candidates, "candidates"))
        self.size, dim = self.points.shape
        self._target = as_measure(candidates if target is None else target, "target", dim=dim, like=candidates)
        self._existing = as_points(
            [] if existing is None else existing, "existing", dim=dim, empty=True, like=candidates
        )
        self._prior, known = as_field(field), np.vstack([self._existing, self.points])
        check_order(field.kernel, candidates, "candidates")
        check_seam(field.kernel, field.trend, known, self._target.points)
        as_basis(field.trend, known).require(known, "candidates" + " and existing sites" * bool(len(self._existing)))
        self._field = conditioned(field, self._existing, known)
        self._basis = as_basis(self._field.trend, known)
        self._noise, self._least = noise_at(field, self.points, noise), max(self._basis.size, 1)
        self._built: dict[str, object] = {}

    @property
    def _system(self) -> Bordered:
        if not isinstance(system := self._built.get("system"), Bordered):
            system = self._built["system"] = Bordered(self._field, self.points, self._noise)
        return system

    @property
    def _fast(self) -> bool:
        return True

    def _errors(self, indices: ArrayLike) -> ErrorKernel | None:
        """The error covariance under a design, or None if the design cannot identify the trend."""
        design = self._indices(indices)
        if self._basis.rank(self.points[design]) < self._basis.size:
            return None
        return ErrorKernel(self._field.kernel, self._basis, self.points[design], self._noise[design])

    def _cross(self) -> Array:
        """The covariances of the candidates with the target, above the trend's values there."""
        if self.size * len(self._target) > MAX_ENTRIES:
            raise InputError(
                f"A swap table for {self.size} candidates and {len(self._target)} target points would not fit "
                "in memory. Use kriging_design, which searches large sets in stages."
            )
        points = self._target.points
        same = np.array_equal(points, self.points)
        covariances = kernel_matrix(self._field.kernel, self.points, self.points if same else points)
        return np.vstack([covariances, self._system.basis(points).T]) if len(self._system.border) else covariances

    def _affinity(self, index: int) -> Array:
        odds = np.abs(self._system.rows(np.array([index]))[0, : self.size])
        return odds * self._target.weights if np.array_equal(self._target.points, self.points) else odds

    def _rules(self) -> Rules:
        places = locations(self._prior.kernel, np.vstack([self.points, self._existing]))
        return Rules(places[: self.size], existing=places[self.size :])

    def _prepare(self) -> None:
        self._system.fill()

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        return compress(self._target, locations(self._prior.kernel, self._target.points), count)

    def _subset(self, indices: Array, target: Measure) -> Self:
        """This criterion on some of the candidates, for a stand-in target."""
        clone = copy.copy(self)
        clone.points, clone._noise, clone.size = self.points[indices], self._noise[indices], len(indices)
        clone._target, clone._built = target, {}
        return clone


def representatives(places: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Split points into `count` compact cells of equal size; return a central member of each, and its mass."""
    members = np.flatnonzero(weights > 0)
    if len(members) <= count:
        return members, weights[members]
    # Cell k will be members[edges[k]:edges[k + 1]]. Every round halves all groups of cells along their widest axis.
    edges, groups = np.arange(count + 1) * len(members) // count, np.array([0, count])
    while True:
        inside, starts = places[members], edges[groups[:-1]]
        owner = np.repeat(np.arange(len(starts)), np.diff(edges[groups]))
        if len(starts) == count:
            break
        low = np.minimum.reduceat(inside, starts)
        widths = np.maximum.reduceat(inside, starts) - low
        axis = widths.argmax(axis=1)[owner]
        along = (inside[np.arange(len(members)), axis] - low[owner, axis]) / np.maximum(widths[owner, axis], 1e-300)
        members = members[np.argsort(2 * owner + along, kind="stable")]
        groups = np.union1d(groups, (groups[1:] + groups[:-1]) // 2)
    masses = np.add.reduceat(weights[members], starts)
    centres = np.add.reduceat(weights[members, None] * inside, starts) / masses[:, None]
    return members[np.lexsort([row_squares(inside - centres[owner]), owner])[starts]], masses


def compress(measure: Measure, places: Array, count: int) -> Measure:
    if len(measure) <= count:
        return measure
    chosen, masses = representatives(places, measure.weights, count)
    return Measure(measure.points[chosen], masses)
