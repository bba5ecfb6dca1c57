"""The squared MMD of equally weighted points, among candidates and off them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count, as_indices, as_vector
from .._support.linalg import CACHE_ENTRIES, blocks, row_labels
from ..errors import InfeasibleError, InputError
from ..kernels import Kernel, Potential, as_kernel, check_order, discrepancy, locations, space_filling
from ..kriging import Basis, ErrorKernel
from ..search import NOTHING, ExactCriterion, Rules, State, Traits, as_mask, unplaced
from ..space import Measure, Target, as_points, as_probability, first_named

_RECENT = 4_000_000  # Values in the columns of candidates that were lately visited.
_STORED = 40_000_000  # A design's kernel columns are kept if they hold no more values than this.


class Discrepancy(ExactCriterion):
    """A kernel, a target of mass 1, candidates, and the points that a design starts from."""

    points: Array

    def __init__(
        self,
        kernel: Any,
        target: Target | ArrayLike,
        n: int,
        candidates: Target | ArrayLike | None,
        existing: ArrayLike | None,
        rng: np.random.Generator,
        n_jobs: int | None,
        progress: bool,
        start: Array | None = None,
    ) -> None:
        self.n, self.target = as_count(n, "n"), as_probability(target, "target")
        dim, like = self.target.dim, first_named(target, candidates, existing)
        self.existing = as_points([] if existing is None else existing, "existing", dim=dim, empty=True, like=like)
        total = self.n + len(self.existing)
        self.kernel: Kernel = space_filling(self.target, total) if kernel is None else as_kernel(kernel)
        check_order(self.kernel, like, "target")
        if candidates is None and not isinstance(self.target, Measure):
            candidates = self.target.sample(max(4096, 1 << (16 * total).bit_length()), rng=rng)
            candidates = candidates if start is None else np.vstack([start, candidates.points])
        points = as_points(self.target if candidates is None else candidates, "candidates", dim=dim, like=like)
        self.points = np.asfortranarray(points)  # A kernel column then reads each axis in one run.
        self.size = len(points)
        self._recent: dict[int, Array] = {}
        places = locations(self.kernel, np.vstack([points, self.existing]) if len(self.existing) else points)
        labels = row_labels(places)
        self._labels, self._taken = labels[: self.size], np.bincount(labels[self.size :], minlength=len(labels))
        self.potential = Potential(self.kernel, self.target, n_jobs=n_jobs, progress=progress)
        name = "squared MMD" + " to a quasi-Monte Carlo target" * (not self.potential.exact)
        self.traits = Traits(name=name, site_coordinates=places)

    @cached_property
    def potentials(self) -> Array:
        return self.potential(self.points)

    def value(self, indices: ArrayLike) -> float:
        every = np.vstack([self.existing, self.points[as_indices(indices, "indices", self.size)]])
        return discrepancy(self.potential, every, np.full(len(every), 1 / len(every)))

    def search_state(self, indices: Array) -> State:
        return self._empty.moved(indices)

    @cached_property
    def _empty(self) -> "_State":
        state = _State(self, NOTHING)
        state.joining = self.kernel.diagonal(self.points) / 2 - len(self.existing) * self.potentials
        for point in self.existing:
            state.joining += self.column(point)
        state.columns, state.score = [] if self.n * self.size <= _STORED else None, 0.0
        return state

    @cached_property
    def _rounding(self) -> float:
        """The size of the terms that cancel in a score."""
        total = self.n + len(self.existing)
        return 0.1 * float(np.abs(self._empty.joining).max() + 2 * total * np.abs(self.potentials).max())

    @cached_property
    def distinct(self) -> Array:
        """The (N,) mask of the first candidate at each place that has no existing point."""
        return (self._labels == np.arange(self.size)) & (self._taken[self._labels] == 0)

    def by_rows(self, weighted: bool) -> bool:
        """Whether equal candidates are each a choice.

        Those for a table are, since its equal rows say how common a value is. A `weighted` design says that with
        one point, so it repeats none while there are others.
        """
        repeated = isinstance(self.target, Measure) and bool((self._labels != np.arange(self.size)).any())
        return repeated and not (weighted and self.distinct.sum() >= self.n)

    def unused(self, by_rows: bool, appeal: Array | None = None) -> Array:
        """The (N,) mask of the candidates to choose n from. An existing point uses up the least appealing equal row."""
        free = self.distinct
        if by_rows:
            order = np.lexsort([np.zeros(self.size) if appeal is None else appeal, self._labels])
            labels, free = self._labels[order], np.empty(self.size, bool)
            free[order] = np.arange(self.size) - np.searchsorted(labels, labels) >= self._taken[labels]
        if (count := int(free.sum())) < self.n:
            kind = "unused rows" if by_rows else "distinct unused candidates"
            raise InfeasibleError(
                f"n is {self.n}, but there are only {count} {kind}. Lower n, or add candidates; "
                "for points anywhere in a box, the target is Uniform(lower, upper)."
            )
        return free

    def is_stacked(self) -> bool:
        """Whether the candidates are one list of distinct points, given several times over."""
        count = int(self._labels.max()) + 1
        return self.size % count == 0 and count > 1 and np.array_equal(self._labels, np.arange(self.size) % count)

    def rules(
        self, weighted: bool, start: Array, allowed: Any, min_distance: float | None, cost: Any, budget: float | None
    ) -> Rules:
        if min_distance or not self.by_rows(weighted and len(set(self._labels[start].tolist())) == len(start)):
            self.unused(False)
            places, limits = np.asarray(self.traits.site_coordinates), {"cost": cost, "budget": budget}
            existing = places[self.size :]
            return Rules(places[: self.size], existing=existing, allowed=allowed, min_distance=min_distance, **limits)
        mask, prices = (
            as_mask(allowed, self.size),
            as_vector(0 if cost is None else cost, "cost", self.size, broadcast=True),
        )
        appeal = np.where(mask, -prices, -np.inf)
        appeal[start] = np.inf
        return unplaced(self.size, allowed=mask & self.unused(True, appeal), cost=cost, budget=budget)

    def rows_of(self, points: Array) -> Array:
        """The candidates at these points; equal points take equal rows in turn, while there are any."""
        labels = row_labels(np.vstack([self.points, as_points(points, "start", dim=self.target.dim)]))
        if (rows := labels[self.size :]).max() >= self.size:
            raise InputError(f"Point {rows.argmax()} of start is not a candidate. Add it to them, or give indices.")
        for label in np.flatnonzero(np.bincount(rows) > 1):
            slots, equal = np.flatnonzero(rows == label), np.flatnonzero(labels[: self.size] == label)
            rows[slots] = np.resize(equal, len(slots))
        return rows

    def column_of(self, index: int) -> Array:
        """The column of a candidate. Annealing returns to the same few, so the latest are kept."""
        if (column := self._recent.pop(index, None)) is None:
            column = self.column(self.points[index])
        self._recent[index] = column
        if len(self._recent) * self.size > _RECENT:
            del self._recent[next(iter(self._recent))]
        return column

    def column(self, point: Array) -> Array:
        """k(point, candidates)."""
        if self.size <= CACHE_ENTRIES:
            return self.kernel.matrix(point[None], self.points)[0]
        out = np.empty(self.size)
        for part in blocks(len(out), CACHE_ENTRIES):
            out[part] = self.kernel.matrix(point[None], self.points[part])[0]
        return out


class _State(State):
    """With m points in all, the score is m^2 MMD^2 / 2 less a constant.

    A point x adds `joining[x]` to it: the sum of the others' kernel columns + k(x, x) / 2 - m * potential(x).
    So a row of swaps costs O(N).
    """

    scoring = "rows"
    criterion: Discrepancy
    joining: Array
    columns: list[Array] | None

    @property
    def scale(self) -> float:
        return self.criterion._rounding

    def _column(self, position: int) -> Array:
        criterion = self.criterion
        return self.columns[position] if self.columns else criterion.column_of(int(self.indices[position]))

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        rows = []
        for position in range(len(self.indices))[positions]:
            rows.append(row := self.joining - self._column(position))
            row += self.score - row[self.indices[position]]
        return (rows[0][None] if len(rows) == 1 else np.array(rows))[:, columns]

    def additions(self, columns: Array) -> Array:
        potentials = self.criterion.potentials
        return (self.joining - potentials)[columns] + (self.score - potentials[self.indices].sum())

    def moved(self, indices: Array) -> "_State":
        criterion, count = self.criterion, len(self.indices)
        if len(indices) < count:
            return criterion._empty.moved(indices)
        state, joining, score = _State(criterion, indices), self.joining, self.score
        state.columns = None if self.columns is None else self.columns + [joining] * (len(indices) - count)
        for position in [*(indices[:count] != self.indices).nonzero()[0].tolist(), *range(count, len(indices))]:
            if position < count:
                joining = joining - self._column(position)
                score -= joining[self.indices[position]]
            else:
                joining = joining - criterion.potentials
                score -= criterion.potentials[indices[:position]].sum()
            score += joining[indices[position]]
            joining += (column := criterion.column_of(int(indices[position])))
            if state.columns is not None:
                state.columns[position] = column
        state.joining, state.score = joining, float(score)
        return state


def optimal_weights(potential: Potential, points: Array) -> Array:
    """The weights of sum 1 with the least MMD: those of Bayesian quadrature with an unknown mean."""
    errors = ErrorKernel(potential.kernel, Basis("constant", points), points, np.zeros(len(points)))
    return errors.functional_weights(potential(points)[None], np.ones((1, 1)))[0]


def discrepancy_and_gradient(
    potential: Potential, existing: Array, optimal: bool, moving: Array
) -> tuple[float, Array]:
    """Optimal weights are stationary, so they add nothing to the gradient in the points."""
    points, kernel = np.vstack([existing, moving]), potential.kernel
    weights = optimal_weights(potential, points) if optimal else np.full(len(points), 1 / len(points))
    own, slope = weights[len(existing) :, None], -potential.gradient(moving)
    for part in blocks(len(moving), max(1, CACHE_ENTRIES // len(points))):
        slope[part] += kernel.gradient(moving[part], points, weights[None])
    return discrepancy(potential, points, weights), 2 * own * slope
