"""The energy of points that only repel each other (Pronzato and Zhigljavsky 2020, example 3.5 and section 4.3.1)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count, as_indices
from .._support.linalg import row_squares
from .._support.memory import check_memory
from ..errors import InputError
from ..kernels import Kernel, as_kernel, check_order, kernel_matrix, locations
from ..search import ExactCriterion, Rules, State, Traits
from ..space import Uniform, as_points, first_named

CLASH = 1e200  # What a search counts for a pair at which the kernel is infinite.


class PairEnergy(ExactCriterion):
    """The mean of k(x, y) over the pairs of different points, the existing ones included."""

    points: Array

    def __init__(self, kernel: Kernel, points: Array, existing: Array) -> None:
        self.kernel, self.points, self.existing, self.size = kernel, points, existing, len(points)
        remedy = "Lower n, or give more candidates; a separable singular kernel needs scattered ones, not a grid."
        places = locations(kernel, np.vstack([points, existing]))
        self.traits = Traits(name="mean energy of pairs", remedy=remedy, site_coordinates=places)
        self.base = sum(map(self.column, existing), np.zeros(self.size))
        self.constant = self.total(existing)
        if not np.isfinite(self.constant):
            raise InputError(f"{kernel!r} is infinite between existing points; drop the repeated ones.")

    @classmethod
    def of(cls, kernel: Any, candidates: Any, n: int, existing: Any, rng: np.random.Generator) -> "PairEnergy":
        if kernel is None or candidates is None:
            raise InputError("Without a target, give a kernel, such as kernels.Riesz(), and candidates or a box.")
        like, n = first_named(candidates, existing), as_count(n, "n")
        check_order(kernel := as_kernel(kernel), like, "candidates")
        if isinstance(candidates, Uniform):  # Such points gather at the boundary, as those of the arcsine law do.
            unit = Uniform(np.zeros(candidates.dim), 1).sample(max(4096, 1 << (16 * n).bit_length()), rng=rng).points
            candidates = candidates.lower + (candidates.upper - candidates.lower) * np.sin(np.pi * unit / 2) ** 2
        points = as_points(candidates, "candidates")
        check_memory(n, len(points), "A search without a target", "Lower n, or use fewer candidates.", copies=3)
        known = as_points([] if existing is None else existing, "existing", dim=points.shape[1], empty=True, like=like)
        return cls(kernel, points, known)

    def rules(self, **limits: Any) -> Rules:
        places = np.asarray(self.traits.site_coordinates)
        return Rules(places[: self.size], existing=places[self.size :], **limits)

    def column(self, point: Array) -> Array:
        return np.minimum(kernel_matrix(self.kernel, point[None], self.points)[0], CLASH)

    def total(self, points: Array) -> float:
        return float(np.triu(kernel_matrix(self.kernel, points, points), 1).sum())

    def mean(self, total: float, n: int) -> float:
        return total / max((count := n + len(self.existing)) * (count - 1) / 2, 1)

    def value(self, indices: ArrayLike) -> float:
        points = self.points[as_indices(indices, "indices", self.size)]
        return self.mean(self.total(np.vstack([self.existing, points])), len(points))

    def value_and_gradient(self, points: Array) -> tuple[float, Array]:
        """For any (n, d) points. Each leaves itself out, where the kernel may be infinite."""
        every = np.vstack([points, self.existing])
        if not np.isfinite(total := self.total(every)) or len(every) < 2:
            return total, np.zeros(points.shape)
        ones = np.ones((1, len(every) - 1))
        slopes = [self.kernel.gradient(x[None], np.delete(every, i, axis=0), ones) for i, x in enumerate(points)]
        return self.mean(total, len(points)), self.mean(1.0, len(points)) * np.vstack(slopes)

    def search_state(self, indices: Array) -> State:
        return _State(self, indices, np.reshape([self.column(x) for x in self.points[indices]], (-1, self.size)))


class _State(State):
    """The score is the sum over pairs. Rows add up the other points afresh, since huge terms would not cancel."""

    scoring = "rows"
    criterion: PairEnergy

    def __init__(self, criterion: PairEnergy, indices: Array, columns: Array) -> None:
        super().__init__(criterion, indices)
        self.columns, self.pairs = columns, np.triu(columns[:, indices], 1)
        self.score = criterion.constant + float(self.pairs.sum() + criterion.base[indices].sum())

    @property
    def scale(self) -> float:
        return float(np.abs(self.pairs).sum() + np.abs(self.criterion.base[self.indices]).sum()) + abs(self.score)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        criterion, others = self.criterion, 1 - np.eye(len(self.indices))[positions]
        rests = np.vecdot(others @ self.pairs + criterion.base[self.indices], others) + criterion.constant
        return (others @ self.columns + criterion.base)[:, columns] + rests[:, None]

    def additions(self, columns: Array) -> Array:
        criterion = self.criterion
        if not len(self.indices) + len(criterion.existing):  # All first points tie; an outermost one is of most use.
            places = np.asarray(criterion.traits.site_coordinates)[columns]
            return -row_squares(places - places.mean(axis=0))
        return (self.columns.sum(axis=0) + criterion.base)[columns] + self.score

    def moved(self, indices: Array) -> State:
        criterion, known = self.criterion, dict(zip(self.indices.tolist(), self.columns, strict=True))
        rows = [known[i] if i in known else criterion.column(criterion.points[i]) for i in indices.tolist()]
        return _State(criterion, indices, np.reshape(rows, (-1, criterion.size)))
