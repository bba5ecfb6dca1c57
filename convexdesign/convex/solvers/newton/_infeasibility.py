"""Checking that multipliers prove that no point meets the constraints (Farkas' lemma).

With multipliers z in the dual cone, the weighted sum of the constraints is at most zero at every feasible point. It is
convex, so it lies above its tangent. If that tangent is positive everywhere, there is no feasible point.

Within the weights' bounds the tangent's least value is known. Along a variable that nothing bounds, the tangent must
be flat: the terms of its slope must cancel. That is judged against those terms, and so holds in any units and however
far the variable may move. The proof is then exact for coefficients that differ from the given ones by `_FLAT_SLOPE`.
"""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import blocks
from ....criteria import FEASIBLE, Weighted
from ...compiling import Multipliers
from ...subproblems import Cones
from ._lagrangian import Lagrangian

# A slope below this share of its terms is flat, since constraints are kept to no more than that share of theirs.
_FLAT_SLOPE = FEASIBLE

# The tangent must be positive by this share of its terms, which is more than their rounding.
_PROOF_MARGIN = 1e-10

# Interior-point methods leave tiny multipliers on constraints that play no part, whose slopes nothing cancels. Any
# multipliers may serve in a proof, so those below each of these shares of the largest are dropped in turn.
_NOISE_LEVELS = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)

# Only the Hessian's diagonal is needed, so no more than this many of its columns are formed at a time.
_HESSIAN_BLOCK = 128


def proves_infeasible(lagrangian: Lagrangian) -> bool:
    """Whether these multipliers, or their larger entries alone, prove that the constraints cannot be met."""
    if not _is_positive(lagrangian):
        return False
    if _is_flat(lagrangian):
        return True
    cones = lagrangian.functions.outline.cones
    for level in _NOISE_LEVELS:
        multipliers = _without_noise(lagrangian.multipliers, cones, level)
        cleaned = Lagrangian(lagrangian.functions, lagrangian.point, multipliers)
        if _is_positive(cleaned) and _is_flat(cleaned):
            return True
    return False


def _lowest_point(lagrangian: Lagrangian) -> Array:
    """Where the tangent is least. Infinite for a weight that can run off downhill, and for the further variables."""
    outline = lagrangian.functions.outline
    slope = lagrangian.constraint_gradient
    lowest = np.full(len(slope), np.inf)
    lowest[: outline.size] = outline.polytope.cheapest(slope[: outline.size])
    return lowest


def _is_positive(lagrangian: Lagrangian) -> bool:
    """Whether the tangent is positive within the bounds, with the unbounded variables at zero."""
    slope = lagrangian.constraint_gradient
    x = lagrangian.point.x
    lowest = _lowest_point(lagrangian)
    lowest[~np.isfinite(lowest)] = 0.0
    tangent_at_x = lagrangian.constraint_value - lagrangian.constraint_offset
    least_value = tangent_at_x + slope @ (lowest - x)
    terms = np.abs(slope) @ np.abs(x) + abs(lagrangian.constraint_value)
    return bool(least_value > _PROOF_MARGIN * terms)


def _is_flat(lagrangian: Lagrangian) -> bool:
    """Whether the slope cancels along every unbounded variable."""
    outline = lagrangian.functions.outline
    slope = np.abs(lagrangian.constraint_gradient)
    terms_of_rows = abs(outline.cones.matrix).T @ np.abs(lagrangian.multipliers.rows)
    is_unbounded = ~np.isfinite(_lowest_point(lagrangian))
    steep = np.flatnonzero(is_unbounded & (slope > _FLAT_SLOPE * terms_of_rows))
    if len(steep) == 0:
        return True
    # The slope of a weight may also be what is left of the terms within a smooth constraint's gradient.
    are_all_weights = steep[-1] < outline.size
    if not are_all_weights or not lagrangian.mixtures:
        return False
    return bool((slope[steep] <= _FLAT_SLOPE * _terms_of_gradient(lagrangian, steep)).all())


def _terms_of_gradient(lagrangian: Lagrangian, columns: Array) -> Array:
    """The size of the terms in the smooth constraints' gradient, which cancel at their minimum.

    For |R w - b|^2 the gradient is 2 R' r, with the residual r. So their size is sqrt(Hessian's diagonal * value).
    """
    constraints = Weighted(lagrangian.mixtures)
    v = lagrangian.point.x[: lagrangian.functions.size]
    diagonals = []
    for block in blocks(len(columns), _HESSIAN_BLOCK):
        hessian = np.asarray(constraints.hessian(v, columns[block]))
        diagonals.append(hessian.diagonal())
    return np.sqrt(np.abs(np.concatenate(diagonals) * constraints.value(v)))


def _without_noise(multipliers: Multipliers, cones: Cones, level: float) -> Multipliers:
    """The multipliers without those below `level` times the largest. They stay in the dual cone."""
    largest = max(np.abs(group).max(initial=0) for group in [multipliers.rows, *multipliers.pieces])
    noise = level * largest

    # A second-order cone's first entry is its largest, so its entries can go one by one. Other cones go whole.
    sizes = np.abs(multipliers.rows)
    for rows in cones.rows_of_others():
        sizes[rows] = sizes[rows].max()
    of_rows = np.where(sizes > noise, multipliers.rows, 0.0)

    of_pieces = []
    for dual in multipliers.pieces:
        if np.abs(dual).max(initial=0) > noise:
            of_pieces.append(dual)
        else:
            of_pieces.append(np.zeros_like(dual))
    return Multipliers(of_rows, of_pieces)
