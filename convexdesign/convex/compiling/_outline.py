"""A program as Newton's method sees it: smooth functions, inside a conic structure that is kept as it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import AddExpression, Compilation
from ..._support.linalg import stacked
from ...criteria import FEASIBLE, Criterion, LeastSquares, Weighted, squares_of
from ..subproblems import Cones
from ._parts import Parts, Separable
from ._polytope import Polytope
from ._rewriting import Piece, Rewriter, piece_on, scaled_dual

_FEW = 100  # So many linear rows are all kept dense; of more, only the wide ones.
_WIDE = 30
_REACH = 100  # An unbounded weight's residual is charged at this many times the size of the solution.
_RESIDUAL = 1e-6  # Multipliers whose charge exceeds this share of the scale prove nothing.
_BINDING = 1e-6  # A smaller multiplier may be what an interior-point method leaves on a row with slack.
_UNBALANCED = 0.1  # A slope above this share of its terms is no error of a solver's last digits.


class Multipliers(NamedTuple):
    """Those of the `rows`; and for each piece, (K,) shares of its members or a positive semidefinite matrix."""

    rows: Array
    pieces: Sequence[Array]


@dataclass(frozen=True, eq=False)
class Outline:
    """Minimise smooth(v) + separable(v) + cost' x + constant, where x is the weights v and then further variables.

    x lies between `lower` and `upper`, `cones` holds, and each piece is at most its size times x[level].
    """

    polytope: Polytope
    smooth: Criterion
    separable: Sequence[Separable]
    cost: Array
    constant: float
    lower: Array
    upper: Array
    cones: Cones
    pieces: Sequence[Piece]
    linear_rows: Array  # For each of the polytope's wider rows, its place among those of `cones`.
    unpack: Callable[[Array, Array], dict[int, Any]]  # Sets the user's variables; gives the other constraints' duals.

    @property
    def size(self) -> int:
        return self.polytope.matrix.shape[1]

    @cached_property
    def dense(self) -> Array:
        """A mask of the linear rows that subproblems hold as a dense matrix."""
        counts, linear = (
            np.bincount(self.cones.matrix.indices, minlength=len(self.cones.limits)),
            self.cones.zeros + self.cones.signs,
        )
        return (np.arange(len(counts)) < linear) & ((counts > _WIDE) | (linear <= _FEW))

    def separable_at(self, v: Array) -> tuple[float, Array, Array]:
        parts = [one.at(v) for one in self.separable]
        return sum(part[0] for part in parts), *(sum((part[k] for part in parts), np.zeros(len(v))) for k in (1, 2))  # type: ignore[return-value]

    def rows_on(self, variables: Array, x: Array) -> tuple[Array, Array, Array, Cones | None, Array]:
        """With the others held at x: the dense rows, their limits and equalities, the rest, and the rows' places."""
        cones, held = self.cones, x.copy()
        held[variables] = 0
        matrix, limits = sparse.csr_array(cones.matrix[:, variables]), cones.limits - cones.matrix @ held
        places = np.arange(len(limits))
        equal, linear = places < cones.zeros, places < cones.zeros + cones.signs
        broken = np.where(equal, np.abs(limits), -limits) > 1e-2 * FEASIBLE
        needed = (np.diff(matrix.indptr) > 0) | ~linear | broken
        dense, rest = needed & self.dense, needed & ~self.dense
        others = (
            cones._replace(
                matrix=matrix[rest],
                limits=limits[rest],
                zeros=int((rest & equal).sum()),
                signs=int((rest & linear & ~equal).sum()),
            )
            if rest.any()
            else None
        )
        return matrix[dense].toarray(), limits[dense], equal[dense], others, np.r_[places[dense], places[rest]]

    def misjudges_a_variable(self, slope: Array, multipliers: Array, scale: float) -> bool:
        """Whether the slope of some further variable is small only because the variable's unit is too small."""
        if len(slope) == self.size:
            return False
        linear = self.cones.zeros + self.cones.signs
        return has_unbalanced_column(self._further_columns, linear, multipliers / scale, slope[self.size :] / scale)

    @cached_property
    def _further_columns(self) -> Any:
        return self.cones.matrix[:, self.size :]

    def fall(self, slope: Array, x: Array, scale: float) -> float:
        """The most that slope' x can fall within the bounds; infinite unless any unbounded part is negligible."""
        size = self.size
        return fall(
            self.polytope, slope[:size], x[:size], scale, 2 * float(np.abs(slope[size:]) @ (np.abs(x[size:]) + 1e-3))
        )


def has_unbalanced_column(matrix: Any, linear: int, multipliers: Array, slope: Array) -> bool:
    """Whether a binding row pulls on a variable, and nothing pulls back. The first `linear` rows are linear.

    A bound charges a variable's small slope as if its best value were near its present one. That is wrong if the slope
    is small only because its coefficients are, for then the variable gains as much by moving far. The `multipliers`
    and the Lagrangian's `slope` are for an objective of order 1.
    """
    sizes = np.abs(multipliers)
    binding = (sizes > _BINDING) & (np.arange(len(sizes)) < linear)
    coefficients = abs(matrix).T
    pulled = coefficients @ binding > 0
    unbalanced = np.abs(slope) > _UNBALANCED * (coefficients @ sizes)
    return bool((pulled & unbalanced).any())


