"""What the kriging criteria share."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_indices, frozen
from ..._support.linalg import row_squares
from ...errors import InputError
from ...kernels import check_order, check_seam, kernel_matrix, locations
from ...search import ExactCriterion, State, Traits, representatives
from ...space import Measure, as_measure, as_points, first_named
from ..fields import ErrorKernel, RandomField, as_basis, as_field, conditioned, noise_at, rounding_sizes
from ._bordered import Bordered, Factored

MAX_ENTRIES = 25_000_000  # Of the candidates-by-target matrix behind a swap table.
MOST_BOUNDED = 4000  # Candidates of a minorant, whose matrices take a few factorisations.
_FIRST_ORDER = 0.01  # A first-order limit on an error means nothing above this share.


class KrigingCriterion(ExactCriterion):
    """A function of the kriging errors on a target. Existing sites are folded into the field once."""

    points: Array
    _PER_CANDIDATE: tuple[str, ...] = ("points", "_noise")
    _MATRICES = (
        "_system",
        "_reach",
        "_magnified",
        "_second",
        "_features",
        "_covariances",
        "_held",
    )  # Cached, and not those of a stand-in.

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
        like = first_named(candidates, target, existing)
        self._target = as_measure(candidates if target is None else target, "target", dim=dim, like=like)
        self._existing = as_points([] if existing is None else existing, "existing", dim=dim, empty=True, like=like)
        self._prior = field = as_field(field, like)
        known = np.vstack([self._existing, self.points])
        check_order(field.kernel, like, "candidates")
        check_seam(field.kernel, field.trend, known, self._target.points)
        as_basis(field.trend, known).require(known, "candidates" + " and existing sites" * bool(len(self._existing)))
        self._field = conditioned(field, self._existing, known)
        self._basis = as_basis(self._field.trend, known)
        self._noise = noise_at(field, self.points, noise)

    @cached_property
    def _system(self) -> Bordered:
        return Bordered(self._field, self.points, self._noise)

    @cached_property
    def _reach(self) -> float:
        return float(row_squares(self._system.basis(self._target.points) / self._system.scale).max())

    @cached_property
    def _magnified(self) -> float:
        """`Bordered.magnified`, on the target too. It is infinite if rounding cannot tell the existing sites apart."""
        on_target = rounding_sizes(self._field.kernel, self._target.points[self._target.weights > 0])
        return max(self._system.magnified, float(on_target.max()) ** 2)

    def _details(self) -> dict[str, Any]:
        return {"name": type(self).__name__}

    @cached_property
    def traits(self) -> Traits:
        places = locations(self._prior.kernel, np.vstack([self.points, self._existing]))
        sizes: dict[str, Any] = {"least": max(self._basis.size, 1), "target_size": len(self._target)}
        if np.ptp(weights := self._target.weights) > 0 and np.array_equal(self._target.points, self.points):
            sizes["start_odds"] = weights
        return Traits(existing=self._existing, site_coordinates=places, **sizes, **self._details())

    def search_guides(self) -> Sequence[ExactCriterion]:
        self._system.fill()
        return [self]

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> Self:
        clone, target = copy.copy(self), self._coarse_target(target_size, design)
        for name in self._PER_CANDIDATE:
            setattr(clone, name, getattr(self, name)[indices])
        for name in self._MATRICES:
            vars(clone).pop(name, None)
        clone.size, clone._target = len(indices), target
        clone.traits = replace(self.traits, site_coordinates=None, start_odds=None, target_size=len(target))
        return clone

    def _errors(self, indices: ArrayLike) -> ErrorKernel | None:
        """The error covariance under a design, or None if the design cannot identify the trend."""
        design = as_indices(indices, "indices", self.size)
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
        if same and self._system._rows._all is not None:
            covariances = self._system._rows._all[: self.size, : self.size].copy()
            np.fill_diagonal(covariances, self._field.kernel.diagonal(points))
        else:
            covariances = kernel_matrix(self._field.kernel, self.points, self.points if same else points)
        return np.vstack([covariances, self._system.basis(points).T]) if len(self._system.border) else covariances

    def _sites(self, indices: Array) -> tuple[Array, Array]:
        """The covariance of measurements at some candidates, and the trend there in the system's units."""
        points, system = self.points[indices], self._system
        if (known := system._rows._all) is None:
            covariance = np.array(kernel_matrix(self._field.kernel, points, points))
        else:
            covariance = (
                known[: self.size, : self.size].copy() if len(indices) == self.size else known[np.ix_(indices, indices)]
            )
        np.fill_diagonal(covariance, self._field.kernel.diagonal(points) + self._noise[indices])
        return covariance, system._trend[indices]

    def _prepared(self, fixed: Array, free: Array, build: Callable[[Array], Any]) -> tuple[Any, Array, Array]:
        """What `build` made for sorted candidates that hold these, and their positions there."""
        if self._magnified == np.inf:
            return None, fixed, free
        held, both = vars(self).get("_held"), np.concatenate([fixed, free])
        if held is None or (held[0][both] < 0).any():
            if len(both) > MOST_BOUNDED:
                return None, fixed, free
            places = np.full(self.size, -1)
            places[np.sort(both)] = np.arange(len(both))
            held = self._held = places, build(np.sort(both))
        return held[1], held[0][fixed], held[0][free]

    def _coarse_target(self, count: int, design: Array | None) -> Measure:
        return compress(self._target, locations(self._prior.kernel, self._target.points), count)


