"""Checking that multipliers prove that no point meets the constraints (Farkas' lemma).

With multipliers z in the dual cone, the weighted sum of the constraints is at most zero at every feasible point. It is
convex, so it lies above its tangent. If that tangent is positive everywhere, there is no feasible point.

Within the weights' bounds the tangent's least value is known. Along a variable that nothing bounds, the tangent must
be flat: the terms of its slope must cancel. That is judged against those terms, and so holds in any units and however
far the variable may move. The proof is then exact for coefficients that differ from the given ones by `_CANCELLED`.
"""

import numpy as np

from ...._support.checks import Array
from ...._support.linalg import blocks
from ....criteria import FEASIBLE, Weighted
from ...compiling import Multipliers
from ...subproblems import Cones
from ._lagrangian import Lagrangian

_CANCELLED = FEASIBLE  # Constraints are kept to no more than this share of their terms.
_MARGIN = 1e-10  # The tangent must be positive by this share of its terms, which is more than their rounding.

# Interior-point methods leave tiny multipliers on constraints that play no part, whose slopes nothing cancels. Any
# multipliers may serve in a proof, so those below each of these shares of the largest are dropped in turn.
_NOISE_LEVELS = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)

_BLOCK = 128  # Columns of the Hessian that are formed at a time, for its diagonal.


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
    lowest = np.full(len(lagrangian.pull), np.inf)
    lowest[: outline.size] = outline.polytope.cheapest(lagrangian.pull[: outline.size])
    return lowest


def _is_positive(lagrangian: Lagrangian) -> bool:
    """Whether the tangent is positive within the bounds, with the unbounded variables at zero."""
    slope = lagrangian.pull
    x = lagrangian.point.x
    lowest = _lowest_point(lagrangian)
    lowest[~np.isfinite(lowest)] = 0.0
    least = lagrangian.excess - lagrangian.offsets[1] + slope @ (lowest - x)
    terms = np.abs(slope) @ np.abs(x) + abs(lagrangian.excess)
    return bool(least > _MARGIN * terms)


def _is_flat(lagrangian: Lagrangian) -> bool:
    """Whether the slope cancels along every unbounded variable."""
    outline = lagrangian.functions.outline
    terms = abs(outline.cones.matrix).T @ np.abs(lagrangian.multipliers.rows)
    slope = np.abs(lagrangian.pull)
    steep = np.flatnonzero(~np.isfinite(_lowest_point(lagrangian)) & (slope > _CANCELLED * terms))
    if not len(steep):
        return True
    if steep[-1] >= outline.size or not lagrangian.terms:
        return False
    return bool((slope[steep] <= _CANCELLED * _terms_of_gradient(lagrangian, steep)).all())


def _terms_of_gradient(lagrangian: Lagrangian, columns: Array) -> Array:
    """The size of the terms in the smooth constraints' gradient, which cancel at their minimum.

    For |R w - b|^2 the gradient is 2 R' r, with the residual r. So their size is sqrt(Hessian's diagonal * value).
    """
    smooth = Weighted(lagrangian.terms)
    v = lagrangian.point.x[: lagrangian.functions.size]
    diagonals = [np.diagonal(smooth.hessian(v, columns[part])) for part in blocks(len(columns), _BLOCK)]  # type: ignore[arg-type]
    return np.sqrt(np.abs(np.concatenate(diagonals) * smooth.value(v)))


def _without_noise(multipliers: Multipliers, cones: Cones, level: float) -> Multipliers:
    """The multipliers without those below `level` times the largest. They stay in the dual cone."""
    everything = [multipliers.rows, *multipliers.pieces]
    noise = level * max(np.abs(part).max(initial=0) for part in everything)
    # A second-order cone's first entry is its largest, so its entries can go one by one. Other cones go whole.
    sizes = np.abs(multipliers.rows)
    for rows in cones.rows_of_others():
        sizes[rows] = sizes[rows].max()
    pieces = [dual * (np.abs(dual).max(initial=0) > noise) for dual in multipliers.pieces]
    return Multipliers(np.where(sizes > noise, multipliers.rows, 0.0), pieces)
