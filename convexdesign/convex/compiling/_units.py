"""The size that each weight can be expected to have. In these units, a solution sums to about 1."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense, blocks, rank_floor
from ...criteria import Criterion, Weighted, squares_of
from ._parts import Parts
from ._polytope import Polytope

_ALIKE = 100  # Units within this factor of the usual one are left equal to it.
_DECADES = 10.0 ** np.arange(-14, 15)
_NEARLY = 0.4  # A point that misses its limits by this share, a factor of about 2, still shows their scale.
_WHITENED = 500  # The most signed weights whose basis is turned, at a cubic cost.
_ILL = 1e4  # The condition number from which that is done: a solver squares it.


def fitted_units(parts: Parts) -> Array | None:
    """For a fit to data: the weight at which each column alone is as large as they are."""
    size, zero = parts.size, np.zeros(parts.size)
    terms = [term for term in Weighted(parts.smooth).terms if term[1].traits.quadratic]
    values = [factor * (one.value(zero) - (one.traits.floor or 0)) for factor, one in terms]
    if not any(value > 0 for value in values):
        return None
    bends = [
        factor * np.concatenate([np.diagonal(one.hessian(zero, np.arange(size)[part])) for part in blocks(size, 128)])  # type: ignore[arg-type]
        for factor, one in terms
    ]
    with np.errstate(divide="ignore"):
        by_data = np.sqrt(2 * sum(values) / sum(bend for bend, value in zip(bends, values, strict=True) if value > 0))
        by_all = np.sqrt(2 * sum(values) / sum(bends))
    if not (seen := np.isfinite(by_data)).any():
        return None
    # A faint column gets a large unit only if no penalty holds its weight down.
    usual = float(np.median(by_data[seen]))
    units = np.where(seen, np.minimum(by_data, np.maximum(by_all, usual)), usual)
    return np.where((units > usual / _ALIKE) & (units < usual * _ALIKE), usual, units)


def searched_total(polytope: Polytope, judge: Callable[[Array], tuple[float, float]]) -> float:
    """The total at which equal weights do best. `judge` gives their breach of the constraints and their value."""
    size, sums = polytope.matrix.shape[1], np.abs(polytope.matrix.sum(axis=1))
    stated = (size * np.abs(polytope.limits) / np.where(sums > 0, sums, np.inf))[polytope.limits != 0]
    stated = stated[stated > 0]
    totals = np.sort(np.r_[_DECADES, np.median(stated) if len(stated) else 1.0])
    breaches, values = np.nan_to_num(
        [judge(np.full(size, total / size)) for total in totals], nan=1e300, posinf=1e300
    ).T
    able = np.flatnonzero(breaches <= breaches.min() + _NEARLY)
    best = able[values[able] <= values[able].min() + 1e-12 * abs(values[able].min())]
    if best[0] > 0 and best[-1] < len(totals) - 1:
        return float(totals[best[len(best) // 2]])
    return float(np.median(stated)) if len(stated) else 1.0  # Equal weights would run off to zero or to infinity.


def turned_basis(objective: Criterion, polytope: Polytope, units: Array) -> Array | None:
    """For a small ill-conditioned quadratic of signed weights, a dense basis in which it is well conditioned."""
    if len(units) > _WHITENED or not objective.traits.quadratic or polytope.single.sum() >= len(units):
        return None
    matrix, data, _ = squares_of(objective, len(units))
    rows = polytope.scaled(sparse.diags_array(units))[0].matrix
    both = np.vstack([as_dense(matrix) * units / (np.linalg.norm(data) or 1.0), as_dense(rows)])
    _, sizes, axes = np.linalg.svd(both, full_matrices=len(both) < len(units))
    sizes = np.r_[sizes, np.zeros(len(units) - len(sizes))]
    seen = sizes > rank_floor(both.shape) * sizes[0]
    if not seen.any() or sizes[0] < _ILL * sizes[seen][-1]:
        return None
    return units[:, None] * axes.T / np.where(seen, sizes, sizes[0])
