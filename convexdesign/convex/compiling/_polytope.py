"""The linear constraints on the weights alone, and the bounds that they imply."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import stacked
from ...criteria import FEASIBLE, Limit, affine_form, sense_of
from ...errors import InfeasibleError, InputError, SolverError
from ._declaration import Declaration, declared

_SPREAD = 100  # A row is scaled by its mean coefficient, unless that exceeds their geometric mean this many times.


class Infeasible(SolverError):
    """A solver found no feasible weights. `proved` says whether it showed that there are none."""

    def __init__(self, message: str, *, proved: bool) -> None:
        super().__init__(message)
        self.proved = proved


@dataclass(frozen=True, eq=False)
class Polytope:
    """matrix @ w <= limits, with equality where `equal`; and w >= 0 if `nonnegative`."""

    matrix: Any
    limits: Array
    equal: Array
    nonnegative: bool

    @cached_property
    def single(self) -> Array:
        """The rows that bound one weight."""
        return np.diff(self.matrix.indptr) == 1

    def _singles(self) -> tuple[Array, Array, Array, Array]:
        rows = np.flatnonzero(self.single)
        where, factor = (array[self.matrix.indptr[rows]] for array in (self.matrix.indices, self.matrix.data))
        return rows, where, factor, self.limits[rows] / factor

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The bounds of each weight: those stated, and those of a budget that leaves nothing to spend."""
        lower, upper = self._stated
        return lower, np.where(self.ceilings == lower, np.minimum(lower, upper), upper)

    @cached_property
    def _stated(self) -> tuple[Array, Array]:
        lower, upper = (
            np.full(self.matrix.shape[1], 0.0 if self.nonnegative else -np.inf),
            np.full(self.matrix.shape[1], np.inf),
        )
        rows, where, factor, ends = self._singles()
        for side, keep, sign in ((lower, np.maximum, -1), (upper, np.minimum, 1)):
            bounding = self.equal[rows] | (sign * factor > 0)
            keep.at(side, where[bounding], ends[bounding])
        # Bounds that were meant to meet may miss each other by rounding.
        return lower, np.where(
            lower - upper <= FEASIBLE * np.abs(np.clip(lower, -1e300, None)), np.maximum(lower, upper), upper
        )

    def _budgets(self) -> tuple[Any, Array, Array]:
        """The wider rows without a negative coefficient, where weights have lower bounds; and their equalities."""
        wide = ~self.single & (np.diff(self.matrix.indptr) > 0)
        rows = sparse.vstack([self.matrix[wide], -self.matrix[wide & self.equal]], format="csr")
        limits, equal = (
            np.r_[part[wide], sign * part[wide & self.equal]] for part, sign in ((self.limits, -1), (self.equal, True))
        )
        if not len(limits):
            return rows, limits, equal
        room = limits - rows @ self._stated[0]
        kept = (np.minimum.reduceat(rows.data, rows.indptr[:-1]) > 0) & np.isfinite(room)
        return rows[kept], room[kept], equal[kept]

    @cached_property
    def ceilings(self) -> Array:
        """The most that each weight can be, by its own bound or by any one budget."""
        (rows, room, _), (lower, upper) = self._budgets(), self._stated
        most = upper.copy()
        np.minimum.at(most, rows.indices, lower[rows.indices] + np.repeat(room, np.diff(rows.indptr)) / rows.data)
        return np.maximum(most, lower)

    def spread(self) -> Array:
        """Up to an equal weight for every candidate; less where a budget beside a fixed total leaves little room."""
        size = len(self.ceilings)
        shares = np.clip(self.ceilings, 0, 1 / size)
        if self.knapsack is not None and self.knapsack[2]:
            (prices, total, _), (rows, rooms, _) = self.knapsack, self._budgets()
            for row in np.flatnonzero(np.diff(rows.indptr) == size):
                cheapest = ((costs := rows[[row]].toarray()[0]) / prices).min()
                if (room := rooms[row] - cheapest * total) > FEASIBLE * rooms[row]:
                    shares = np.minimum(shares, room / size / np.maximum(costs - cheapest * prices, 1e-300))
        return shares

    @cached_property
    def knapsack(self) -> tuple[Array, float, bool] | None:
        """A budget that every weight draws on: its prices, what is left above the lower bounds, and if it is spent."""
        rows, room, equal = self._budgets()
        if not len(full := np.flatnonzero(np.diff(rows.indptr) == rows.shape[1])):
            return None
        row = full[np.argmax(equal[full])]
        return rows[[row]].toarray()[0], float(room[row]), bool(equal[row])

    def cheapest(self, cost: Array) -> Array:
        """The weights of least cost under the bounds and the knapsack alone; infinite where nothing holds them."""
        lower, upper = self.box
        if self.knapsack is None:
            return np.where(cost > 0, lower, np.where(cost < 0, self.ceilings, np.clip(0, lower, upper)))
        (prices, room, spent), out = self.knapsack, lower.copy()
        ratios = cost / prices
        order = np.argmin(ratios, keepdims=True)
        if (upper - lower)[order[0]] * prices[order[0]] < room:
            order = np.argsort(ratios)
        order = order if spent else order[ratios[order] < 0]
        most = np.minimum((upper - lower)[order] * prices[order], room)
        out[order] += np.clip(room - (np.cumsum(most) - most), 0, most) / prices[order]
        return out

    def duals(self, wider: Array, reduced: Array) -> Array:
        """All rows' multipliers, from those of the wider rows and the reduced costs that they leave to the bounds."""
        (rows, where, factor, ends), (lower, upper), duals = self._singles(), self.box, np.zeros(len(self.limits))
        duals[~self.single], reduced = wider, reduced.copy()
        if (closed := upper < self._stated[1]).any():  # An empty budget is worth what its best use would gain.
            for k in np.flatnonzero(~self.single & (abs(self.matrix) @ ~closed == 0) & (self.matrix.sum(axis=1) != 0)):
                row = self.matrix[[k]].toarray()[0]
                worth = np.sign(row.sum()) * max((-reduced[row != 0] / np.abs(row[row != 0])).max(), 0)
                duals[k], reduced = duals[k] + worth, reduced + worth * row
        wanted = -reduced[where] / factor
        binding = np.flatnonzero(
            (ends == np.where(reduced > 0, lower, upper)[where]) & (self.equal[rows] | (wanted > 0))
        )
        first = binding[np.unique(where[binding], return_index=True)[1]]
        duals[rows[first]] = wanted[first]
        return duals

    def scaled(self, basis: Any) -> tuple["Polytope", Array]:
        """The same for v, where w = basis @ v and v sums to about 1; and what each row was divided by."""
        matrix = sparse.csr_array(self.matrix @ basis)
        counts = np.maximum(np.diff(matrix.indptr), 1)
        usual = abs(matrix).sum(axis=1) / counts
        sizes = np.where(
            counts == 1, usual, np.maximum(np.abs(self.limits), np.minimum(usual, _geometric_means(matrix) * _SPREAD))
        )
        sizes[sizes == 0] = 1.0
        matrix.data /= np.repeat(sizes, np.diff(matrix.indptr))
        return replace(self, matrix=matrix, limits=self.limits / sizes), sizes