def fall(polytope: Polytope, slope: Array, v: Array, scale: float, charge: float = 0.0) -> float:
    """Where nothing bounds a weight, no slope would prove anything, so one at the level of rounding is charged."""
    best = polytope.cheapest(slope)
    bounded = np.isfinite(best)
    charge += _REACH * np.abs(slope[~bounded]).max(initial=0) * max(np.abs(v).sum(), 1.0)
    return np.inf if charge > _RESIDUAL * scale else float(slope @ (v - np.where(bounded, best, v)) + charge)


class _Compiled(NamedTuple):
    cones: Cones  # On v and then the further variables.
    columns: dict[cp.Variable, int]  # Of the scalar variables.
    unpack: Callable[[Array, Array], None]


def _compiled(v: cp.Variable, constraints: list[cp.Constraint], scalars: list[cp.Variable]) -> _Compiled:
    problem = cp.Problem(cp.Minimize(v[0] + sum(scalars)), constraints)  # The objective only keeps the variables in.
    compilation = Compilation(problem, cp.CLARABEL, {})
    data = compilation.data
    dims, width = data["dims"], data["A"].shape[1]
    own = compilation.columns_of(v)
    order = np.r_[own, np.delete(np.arange(width), own)]
    matrix = sparse.csc_array(data["A"])[:, order]
    matrix.eliminate_zeros()
    others = [
        *map(clarabel.PSDTriangleConeT, dims.psd),
        *(clarabel.ExponentialConeT() for _ in range(dims.exp)),
        *map(clarabel.PowerConeT, dims.p3d),
        *(clarabel.GenPowerConeT(powers, 1) for powers in getattr(dims, "pnd", [])),
    ]

    def unpack(x: Array, z: Array) -> None:
        compilation.unpack_point(x[:width][np.argsort(order)], z)

    columns = {one: int(np.flatnonzero(order == compilation.columns_of(one))[0]) for one in scalars}
    return _Compiled(Cones(matrix, data["b"], dims.zero, dims.nonneg, dims.soc, others), columns, unpack)


def outline_of(
    parts: Parts,
    general: dict[int, cp.Constraint],
    polytope: Polytope,
    rewriter: Rewriter,
    basis: Any,
    reference: Array,
    scale: float,
) -> Outline:
    size, every = len(reference), np.arange(len(reference))
    rewritten = {position: rewriter.constraint(item) for position, item in general.items()}
    constraints, levels = [one for one, _ in rewritten.values()], []
    if parts.rest:
        levels.append(cp.Variable())
        constraints.append(AddExpression([rewriter(one) for one in parts.rest]) / scale <= levels[0])
    found = _Compiled(Cones(sparse.csc_array((0, size)), np.zeros(0), 0, 0), {}, lambda x, z: None)
    if constraints:
        found = _compiled(
            rewriter.v, constraints + rewriter.hidden, levels + [piece.level for piece in rewriter.pieces]
        )
    inner, width = found.cones, found.cones.matrix.shape[1]
    pieces = [piece._replace(level=found.columns[piece.level]) for piece in rewriter.pieces]
    cost = np.r_[parts.cost @ basis, np.zeros(width - size + len(parts.kinked))]
    cost[[found.columns[level] for level in levels]] = scale
    units = basis.diagonal()
    for level, (factor, criterion) in enumerate(parts.kinked, width):
        pieces.append(piece := piece_on(criterion.restricted_to(every, np.zeros(size), units), level, reference))
        cost[level] = factor * piece.size

    lower, upper = (
        np.r_[side, np.full(len(cost) - size, end)] for side, end in zip(polytope.box, (-np.inf, np.inf), strict=True)
    )
    separable = [one._replace(factors=one.factors * units[one.where]) for one in parts.separable]
    for one in (one for one in separable if one.positive):
        for side, keep, sign in ((lower, np.maximum, 1), (upper, np.minimum, -1)):
            keep.at(side, one.where[sign * one.factors > 0], (-one.offsets / one.factors)[sign * one.factors > 0])

    # The polytope's wider rows join CVXPY's: equalities first, then inequalities, then cones.
    wide = ~polytope.single
    count, kinds = (
        int(wide.sum()),
        np.searchsorted([inner.zeros, inner.zeros + inner.signs], np.arange(len(inner.limits)), "right"),
    )
    order = np.argsort(np.r_[~polytope.equal[wide], kinds], kind="stable")
    stack = [sparse.csr_array(part) for part in (polytope.matrix[wide], inner.matrix)]
    for part in stack:
        part.resize(part.shape[0], len(cost))
    cones = inner._replace(
        matrix=sparse.csc_array(stacked(stack)[order]),
        limits=np.r_[polytope.limits[wide], inner.limits][order],
        zeros=inner.zeros + int(polytope.equal[wide].sum()),
        signs=inner.signs + int((~polytope.equal[wide]).sum()),
    )
    places = np.argsort(order)

    def unpack(x: Array, z: Array) -> dict[int, Any]:
        found.unpack(x, z[places[count:]])
        rewriter.read_back()
        return {position: scaled_dual(one.dual_value, factors) for position, (one, factors) in rewritten.items()}

    smooth = in_basis(Weighted(parts.smooth), basis)
    return Outline(
        polytope, smooth, separable, cost, parts.constant, lower, upper, cones, pieces, places[:count], unpack
    )


def in_basis(criterion: Criterion, basis: Any) -> Criterion:
    """The criterion of v, where w = basis @ v. Only a quadratic can have a dense basis."""
    size = basis.shape[0]
    if sparse.issparse(basis):
        return criterion.restricted_to(np.arange(size), np.zeros(size), basis.diagonal())
    form = squares_of(criterion, size)
    return LeastSquares(form._replace(matrix=form.matrix @ basis))