class KrigingState(State):
    """A design with its factorised kriging system."""

    scoring = "columns"
    criterion: Any

    def __init__(self, criterion: KrigingCriterion, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.system = Factored(criterion._system, indices)

    def _bracketed_additions(self, columns: Array) -> tuple[Array, Array, Array]:
        """The scores after each addition, and limits below and above on those of the exact equations."""
        scores, rounding, prior, unit = self._doubted(columns)
        room = np.where(rounding < _FIRST_ORDER, rounding * unit, np.inf)
        return scores, scores - room, scores + room + np.where(prior < _FIRST_ORDER, 2 * prior * unit, np.inf)

    def _doubted(self, columns: Array) -> tuple[Array, Array, Array, Array | float]:
        """The scores, their `Factored.doubts`, and what those are shares of."""
        scores = self.additions(columns)
        weights, variances = self.system.predict(columns)
        doubts = self.system.doubts(weights, variances, self.criterion._magnified, self.criterion._reach)
        return scores, *doubts, self.criterion._system.scale + np.abs(scores)

    def odds(self, position: int) -> Array:
        criterion = self.criterion
        odds, target = np.abs(self.system.rows[position, : criterion.size]), criterion._target
        return odds * target.weights if np.array_equal(target.points, criterion.points) else odds


def check_sites(criterion: ExactCriterion, points: Array, existing: Array | None) -> None:
    """Refuse a criterion that holds sites of its own, if they are not those of the call."""
    if (own := criterion.traits.existing) is None:
        return
    if not np.array_equal(np.asarray(criterion.points), points):
        raise InputError(f"{criterion!r} was built on other candidates, or in another order; pass the same to both.")
    if existing is not None and set(map(tuple, existing.tolist())) != set(map(tuple, own.tolist())):
        raise InputError(
            f"{criterion!r} does not hold the existing sites, so its value would ignore them. "
            "Pass the same existing= when you build it."
        )


def check_trend(criterion: ExactCriterion, usable: Array) -> None:
    if isinstance(criterion, KrigingCriterion):
        criterion._basis.require(criterion.points[usable], "candidates that the rules allow")


def compress(measure: Measure, places: Array, count: int) -> Measure:
    if len(measure) <= count:
        return measure
    chosen, masses = representatives(places, measure.weights, count)
    return Measure(measure.points[chosen], masses)