def _geometric_means(matrix: Any) -> Array:
    """The geometric mean of each row's entries, which a few huge ones do not swamp."""
    logs = matrix.copy()
    logs.data = np.log(np.abs(logs.data) + 1e-300)
    return np.exp(logs.sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1))


class Origin(NamedTuple):
    """Where a constraint's entries stand among the rows: the first, and which entries have one."""

    first: int
    kept: Array
    shape: tuple[int, ...]

    def dual(self, multipliers: Array) -> Any:
        out = np.zeros(len(self.kept))
        out[self.kept] = multipliers[self.first : self.first + self.kept.sum()]
        return out.reshape(self.shape) if self.shape else float(out[0])


def polytope_of(problem: Declaration) -> tuple[Polytope, dict[int, Origin]]:
    """The total and the linear constraints, with the positions of those among all the constraints."""
    total = int(problem.domain in ("simplex", "affine"))
    rows, limits, equal, origins = [np.ones((total, problem.size))], [np.ones(total)], [np.ones(total, bool)], {}
    for position, item in enumerate(declared(problem)):
        if isinstance(item, Limit) or (sense := sense_of(item)) is None or item.expr.is_complex():
            continue
        if (form := affine_form(item.expr, problem.weights)) is None:
            continue
        matrix, limit = sparse.csr_array(form[0] * (sense or 1)), -form[1] * (sense or 1)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all() or np.isnan(limit).any():
            raise InputError(
                f"Constraint {position} has a coefficient that is not finite. To ban a candidate, use w[i] == 0."
            )
        kept = (limit < np.inf) | (not sense)  # An infinite limit is none, and would derail a solver.
        if not np.isfinite(limit[kept]).all():
            raise InfeasibleError(
                f"Constraint {position} has an infinite limit that no weights meet. Loosen or drop it."
            )
        origins[position] = Origin(sum(map(len, limits)), kept, item.expr.shape)
        rows, limits, equal = [*rows, matrix[kept]], [*limits, limit[kept]], [*equal, np.full(kept.sum(), not sense)]
    matrix = sparse.csr_array(stacked(rows))
    return Polytope(matrix, np.concatenate(limits), np.concatenate(equal), problem.weights.is_nonneg()), origins
