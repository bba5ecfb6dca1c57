"""The size that each weight can be expected to have. In these units, a solution sums to about 1.

Solvers' tolerances are partly absolute, so they are given v = w / units rather than the user's weights w. On the
simplex the units are 1. Elsewhere they are estimated: from the data if the objective is a fit, and else from the total
at which equal weights do best.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense, blocks, rank_floor
from ...criteria import Criterion, LeastSquares, Weighted, squares_of
from ._parts import Parts
from ._polytope import Polytope
from ._types import DenseOrSparse

# Units within this factor of the usual one are left equal to it: solvers cope with such a spread.
_UNITS_ALIKE_FACTOR = 100

# A criterion gives square blocks of its Hessian. Blocks of this many columns yield the diagonal in little memory.
_HESSIAN_BLOCK_SIZE = 128

# The totals that are tried. A unit need only be right to about a factor of 10.
_TRIAL_TOTALS = 10.0 ** np.arange(-14, 15)

# A point that misses its limits by this share, a factor of about 2, still shows their scale.
_TOLERATED_TRIAL_BREACH = 0.4

# Trial values that agree to this share differ by rounding alone.
_TIED_TRIAL_VALUES = 1e-12

# What a trial counts as if its breach or value is infinite or NaN. It loses, and can still be computed with.
_FAILED_TRIAL = 1e300

# The most signed weights that are given a dense basis, whose cost is cubic.
_MOST_WHITENED_WEIGHTS = 500

# The condition number from which that is done. A solver squares it, which then costs half of the digits.
_WHITENED_CONDITION_NUMBER = 1e4


def fitted_units(parts: Parts) -> Array | None:
    """Return (N,) units for a fit to data, or None if the objective is no such fit.

    For |A w - b|^2, the unit of weight j is |b| / |A_j|: with that weight, the column alone is as large as the data.
    In terms of the objective f, that is sqrt(2 f(0) / H_jj), where H is the Hessian.
    """
    zero = np.zeros(parts.size)
    quadratics = [(factor, term) for factor, term in Weighted(parts.smooth).terms if term.traits.quadratic]
    # A term that is least at zero is a penalty. The others hold data.
    excesses = []
    for factor, term in quadratics:
        floor = term.traits.floor or 0
        excesses.append(factor * (term.value(zero) - floor))
    if not any(excess > 0 for excess in excesses):
        return None

    curvatures = [factor * _hessian_diagonal(term, zero) for factor, term in quadratics]
    data_curvatures = [curvature for curvature, excess in zip(curvatures, excesses, strict=True) if excess > 0]
    with np.errstate(divide="ignore"):
        by_data = np.sqrt(2 * sum(excesses) / sum(data_curvatures))
        with_penalties = np.sqrt(2 * sum(excesses) / sum(curvatures))
    # The data say nothing about a weight whose column is zero.
    informed = np.isfinite(by_data)
    if not informed.any():
        return None

    usual = float(np.median(by_data[informed]))
    # A faint column gets a large unit only if no penalty holds its weight down.
    units = np.minimum(by_data, np.maximum(with_penalties, usual))
    units = np.where(informed, units, usual)
    alike = (units > usual / _UNITS_ALIKE_FACTOR) & (units < usual * _UNITS_ALIKE_FACTOR)
    return np.where(alike, usual, units)


def _hessian_diagonal(quadratic: Criterion, weights: Array) -> Array:
    """Return the (N,) diagonal of a quadratic's Hessian, without forming the whole matrix."""
    indices = np.arange(len(weights))
    diagonals = []
    for block in blocks(len(weights), _HESSIAN_BLOCK_SIZE):
        hessian = np.asarray(quadratic.hessian(weights, indices[block]))
        diagonals.append(np.diagonal(hessian))
    return np.concatenate(diagonals)


def searched_total(polytope: Polytope, judge: Callable[[Array], tuple[float, float]]) -> float:
    """Return the total at which equal weights do best, among powers of ten and what the linear rows suggest.

    `judge` maps weights to their breach of the constraints and their value.
    """
    size = polytope.matrix.shape[1]
    suggested = _total_suggested_by_rows(polytope)
    totals = np.sort(np.r_[_TRIAL_TOTALS, suggested])
    trials = [judge(np.full(size, total / size)) for total in totals]
    breaches, values = np.nan_to_num(trials, nan=_FAILED_TRIAL, posinf=_FAILED_TRIAL).T

    nearly_feasible = np.flatnonzero(breaches <= breaches.min() + _TOLERATED_TRIAL_BREACH)
    least = values[nearly_feasible].min()
    best = nearly_feasible[values[nearly_feasible] <= least + _TIED_TRIAL_VALUES * abs(least)]
    if best[0] == 0 or best[-1] == len(totals) - 1:
        # Equal weights would run off to zero or to infinity, so they say nothing about the scale.
        return suggested
    return float(totals[best[len(best) // 2]])


def _total_suggested_by_rows(polytope: Polytope) -> float:
    """Return the median of the totals at which equal weights meet a row with equality; 1 if there are none."""
    size = polytope.matrix.shape[1]
    row_sums = np.abs(polytope.matrix.sum(axis=1))
    # Equal weights do not move a row that sums to zero. It gets the total 0, and is dropped.
    totals = size * np.abs(polytope.limits) / np.where(row_sums > 0, row_sums, np.inf)
    totals = totals[totals > 0]
    if len(totals) == 0:
        return 1.0
    return float(np.median(totals))


def whitening_basis(objective: Criterion, polytope: Polytope, units: Array) -> Array | None:
    """Return a dense (N, N) basis in which a small ill-conditioned quadratic is well conditioned; else None.

    The quadratic's matrix and the linear rows are stacked, with the singular value decomposition U S V'. In the basis
    diag(units) V / S, that stack has orthonormal columns. The weights must be signed, since a dense basis turns each
    bound into a dense row.
    """
    size = len(units)
    if size > _MOST_WHITENED_WEIGHTS or not objective.traits.quadratic or polytope.single.sum() >= size:
        return None

    squares = squares_of(objective, size)
    data_size = np.linalg.norm(squares.data) or 1.0
    scaled_polytope, _ = polytope.scaled(sparse.diags_array(units))
    stack = np.vstack([as_dense(squares.matrix) * units / data_size, as_dense(scaled_polytope.matrix)])
    # V must be square, even if there are fewer rows than weights.
    _, singular_values, axes = np.linalg.svd(stack, full_matrices=len(stack) < size)
    singular_values = np.r_[singular_values, np.zeros(size - len(singular_values))]

    largest = singular_values[0]
    above_rounding = singular_values > rank_floor(stack.shape) * largest
    if not above_rounding.any():
        return None
    smallest = singular_values[above_rounding][-1]
    if largest < _WHITENED_CONDITION_NUMBER * smallest:
        return None
    # Directions in the null space are not stretched.
    return units[:, None] * axes.T / np.where(above_rounding, singular_values, largest)


def in_basis(criterion: Criterion, basis: DenseOrSparse) -> Criterion:
    """Return the criterion as a function of v, where w = basis @ v. Only a quadratic can have a dense basis."""
    size = basis.shape[0]
    if sparse.issparse(basis):
        return criterion.restricted_to(np.arange(size), np.zeros(size), basis.diagonal())
    squares = squares_of(criterion, size)
    return LeastSquares(squares._replace(matrix=squares.matrix @ basis))
