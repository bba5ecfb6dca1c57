"""A design problem restated for whole runs, in the terms that the exchange search takes."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from ..._support.checks import Array
from ..._support.linalg import smallest, times_columns
from ..._support.runtime import Deadline
from ...convex import Program, settle
from ...criteria import FEASIBLE, LARGEST_VALUED_TABLE, Criterion, slope_at, transfers
from .._criterion import ExactCriterion
from .._state import State
from ..rules._rule_set import RuleSet

_TRACE = 1e-8  # This share of the relaxed optimum gives singular designs a slope towards full rank.
_PROPOSED = 4  # Substitutes for each run that a guide, and that the tangent, propose to a criterion without a formula.
_PATIENCE = 30  # Seconds for the integer program that finds a first design.
_ROUNDING = 1e-10  # The share of a row's terms by which whole runs may miss it.


def has_formula(criterion: Criterion, weights: Array) -> bool:
    # Some criteria without a formula still give small tables. A table is quickest where every candidate has weight.
    repeated = np.full(int(LARGEST_VALUED_TABLE**0.5) + 1, np.argmax(weights))
    spread = (weights + 1 / len(weights)) / 2
    return criterion.transfer_values(spread, repeated, repeated, np.zeros(len(repeated))) is not None


class Settled(Criterion):
    """An objective with the further variables of its problem at their best; infinite if none keep the constraints."""

    def __init__(self, program: Program) -> None:
        self.program, self.size = program, program.size
        self._known: dict[int, float] = {}  # Each value takes a solve, and a search comes back to its designs.
        self.traits = replace(program.objective.traits, derivatives=0, subgradient=False, quadratic=False)

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self.program.objective.expression(w)

    def value(self, weights: ArrayLike) -> float:
        if (key := hash(np.asarray(weights).tobytes())) not in self._known:
            self._known[key] = (
                self.program.objective.value(weights) if settle(self.program, np.asarray(weights)) else np.inf
            )
        return self._known[key]


class Runs(ExactCriterion):
    """A criterion of weights at counts / n. Indices may repeat."""

    def __init__(self, criterion: Criterion, relaxed: Array) -> None:
        self.criterion, self.relaxed, self.size = criterion, relaxed, len(relaxed)
        if criterion.traits.singular_optimum:  # The update formulas need a regular matrix.
            self.relaxed = (relaxed + 1 / self.size) / 2
        self.quick, guide = has_formula(criterion, self.relaxed), criterion.traits.guide
        self.guide = guide if not self.quick and guide is not None and has_formula(guide, self.relaxed) else None

    def value(self, indices: ArrayLike) -> float:
        design = self._indices(indices)
        return self.criterion.value(np.bincount(design, minlength=self.size) / len(design))

    def search_state(self, indices: Array) -> State:
        return _State(self, indices)

    def minorant(self, fixed: Array, free: Array, count: int) -> Criterion:
        share = 1 / (len(fixed) + count)
        return self.criterion.restricted_to(free, np.bincount(fixed, minlength=self.size) * share, share)


class _State(State):
    scoring = "table"

    def __init__(self, runs: Runs, indices: Array) -> None:
        super().__init__(runs, indices)
        self.convex, self.guide, self.share = runs.criterion, runs.guide, (1 - _TRACE) / len(indices)
        self.weights = np.bincount(indices, minlength=runs.size) * self.share + _TRACE * runs.relaxed
        self.score = self.convex.value(self.weights)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        sources, first = np.unique(self.indices[positions], return_index=True)
        table, targets = np.full(blocked.shape, np.inf), np.arange(len(self.weights))[columns]
        amounts = np.full(len(sources), self.share)
        # One row speaks for all the runs at a point.
        if self.guide is None or len(targets) <= 4 * _PROPOSED:
            table[first] = transfers(self.convex, self.weights, sources, targets, amounts)
            return table
        led, slope = transfers(self.guide, self.weights, sources, targets, amounts), slope_at(self.convex, self.weights)
        for row, source, scores in zip(first, sources, led, strict=True):
            orders = [scores, *([] if slope is None else [slope[targets]])]
            best = np.unique([smallest(np.where(blocked[row], np.inf, one), _PROPOSED) for one in orders])
            table[row, best] = transfers(self.convex, self.weights, source[None], targets[best], amounts[:1])[0]
        return table


class Counts(RuleSet):
    """A problem's constraints, as rules for the numbers of runs at some of its candidates."""

    def __init__(self, program: Program, n: int, repeats: bool, columns: Array) -> None:
        self.program, self.n, self.columns, self.simple = program, n, columns, program.linear
        self._known: dict[bytes, float] = {}  # A breach may take a solve, and a search comes back to its designs.
        lower, upper = program.rows.box[0][columns], program.rows.ceilings[columns]
        self.fewest = np.ceil(n * lower * (1 - _ROUNDING))
        self.most = np.minimum(np.floor(n * upper * (1 + _ROUNDING)), n if repeats else 1)
        self.repeats, wide = repeats, ~program.rows.single
        wide[0] = False  # The total, which every move keeps.
        rows, limits, equal = (
            program.rows.matrix[wide][:, columns],
            n * program.rows.limits[wide],
            program.rows.equal[wide],
        )
        # A candidate that cannot have a run has no say in a row's size.
        rows = sparse.csr_array(rows * (self.most > 0))
        rows.eliminate_zeros()
        self.rows, self.limits = sparse.vstack([rows, -rows[equal]], format="csr"), np.r_[limits, -limits[equal]]
        self.sizes, self.equalities, self._unequal = abs(self.rows), np.flatnonzero(equal), np.flatnonzero(~equal)
        heights = self.sizes.max(axis=1).toarray().ravel() if len(limits) else limits
        self._spans, self._mixing = (
            2 * heights,
            np.random.default_rng(0).uniform(1, 2, equal.sum()) / (heights[self.equalities] + 1e-300),
        )
        self._code, self._wanted = self._mixing @ rows[equal], self._mixing @ limits[equal]

    @property
    def size(self) -> int:
        return len(self.columns)

    def _counts(self, design: Array) -> Array:
        return np.bincount(design, minlength=self.size)

    def _room(self, counts: Array) -> Array:
        return _ROUNDING * (self.sizes @ counts + np.abs(self.limits))

    def slack(self, counts: Array) -> Array:
        return self.limits - self.rows @ counts + self._room(counts)

    def permits(self, indices: ArrayLike) -> bool:
        return self.violation(np.asarray(indices)) <= 0.1 * FEASIBLE

    def violation(self, design: Array) -> float:
        """How far the other constraints are broken; infinite if a linear one is."""
        counts = self._counts(design)
        if (
            (counts > self.most).any()
            or (counts < self.fewest).any()
            or (len(self.limits) and self.slack(counts).min() < 0)
        ):
            return np.inf
        if self.simple:
            return 0.0
        if (key := np.sort(design).tobytes()) not in self._known:
            weights = np.bincount(self.columns, counts / self.n, self.program.size)
            self._known[key] = self.program.breach(weights) if settle(self.program, weights) else np.inf
        return self._known[key]

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array:
        """By the linear constraints. A descent asks `permits` about the others."""
        counts, leaving = self._counts(indices), indices[positions]
        blocked = self.beyond_bounds(counts, leaving)
        if len(self.limits):
            slack, missing = self.slack(counts), self._code @ counts - self._wanted
            if len(self.equalities):  # One random combination of the equalities tells whether they all hold.
                blocked |= (
                    np.abs(self._code - self._code[leaving, None] + missing)
                    > self._mixing @ self._room(counts)[self.equalities]
                )
            for k in self._unequal[slack[self._unequal] < self._spans[self._unequal]]:
                row = np.bincount(
                    self.rows.indices[part := slice(*self.rows.indptr[k : k + 2])], self.rows.data[part], self.size
                )
                blocked |= row - row[leaving, None] > slack[k]
        return blocked[:, columns]

    def beyond_bounds(self, counts: Array, leaving: Array) -> Array:
        return (
            (counts >= self.most) | (leaving[:, None] == np.arange(self.size)) | (counts <= self.fewest)[leaving, None]
        )

    def nearest(self, wanted: Array, deadline: Deadline) -> Array | None:
        """The counts closest to `wanted` in the 1-norm that keep the linear constraints, by HiGHS."""
        size, program = self.size, self.program
        if not program.constrained:
            return np.bincount(smallest(-wanted, self.n), minlength=size)
        cones, others = program.outline.cones, np.arange(program.size, len(program.outline.cost))
        count, units = (
            cones.zeros + cones.signs,
            np.r_[(self.most > 0) / program.units[self.columns], np.ones(len(others))],
        )
        linear = times_columns(sparse.csr_array(cones.matrix)[:count][:, np.r_[self.columns, others]], units)
        upper, unit = self.n * cones.limits[:count], sparse.eye_array(size)
        lower = np.where(np.arange(count) < cones.zeros, upper, -np.inf)
        # With a fixed total, the 1-norm is twice the summed shortfalls s >= wanted - counts.
        result = optimize.milp(
            np.r_[np.zeros(size + len(others)), np.ones(size)],
            constraints=[
                optimize.LinearConstraint(sparse.hstack([linear, sparse.csr_array((count, size))]), lower, upper),
                optimize.LinearConstraint(sparse.hstack([unit, sparse.csr_array((size, len(others))), unit]), wanted),
            ],
            integrality=np.r_[np.ones(size), np.zeros(len(others) + size)],
            bounds=optimize.Bounds(
                np.r_[self.fewest, np.full(len(others), -np.inf), np.zeros(size)],
                np.r_[self.most, np.full(len(others) + size, np.inf)],
            ),
            options={"time_limit": min(max(deadline.remaining() or _PATIENCE, 1), _PATIENCE), "mip_rel_gap": 0.02},
        )
        return None if result.x is None else np.round(result.x[:size]).astype(np.intp)
