"""A design problem restated for whole runs, in the terms that the exchange search takes."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from .._checks import Array
from .._linalg import smallest
from .._runtime import Deadline
from ..criteria import Criterion, transfers
from ..program import FEASIBLE, Program
from ._base import ExactCriterion, State
from ._rule_set import RuleSet

_TRACE = 1e-8  # This share of the relaxed optimum gives singular designs a slope towards full rank.


class Runs(ExactCriterion):
    """A criterion of weights at counts / n. Indices may repeat."""

    def __init__(self, criterion: Criterion, relaxed: Array) -> None:
        self.criterion, self.relaxed, self.size = criterion, relaxed, len(relaxed)
        if criterion.traits.singular_optimum:  # The update formulas need a regular matrix.
            self.relaxed = (relaxed + 1 / self.size) / 2

    def value(self, indices: ArrayLike) -> float:
        design = self._indices(indices)
        return self.criterion.value(np.bincount(design, minlength=self.size) / len(design))

    def search_state(self, indices: Array) -> State:
        return _State(self, indices)


class _State(State):
    scoring = "table"

    def __init__(self, runs: Runs, indices: Array) -> None:
        super().__init__(runs, indices)
        self.convex, self.share = runs.criterion, (1 - _TRACE) / len(indices)
        self.weights = np.bincount(indices, minlength=runs.size) * self.share + _TRACE * runs.relaxed
        self.score = self.convex.value(self.weights)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        sources, first = np.unique(self.indices[positions], return_index=True)
        table, targets = np.full(blocked.shape, np.inf), np.arange(len(self.weights))[columns]
        # One row speaks for all the runs at a point.
        table[first] = transfers(self.convex, self.weights, sources, targets, np.full(len(sources), self.share))
        return table


class Counts(RuleSet):
    """A problem's constraints, as rules for the numbers of runs at some of its candidates."""

    def __init__(self, problem: Program, n: int, repeats: bool, columns: Array) -> None:
        self.problem, self.n, self.columns = problem, n, columns
        self.cap = n if repeats else 1
        self.rows, self.limits, self.region = sparse.csr_array((0, len(columns))), np.zeros(0), None
        self.simple = True  # Whether `rows` are the whole story.
        if problem.constraints:
            self.region = region = problem.region()
            matrix, limits = (
                sparse.csr_array(region.matrix)[: region.linear],
                n * region.limits[: region.linear],
            )
            own = abs(matrix[:, region.others]).sum(axis=1) == 0
            equal = own & (np.arange(region.linear) < region.equalities)
            rows = sparse.vstack([matrix[own], -matrix[equal]], format="csr")[:, columns]
            limits = np.r_[limits[own], -limits[equal]]
            limits = limits + 1e-10 * (np.abs(limits) + abs(rows).max(axis=1).toarray().ravel())
            binding = n * np.maximum(rows.max(axis=1).toarray().ravel(), 0) > limits
            self.rows, self.limits = rows[binding], limits[binding]
            self.simple = region.polyhedral and not len(region.others)

    @property
    def size(self) -> int:
        return len(self.columns)

    @cached_property
    def _wide_rows(self) -> Array:
        return self.rows[np.diff(self.rows.indptr) > 1].toarray()

    def _counts(self, design: Array) -> Array:
        return np.bincount(design, minlength=self.size)

    def permits(self, indices: ArrayLike) -> bool:
        return self.violation(np.asarray(indices)) <= 0.1 * FEASIBLE

    def violation(self, design: Array) -> float:
        """How far the other constraints are broken; infinite if a linear one is."""
        counts = self._counts(design)
        if counts.max() > self.cap or (self.rows @ counts > self.limits).any():
            return np.inf
        if self.simple or self.region is None:
            return 0.0
        point = np.zeros(self.region.matrix.shape[1])
        point[self.columns] = counts / self.n
        if self.problem.others:
            if (found := self.region.complete(point)) is None:
                return np.inf
            self.region.assign(found)
        return self.problem.violation(point[: self.problem.size])

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array:
        """By the linear constraints. A descent asks `permits` about the others."""
        counts, leaving = self._counts(indices), indices[positions]
        blocked = (counts >= self.cap) | (leaving[:, None] == np.arange(self.size))
        if not len(self.limits):
            return blocked[:, columns]
        slack, entries = self.limits - self.rows @ counts, np.diff(self.rows.indptr)
        # A row with one entry bounds one count. There can be N of those, so they are handled together.
        first = self.rows.indptr[:-1][entries == 1]
        where, factor, room = self.rows.indices[first], self.rows.data[first], slack[entries == 1]
        blocked[:, where[factor > room]] = True
        blocked[np.isin(leaving, where[-factor > room])] = True
        for row, left in zip(self._wide_rows, slack[entries > 1], strict=True):
            blocked |= row - row[leaving, None] > left
        return blocked[:, columns]

    def nearest(self, wanted: Array, deadline: Deadline) -> Array | None:
        """The counts closest to `wanted` in the 1-norm that keep the linear constraints, by HiGHS."""
        size, region = self.size, self.region
        if region is None:
            counts = np.zeros(size, np.intp)
            counts[smallest(-wanted, self.n)] = 1
            return counts
        linear = sparse.csr_array(region.matrix)[: region.linear][:, np.r_[self.columns, region.others]]
        upper = self.n * region.limits[: region.linear]
        lower = np.where(np.arange(region.linear) < region.equalities, upper, -np.inf)
        unit, others = sparse.eye_array(size), len(region.others)
        # With a fixed total, the 1-norm is twice the summed shortfalls s >= wanted - counts.
        result = optimize.milp(
            np.r_[np.zeros(size + others), np.ones(size)],
            constraints=[
                optimize.LinearConstraint(sparse.hstack([linear, sparse.csr_array((len(upper), size))]), lower, upper),
                optimize.LinearConstraint(sparse.hstack([unit, sparse.csr_array((size, others)), unit]), wanted),
            ],
            integrality=np.r_[np.ones(size), np.zeros(others + size)],
            bounds=optimize.Bounds(
                np.r_[np.zeros(size), np.full(others, -np.inf), np.zeros(size)],
                np.r_[np.full(size, self.cap), np.full(others + size, np.inf)],
            ),
            options={"time_limit": min(max(deadline.remaining() or 30, 1), 30), "mip_rel_gap": 0.02},
        )
        return None if result.x is None else np.round(result.x[:size]).astype(np.intp)
