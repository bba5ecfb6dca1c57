"""A design problem restated for whole runs, in the terms that the exchange search takes."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from .._checks import Array
from .._linalg import smallest
from .._runtime import Deadline
from ..criteria import Criterion
from ..exact import ExactCriterion, Rules
from ..problem import DesignProblem
from ..solvers._certificate import FEASIBLE


class Runs(ExactCriterion):
    """A criterion of weights at counts / n. Indices may repeat."""

    def __init__(self, criterion: Criterion, relaxed: Array) -> None:
        self.criterion, self.relaxed, self.size = criterion, relaxed, len(relaxed)
        if criterion._singular_optimum:  # The update formulas need a regular matrix.
            self.relaxed = (relaxed + 1 / self.size) / 2

    @property
    def _fast(self) -> bool:
        return True

    def value(self, indices: ArrayLike) -> float:
        design = self._indices(indices)
        return self.criterion.value(np.bincount(design, minlength=self.size) / len(design))

    def _mixed(self, design: Array) -> Array:
        # A trace of the relaxed optimum gives singular designs a slope towards full rank.
        return np.bincount(design, minlength=self.size) * ((1 - 1e-8) / len(design)) + 1e-8 * self.relaxed

    def _score(self, design: Array) -> float:
        return self.criterion.value(self._mixed(design))

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        sources, rows = np.unique(design, return_inverse=True)
        amounts = np.full(len(sources), (1 - 1e-8) / len(design))
        table = self.criterion._transfers(self._mixed(design), sources, np.arange(self.size), amounts)[rows]
        repeated = np.ones(len(design), bool)
        repeated[np.unique(design, return_index=True)[1]] = False
        table[repeated] = np.inf  # One row speaks for all the runs at a point.
        return table


class Counts(Rules):
    """A problem's constraints, as rules for the numbers of runs at some of its candidates."""

    _spatial = False

    def __init__(self, problem: DesignProblem, n: int, repeats: bool, columns: Array) -> None:
        self.problem, self.n, self.columns = problem, n, columns
        self._open, self.cap = np.ones(len(columns), bool), n if repeats else 1
        self.rows, self.limits, self.region = sparse.csr_array((0, len(columns))), np.zeros(0), None
        self.simple = True  # Whether `rows` are the whole story.
        if problem.constraints:
            self.region = region = problem._region()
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
            self._tries = 3 if self.simple else 30

    @cached_property
    def _wide_rows(self) -> Array:
        return self.rows[np.diff(self.rows.indptr) > 1].toarray()

    def _counts(self, design: Array) -> Array:
        return np.bincount(design, minlength=self.size)

    def _holds(self, design: Array) -> bool:
        return self.violation(design) <= 0.1 * FEASIBLE

    def violation(self, design: Array) -> float:
        """How far the other constraints are broken; infinite if a linear one is."""
        counts = self._counts(design)
        if counts.max() > self.cap or (self.rows @ counts > self.limits).any():
            return np.inf
        if self.simple or self.region is None:
            return 0.0
        point = np.zeros(self.region.matrix.shape[1])
        point[self.columns] = counts / self.n
        if self.problem._other_variables:
            if (found := self.region.complete(point)) is None:
                return np.inf
            self.region.assign(found)
        return self.problem._violation(point[: self.problem.size])

    def _blocked(self, design: Array, columns: Array | slice = slice(None)) -> Array:
        return self._blocked_for(design, design)

    def _blocked_for(self, design: Array, leaving: Array) -> Array:
        counts = self._counts(design)
        blocked = (counts >= self.cap) | (leaving[:, None] == np.arange(self.size))
        if not len(self.limits):
            return blocked
        slack, entries = self.limits - self.rows @ counts, np.diff(self.rows.indptr)
        # A row with one entry bounds one count. There can be N of those, so they are handled together.
        first = self.rows.indptr[:-1][entries == 1]
        where, factor, room = self.rows.indices[first], self.rows.data[first], slack[entries == 1]
        blocked[:, where[factor > room]] = True
        blocked[np.isin(leaving, where[-factor > room])] = True
        for row, left in zip(self._wide_rows, slack[entries > 1], strict=True):
            blocked |= row - row[leaving, None] > left
        return blocked

    def _substitutes(self, design: Array, position: int) -> Array:
        return ~self._blocked_for(design, design[[position]])[0]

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
