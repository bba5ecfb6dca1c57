"""A criterion as a function of only some of its weights.

The restriction of f is g(v) = f(b + P U v). Here b is the (N,) `base`, U is the diagonal matrix of the (k,) `unit`, and
P puts k numbers at the `indices` of N. By the chain rule, g has the gradient U P' f' and the Hessian U P' f'' P U.
"""

from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array
from .._support.linalg import times_columns
from ._base import Criterion
from ._forms import Form, MaximumForm
from ._shortcuts import DenseOrSparse, Squares, squares_of
from ._traits import Traits


def is_whole(indices: Array, base: Array, unit: Array | float) -> bool:
    """Whether a restriction changes nothing: it keeps all weights in their order, unshifted and unscaled."""
    if len(indices) != len(base) or base.any():
        return False
    return bool(np.all(unit == 1) and (np.diff(indices) > 0).all())


class Substituted(Criterion):
    """The default of `Criterion.restricted_to`, which fills in all N weights for every call."""

    def __init__(self, criterion: Criterion, indices: Array, base: Array, unit: Array | float) -> None:
        self.criterion = criterion
        self.indices = indices
        self.base = base
        self.size = len(indices)
        self.unit = np.broadcast_to(unit, self.size)

    @cached_property
    def traits(self) -> Traits:
        """Those of the whole criterion, with its points and its guide restricted too."""
        traits = self.criterion.traits
        guide = traits.guide
        if guide is not None:
            guide = guide.restricted_to(self.indices, self.base, self.unit)
        points = traits.points
        if points is not None:
            points = points[self.indices]
        return replace(traits, points=points, guide=guide)

    def _all_weights(self, weights: ArrayLike) -> Array:
        """b + P U v."""
        full = self.base.copy()
        full[self.indices] += self.unit * np.asarray(weights)
        return full

    def expression(self, w: cp.Expression) -> cp.Expression:
        columns = np.arange(len(self.unit))
        embedding = sparse.csc_array((self.unit, (self.indices, columns)), shape=(len(self.base), w.size))
        full = embedding @ w
        if self.base.any():
            full = full + self.base
        return self.criterion.expression(full)

    def value(self, weights: ArrayLike) -> float:
        return self.criterion.value(self._all_weights(weights))

    def gradient(self, weights: ArrayLike) -> Array | None:
        slope = self.criterion.gradient(self._all_weights(weights))
        if slope is None:
            return None
        return self.unit * np.asarray(slope)[self.indices]

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        block = self.criterion.hessian(self._all_weights(weights), self.indices[indices])
        if block is None:
            return None
        unit = self.unit[indices]
        return unit[:, None] * np.asarray(block) * unit

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[DenseOrSparse, Array] | None:
        """U (S + R R') U = U S U + (U R) (U R)'."""
        factored = self.criterion.hessian_factor(self._all_weights(weights), self.indices[indices])
        if factored is None:
            return None
        sparse_part, low_rank = factored
        unit = self.unit[indices]
        if sparse.issparse(sparse_part):
            # S is symmetric, so the transpose of S U is U S.
            rows_scaled = times_columns(sparse_part, unit).T
            sparse_part = times_columns(rows_scaled, unit)
        else:
            sparse_part = sparse_part * unit**2
        return sparse_part, unit[:, None] * low_rank

    def seed_candidates(self) -> Array | None:
        """The positions in v of those seeds of the whole criterion that are kept."""
        seeds = self.criterion.seed_candidates()
        if seeds is None:
            return None
        kept = np.flatnonzero(np.isin(self.indices, seeds))
        return kept if len(kept) else None

    def tolerance_scale(self, weights: Array) -> float:
        return self.criterion.tolerance_scale(self._all_weights(weights))

    def least_squares(self, size: int) -> Squares:
        """R (b + P U v) - d = (R P U) v - (d - R b)."""
        whole = squares_of(self.criterion, len(self.base))
        matrix = times_columns(whole.matrix[:, self.indices], self.unit)
        data = whole.data - whole.matrix @ self.base
        return Squares(matrix, data, whole.constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        # With unequal units, the target would not gain the weight that the source loses.
        if np.ptp(self.unit):
            return None
        full = self._all_weights(weights)
        moved = self.unit[0] * amounts
        return self.criterion.transfer_values(full, self.indices[sources], self.indices[targets], moved)

    def algebraic_form(self) -> Form | None:
        form = self.criterion.algebraic_form()
        if form is None:
            return None
        if isinstance(form, MaximumForm):
            return _SubstitutedMaximum(form, self)
        # The fixed weights tell the same whatever v is, so they join the prior.
        factors = form.factors[self.indices] * np.sqrt(self.unit)[:, None, None]
        return replace(form, factors=factors, prior=form.matrix(self.base))

    def __repr__(self) -> str:
        return repr(self.criterion)


class _SubstitutedMaximum(MaximumForm):
    """A maximum, each of whose members is restricted as the whole criterion is."""

    def __init__(self, form: MaximumForm, restriction: Substituted) -> None:
        self.form = form
        self.restriction = restriction

    def values(self, weights: Array) -> Array:
        return self.form.values(self.restriction._all_weights(weights))

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        restriction = self.restriction
        slopes = self.form.slopes(restriction._all_weights(weights), members, restriction.indices[columns])
        return slopes * restriction.unit[columns]

    def mixture(self, members: Array, shares: Array) -> Criterion:
        restriction = self.restriction
        return self.form.mixture(members, shares).restricted_to(restriction.indices, restriction.base, restriction.unit)

    def guess(self, weights: Array, values: Array) -> Array:
        return self.form.guess(self.restriction._all_weights(weights), values)
